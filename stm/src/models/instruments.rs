//! What `sync` gives the engine inside a model: stand-ins for atomics, globals, plain memory and
//! addresses.

use loom::lazy_static::Lazy;
use loom::sync::atomic::{self, Ordering};
use std::alloc::Layout;
use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::ops::Deref;

/// A thread that has spun this often has seen all that it will see until another makes progress.
const MAX_SPINS: u32 = 2;

// All of a model's threads run on one real thread, so these belong to the execution.
thread_local! {
    static NEXT_KEY: Cell<usize> = const { Cell::new(0) };
    static LIVE_PROBES: Cell<usize> = const { Cell::new(0) };
    static SETTING_UP: Cell<bool> = const { Cell::new(false) };
    static MAKING_UNEXPLORED: Cell<bool> = const { Cell::new(false) };
    static IN_UNEXPLORED: Cell<bool> = const { Cell::new(false) };
    static SPAWNED: RefCell<Vec<fn()>> = const { RefCell::new(Vec::new()) };
    static QUARANTINE: RefCell<Vec<(*mut u8, Layout)>> = const { RefCell::new(Vec::new()) };
}

/// Starts an execution. `touch_globals` has to use every [`Global`].
pub(super) fn set_up(touch_globals: impl FnOnce()) {
    NEXT_KEY.set(0);
    SETTING_UP.set(true);
    touch_globals();
    SETTING_UP.set(false);
}

/// Loads from the atomics that `make` creates order memory as usual, but are neither preempted nor
/// tried with each stale value.
pub(super) fn make_unexplored(make: impl FnOnce()) {
    MAKING_UNEXPLORED.set(true);
    make();
    MAKING_UNEXPLORED.set(false);
}

/// Runs `step`, which must not wait for another thread, in one way only.
fn unexplored<T>(step: impl FnOnce() -> T) -> T {
    // A thread that has yielded can be switched out even here.
    if IN_UNEXPLORED.replace(true) {
        return step();
    }
    loom::stop_exploring();
    let result = step();
    loom::explore();
    IN_UNEXPLORED.set(false);
    result
}

/// Ends an execution, in which everything must have been freed.
pub(super) fn tear_down() {
    assert_eq!(LIVE_PROBES.get(), 0, "headers, values or variables have leaked");
    for (block, layout) in QUARANTINE.take() {
        // SAFETY: the promise made to `dealloc`.
        unsafe { std::alloc::dealloc(block, layout) };
    }
}

/// Keeps the block until the execution ends, so that its probes can report a later use.
///
/// # Safety
///
/// As for [`std::alloc::dealloc`].
pub(crate) unsafe fn dealloc(block: *mut u8, layout: Layout) {
    QUARANTINE.with_borrow_mut(|blocks| blocks.push((block, layout)));
}

/// The harness does the work once the threads of a [`both`](super::harness::both) have joined.
pub(crate) fn spawn(_: &str, work: fn()) -> bool {
    SPAWNED.with_borrow_mut(|spawned| spawned.push(work));
    true
}

pub(super) fn next_spawned() -> Option<fn()> {
    SPAWNED.with_borrow_mut(Vec::pop)
}

/// A flag that one thread can sleep on. A model has no clock, so any limit has passed already.
pub(crate) struct Signal(loom::sync::Mutex<bool>, loom::sync::Condvar);

impl Signal {
    pub(crate) fn new() -> Self {
        Signal(loom::sync::Mutex::new(false), loom::sync::Condvar::new())
    }

    pub(crate) fn raise(&self) {
        *self.0.lock().expect("a panic ends the process") = true;
        self.1.notify_one();
    }

    pub(crate) fn wait(&self, limit: Option<std::time::Duration>) -> bool {
        let mut is_raised = self.0.lock().expect("a panic ends the process");
        while !*is_raised && limit.is_none() {
            is_raised = self.1.wait(is_raised).expect("a panic ends the process");
        }
        std::mem::take(&mut *is_raised)
    }
}

/// Without a limit, loom would let two spinning threads take turns for ever.
pub(crate) fn relax(rounds: u32) {
    if rounds >= MAX_SPINS {
        loom::skip_branch();
    }
    loom::thread::yield_now();
}

/// Reports a race on the memory that it stands for, a use after [`kill`](Self::kill), or a leak.
pub(crate) struct Probe(loom::cell::UnsafeCell<bool>);

impl Probe {
    pub(crate) fn new() -> Self {
        LIVE_PROBES.set(LIVE_PROBES.get() + 1);
        Probe(loom::cell::UnsafeCell::new(true))
    }

    #[track_caller]
    pub(crate) fn read(&self) {
        // SAFETY: loom checks the access, and runs one thread at a time.
        assert!(self.0.with(|alive| unsafe { *alive }), "use after free");
    }

    #[track_caller]
    pub(crate) fn write(&self) {
        // SAFETY: as in `read`.
        assert!(self.0.with_mut(|alive| unsafe { *alive }), "use after free");
    }

    #[track_caller]
    pub(crate) fn kill(&self) {
        // SAFETY: as in `read`.
        assert!(self.0.with_mut(|alive| unsafe { alive.replace(false) }), "freed twice");
        LIVE_PROBES.set(LIVE_PROBES.get() - 1);
    }

    #[track_caller]
    pub(crate) fn kill_if_alive(&self) {
        // SAFETY: as in `read`.
        if self.0.with(|alive| unsafe { *alive }) {
            self.kill();
        }
    }
}

/// A key that is the same in every execution, as an address would not be.
pub(crate) struct Identity(usize);

impl Identity {
    pub(crate) fn new() -> Self {
        Identity(NEXT_KEY.replace(NEXT_KEY.get() + 1))
    }

    pub(crate) fn key(&self) -> usize {
        self.0
    }
}

/// A static that is made afresh for each execution.
pub(crate) struct Global<T>(Lazy<T>);

impl<T> Global<T> {
    pub(crate) const fn new(init: fn() -> T) -> Self {
        Global(Lazy { init, _p: PhantomData })
    }
}

/// Whoever makes a global is ordered before all its users, which a real static does not do.
pub(crate) fn assert_setting_up() {
    assert!(SETTING_UP.get(), "`harness::model` has to touch this global before the threads start");
}

impl<T: 'static> Deref for Global<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: only `global!` makes one, as a static.
        unsafe { &*std::ptr::from_ref(&self.0) }.get()
    }
}

/// Declares a loom atomic whose loads are all tried in either order.
///
/// loom looks for a race between a store and the one access before it. If that is the storing
/// thread's own load, it misses the race with another thread's earlier load. A store to `shadow`,
/// which nobody reads and so orders nothing, makes it try the two loads the other way round.
macro_rules! atomic {
    ($name:ident $(<$param:ident>)?, $value:ty) => {
        pub(crate) struct $name $(<$param>)? {
            real: atomic::$name $(<$param>)?,
            shadow: Option<atomic::AtomicBool>,
        }

        impl $(<$param>)? $name $(<$param>)? {
            pub(crate) fn new(value: $value) -> Self {
                let shadow = (!MAKING_UNEXPLORED.get()).then(|| atomic::AtomicBool::new(false));
                Self { real: atomic::$name::new(value), shadow }
            }

            #[track_caller]
            pub(crate) fn load(&self, order: Ordering) -> $value {
                let Some(shadow) = &self.shadow else {
                    return unexplored(|| self.real.load(order));
                };
                shadow.store(false, Ordering::Relaxed);
                self.real.load(order)
            }
        }

        impl $(<$param>)? Deref for $name $(<$param>)? {
            type Target = atomic::$name $(<$param>)?;

            fn deref(&self) -> &Self::Target {
                &self.real
            }
        }
    };
}

atomic!(AtomicU64, u64);
atomic!(AtomicUsize, usize);
atomic!(AtomicPtr<T>, *mut T);
