//! Growing and shrinking, one node at a time.
//!
//! A crowded segment is replaced by one of twice the size, or at the limit by a directory of small
//! ones. A sparse node is replaced by a smaller segment. Only pointers move: no key is touched.

use tvar_stm::embedded::Items;

use super::node::{Contents, Level, Node, Segment};

/// The top is wide, so that keys seldom share a bucket even in a small table.
const MIN_TOP_BITS: u32 = 6;
const MIN_BITS: u32 = 3;
/// A segment's load is judged by this many buckets around the one that has changed.
const SAMPLE: usize = 1 << MIN_BITS;

// In items for each bucket.
const CROWDED: usize = 6;
const MAX_INITIAL_LOAD: usize = 8;
const SPARSE: usize = 1;

/// A directory has at least 128 buckets, and becomes a segment again with this many items.
const SPARSE_DIRECTORY: usize = 64;

/// The size of a new node for that many items.
pub(super) fn bits_for(items: usize, shift: u32) -> u32 {
    let least = if shift == 0 { MIN_TOP_BITS } else { MIN_BITS };
    let bits = items.div_ceil(MAX_INITIAL_LOAD).next_power_of_two().ilog2();
    bits.min(u32::BITS - shift).max(least)
}

/// Call it when the bucket of `hash` has become full. If the others are not filling too, its keys
/// collide, and more buckets would not help.
#[cold]
pub(super) fn grow_if_crowded<E: Send + Sync + 'static>(top: Level<'_, E>, hash: u32) {
    let (level, segment) = top.segment_of(hash);
    let has_bits_left = level.shift + segment.bits() < u32::BITS;
    if has_bits_left && top.variable.tx().unwatched(|| sample(segment, hash)) >= SAMPLE * CROWDED {
        replace(level, segment.bits() + 1);
    }
}

/// Call it when the bucket of `hash` has become empty. Tells whether the node is now a segment with
/// hardly any items.
pub(super) fn shrink_if_sparse<E: Send + Sync + 'static>(level: Level<'_, E>, hash: u32) -> bool {
    let tx = level.variable.tx();
    let count_up_to = |limit| tx.unwatched(|| count(level, limit));
    match level.read() {
        Contents::Directory(directory) => {
            let is_sparse = shrink_if_sparse(directory.child_of(hash), hash);
            let items = is_sparse.then(|| count_up_to(SPARSE_DIRECTORY)).flatten();
            items.inspect(|&items| replace(level, bits_for(2 * items, level.shift))).is_some()
        }
        Contents::Segment(segment) => {
            let is_smallest_top = level.shift == 0 && segment.bits() == MIN_TOP_BITS;
            if is_smallest_top && !segment.has_overflow()
                || tx.unwatched(|| sample(segment, hash)) > SAMPLE * SPARSE
            {
                return false;
            }
            let Some(items) = count_up_to((2 * SPARSE) << segment.bits()) else { return false };
            let bits = bits_for(2 * items, level.shift);
            if bits < segment.bits() || items == 0 && segment.has_overflow() {
                replace(level, bits);
            }
            items <= SAMPLE * SPARSE / 2
        }
    }
}

fn sample<E: Send + Sync + 'static>(segment: Segment<'_, E>, hash: u32) -> usize {
    let first = segment.position_of(hash) / SAMPLE * SAMPLE;
    (first..first + SAMPLE).map(|position| segment.bucket(position).len()).sum()
}

/// The number of items below a node, unless it is over `limit`.
fn count<E: Send + Sync + 'static>(level: Level<'_, E>, limit: usize) -> Option<usize> {
    let mut items = 0;
    visit_buckets(level, &mut |bucket| {
        items += bucket.len();
        items <= limit
    })
    .then_some(items)
}

/// Stops, and gives false, as soon as `visit` does.
fn visit_buckets<'t, E: Send + Sync + 'static>(
    level: Level<'t, E>,
    visit: &mut impl FnMut(Items<'t, E, u32>) -> bool,
) -> bool {
    match level.read() {
        Contents::Directory(directory) => {
            directory.children().all(|child| visit_buckets(child, visit))
        }
        Contents::Segment(segment) => {
            (0..1 << segment.bits()).flat_map(|position| segment.chain(position)).all(visit)
        }
    }
}

/// Moves the items of a node to a new one with 2 to the power `bits` buckets.
#[cold]
fn replace<E: Send + Sync + 'static>(level: Level<'_, E>, bits: u32) {
    let mut old = Vec::new();
    visit_buckets(level, &mut |bucket| {
        old.push(bucket);
        true
    });
    level.variable.write(Node::holding(level.origin, level.shift, bits, Vec::new()));
    for mut source in old {
        while !source.is_empty() {
            let (_, segment) = level.segment_of(source.tag(0));
            let position = segment.position_of(source.tag(0));
            let target = segment.chain(position).find(|bucket| bucket.room() > 0);
            let target = target.expect("a chain ends with room");
            let last = segment.last_beside(source.tag(0));
            let beside =
                (0..source.len()).filter(|&at| segment.last_beside(source.tag(at)) == last);
            source = source.move_to(beside.take(target.room()), target, target.len());
        }
    }
}
