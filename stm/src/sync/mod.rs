//! The engine's only source of atomics, locks and globals, so that loom checks the code that ships,
//! and the cells and guards that let foreign code call back into it.

mod cell_vec;
mod critical;
#[cfg(not(tvar_loom))]
mod thread;
mod unwind;

#[cfg(tvar_loom)]
use loom::sync as imp;
use std::ops::{Deref, DerefMut};
#[cfg(not(tvar_loom))]
use std::sync as imp;
use std::sync::PoisonError;

#[cfg(tvar_loom)]
pub(crate) use crate::models::instruments::{AtomicPtr, AtomicU64, AtomicUsize};
#[cfg(tvar_loom)]
pub(crate) use crate::models::instruments::{Signal, spawn};
pub(crate) use cell_vec::CellVec;
pub(crate) use critical::Critical;
#[cfg(not(tvar_loom))]
pub(crate) use imp::atomic::{AtomicPtr, AtomicU64, AtomicUsize};
pub(crate) use imp::atomic::{Ordering, fence};
#[cfg(not(tvar_loom))]
pub(crate) use thread::{Signal, spawn};
pub(crate) use unwind::{FirstPanic, ignore_panic};

#[cfg(not(target_has_atomic = "64"))]
compile_error!("tvar needs 64-bit atomics: a 32-bit count of commits would wrap within minutes");

/// Whether limits are shrunk so that rare paths run all the time.
pub(crate) const TINY: bool = cfg!(any(tvar_loom, feature = "tiny-ring"));

/// Declares a process-wide value; under loom, one for each execution.
macro_rules! global {
    ($(#[$meta:meta])* $vis:vis static $name:ident: $type:ty = $init:expr;) => {
        #[cfg(not(tvar_loom))]
        $(#[$meta])*
        $vis static $name: $type = $init;
        #[cfg(tvar_loom)]
        $(#[$meta])*
        $vis static $name: crate::models::instruments::Global<$type> =
            crate::models::instruments::Global::new(|| {
                crate::models::instruments::assert_setting_up();
                $init
            });
    };
}

/// Declares a constructor that is `const` except under loom, whose types have none.
macro_rules! const_fn {
    ($(#[$meta:meta])* $vis:vis fn $($rest:tt)*) => {
        #[cfg(not(tvar_loom))]
        $(#[$meta])*
        $vis const fn $($rest)*
        #[cfg(tvar_loom)]
        $(#[$meta])*
        $vis fn $($rest)*
    };
}

/// An array of values that are not `Copy`, inside a [`const_fn`].
macro_rules! array {
    ($item:expr; $len:expr) => {{
        #[cfg(not(tvar_loom))]
        let array = [const { $item }; $len];
        #[cfg(tvar_loom)]
        let array = std::array::from_fn(|_| $item);
        array
    }};
}

/// Declares a thread-local that has no destructor, so it can be used until the thread's very end.
macro_rules! local {
    ($(#[$meta:meta])* static $name:ident: $type:ty = $init:expr;) => {
        #[cfg(not(tvar_loom))]
        thread_local!($(#[$meta])* static $name: $type = const { $init });
        #[cfg(tvar_loom)]
        loom::thread_local!($(#[$meta])* static $name: $type = $init);
    };
}

pub(crate) use {array, const_fn, global, local};

/// A `SeqCst` fence, for use straight after an atomic read-modify-write.
#[inline(always)]
pub(crate) fn fence_after_rmw() {
    if cfg!(all(any(target_arch = "x86", target_arch = "x86_64"), not(tvar_loom), not(miri))) {
        // A locked instruction is a full barrier already: only the compiler needs telling.
        std::sync::atomic::compiler_fence(Ordering::SeqCst);
    } else {
        fence(Ordering::SeqCst);
    }
}

/// Starts loading a cache line, so that several misses overlap.
#[inline(always)]
pub(crate) fn prefetch<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: a prefetch is a hint: it changes no memory, and cannot fault at any address.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(address.cast());
    }
    let _ = address;
}

/// Starts taking a cache line over from other cores, so that a later store does not wait for it.
#[inline(always)]
pub(crate) fn prefetch_for_write<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: a prefetch is a hint: it changes no memory, and cannot fault at any address.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) address.addr(), options(nomem, nostack, preserves_flags));
    }
    let _ = address;
}

/// A mutex without poisoning. The only foreign code that runs under it is the allocator.
pub(crate) struct Mutex<T>(imp::Mutex<T>);

impl<T> Mutex<T> {
    const_fn! {
        pub(crate) fn new(value: T) -> Self {
            Mutex(imp::Mutex::new(value))
        }
    }

    #[inline]
    pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
        let _critical = Critical::enter();
        MutexGuard { guard: self.0.lock().unwrap_or_else(PoisonError::into_inner), _critical }
    }

    #[inline]
    pub(crate) fn get_mut(&mut self) -> &mut T {
        self.0.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct MutexGuard<'m, T> {
    guard: imp::MutexGuard<'m, T>,
    _critical: Critical,
}

impl<T> Deref for MutexGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.guard
    }
}

impl<T> DerefMut for MutexGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.guard
    }
}

/// Waits for another thread to get through a few instructions of engine code.
pub(crate) fn spin_until(mut done: impl FnMut() -> bool) {
    let mut rounds = 0;
    while !done() {
        relax(rounds);
        rounds = rounds.saturating_add(1);
    }
}

/// Spins at first. After that the other thread has probably been preempted and needs our core;
/// sleeping gives it up even to a thread of lower priority.
#[cfg(not(tvar_loom))]
fn relax(rounds: u32) {
    match rounds {
        0..64 => std::hint::spin_loop(),
        64..256 => std::thread::yield_now(),
        _ => std::thread::sleep(std::time::Duration::from_micros(50)),
    }
}

#[cfg(tvar_loom)]
use crate::models::instruments::relax;
#[cfg(tvar_loom)]
pub(crate) use crate::models::instruments::{Identity, Probe, dealloc};
#[cfg(not(tvar_loom))]
pub(crate) use std::alloc::dealloc;

/// Stands for plain memory in a loom model, which reports a race on it or a use after `kill`.
#[cfg(not(tvar_loom))]
pub(crate) struct Probe;

#[cfg(not(tvar_loom))]
impl Probe {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Probe
    }

    #[inline(always)]
    pub(crate) fn read(&self) {}

    #[inline(always)]
    pub(crate) fn write(&self) {}

    #[inline(always)]
    pub(crate) fn kill(&self) {}

    #[inline(always)]
    pub(crate) fn kill_if_alive(&self) {}
}

/// Tells live objects apart: by address, or under loom by a number that repeats between runs.
#[cfg(not(tvar_loom))]
pub(crate) struct Identity;

#[cfg(not(tvar_loom))]
impl Identity {
    #[inline(always)]
    pub(crate) const fn new() -> Self {
        Identity
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> usize {
        std::ptr::from_ref(self).addr()
    }
}
