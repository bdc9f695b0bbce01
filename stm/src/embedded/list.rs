//! A variable that holds a short list of items, which need not be `Clone`.
//!
//! A change copies the pointers to the items and touches no count. Instead, each committed state
//! has an item in at most one list: every change rests on a validated read of the lists that it
//! writes, and only moves pointers. So the commit that takes an item out is the one to retire it.

use super::{Origin, Ref};
use crate::attempt::{Context, ItemChange, ListAccess};
use crate::memory::slots::{self, Slot};
use crate::memory::{AnyItem, Draft, Item, Job, Kind, Pool, Var};
use crate::sync::{FirstPanic, Ordering, fence, prefetch};
use std::marker::PhantomData;
use std::ptr::{self, NonNull};

/// Up to [`CAPACITY`](Self::CAPACITY) items, each with a tag that can be searched without touching
/// the item. Like a [`Variable`](super::Variable), it lies inside a node.
pub struct List<T, Tag: Copy = ()> {
    var: Var,
    items: PhantomData<*mut (T, Tag)>,
}

// SAFETY: it shares its items with other threads, and any of them may drop one.
unsafe impl<T: Send + Sync, Tag: Copy + Send + Sync> Send for List<T, Tag> {}
// SAFETY: as for `Send`.
unsafe impl<T: Send + Sync, Tag: Copy + Send + Sync> Sync for List<T, Tag> {}

impl<T: Send + Sync + 'static, Tag: Copy + Send + Sync + 'static> List<T, Tag> {
    /// The most items that it can hold. Adding one more panics.
    pub const CAPACITY: usize = slots::capacity::<T, Tag>();

    /// Makes an empty list, without allocating.
    #[inline]
    pub fn new(origin: &Origin) -> Self {
        List { var: Var::new(slots::empty(), origin.0.clone()), items: PhantomData }
    }

    /// Makes a list in which every snapshot sees `items`.
    pub fn holding(origin: &Origin, items: impl IntoIterator<Item = (Tag, T)>) -> Self {
        let items = Vec::from_iter(items);
        if items.is_empty() {
            return Self::new(origin);
        }
        assert!(items.len() <= Self::CAPACITY, "the list is full");
        let context = Context::current();
        let slot = |(tag, value)| Slot { item: Item::new(value, 0, context.pool()), tag };
        let slots = Vec::from_iter(items.into_iter().map(slot));
        let first = slots::draft([&slots], context.pool()).into_first();
        List { var: Var::new(first, origin.0.clone()), items: PhantomData }
    }
}

impl<'t, T: Send + Sync + 'static, Tag: Copy + Send + Sync + 'static> Ref<'t, List<T, Tag>> {
    /// The items as they are now. It depends on the committed list even if the attempt has changed
    /// it, since a change keeps most of what was there.
    #[inline(always)]
    pub fn read(self) -> Items<'t, T, Tag> {
        self.access().log_read();
        Items { list: self, slots: self.current() }
    }

    #[inline(always)]
    fn access(self) -> ListAccess<'t> {
        // SAFETY: that is what a `Ref` proves.
        unsafe { ListAccess::new(self.tx.context(), &self.target.var) }
    }

    #[inline(always)]
    fn current(self) -> &'t [Slot<T, Tag>] {
        // SAFETY: it is a version of this list, and lasts until the attempt ends.
        unsafe { slots::of(self.access().current()) }
    }

    #[inline(always)]
    fn pool(self) -> &'t Pool {
        self.tx.context().pool()
    }
}

pub(super) fn erased<T>(item: Item<T>) -> AnyItem {
    /// The block is freed first, so a panic in the destructor leaks nothing.
    unsafe fn destroy<T>(address: NonNull<u8>) {
        // SAFETY: it is called for this item, once nobody can reach it.
        let value = unsafe { Item::<T>::take(address, Context::current().pool()) };
        drop(value);
    }
    AnyItem { address: item.address(), destructor: destroy::<T> }
}

/// A list as an attempt has read it. What it shows never changes; its changing methods act on the
/// list as it is by then.
pub struct Items<'t, T, Tag: Copy = ()> {
    list: Ref<'t, List<T, Tag>>,
    slots: &'t [Slot<T, Tag>],
}

impl<'t, T: Send + Sync + 'static, Tag: Copy + Send + Sync + 'static> Items<'t, T, Tag> {
    /// The number of items.
    #[inline(always)]
    pub fn len(self) -> usize {
        self.slots.len()
    }

    /// Whether there is no item.
    #[inline(always)]
    pub fn is_empty(self) -> bool {
        self.slots.is_empty()
    }

    /// How many more would fit.
    #[inline(always)]
    pub fn room(self) -> usize {
        List::<T, Tag>::CAPACITY - self.len()
    }

    /// The item at `index`.
    #[inline(always)]
    pub fn item(self, index: usize) -> Ref<'t, T> {
        // SAFETY: the attempt has made the item, or has a snapshot in its life.
        Ref { tx: self.list.tx, target: unsafe { self.slots[index].item.value() } }
    }

    /// The tag of the item at `index`.
    #[inline(always)]
    pub fn tag(self, index: usize) -> Tag {
        self.slots[index].tag
    }

    /// Starts fetching all the items into the cache.
    #[inline(always)]
    pub fn prefetch(self) {
        self.slots.iter().for_each(|slot| prefetch({ slot.item }.address().as_ptr()));
    }

    /// Whether the attempt has left the list unchanged since.
    #[inline]
    pub fn is_current(self) -> bool {
        // No version that the attempt has seen is freed before it ends, so addresses tell.
        ptr::eq(self.slots, self.list.current())
    }

    /// Adds an item at `index`.
    #[inline]
    pub fn insert(self, index: usize, tag: Tag, value: T) -> Ref<'t, T> {
        let list = self.list;
        let _busy = list.access().begin_change();
        let slots = list.current();
        assert!(slots.len() < List::<T, Tag>::CAPACITY, "the list is full");
        let (before, after) = slots.split_at(index);
        let item = list.tx.context().new_item(value);
        let draft = slots::draft([before, &[Slot { item, tag }], after], list.pool());
        // SAFETY: `self` is the proof of the read, and the item stays until the attempt has ended.
        unsafe {
            list.access().write(draft, Some(ItemChange::Added(erased(item))));
            Ref { tx: list.tx, target: item.value() }
        }
    }

    /// Removes the item at `index`. It is dropped after the commit, once no attempt can see it.
    #[inline]
    pub fn remove(self, index: usize) {
        let _busy = self.list.access().begin_change();
        let slots = self.list.current();
        let change = ItemChange::Removed(erased(slots[index].item));
        let draft = slots::draft([&slots[..index], &slots[index + 1..]], self.list.pool());
        // SAFETY: `self` is the proof of the read.
        unsafe { self.list.access().write(draft, Some(change)) };
    }

    /// Moves the items at `indices` to another list, in order, where the first gets `index`.
    /// Gives those that are left.
    pub fn move_to(
        self,
        indices: impl IntoIterator<Item = usize>,
        other: Self,
        index: usize,
    ) -> Self {
        assert!(!ptr::eq(self.list.target, other.list.target), "the lists are the same");
        // First, because the iterator is the caller's code and may change either list.
        let chosen = indices.into_iter().fold(0u64, |chosen, index| chosen | 1 << index);
        let _busy = self.list.access().begin_change();
        let (pool, slots) = (self.list.pool(), self.list.current());
        let (before, after) = other.list.current().split_at(index);
        let Some(&any) = slots.first() else { return Items { slots, ..self } };
        let mut sorted = [[any; slots::capacity::<(), ()>()]; 2];
        let mut lens = [0; 2];
        for (index, &slot) in slots.iter().enumerate() {
            let side = (chosen >> index & 1) as usize;
            sorted[side][lens[side]] = slot;
            lens[side] += 1;
        }
        let [kept, moved] = [0, 1].map(|side| &sorted[side][..lens[side]]);
        // SAFETY: both lists have been read, and each item ends up in one of them. Only the first
        // draft can be too long, and then nothing has been written.
        unsafe {
            let first = other.list.access().write(slots::draft([before, moved, after], pool), None);
            self.list.access().write(slots::draft([kept], pool), Some(ItemChange::Moved(first)));
        }
        Items { slots: self.list.current(), ..self }
    }
}

impl<T, Tag: Copy> Clone for Items<'_, T, Tag> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, Tag: Copy> Copy for Items<'_, T, Tag> {}

impl<T, Tag: Copy> Drop for List<T, Tag> {
    fn drop(&mut self) {
        let (context, mut panic) = (Context::current(), FirstPanic::default());
        let last = self.var.newest();
        // SAFETY: no attempt uses the list (see the module), so its last version is ours, and the
        // commit that wrote it is complete. But an item may have come from another list, in which
        // a snapshot from before that commit still has it.
        unsafe {
            let (died, slots) = (last.stamp(), slots::of::<T, Tag>(last));
            if !slots.is_empty() {
                // As between any commit's completion and a scan for what it replaced.
                fence(Ordering::SeqCst);
            }
            for slot in slots {
                panic.catch(|| {
                    context.defer(Job::reclaim(context.heap(), erased(slot.item).retire(died)))
                });
            }
            Draft::from_parts(last, Kind::SIZED).discard(context.pool());
        }
        panic.resume();
    }
}
