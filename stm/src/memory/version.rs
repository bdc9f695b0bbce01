//! One value of a variable, with its place in time.
//!
//! A version is born a [`Draft`], owned by one attempt. A commit publishes it, after which it
//! never changes and attempts reach it as a [`Version`]. Its end has two steps, both in `heap`:
//! the value is dropped once no snapshot falls in its lifetime, and the block is freed once no
//! snapshot is older than its end, because older readers walk through its header.

use super::heap::Heap;
use super::job::Finish;
use super::pool::{self, Pool, SizeClass};
use crate::ring::Stamp;
use crate::sync::Probe;
use std::mem::needs_drop;
use std::ptr::NonNull;

/// The start of a version's block. The value follows, or a pointer to it if it does not fit.
#[repr(C)]
pub(crate) struct Header {
    /// The commit that wrote it; for a variable's first version, one that was complete before. A
    /// draft keeps its [`Borrows`] here.
    stamp: Stamp,
    /// `None` in a first version. It dangles once no snapshot is older than `stamp`.
    previous: Option<Version>,
    header_probe: Probe,
    value_probe: Probe,
}

impl Header {
    /// That of a first version which every snapshot sees.
    #[cfg(not(tvar_loom))]
    pub(super) const FIRST: Self =
        Header { stamp: 0, previous: None, header_probe: Probe, value_probe: Probe };

    #[inline(always)]
    fn new() -> Self {
        Header { stamp: 0, previous: None, header_probe: Probe::new(), value_probe: Probe::new() }
    }
}

/// Who refers to a draft's value: that many calls of `Clone`, unless it is one of the constants.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Borrows(pub(crate) u64);

impl Borrows {
    pub(crate) const NONE: Self = Borrows(0);
    /// A reference from `read`, until the attempt ends.
    pub(crate) const LENT: Self = Borrows(u64::MAX - 1);
    /// A `modify` closure that is running, or has panicked.
    pub(crate) const EDITOR: Self = Borrows(u64::MAX);
}

#[repr(C)]
struct Block<Stored> {
    header: Header,
    stored: Stored,
}

/// Drops what the pointer leads to, which runs foreign code.
pub(crate) type Destructor = unsafe fn(NonNull<u8>);

/// What type-erased code needs to know about a value. It travels beside the pointer, so a header
/// is two words and freeing a block does not read it.
pub(crate) struct Kind {
    pub(crate) class: SizeClass,
    pub(super) drop_value: Option<Destructor>,
    /// [`Draft::discard`] for this kind.
    pub(super) discard: Finish,
}

impl Kind {
    /// Plain versions that differ in size within one variable: see [`Draft::sized`].
    pub(crate) const SIZED: &Kind =
        &Kind { class: SizeClass::IN_BLOCK, drop_value: None, discard: discard_sized };

    #[inline(always)]
    pub(crate) fn of<T>() -> &'static Kind {
        &const { kind_of::<T>() }
    }

    pub(crate) fn is_sized(&self) -> bool {
        self.class == SizeClass::IN_BLOCK
    }

    #[inline(always)]
    pub(crate) fn has_destructor(&self) -> bool {
        self.drop_value.is_some()
    }
}

/// A large value gets its own allocation, so that it goes without waiting for its header.
const fn is_boxed<T>() -> bool {
    size_of::<Block<T>>() > pool::MAX_SIZE || align_of::<T>() > pool::ALIGN
}

/// Whether a version of `T` needs more than its block freed.
const fn has_destructor<T>() -> bool {
    needs_drop::<T>() || is_boxed::<T>()
}

const fn kind_of<T>() -> Kind {
    let size = if is_boxed::<T>() { size_of::<Block<*mut T>>() } else { size_of::<Block<T>>() };
    Kind {
        class: SizeClass::fitting(size),
        drop_value: if has_destructor::<T>() { Some(drop_value::<T>) } else { None },
        discard: discard::<T>,
    }
}

/// # Safety
///
/// `block` is a version that holds a `T`, which nobody can reach any more. Called once.
unsafe fn discard<T>(block: NonNull<u8>, heap: &Heap, _: bool) {
    // SAFETY: the caller's promise.
    unsafe { Draft(Version(block.cast()), Kind::of::<T>()).discard(heap.pool()) }
}

/// # Safety
///
/// `block` is a version of [`Kind::SIZED`], which nobody can reach any more. Called once.
unsafe fn discard_sized(block: NonNull<u8>, heap: &Heap, _: bool) {
    // SAFETY: the caller's promise.
    unsafe { Version(block.cast()).free(SizeClass::IN_BLOCK, heap.pool()) }
}

/// # Safety
///
/// `block` is a version that holds a `T`, which nobody can reach any more. Called once.
#[inline(always)]
unsafe fn drop_value<T>(block: NonNull<u8>) {
    let version = Version(block.cast());
    // SAFETY: the caller's promise; a boxed value came from `Box::into_raw`.
    unsafe {
        let value = version.value::<T>().as_ptr();
        version.header().value_probe.kill();
        if is_boxed::<T>() { drop(Box::from_raw(value)) } else { value.drop_in_place() }
    }
}

/// A pointer to a version. Its methods are unsafe because it does not keep the block alive.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(transparent)]
pub(crate) struct Version(pub(crate) NonNull<Header>);

impl Version {
    /// # Safety
    ///
    /// The block is not freed during `'a`. All the methods below need this too.
    #[inline(always)]
    unsafe fn header<'a>(self) -> &'a Header {
        // SAFETY: the caller's promise.
        let header = unsafe { self.0.as_ref() };
        header.header_probe.read();
        header
    }

    #[inline(always)]
    pub(crate) unsafe fn stamp(self) -> Stamp {
        // SAFETY: the caller's promise.
        unsafe { self.header() }.stamp
    }

    #[inline(always)]
    pub(crate) unsafe fn previous(self) -> Option<Version> {
        // SAFETY: the caller's promise.
        unsafe { self.header() }.previous
    }

    /// # Safety
    ///
    /// It is a draft of this thread's.
    #[inline(always)]
    pub(crate) unsafe fn borrows(self) -> Borrows {
        // SAFETY: the caller's promise.
        Borrows(unsafe { self.stamp() })
    }

    /// # Safety
    ///
    /// It is a draft of this thread's.
    #[inline(always)]
    pub(crate) unsafe fn set_borrows(self, borrows: Borrows) {
        // SAFETY: the caller's promise, and references to the value do not cover the header.
        unsafe { (*self.0.as_ptr()).stamp = borrows.0 };
    }

    /// # Safety
    ///
    /// The version holds a `T`, which has not been dropped.
    #[inline(always)]
    pub(crate) unsafe fn value<T>(self) -> NonNull<T> {
        // SAFETY: `Draft::new::<T>` laid the block out in this way.
        unsafe {
            self.header().value_probe.read();
            if is_boxed::<T>() {
                (*self.0.cast::<Block<NonNull<T>>>().as_ptr()).stored
            } else {
                NonNull::new_unchecked(&raw mut (*self.0.cast::<Block<T>>().as_ptr()).stored)
            }
        }
    }

    /// # Safety
    ///
    /// Called once, with its kind's class, when nobody can reach the block any more.
    #[inline(always)]
    pub(crate) unsafe fn free(self, class: SizeClass, pool: &Pool) {
        // SAFETY: the caller's promise.
        unsafe {
            self.header().value_probe.kill_if_alive();
            self.header().header_probe.kill();
            if class != SizeClass::IN_BLOCK {
                return pool.give(self.0.cast(), class);
            }
            match self.0.add(1).cast().read() {
                SizeClass::STATIC => {}
                class => pool.give(self.0.cast(), class),
            }
        }
    }
}

/// A version that no other thread can see. It leaks unless published or discarded.
#[must_use]
pub(crate) struct Draft(Version, &'static Kind);

impl Draft {
    #[inline(always)]
    pub(crate) fn new<T: Send + Sync + 'static>(value: T, pool: &Pool) -> Self {
        let kind = Kind::of::<T>();
        let header = Header::new();
        let block = pool.take(kind.class);
        // SAFETY: `kind_of` chose a class that fits this layout, and `is_boxed` the alignment.
        unsafe {
            if is_boxed::<T>() {
                block.cast().write(Block { header, stored: Box::into_raw(Box::new(value)) });
            } else {
                block.cast().write(Block { header, stored: value });
            }
        }
        Draft(Version(block.cast()), kind)
    }

    /// A block of [`Kind::SIZED`]. The byte after the header is its class; the rest is the caller's.
    #[inline(always)]
    pub(super) fn sized(class: SizeClass, pool: &Pool) -> Self {
        let block = pool.take(class).cast::<Header>();
        assert!(class.size() > size_of::<Header>());
        // SAFETY: the block is ours, and has room for both.
        unsafe {
            block.write(Header::new());
            block.add(1).cast().write(class);
        }
        Draft(Version(block), Kind::SIZED)
    }

    /// Makes it a variable's first version, which every snapshot sees.
    #[inline(always)]
    pub(crate) fn into_first(self) -> Version {
        self.seal(0, None)
    }

    /// Puts a draft together again from its [`version`](Self::version) and [`kind`](Self::kind).
    ///
    /// # Safety
    ///
    /// That draft was not discarded, and is not used again. If it was published, nobody can reach
    /// it any more, and the result is only discarded.
    #[inline(always)]
    pub(crate) unsafe fn from_parts(version: Version, kind: &'static Kind) -> Self {
        Draft(version, kind)
    }

    /// Valid until the draft is discarded or published.
    #[inline(always)]
    pub(crate) fn version(&self) -> Version {
        self.0
    }

    #[inline(always)]
    pub(crate) fn kind(&self) -> &'static Kind {
        self.1
    }

    /// Fills in the header for the last time, and gives the version to publish.
    #[inline(always)]
    pub(super) fn seal(self, stamp: Stamp, previous: Option<Version>) -> Version {
        let header = self.0.0.as_ptr();
        // SAFETY: a draft owns its block, and references to the value do not cover the header.
        unsafe {
            (*header).header_probe.write();
            (*header).value_probe.write();
            (*header).stamp = stamp;
            (*header).previous = previous;
        }
        self.0
    }

    /// Drops the value, which runs foreign code if it [has a destructor](Kind::has_destructor).
    ///
    /// # Safety
    ///
    /// No reference to the value is left.
    #[inline(always)]
    pub(crate) unsafe fn discard(self, pool: &Pool) {
        struct FreeEvenOnPanic<'p>(Draft, &'p Pool);
        impl Drop for FreeEvenOnPanic<'_> {
            #[inline(always)]
            fn drop(&mut self) {
                // SAFETY: the draft owned the block and is gone.
                unsafe { self.0.0.free(self.0.1.class, self.1) }
            }
        }
        let block = FreeEvenOnPanic(self, pool);
        if let Some(drop_value) = block.0.1.drop_value {
            // SAFETY: the draft owned the value, and the caller says that nobody refers to it.
            unsafe { drop_value(block.0.0.0.cast()) }
        }
    }
}
