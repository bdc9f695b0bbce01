//! What the engine allocates and gives back, seen through a counting allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::pin::Pin;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Waker};
use std::thread;
use tvar_stm::{TVar, Tx, after_attempt, atomically, check, irrevocably};

struct Counting;

static LIVE_BYTES: AtomicIsize = AtomicIsize::new(0);
thread_local!(static ALLOCATIONS: Cell<usize> = const { Cell::new(0) });

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[allow(unsafe_code)]
// SAFETY: it only counts, and leaves the work to `System`.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        LIVE_BYTES.fetch_add(layout.size() as isize, Relaxed);
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promise.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LIVE_BYTES.fetch_sub(layout.size() as isize, Relaxed);
        // SAFETY: the caller's promise.
        unsafe { System.dealloc(block, layout) }
    }
}

/// What one thread may keep for later transactions.
const THREAD_CACHE: isize = 640 << 10;

fn alone() -> MutexGuard<'static, ()> {
    static LOCK: Mutex<()> = Mutex::new(());
    LOCK.lock().unwrap_or_else(PoisonError::into_inner)
}

#[track_caller]
fn assert_keeps_under(limit: isize, burst: impl FnOnce()) {
    let before = LIVE_BYTES.load(Relaxed);
    burst();
    let kept = LIVE_BYTES.load(Relaxed) - before;
    assert!(kept < limit, "{kept} bytes were kept");
}

fn park<F: Future + Unpin>(mut future: F) -> F {
    assert!(Pin::new(&mut future).poll(&mut Context::from_waker(Waker::noop())).is_pending());
    future
}

#[test]
#[cfg_attr(feature = "tiny-ring", ignore = "the tiny build pools nothing")]
fn a_small_transaction_allocates_nothing_once_warm_even_after_a_burst_of_another_size() {
    let _alone = alone();
    let (from, to, shared) = (TVar::new(0_i64), TVar::new(0), TVar::new(Arc::new(0)));
    let rounds = || {
        for _ in 0..5000 {
            atomically(|tx| {
                from.modify(tx, |n| *n -= 1);
                shared.write(tx, shared.get(tx));
                let captured = shared.get(tx);
                tx.after_commit(move || drop(captured));
                tx.or_else(|| check(*to.replace(tx, 0) < 0), || Ok(to.modify(tx, |n| *n += 1)))
            })
            .wait();
            from.store(from.load());
        }
    };
    drop((0..20_000).map(|_| TVar::new([0_u64; 12])).collect::<Vec<_>>());
    rounds();
    let warm = ALLOCATIONS.get();
    rounds();
    assert_eq!(ALLOCATIONS.get(), warm);
}

#[test]
fn g08_reading_one_variable_again_and_again_takes_no_memory() {
    let _alone = alone();
    let vars = [1; 3].map(TVar::new);
    atomically(|tx| {
        Ok(assert_keeps_under(THREAD_CACHE, || {
            (0..1_000_000).for_each(|n| _ = vars[n % 3].read(tx))
        }))
    })
    .wait();
}

#[test]
fn g10_cancelled_waits_leave_no_memory() {
    let _alone = alone();
    let open = TVar::new(false);
    let wait = || park(atomically(|tx| check(*open.read(tx))));
    let _oldest = wait();
    assert_keeps_under(16 << 10, || (0..20_000).for_each(|_| drop(wait())));
}

#[test]
fn g17_memory_returns_after_a_burst_of_variables() {
    let _alone = alone();
    assert_keeps_under(THREAD_CACHE, || {
        let vars: Vec<_> = (0..100_000).map(|n| (TVar::new(n), TVar::new(vec![n]))).collect();
        atomically(|tx| {
            Ok(vars
                .iter()
                .for_each(|(n, list)| list.modify(tx, |list| list.push(*n.replace(tx, 0)))))
        })
        .wait();
    });
}

#[test]
fn g17_memory_returns_after_a_burst_that_is_undone() {
    let (_alone, var) = (alone(), TVar::new(0));
    assert_keeps_under(THREAD_CACHE, || {
        atomically(|tx| {
            let burst = || (0..100_000).for_each(|n| (var.write(tx, n), tx.after_commit(|| ())).1);
            Ok(tx.nested(|| Err::<(), _>(burst())).is_err())
        })
        .wait();
    });
}

#[test]
fn g17_memory_returns_after_a_burst_of_waiters() {
    let _alone = alone();
    let open = TVar::new(false);
    assert_keeps_under(16 << 10, || {
        let wait = |line| {
            let open = &open;
            park(atomically(move |tx| match line % 3 {
                0 => check(*open.read(tx)),
                1 => open.wait_in_turn(tx, 0, || *open.read(tx)),
                _ => open.wait_in_turn(tx, line, || *open.read(tx)),
            }))
        };
        let waiters: Vec<_> = (0..30_000).map(wait).collect();
        open.store(true);
        drop(waiters);
    });
}

#[test]
fn g17_a_variable_keeps_little_after_waiters_in_several_lines() {
    let (_alone, gates) = (alone(), [0; 1000].map(TVar::new));
    assert_keeps_under(400 * 1000, || {
        for (gate, is_written) in gates.iter().zip([true, false].into_iter().cycle()) {
            let wait = |line| park(atomically(move |tx| gate.wait_in_turn(tx, line, || false)));
            let _parked = [0, 1, 2].map(wait);
            is_written.then(|| gate.store(1));
        }
    });
}

#[test]
fn g17_memory_returns_after_a_burst_of_threads() {
    const THREADS: usize = 600;
    let _alone = alone();
    let (count, barrier) = (TVar::new(0), Barrier::new(THREADS));
    // The tables of slots stay.
    assert_keeps_under(96 << 10, || {
        thread::scope(|scope| {
            let work = || {
                (0..20).for_each(|_| atomically(|tx| Ok(count.modify(tx, |n| *n += 1))).wait());
                barrier.wait();
            };
            let threads: Vec<_> = (0..THREADS).map(|_| scope.spawn(work)).collect();
            threads.into_iter().for_each(|thread| thread.join().unwrap());
        });
    });
    assert_eq!(count.load(), 20 * THREADS);
}

#[test]
fn g17_memory_returns_when_a_stalled_attempt_ends_though_the_writer_is_idle() {
    let _alone = alone();
    let (var, barrier) = (TVar::new(0), Barrier::new(2));
    assert_keeps_under(THREAD_CACHE, || {
        thread::scope(|scope| {
            let reader =
                scope.spawn(|| atomically(|_| Ok((barrier.wait(), barrier.wait()))).wait());
            barrier.wait();
            (0..200_000).for_each(|n| var.store(n));
            barrier.wait();
            reader.join().unwrap();
        });
    });
}

#[test]
fn g17_an_idle_writer_of_large_values_keeps_little_whenever_it_stopped() {
    let _alone = alone();
    for writes in [1000, 2000, 4000, 8000] {
        let (var, barrier) = (TVar::new([0_u8; 240]), Barrier::new(2));
        assert_keeps_under(THREAD_CACHE, || {
            thread::scope(|scope| {
                scope.spawn(|| atomically(|_| Ok((barrier.wait(), barrier.wait()))).wait());
                barrier.wait();
                (0..writes).for_each(|_| var.store([1; 240]));
                barrier.wait();
            });
        });
    }
}

/// Commits with `count` of each kind of deferred work, and again from a hook, `depth` times over.
fn defer_much(count: usize, depth: u32) {
    let open = TVar::new(false);
    let _parked = Vec::from_iter((0..count).map(|_| park(atomically(|tx| check(open.get(tx))))));
    let defer = |tx: &Tx| {
        for _ in 1..count {
            tx.retain(Arc::new(()));
            tx.after_commit(|| ());
            after_attempt(|| ());
        }
        tx.after_commit(move || (0..depth.min(1)).for_each(|_| defer_much(count, depth - 1)));
        Ok(open.write(tx, true))
    };
    atomically(defer).wait();
}

#[test]
fn g17_a_thread_keeps_under_a_mebibyte_with_every_log_and_list_filled() {
    let _alone = alone();
    let (large, barrier) = (TVar::new([0_u8; 240]), Barrier::new(2));
    let run = |work: &dyn Fn(&Tx)| atomically(|tx| Ok(work(tx))).wait();
    let fill = |deferred: usize, writes: usize| {
        let vars = Vec::from_iter((0..16_000).map(|_| TVar::new(0)));
        let read = |tx: &Tx, count| vars[..count].iter().for_each(|var| _ = var.read(tx));
        irrevocably(|tx| Ok::<_, ()>(read(tx, 2000))).wait().unwrap();
        run(&|tx| read(tx, vars.len()));
        run(&|tx| vars[..1024].iter().for_each(|var| var.modify(tx, |n| *n += 1)));
        run(&|tx| vars[..500].iter().for_each(|var| _ = var.wait_in_turn(tx, 0, || false)));
        for gate in &vars[..64] {
            let wait = |line| park(atomically(move |tx| gate.wait_in_turn(tx, line, || false)));
            drop([0, 1].map(wait));
        }
        drop(vars);
        defer_much(deferred, 3);
        thread::scope(|scope| {
            scope.spawn(|| atomically(|_| Ok((barrier.wait(), barrier.wait()))).wait());
            barrier.wait();
            (0..writes).for_each(|_| large.store([1; 240]));
            barrier.wait();
        });
        let block = [0_u8; 240];
        run(&|tx| (0..250).for_each(|_| tx.after_commit(move || _ = std::hint::black_box(block))));
    };
    // The rest of the mebibyte is for the few small lists that this does not fill.
    for (deferred, writes) in [(250, 800), (1000, 800), (1000, 1000)] {
        let on_new_thread = || assert_keeps_under(800 << 10, || fill(deferred, writes));
        thread::scope(|scope| scope.spawn(on_new_thread).join()).unwrap();
    }
}
