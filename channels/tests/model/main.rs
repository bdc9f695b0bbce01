//! Every structure against a model made of std's collections.
//!
//! A case makes a few fresh structures and polls random jobs on them: transactions that mix
//! operations under `nested` and `or_else`, and plain calls. In the middle of an attempt, other
//! threads, fresh or warm, poll other jobs. Some serial order has to explain all that each attempt
//! saw and what the structures then hold, and at rest no parked job may be able to proceed.
//!
//! `TVAR_MODEL_SEEDS=1000..50000` runs other cases, and `TVAR_MODEL_ONLY=map` only the structures
//! with that in their type's name. Hash keys do not follow the seed.

#[macro_use]
mod structure;

mod broadcast;
mod case;
mod collections;
mod coordination;
mod item;
mod job;
mod messages;
mod oracle;
mod program;
mod slots;
mod threads;
mod watch;

use item::Owned;
use std::env;
use std::ops::Range;
use structure::Kind;

const SEEDS: Range<u64> = 0..5000;

/// Plain values and those with destructors take different paths through most structures.
fn kinds() -> Vec<Kind> {
    vec![
        Kind::of::<collections::Counter>(),
        Kind::of::<collections::Deque<u32>>(),
        Kind::of::<collections::Deque<Owned>>(),
        Kind::of::<collections::Map<u32>>(),
        Kind::of::<collections::Map<Owned>>(),
        Kind::of::<collections::OrdMap<u32>>(),
        Kind::of::<collections::OrdMap<Owned>>(),
        Kind::of::<collections::PriorityQueue<u32>>(),
        Kind::of::<collections::PriorityQueue<Owned>>(),
        Kind::of::<collections::Set<Owned>>(),
        Kind::of::<coordination::Barrier>(),
        Kind::of::<coordination::Promise<Owned>>(),
        Kind::of::<coordination::Semaphore>(),
        Kind::of::<broadcast::Broadcast<u32>>(),
        Kind::of::<broadcast::Broadcast<Owned>>(),
        Kind::of::<messages::Channel<u32>>(),
        Kind::of::<messages::Channel<Owned>>(),
        Kind::of::<messages::MVar<Owned>>(),
        Kind::of::<messages::Oneshot<Owned>>(),
        Kind::of::<messages::Queue<u32>>(),
        Kind::of::<messages::Queue<Owned>>(),
        Kind::of::<watch::Watch<Owned>>(),
    ]
}

fn seeds() -> Range<u64> {
    let Ok(text) = env::var("TVAR_MODEL_SEEDS") else { return SEEDS };
    let parse = |(from, to): (&str, &str)| Some(from.parse().ok()?..to.parse().ok()?);
    text.split_once("..").and_then(parse).expect("TVAR_MODEL_SEEDS is a range, such as 7..8")
}

/// The only test of its process: another's priority would park these jobs for no reason of theirs.
#[test]
fn every_structure_agrees_with_its_model() {
    let mut kinds = kinds();
    if let Ok(only) = env::var("TVAR_MODEL_ONLY") {
        kinds.retain(|kind| kind.name.to_lowercase().contains(&only.to_lowercase()));
        assert!(!kinds.is_empty(), "no structure has {only:?} in its name");
    }
    let threads = threads::Threads::start();
    seeds().for_each(|seed| case::run(seed, &kinds, &threads));
    item::assert_all_dropped();
}
