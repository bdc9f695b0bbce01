//! A counter kept as one share for each thread.
//!
//! Two attempts that overlap run on different threads, so their additions touch different
//! variables. Shares are created outside the transaction's log, or else two threads' first
//! additions would conflict. That is sound because a variable's first value is visible to every
//! snapshot, and because a share's first write also writes `Shares::joined`.
//!
//! Shares of threads that have exited are freed in two steps, neither of which disturbs an
//! addition. The first retires all the shares and starts a fresh set. The second folds the retired
//! ones into the base, once no attempt that began before the first is still running.

mod thread_index;

use std::fmt;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll, Waker};

use tvar_stm::embedded::Origin;
use tvar_stm::{Poller, TVar, Tx, atomically};

use crate::waiting::{check_outside_transaction, read_watched};

const FANOUT: usize = 8;
/// A counter may keep this many shares however few threads are left.
const SPARE_SHARES: usize = 32;

/// A counter whose additions do not conflict with each other.
///
/// With a `TVar<i64>`, of two transactions that add at the same time one must run again. Here both
/// commit. [`get`](Self::get) is exact, so a transaction that calls it does conflict with
/// additions, and can wait for them. Arithmetic wraps, as it does for atomics.
///
/// The counter keeps a variable for each thread that adds to it. Once most of those threads have
/// exited, later additions free their variables.
///
/// ```
/// use tvar::{TCounter, atomically, check};
///
/// let finished = TCounter::new(0);
/// std::thread::scope(|threads| {
///     for _ in 0..4 {
///         threads.spawn(|| atomically(|tx| Ok(finished.add(tx, 1))).wait());
///     }
///     atomically(|tx| check(finished.get(tx) == 4)).wait();
/// });
/// assert_eq!(finished.load(), 4);
/// ```
#[derive(Clone)]
pub struct TCounter {
    state: TVar<State>,
}

impl TCounter {
    /// Creates a counter that starts at `value`.
    #[track_caller]
    pub fn new(value: i64) -> Self {
        Self::with_origin(Origin::here(), value)
    }

    pub(crate) fn with_origin(origin: Origin, value: i64) -> Self {
        Self {
            state: origin.var(State { base: value, current: Shares::new(&origin), retired: None }),
        }
    }

    /// Adds `amount`, which may be negative. Other additions do not wake this transaction.
    pub fn add(&self, tx: &Tx, amount: i64) {
        if amount == 0 {
            return;
        }
        // However stale this is, its shares are counted until this attempt has ended.
        let state = self.state.read_untracked(tx);
        let share = state.current.of_thread(thread_index::current());
        let before = share.read_unwatched(tx).unwrap_or_else(|| {
            state.current.joined.write(tx, ());
            0
        });
        share.write(tx, Some(before.wrapping_add(amount)));
        if state.needs_tidying() {
            let counter = self.clone();
            tx.after_commit(move || while counter.try_tidy() {});
        }
    }

    /// Returns the value, in time proportional to the number of threads that add.
    pub fn get(&self, tx: &Tx) -> i64 {
        let State { base, current, retired } = read_watched(&self.state, tx);
        retired.iter().chain([current]).fold(*base, |sum, shares| sum.wrapping_add(shares.sum(tx)))
    }

    /// Returns the value, as a transaction of its own. It never waits.
    ///
    /// # Panics
    ///
    /// Inside a transaction's closure.
    #[track_caller]
    pub fn load(&self) -> i64 {
        check_outside_transaction("load", "get(tx)");
        atomically(|tx| Ok(self.get(tx))).wait()
    }

    /// Replaces the value. Like [`get`](Self::get), it conflicts with additions.
    pub fn set(&self, tx: &Tx, value: i64) {
        tx.unwatched(|| {
            let change = value.wrapping_sub(self.get(tx));
            if change != 0 {
                self.state.modify(tx, |state| state.base = state.base.wrapping_add(change));
            }
        });
    }

    /// Takes the next step towards freeing abandoned shares, and returns whether it did. It never
    /// waits: a later addition tries again.
    #[cold]
    fn try_tidy(&self) -> bool {
        let step = Poller::new().poll(&mut Context::from_waker(Waker::noop()), |tx| {
            let state = self.state.read(tx);
            if !state.needs_tidying() {
                return Ok(false);
            }
            let (base, current) = (state.base, Arc::clone(&state.current));
            let tidied = match &state.retired {
                None => {
                    State { base, current: Shares::new(&current.origin), retired: Some(current) }
                }
                Some(old) => State { base: base.wrapping_add(old.sum(tx)), current, retired: None },
            };
            self.state.write(tx, tidied);
            Ok(true)
        });
        step == Poll::Ready(true)
    }
}

impl Default for TCounter {
    #[track_caller]
    fn default() -> Self {
        Self::new(0)
    }
}

impl From<i64> for TCounter {
    #[track_caller]
    fn from(value: i64) -> Self {
        Self::new(value)
    }
}

impl fmt::Debug for TCounter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TCounter").finish_non_exhaustive()
    }
}

/// The counter's value is `base` plus every share.
#[derive(Clone)]
struct State {
    base: i64,
    current: Arc<Shares>,
    retired: Option<Arc<Shares>>,
}

impl State {
    #[inline]
    fn needs_tidying(&self) -> bool {
        match &self.retired {
            None => self.current.mostly_abandoned(),
            // An attempt that could still add to them keeps an earlier `State` alive.
            Some(retired) => Arc::strong_count(retired) == 1,
        }
    }
}

struct Shares {
    origin: Origin,
    threads: Level,
    created: AtomicUsize,
    /// Stands in for the shares that did not exist yet when a reader took its sum.
    joined: TVar<()>,
}

impl Shares {
    fn new(origin: &Origin) -> Arc<Self> {
        let (threads, created) = Default::default();
        Arc::new(Self { origin: origin.clone(), threads, created, joined: origin.var(()) })
    }

    fn sum(&self, tx: &Tx) -> i64 {
        // Not `read`, which after the attempt's own first addition would see only that write.
        self.joined.version(tx);
        self.threads.sum(tx)
    }

    /// Follows the digits of `index` in bijective numeration, so each index has its own path.
    #[inline]
    fn of_thread(&self, mut index: usize) -> &TVar<Option<i64>> {
        let mut level = &self.threads;
        loop {
            let share = level.0[(index - 1) % FANOUT].get_or_init(|| {
                self.created.fetch_add(1, Relaxed);
                Box::new(Share { amount: self.origin.var(None), below: Level::default() })
            });
            index = (index - 1) / FANOUT;
            if index == 0 {
                return &share.amount;
            }
            level = &share.below;
        }
    }

    #[inline]
    fn mostly_abandoned(&self) -> bool {
        let created = self.created.load(Relaxed);
        // Reaching one share can create a few on the way to it, hence the wide margin.
        created > SPARE_SHARES && created > SPARE_SHARES + 8 * thread_index::in_use()
    }
}

#[derive(Default)]
struct Level([OnceLock<Box<Share>>; FANOUT]);

impl Level {
    fn sum(&self, tx: &Tx) -> i64 {
        self.0.iter().filter_map(OnceLock::get).fold(0, |sum, share| {
            sum.wrapping_add(read_watched(&share.amount, tx).unwrap_or(0))
                .wrapping_add(share.below.sum(tx))
        })
    }
}

struct Share {
    /// `None` until an addition to it commits.
    amount: TVar<Option<i64>>,
    below: Level,
}
