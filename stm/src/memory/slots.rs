//! One version of a list: a block just large enough for its pointers and their tags.

use super::item::Item;
use super::pool::{self, Pool, SizeClass};
use super::version::{Draft, Header, Version};
use std::ptr::NonNull;
use std::slice;

/// Packed, so that a tag of four bytes takes four.
#[repr(C, packed(4))]
pub(crate) struct Slot<T, Tag> {
    pub(crate) item: Item<T>,
    pub(crate) tag: Tag,
}

impl<T, Tag: Copy> Clone for Slot<T, Tag> {
    fn clone(&self) -> Self {
        *self
    }
}

impl<T, Tag: Copy> Copy for Slot<T, Tag> {}

/// After the header come the block's class, as [`Draft::sized`] has it, and the number of slots.
const LEN_OFFSET: usize = size_of::<Header>() + 1;
const SLOTS_OFFSET: usize = LEN_OFFSET.next_multiple_of(4);

/// The first version of a list that starts empty. All such lists share one.
#[cfg(not(tvar_loom))]
#[inline(always)]
pub(crate) fn empty() -> Version {
    #[repr(C)]
    struct Empty(Header, SizeClass, u8);
    // SAFETY: nothing ever writes it.
    unsafe impl Sync for Empty {}
    static EMPTY: Empty = Empty(Header::FIRST, SizeClass::STATIC, 0);
    Version(NonNull::from(&EMPTY).cast())
}

/// A model's probes cannot be static.
#[cfg(tvar_loom)]
pub(crate) fn empty() -> Version {
    draft::<(), (), 0>([], &Pool::default()).into_first()
}

/// The most slots that fit in a block.
pub(crate) const fn capacity<T, Tag>() -> usize {
    (pool::MAX_SIZE - SLOTS_OFFSET) / size_of::<Slot<T, Tag>>()
}

/// A version with the slots of `parts`, one after the other.
#[inline(always)]
pub(crate) fn draft<T, Tag: Copy, const N: usize>(
    parts: [&[Slot<T, Tag>]; N],
    pool: &Pool,
) -> Draft {
    let len: usize = parts.iter().map(|part| part.len()).sum();
    assert!(len <= capacity::<T, Tag>(), "the list is full");
    let draft =
        Draft::sized(SizeClass::fitting(SLOTS_OFFSET + len * size_of::<Slot<T, Tag>>()), pool);
    let block = draft.version().0.cast::<u8>();
    // SAFETY: the block is ours, and has room for `len` slots, which need an alignment of 4.
    unsafe {
        block.add(LEN_OFFSET).write(len as u8);
        let mut next = block.add(SLOTS_OFFSET).cast::<Slot<T, Tag>>();
        for part in parts {
            next.copy_from_nonoverlapping(NonNull::from(part).cast(), part.len());
            next = next.add(part.len());
        }
    }
    draft
}

/// # Safety
///
/// `version` is [`empty`] or came from [`draft`] with these types, and is not freed during `'a`.
#[inline(always)]
pub(crate) unsafe fn of<'a, T, Tag>(version: Version) -> &'a [Slot<T, Tag>] {
    let block = version.0.cast::<u8>();
    // SAFETY: the caller's promise.
    unsafe {
        let len = block.add(LEN_OFFSET).read();
        slice::from_raw_parts(block.add(SLOTS_OFFSET).cast().as_ptr(), len.into())
    }
}
