//! A vector that is changed through a shared reference, as a `Cell` is.
//!
//! It never lends a reference to an item, and is whole whenever foreign code runs: the allocator,
//! or an item's destructor. So it needs no borrow flag, and that code may use it too.

use std::cell::UnsafeCell;
use std::mem;

/// An empty list with more room than this has served a burst, and gives it back.
const KEPT_BYTES: usize = 4 << 10;

pub(crate) struct CellVec<T>(UnsafeCell<Vec<T>>);

impl<T> Default for CellVec<T> {
    fn default() -> Self {
        CellVec(UnsafeCell::default())
    }
}

impl<T> CellVec<T> {
    /// # Safety
    ///
    /// `work` does not allocate, free, panic or drop an item.
    #[inline(always)]
    unsafe fn with<R>(&self, work: impl FnOnce(&mut Vec<T>) -> R) -> R {
        // SAFETY: the cell is not `Sync`, and nothing that could make a second reference runs.
        work(unsafe { &mut *self.0.get() })
    }

    /// Lends the items to `work`, for a loop that has to be tight.
    ///
    /// # Safety
    ///
    /// `work` does not use this list, and runs no foreign code: no allocator, and no panic hook.
    #[inline(always)]
    pub(crate) unsafe fn with_items<R>(&self, work: impl FnOnce(&mut [T]) -> R) -> R {
        // SAFETY: the caller's promise.
        unsafe { self.with(|items| work(items)) }
    }

    #[inline(always)]
    pub(crate) fn len(&self) -> usize {
        // SAFETY: it only reads a field.
        unsafe { self.with(|items| items.len()) }
    }

    #[inline(always)]
    fn capacity(&self) -> usize {
        // SAFETY: it only reads a field.
        unsafe { self.with(|items| items.capacity()) }
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds an item and gives its position.
    #[inline(always)]
    pub(crate) fn push(&self, item: T) -> usize {
        self.push_after(item, || self.grow())
    }

    /// Like [`push`](Self::push), and calls `make_room` for as long as the list is full.
    #[inline(always)]
    pub(crate) fn push_after(&self, item: T, make_room: impl Fn()) -> usize {
        while self.len() == self.capacity() {
            make_room();
        }
        // SAFETY: there is room, so the item is only moved.
        unsafe {
            self.with(|items| {
                let position = items.len();
                items.as_mut_ptr().add(position).write(item);
                items.set_len(position + 1);
                position
            })
        }
    }

    /// Afterwards the next [`push`](Self::push) calls no allocator.
    #[inline(always)]
    pub(crate) fn make_room(&self) {
        while self.len() == self.capacity() {
            self.grow();
        }
    }

    /// Makes room for as many items again.
    #[cold]
    pub(crate) fn grow(&self) {
        let mut larger = Vec::with_capacity((2 * self.len()).max(8));
        // The allocator may have added items.
        if self.len() < larger.capacity() && self.capacity() < larger.capacity() {
            // SAFETY: there is room, so the items are only moved.
            unsafe {
                self.with(|items| {
                    larger.append(items);
                    mem::swap(items, &mut larger);
                });
            }
        }
    }

    #[inline(always)]
    pub(crate) fn pop(&self) -> Option<T> {
        // SAFETY: the item is only moved.
        unsafe { self.with(Vec::pop) }
    }

    #[inline(always)]
    fn replace(&self, new: Vec<T>) -> Vec<T> {
        // SAFETY: the vectors are only moved.
        unsafe { self.with(|items| mem::replace(items, new)) }
    }

    /// Lets `edit` change the items as a `Vec`. Meanwhile the list looks empty, and whatever is
    /// added to it goes behind them.
    #[inline]
    pub(crate) fn edit<R>(&self, edit: impl FnOnce(&mut Vec<T>) -> R) -> R {
        let mut items = self.replace(Vec::new());
        let result = edit(&mut items);
        self.replace(items).into_iter().for_each(|added| _ = self.push(added));
        result
    }

    /// Moves all the items out.
    pub(crate) fn take(&self) -> Vec<T> {
        self.replace(Vec::new())
    }

    /// Frees the memory of an empty list that has served a burst.
    #[inline(always)]
    fn trim_to(&self, bytes: usize) {
        #[cold]
        fn free<T>(list: &CellVec<T>) {
            if list.is_empty() {
                drop(list.replace(Vec::new()));
            }
        }
        if self.capacity() > bytes / size_of::<T>() {
            free(self);
        }
    }
}

impl<T: Copy> CellVec<T> {
    #[inline(always)]
    pub(crate) fn get(&self, position: usize) -> Option<T> {
        // SAFETY: the item is only copied.
        unsafe { self.with(|items| items.get(position).copied()) }
    }

    /// Does nothing if there is no such position.
    #[inline(always)]
    pub(crate) fn set(&self, position: usize, item: T) {
        // SAFETY: the item is only copied.
        unsafe { self.with(|items| items.get_mut(position).map(|place| *place = item)) };
    }

    #[inline(always)]
    pub(crate) fn iter(&self) -> impl Iterator<Item = T> {
        let mut position = 0;
        std::iter::from_fn(move || {
            let item = self.get(position)?;
            position += 1;
            Some(item)
        })
    }

    /// Like [`iter`](Self::iter), and compiles to a tighter loop.
    #[inline(always)]
    pub(crate) fn for_each(&self, mut visit: impl FnMut(T)) {
        let mut position = 0;
        while position < self.len() {
            // SAFETY: the item is there, and is only copied.
            visit(unsafe { self.with(|items| *items.get_unchecked(position)) });
            position += 1;
        }
    }

    /// Empties the list and gives how long it was. It keeps no more than `bytes` of memory.
    #[inline(always)]
    pub(crate) fn clear_to(&self, bytes: usize) -> usize {
        let len = self.len();
        self.clear_in_place();
        self.trim_to(bytes);
        len
    }

    /// Empties the list, and keeps its memory.
    #[inline(always)]
    pub(crate) fn clear_in_place(&self) {
        // SAFETY: the items have no destructor.
        unsafe { self.with(Vec::clear) };
    }

    #[inline(always)]
    pub(crate) fn clear(&self) {
        self.clear_to(KEPT_BYTES);
    }
}
