//! The rows that transactions have written and the database does not have yet.
//!
//! One queue would make all writers conflict. So each thread appends to a lane of its own, a list
//! in one variable, in the transaction that makes the change. The saver reads all the lanes in one
//! snapshot, which is a prefix of the commits, and orders them by the variables' versions. It
//! writes no variable to take them, so it conflicts with nobody either.

use std::sync::{Arc, Mutex, PoisonError};

use tvar_stm::{TVar, Tx};

use super::lane::{self, LANES};
use crate::durable::backend::Row;

pub(crate) struct Backlog {
    lanes: [TVar<Tail>; LANES],
}

/// The end of a lane.
#[derive(Clone, Default)]
struct Tail {
    newest: Option<Arc<Entry>>,
    /// All that the lane has ever carried.
    bytes: u64,
    /// The part of that which the last commit, or the running attempt, added.
    transaction_bytes: u64,
}

struct Entry {
    /// The lane's version when this was added. So it is the same throughout one transaction, and
    /// is the version of the transaction before.
    follows: u64,
    /// Only the saver takes it, and only once the entry is committed.
    contents: Mutex<Option<Contents>>,
}

struct Contents {
    row: Option<Row>,
    earlier: Option<Arc<Entry>>,
}

/// What one transaction wrote, in order.
pub(crate) struct Commit {
    version: u64,
    pub rows: Vec<Row>,
    pub bytes: u64,
}

/// The ends of the lanes in one snapshot, with their versions.
pub(crate) struct Cut(Vec<(Arc<Entry>, u64)>);

/// What an entry counts for.
pub(super) fn bytes_of(row: Option<&Row>) -> u64 {
    row.map_or(Row::OVERHEAD, Row::bytes)
}

impl Backlog {
    pub fn new() -> Self {
        Self { lanes: std::array::from_fn(|_| TVar::default()) }
    }

    /// Adds a row. An entry with none makes the saver write to the database all the same.
    pub fn append(&self, tx: &Tx, row: Option<Row>) {
        let (added, so_far) = (bytes_of(row.as_ref()), self.transaction_bytes(tx));
        let lane = &self.lanes[lane::of_this_thread()];
        // If the attempt goes on to wait, this thread's later commits must not wake it.
        tx.unwatched(|| {
            let follows = lane.version(tx);
            lane.modify(tx, |tail| {
                let contents = Mutex::new(Some(Contents { row, earlier: tail.newest.take() }));
                tail.newest = Some(Arc::new(Entry { follows, contents }));
                tail.bytes += added;
                tail.transaction_bytes = so_far + added;
            });
        });
    }

    /// How much the running attempt has appended.
    pub fn transaction_bytes(&self, tx: &Tx) -> u64 {
        let lane = &self.lanes[lane::of_this_thread()];
        tx.unwatched(|| {
            let tail = lane.get(tx);
            let is_own = tail.newest.is_some_and(|entry| entry.follows == lane.version(tx));
            if is_own { tail.transaction_bytes } else { 0 }
        })
    }

    /// How much had ever been appended in this snapshot. It only grows, and the saver keeps commit
    /// order, so the snapshot is saved once that many bytes are. It conflicts with nothing.
    pub fn appended(&self, tx: &Tx) -> u64 {
        self.lanes.iter().map(|lane| lane.read_untracked(tx).bytes).sum()
    }

    /// The lanes' ends, if more than `taken` bytes have been appended.
    pub fn cut(&self, tx: &Tx, taken: u64) -> Option<Cut> {
        let appended: u64 = self.lanes.iter().map(|lane| lane.read(tx).bytes).sum();
        let end = |lane: &TVar<Tail>| Some((lane.read(tx).newest.clone()?, lane.version(tx)));
        (appended > taken).then(|| Cut(self.lanes.iter().filter_map(end).collect()))
    }
}

impl Cut {
    /// Takes the commits that no earlier cut took, oldest first.
    pub fn take(self) -> Vec<Commit> {
        let mut commits = Vec::new();
        for (newest, version) in self.0 {
            let mut commit = Commit { version, rows: Vec::new(), bytes: 0 };
            let (mut follows, mut next) = (newest.follows, Some(newest));
            while let Some(entry) = next {
                let Some(Contents { row, earlier }) = entry.take() else { break };
                if entry.follows != follows {
                    let before = Commit { version: follows, rows: Vec::new(), bytes: 0 };
                    commits.push(std::mem::replace(&mut commit, before));
                    follows = entry.follows;
                }
                commit.bytes += bytes_of(row.as_ref());
                commit.rows.extend(row);
                next = earlier;
            }
            commits.extend((commit.bytes > 0).then_some(commit));
        }
        commits.iter_mut().for_each(|commit| commit.rows.reverse());
        commits.sort_by_key(|commit| commit.version);
        commits
    }
}

impl Entry {
    fn take(&self) -> Option<Contents> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}

/// Frees a long list without recursion.
impl Drop for Entry {
    fn drop(&mut self) {
        let mut earlier = self.take().and_then(|contents| contents.earlier);
        while let Some(entry) = earlier.and_then(Arc::into_inner) {
            earlier = entry.take().and_then(|contents| contents.earlier);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use tvar_stm::{Retry, atomically};

    use super::*;

    fn row(key: u64) -> Option<Row> {
        Some(Row { collection: "c".into(), key: key.to_string(), value: None })
    }

    #[test]
    fn cuts_give_whole_transactions_in_commit_order() {
        const THREADS: u64 = 4;
        const EACH: u64 = 2000;
        let (backlog, next) = (Backlog::new(), TVar::new(0));
        let write_two_rows = |tx: &Tx| {
            let n = *next.replace(tx, next.get(tx) + 2);
            backlog.append(tx, row(n));
            _ = tx.nested(|| Err::<(), _>((backlog.append(tx, row(u64::MAX)), Retry)));
            Ok(backlog.append(tx, row(n + 1)))
        };
        thread::scope(|threads| {
            for _ in 0..THREADS {
                threads.spawn(|| (0..EACH).for_each(|_| atomically(write_two_rows).wait()));
            }
            let (mut taken, mut expected) = (0, 0);
            while expected < 2 * THREADS * EACH {
                for commit in atomically(|tx| backlog.cut(tx, taken).ok_or(Retry)).wait().take() {
                    let keys: Vec<u64> =
                        commit.rows.iter().map(|row| row.key.parse().unwrap()).collect();
                    assert_eq!(keys, [expected, expected + 1]);
                    (taken, expected) = (taken + commit.bytes, expected + 2);
                }
            }
        });
    }

    #[test]
    fn a_long_lane_drops_without_overflowing_the_stack() {
        let backlog = Backlog::new();
        atomically(|tx| Ok((0..100_000).for_each(|_| backlog.append(tx, None)))).wait();
        assert_eq!(atomically(|tx| Ok(backlog.appended(tx))).wait(), 100_000 * Row::OVERHEAD);
    }
}
