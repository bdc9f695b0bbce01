//! Lists that a thread reuses from one attempt to the next.

/// A list with room for more than this has served a burst, and is not kept.
const KEPT_CAPACITY: usize = 256;

/// Empties `list`, and gives its memory back if it has grown large.
#[inline(always)]
pub(crate) fn reset<T>(list: &mut Vec<T>) {
    #[cold]
    fn free<T>(list: &mut Vec<T>) {
        *list = Vec::new();
    }
    list.clear();
    if list.capacity() > KEPT_CAPACITY {
        free(list);
    }
}
