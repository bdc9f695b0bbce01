//! The block that holds one item of a list.

use super::garbage::Garbage;
use super::pool::{self, Pool, SizeClass};
use super::version::Destructor;
use crate::ring::Stamp;
use std::ptr::NonNull;

#[repr(C)]
struct Block<T> {
    /// No attempt with an older snapshot uses it, unless that has read ahead or has just made it.
    born: Stamp,
    value: T,
}

/// A pointer to an item, which does not keep it alive.
#[repr(transparent)]
pub(crate) struct Item<T>(NonNull<Block<T>>);

impl<T> Item<T> {
    /// `None` if it needs an allocation of its own.
    const CLASS: Option<SizeClass> =
        if size_of::<Block<T>>() <= pool::MAX_SIZE && align_of::<T>() <= pool::ALIGN {
            Some(SizeClass::fitting(size_of::<Block<T>>()))
        } else {
            None
        };

    #[inline]
    pub(crate) fn new(value: T, born: Stamp, pool: &Pool) -> Self {
        let block = Block { born, value };
        let Some(class) = Self::CLASS else { return Item(Box::leak(Box::new(block)).into()) };
        let place = pool.take(class).cast();
        // SAFETY: the memory is ours, and its class fits a block.
        unsafe { place.write(block) };
        Item(place)
    }

    /// # Safety
    ///
    /// The item is not taken during `'a`.
    #[inline(always)]
    pub(crate) unsafe fn value<'a>(self) -> &'a T {
        // SAFETY: the caller's promise.
        unsafe { &self.0.as_ref().value }
    }

    #[inline(always)]
    pub(crate) fn address(self) -> NonNull<u8> {
        self.0.cast()
    }

    #[inline(always)]
    pub(crate) fn at(address: NonNull<u8>) -> Self {
        Item(address.cast())
    }

    /// Frees the block, and gives its value.
    ///
    /// # Safety
    ///
    /// `address` is that of an `Item<T>`, which nobody can reach any more.
    #[inline]
    pub(crate) unsafe fn take(address: NonNull<u8>, pool: &Pool) -> T {
        let block = address.cast::<Block<T>>();
        // SAFETY: the caller's promise, and `new` allocated it in the same way.
        unsafe {
            let Some(class) = Self::CLASS else { return Box::from_raw(block.as_ptr()).value };
            let Block { value, .. } = block.read();
            pool.give(address, class);
            value
        }
    }
}

/// An item of any type, with the function that [takes](Item::take) and drops it.
#[derive(Clone, Copy)]
pub(crate) struct AnyItem {
    pub(crate) address: NonNull<u8>,
    pub(crate) destructor: Destructor,
}

impl AnyItem {
    /// # Safety
    ///
    /// No snapshot from `died` on has the item in a list, and this is its only retirement. Before
    /// the result is reclaimed, the commit `died` is complete and a fence has followed.
    #[inline]
    pub(crate) unsafe fn retire(self, died: Stamp) -> Garbage {
        let AnyItem { address: object, destructor } = self;
        // SAFETY: it is not freed yet, and every block starts with its birth.
        let born = unsafe { object.cast::<Stamp>().read() };
        Garbage { object, destructor, block: None, born, died, reaches_older: false, var: None }
    }
}

impl<T> Clone for Item<T> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T> Copy for Item<T> {}
