//! Runs one busy scene again and again, and interrupts it at each of its calls to foreign code in
//! turn: the allocator, `Clone`, `Drop`, wakers, hooks and a tracing subscriber. The interruption
//! uses the engine, or suspends the scene as a stackful coroutine would.

#![allow(unsafe_code)]

mod common;

use common::eventually;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::{Cell, RefCell};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::atomic::{AtomicI32, Ordering::SeqCst};
use std::sync::{Arc, Barrier, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Wake, Waker};
use tracing::{Event, Metadata, Subscriber, span};
use tvar::TChan;
use tvar_stm::{Retry, TVar, Tx, after_attempt, atomically, check, in_transaction, irrevocably};

type Interrupt = fn();

thread_local! {
    /// How many foreign calls are left before the one that does this.
    static TRAP: Cell<Option<(u32, Interrupt)>> = const { Cell::new(None) };
    static YIELDER: Cell<*const Yielder<(), ()>> = const { Cell::new(std::ptr::null()) };
}
scoped_tls::scoped_thread_local!(static TX: Tx);

fn foreign_call() {
    match TRAP.take() {
        Some((0, interrupt)) => interrupt(),
        trap => TRAP.set(trap.map(|(left, interrupt)| (left - 1, interrupt))),
    }
}

struct Calling;

#[global_allocator]
static ALLOCATOR: Calling = Calling;

// SAFETY: it leaves the work to `System`, and no interruption unwinds out of it.
unsafe impl GlobalAlloc for Calling {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        foreign_call();
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller's promise. Scribbling makes a use after free show.
        unsafe {
            block.write_bytes(0xDD, layout.size());
            System.dealloc(block, layout);
        }
        foreign_call();
    }
}

impl Subscriber for Calling {
    fn event(&self, _: &Event<'_>) {
        foreign_call();
    }

    fn enabled(&self, _: &Metadata<'_>) -> bool {
        true
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

impl Wake for Calling {
    fn wake(self: Arc<Self>) {
        foreign_call();
    }
}

static LIVE: AtomicI32 = AtomicI32::new(0);

struct Value(Box<u32>);

impl Value {
    fn new(number: u32) -> Self {
        LIVE.fetch_add(1, SeqCst);
        Value(Box::new(number))
    }
}

impl Clone for Value {
    fn clone(&self) -> Self {
        Value::new(*self.0)
    }
}

impl Drop for Value {
    fn drop(&mut self) {
        LIVE.fetch_sub(1, SeqCst);
    }
}

fn run<T>(transaction: impl Fn(&Tx) -> T) -> T {
    atomically(|tx| Ok(TX.set(tx, || transaction(tx)))).wait()
}

fn alone() -> MutexGuard<'static, ()> {
    static LOCK: Mutex<()> = Mutex::new(());
    let alone = LOCK.lock().unwrap_or_else(PoisonError::into_inner);
    _ = tracing::subscriber::set_global_default(Calling);
    alone
}

fn scene() {
    let (value, words) = (TVar::new(Value::new(0)), [0; 20].map(TVar::new));
    let bump = |tx: &Tx| {
        value.modify(tx, |value| *value.0 += 1);
        let captured = TVar::new(Value::new(0));
        tx.after_commit(move || drop(captured));
    };
    let waker = Waker::from(Arc::new(Calling));
    let cx = &mut Context::from_waker(&waker);
    let mut waiter = pin!(atomically(|tx| {
        value.wait_in_turn(tx, 0, || *value.read(tx).0 > 1)?;
        Ok(bump(tx))
    }));
    let mut cancelled = pin!(atomically(|tx| (bump(tx), check(words[0].get(tx) < 0)).1));
    assert!(waiter.as_mut().poll(cx).is_pending() && cancelled.as_mut().poll(cx).is_pending());
    run(|tx| {
        _ = tx.nested(|| (bump(tx), Err::<(), _>(Retry)).1);
        words.iter().for_each(|word| word.write(tx, 1));
        bump(tx);
    });
    assert!(irrevocably(|tx| Ok::<_, ()>(bump(tx))).wait().is_ok());
    assert!(waiter.as_mut().poll(cx).is_ready());
    assert!(*value.load().0 == 3 && words.iter().all(|word| word.load() == 1));
}

/// What any code may do with the engine, wherever it finds itself.
fn use_the_engine() {
    let var = TVar::new(Value::new(1));
    if TX.is_set() {
        TX.with(|tx| {
            (0..2).for_each(|_| var.modify(tx, |value| *value.0 += 1));
            assert_eq!(*var.read(tx).0, 3);
        });
    } else if !in_transaction() {
        var.update(|value| *value.0 += 1);
        assert_eq!(*var.load().0, 2);
    }
    after_attempt(move || drop((var, TVar::new(0))));
}

/// Calls `play` with each number of calls, on a new thread, until the trap is not sprung.
fn for_each_foreign_call(play: fn(u32)) {
    let _alone = alone();
    for calls in 0.. {
        let was_sprung = std::thread::spawn(move || {
            play(calls);
            let was_sprung = TRAP.take().is_none();
            run(|_| ());
            was_sprung
        });
        let was_sprung = was_sprung.join().unwrap();
        eventually(|| LIVE.load(SeqCst) == 0);
        if !was_sprung {
            return assert!(calls > 50, "the scene has {calls} calls");
        }
    }
}

#[test]
fn foreign_code_may_use_the_engine_at_any_point() {
    for_each_foreign_call(|calls| {
        TRAP.set(Some((calls, use_the_engine)));
        scene();
    });
}

type Broadcast<T> = (TChan<T>, [tvar::Subscriber<T>; 2]);

/// Both subscribers have yet to receive `messages`. Made elsewhere, so this thread's logs stay cold.
fn broadcast<T: Clone + Send + Sync + 'static>(messages: Vec<T>) -> Broadcast<T> {
    let make = move || {
        let chan = TChan::new();
        let subscribers = run(|tx| [(); 2].map(|()| chan.subscribe(tx)));
        run(|tx| messages.iter().try_for_each(|message| chan.publish(tx, message.clone())))
            .unwrap();
        (chan, subscribers)
    };
    std::thread::spawn(make).join().unwrap()
}

/// Receives all that is left, which panics if a message has gone too soon.
fn unread<T: Clone + Send + Sync + 'static>(subscriber: &tvar::Subscriber<T>) -> usize {
    std::iter::from_fn(|| run(|tx| subscriber.try_recv(tx))?.ok()).count()
}

#[test]
fn foreign_code_may_use_a_broadcast_in_the_middle_of_a_step_on_another() {
    thread_local!(static OTHER: RefCell<Option<Broadcast<Value>>> = const { RefCell::new(None) });
    fn use_the_other() {
        let step = |tx: &Tx, (chan, [first, _]): &Broadcast<Value>| {
            assert!(first.recv(tx).is_ok() && chan.publish(tx, Value::new(0)).is_ok());
        };
        if TX.is_set() {
            TX.with(|tx| OTHER.with_borrow(|other| step(tx, other.as_ref().unwrap())));
        }
    }
    for_each_foreign_call(|calls| {
        let (chan, subscribers) = broadcast(vec![Value::new(0); 9]);
        OTHER.set(Some(broadcast(vec![Value::new(0)])));
        TRAP.set(Some((calls, use_the_other)));
        run(|tx| {
            let pass = |_| _ = (subscribers[0].recv(tx), chan.publish(tx, Value::new(0)));
            _ = tx.nested(|| Err::<(), _>((0..9).for_each(pass)));
        });
        let trap = TRAP.take();
        TVar::new(0).store(1);
        assert_eq!(subscribers.each_ref().map(unread), [9, 9]);
        let (_, others) = OTHER.take().unwrap();
        assert!(matches!(others.each_ref().map(unread), [1, 1 | 2]));
        drop((chan, subscribers, others));
        TRAP.set(trap.map(|(_, interrupt)| (u32::MAX, interrupt)));
    });
}

#[test]
fn a_clone_that_receives_gets_the_next_message_and_costs_no_other_subscriber_its_own() {
    thread_local!(static AGAIN: Cell<Option<Arc<Broadcast<Message>>>> = const { Cell::new(None) });
    struct Message;
    impl Clone for Message {
        fn clone(&self) -> Self {
            AGAIN.take().inspect(|again| TX.with(|tx| assert!(again.1[0].recv(tx).is_ok())));
            Message
        }
    }
    let _alone = alone();
    let shared = Arc::new(broadcast(vec![Message; 2]));
    AGAIN.set(Some(shared.clone()));
    assert!(run(|tx| shared.1[0].recv(tx).is_ok()));
    assert_eq!(shared.1.each_ref().map(unread), [0, 2]);
}

fn suspend() {
    // SAFETY: only code inside `fiber` calls this, and that has set the pointer.
    unsafe { &*YIELDER.get() }.suspend(());
}

/// Starts `work` as a coroutine.
fn fiber(work: impl FnOnce() + 'static) -> Coroutine<(), (), ()> {
    let mut fiber = Coroutine::new(|yielder: &Yielder<(), ()>, ()| {
        YIELDER.set(yielder);
        // Resumed inside an attempt, its next transaction is refused.
        _ = catch_unwind(AssertUnwindSafe(work));
    });
    fiber.resume(());
    fiber
}

fn finish(fiber: &mut Coroutine<(), (), ()>) {
    while !fiber.done() && fiber.resume(()) == CoroutineResult::Yield(()) {}
}

/// Finishes the coroutine inside an attempt that refers to a write which it has undone.
fn finish_under_a_reference(fiber: Coroutine<(), (), ()>) {
    let (fiber, var) = (RefCell::new(fiber), TVar::new(Value::new(0)));
    let look = atomically(|tx| {
        let undone = tx.nested(|| Err::<(), _>((var.write(tx, Value::new(7)), var.read(tx)).1));
        finish(&mut fiber.borrow_mut());
        Ok(*undone.unwrap_err().0)
    });
    assert_eq!(look.wait(), 7);
}

#[test]
fn foreign_code_may_be_suspended_at_any_point_and_resumed_inside_an_attempt() {
    std::panic::set_hook(Box::new(|panic| {
        if !panic.to_string().contains("inside") {
            eprintln!("{panic}");
        }
    }));
    for_each_foreign_call(|calls| {
        let mut fiber = fiber(move || {
            TRAP.set(Some((calls, suspend)));
            scene();
        });
        match fiber.done() || in_transaction() {
            true => finish(&mut fiber),
            false => finish_under_a_reference(fiber),
        }
    });
}

struct Suspends;

impl Drop for Suspends {
    fn drop(&mut self) {
        suspend();
    }
}

#[test]
fn a_suspended_destructor_frees_nothing_of_a_later_attempt() {
    let _alone = alone();
    finish_under_a_reference(fiber(|| drop(TVar::new(Suspends))));
    finish_under_a_reference(fiber(|| TVar::new(Some(Suspends)).store(None)));
}

#[test]
fn a_suspended_destructor_may_outlive_its_threads_state() {
    struct FinishAtExit(Coroutine<(), (), ()>);
    impl Drop for FinishAtExit {
        fn drop(&mut self) {
            finish(&mut self.0);
        }
    }
    thread_local!(static LAST: Cell<Option<FinishAtExit>> = const { Cell::new(None) });
    let _alone = alone();
    let exit = || {
        // Destructors run in the reverse order of first use.
        LAST.set(None);
        let work = || drop(TVar::new((Suspends, TVar::new(Value::new(0)))));
        LAST.set(Some(FinishAtExit(fiber(work))));
    };
    std::thread::spawn(exit).join().unwrap();
    assert_eq!(LIVE.load(SeqCst), 0);
}

#[test]
fn a_block_that_is_undone_out_of_order_leaves_a_lent_value_unchanged() {
    let _alone = alone();
    let (edited, lent) = (TVar::new(0), TVar::new(0));
    run(|tx| {
        let mut block = fiber(|| _ = TX.with(|tx| tx.nested(|| Err::<(), _>(suspend()))));
        let reference = edited.modify(tx, |_| {
            // This takes the entry of `edited` away, and that of `lent` takes its place.
            finish(&mut block);
            lent.write(tx, 1);
            lent.read(tx)
        });
        lent.modify(tx, |n| *n = 2);
        assert_eq!((*reference, lent.get(tx)), (1, 2));
    });
}

#[test]
fn an_allocator_that_transacts_undoes_nothing_of_a_large_commit() {
    fn count() {
        if !in_transaction() {
            TVar::new(0).update(|n| *n += 1);
        }
        TRAP.set(Some((0, count)));
    }
    let _alone = alone();
    let (vars, stall): (Vec<_>, _) = ((0..300).map(|_| TVar::new(0)).collect(), Barrier::new(2));
    let seen: u32 = std::thread::scope(|scope| {
        scope.spawn(|| run(|_| (stall.wait(), stall.wait())));
        stall.wait();
        TRAP.set(Some((0, count)));
        run(|tx| vars.iter().for_each(|var| var.write(tx, 1)));
        TRAP.set(None);
        let seen = vars.iter().map(TVar::load).sum();
        stall.wait();
        seen
    });
    assert_eq!(seen, 300);
}

#[test]
fn a_panic_hook_may_use_the_engine_when_the_engine_panics() {
    let _alone = alone();
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| use_the_engine()));
    let var = TVar::new(0);
    let misuses: [&dyn Fn(); 3] = [
        &|| atomically(|_| check(false)).wait(),
        &|| run(|tx| var.modify(tx, |_| _ = var.read(tx))),
        &|| run(|_| var.store(1)),
    ];
    let panicked = misuses.map(|misuse| catch_unwind(AssertUnwindSafe(misuse)).is_err());
    std::panic::set_hook(usual);
    assert_eq!((panicked, var.load(), LIVE.load(SeqCst)), ([true; 3], 0, 0));
}
