//! Visiting the items in order of hash.
//!
//! A walk remembers only the hash that it has reached, so the table may be resized between two
//! steps: by the walk's own transaction, or by others between the pages of a scan.

use std::iter;

use tvar_stm::embedded::Ref;

use super::node::Level;

/// How far a [`scan`](crate::TMap::scan) has come.
///
/// It holds on to nothing, so a scan may be abandoned, or its cursor given to a client as a number.
/// [`START`](Self::START) is 0, and a scan never returns that. Any number is a valid cursor, but
/// only the map or set that returned one goes on from the same place.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Cursor(u32);

impl Cursor {
    /// Before every key.
    pub const START: Self = Cursor(0);
}

impl From<u64> for Cursor {
    fn from(number: u64) -> Self {
        Cursor(number as u32)
    }
}

impl From<Cursor> for u64 {
    fn from(cursor: Cursor) -> Self {
        cursor.0.into()
    }
}

/// The items from a cursor to the end of its bucket, with their hashes, and the cursor after them.
fn step<E: Send + Sync + 'static>(
    top: Level<'_, E>,
    Cursor(first): Cursor,
) -> (impl Iterator<Item = (u32, Ref<'_, E>)>, Option<Cursor>) {
    let (_, segment) = top.segment_of(first);
    let mut chain = segment.chain(segment.position_of(first));
    // Read now, since a resize would empty them. There is seldom a second.
    let buckets = chain.next().into_iter().chain(Vec::from_iter(chain));
    let items = buckets.flat_map(|bucket| {
        bucket.prefetch();
        (0..bucket.len()).map(move |index| (bucket.tag(index), bucket.item(index)))
    });
    let next = segment.last_beside(first).checked_add(1).map(Cursor);
    (items.filter(move |&(hash, _)| hash >= first), next)
}

pub(super) fn all<E: Send + Sync + 'static>(
    top: Level<'_, E>,
) -> impl Iterator<Item = (u32, Ref<'_, E>)> {
    let mut cursor = Some(Cursor::START);
    let steps = iter::from_fn(move || {
        let items;
        (items, cursor) = step(top, cursor?);
        Some(items)
    });
    steps.flatten()
}

pub(super) fn page<'t, E: Send + Sync + 'static, R>(
    top: Level<'t, E>,
    mut cursor: Cursor,
    count: usize,
    show: impl Fn(Ref<'t, E>) -> R,
) -> (Vec<R>, Option<Cursor>) {
    let mut page = Vec::new();
    loop {
        let (items, next) = step(top, cursor);
        page.extend(items.map(|(_, item)| show(item)));
        match next {
            Some(next) if page.len() < count => cursor = next,
            _ => return (page, next),
        }
    }
}
