//! Actors that send to each other through full mailboxes.

use crate::probes::*;
use crate::support::*;
use tokio::time::timeout;
use tvar::actor::*;
use tvar::{TVar, TaskGroup, atomically, check};

/// Actors in a ring with full mailboxes. A message is the number of hops it has left.
pub struct Ring {
    members: Vec<Addr<u32>>,
    pub finished: TVar<usize>,
    /// The most messages that the ring has held.
    pub peak: TVar<usize>,
}

pub fn ring(size: usize, capacity: usize, hops: u32) -> Ring {
    let specs: Vec<_> = (0..size).map(|_| Spec::new("member", capacity)).collect();
    let members: Vec<_> = specs.iter().map(Spec::addr).collect();
    members.iter().for_each(|member| send_all(member, vec![hops; capacity]));
    let (finished, peak) = (TVar::new(0), TVar::new(0));
    for (index, spec) in specs.into_iter().enumerate() {
        let (all, finished, peak) = (members.clone(), finished.clone(), peak.clone());
        spec.spawn(steps(move |tx, hops: &u32, _| {
            match hops {
                0 => finished.modify(tx, |count| *count += 1),
                _ => all[(index + 1) % size].tell_tx(tx, hops - 1)?,
            }
            let held = all.iter().map(|member| member.len(tx)).sum();
            Ok(if held > *peak.read(tx) {
                peak.write(tx, held)
            })
        }));
    }
    Ring { members, finished, peak }
}

pub async fn until(condition: impl Fn(&tvar::Tx) -> bool) {
    timeout(60 * SECOND, atomically(|tx| check(condition(tx)))).await.expect("a deadlock");
}

/// Outsiders, some of them actors, push at every member all the time.
pub async fn flood(size: usize, capacity: usize) {
    const EACH: usize = 60;
    let (ring, senders) = (ring(size, capacity, 12), TaskGroup::new());
    for member in ring.members.clone() {
        let inner = member.clone();
        let upstream =
            Spec::new("upstream", 2).spawn(steps(move |tx, hops, _| inner.tell_tx(tx, *hops)));
        for to in [member, upstream] {
            let push = async move {
                for _ in 0..EACH {
                    to.tell(12).await.unwrap();
                }
            };
            senders.spawn(push).await;
        }
    }
    until(|tx| *ring.finished.read(tx) == size * (capacity + 2 * EACH)).await;
    assert!(
        ring.peak.load() <= size * capacity,
        "{} messages in a ring of {size}",
        ring.peak.load()
    );
}
