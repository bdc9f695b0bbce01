//! The storage of a queue: rings of slots, and a few spare ones for the next burst.

use super::cells::Cells;
use super::{Shared, slot_at};
use crate::option_var::{INLINE_BYTES, OptionVar};
use std::any::Any;
use std::collections::VecDeque;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::{iter, mem};
use tvar_stm::embedded::Origin;
use tvar_stm::{TVar, Tx, after_attempt};

/// Slots in the ring that a queue starts with, and returns to whenever it runs empty.
const HOME_SLOTS: usize = 4;
const MEDIUM_SLOTS: usize = 32;
const LARGE_SLOTS: usize = 128;
const CELLS: usize = 256;
/// Slots kept for reuse in the whole process.
const SPARE_SLOTS: usize = 640;

const NO_GAPS: &str = "every position from head to tail holds an item";

/// Refers to a ring. `None` is the queue's home ring.
pub(super) type Link<T> = Option<Arc<Ring<T>>>;

/// The ring that holds the items from position `start` on.
pub(super) struct Successor<T> {
    pub start: i64,
    pub ring: Link<T>,
}

/// Holds a run of consecutive items, each in the slot of its position modulo the ring's length.
pub(super) struct Ring<T> {
    slots: Slots<T>,
    pub next: TVar<Option<Successor<T>>>,
    /// A ring that is dropped while its queue lives has been emptied, so it can be reused.
    queue: Weak<Shared<T>>,
    /// [`Slots::recycle`], whose bounds `Drop` cannot ask for.
    recycle: fn(Slots<T>),
}

enum Slots<T> {
    Variables(Box<[OptionVar<T>]>),
    /// For plain items, once a queue is too long to go round one ring.
    Cells(Cells<T>),
}

impl<T: Send + Sync + 'static> Slots<T> {
    fn new(len: usize) -> Self {
        Self::holding(len, iter::empty())
    }

    fn holding(len: usize, mut items: impl Iterator<Item = T>) -> Self {
        // Slots are read untracked, so they never appear in a report.
        let origin = Origin::here();
        Slots::Variables((0..len).map(|_| OptionVar::new(&origin, items.next())).collect())
    }

    fn are_plain() -> bool {
        size_of::<T>() <= INLINE_BYTES && !mem::needs_drop::<T>()
    }

    fn recycle(self) {
        // A running attempt may still commit writes to these slots.
        after_attempt(move || {
            let evicted = spares().keep(self);
            drop(evicted);
        });
    }

    fn len(&self) -> usize {
        match self {
            Slots::Variables(slots) => slots.len(),
            Slots::Cells(cells) => cells.len(),
        }
    }
}

impl<T: Send + Sync + 'static> Ring<T> {
    pub fn home(origin: &Origin) -> Self {
        Ring {
            slots: Slots::new(HOME_SLOTS),
            next: origin.var(None),
            queue: Weak::new(),
            recycle: drop,
        }
    }

    /// A chain that holds `items` from position 0 on: its first ring, and its last with where that
    /// starts.
    pub fn chain(mut items: Vec<T>) -> (Link<T>, Successor<T>) {
        let (mut first, mut last) = (None::<Successor<T>>, None);
        for start in (0..items.len()).step_by(MEDIUM_SLOTS).rev() {
            let (slots, start) = (Slots::holding(MEDIUM_SLOTS, items.drain(start..)), start as i64);
            let ring = Ring { slots, next: TVar::new(first), queue: Weak::new(), recycle: drop };
            let ring = Some(Arc::new(ring));
            last.get_or_insert_with(|| Successor { start, ring: ring.clone() });
            first = Some(Successor { start, ring });
        }
        (first.and_then(|first| first.ring), last.unwrap_or(Successor { start: 0, ring: None }))
    }

    /// A further ring for a queue that holds `items` and has no slot for one more.
    pub fn extra(queue: &Arc<Shared<T>>, items: i64, next: Option<Successor<T>>) -> Arc<Self> {
        let next = TVar::new(next);
        if Slots::<T>::are_plain() && items >= LARGE_SLOTS as i64 {
            let slots = Slots::Cells(Cells::new(CELLS));
            return Arc::new(Ring { slots, next, queue: Weak::new(), recycle: drop });
        }
        let len = if items < MEDIUM_SLOTS as i64 { MEDIUM_SLOTS } else { LARGE_SLOTS };
        let spare = spares().take(len);
        let slots = spare.unwrap_or_else(|| Slots::new(len));
        Arc::new(Ring { slots, next, queue: Arc::downgrade(queue), recycle: Slots::recycle })
    }

    /// Whether going round again costs no more than the first time.
    pub fn is_reusable(&self) -> bool {
        !matches!(self.slots, Slots::Cells(_))
    }

    pub fn len(&self) -> i64 {
        self.slots.len() as i64
    }

    /// The caller has read the head, and an item stays in its slot until the head passes it.
    #[inline(always)]
    pub fn get<'t>(&'t self, tx: &'t Tx, position: i64) -> &'t T {
        match &self.slots {
            Slots::Cells(cells) => cells.get(tx, position).expect(NO_GAPS),
            _ => self.get_from_variable(tx, position),
        }
    }

    /// For the home ring, which has no cells and so lends nothing of its own.
    #[inline(always)]
    pub fn get_from_variable<'t>(&self, tx: &'t Tx, position: i64) -> &'t T {
        let item = match &self.slots {
            Slots::Variables(slots) => slot_at(slots, position).read_untracked(tx),
            Slots::Cells(_) => unreachable!("the home ring is made of variables"),
        };
        item.expect(NO_GAPS)
    }

    #[inline(always)]
    pub fn set(&self, tx: &Tx, position: i64, value: T) {
        match &self.slots {
            Slots::Variables(slots) => slot_at(slots, position).write(tx, Some(value)),
            Slots::Cells(cells) => cells.set(tx, position, value),
        }
    }

    #[inline(always)]
    pub fn release(&self, tx: &Tx, position: i64) {
        // An item that owns nothing can stay until it is overwritten.
        if !Slots::<T>::are_plain()
            && let Slots::Variables(slots) = &self.slots
        {
            slot_at(slots, position).write(tx, None);
        }
    }
}

impl<T> Drop for Ring<T> {
    fn drop(&mut self) {
        if self.queue.strong_count() > 0 {
            (self.recycle)(mem::replace(&mut self.slots, Slots::Variables(Box::default())));
        }
    }
}

/// Emptied rings of any item type, oldest first. A queue gives up its extra rings as soon as it
/// runs empty; without these, one that fills and empties in turn would allocate for every item.
struct Spares {
    rings: VecDeque<Spare>,
    slots: usize,
}

struct Spare {
    len: usize,
    slots: Box<dyn Any + Send>,
}

fn spares() -> MutexGuard<'static, Spares> {
    static SPARES: Mutex<Spares> = Mutex::new(Spares { rings: VecDeque::new(), slots: 0 });
    SPARES.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Spares {
    fn take<T: 'static>(&mut self, len: usize) -> Option<Slots<T>> {
        let fits = |spare: &Spare| spare.len == len && spare.slots.is::<Slots<T>>();
        let spare = self.rings.remove(self.rings.iter().rposition(fits)?)?;
        self.slots -= len;
        spare.slots.downcast().ok().map(|slots| *slots)
    }

    /// Returns the rings that had to make room, to be dropped once the lock is released.
    fn keep<T: Send + Sync + 'static>(&mut self, slots: Slots<T>) -> Vec<Spare> {
        self.slots += slots.len();
        self.rings.push_back(Spare { len: slots.len(), slots: Box::new(slots) });
        let mut evicted = Vec::new();
        while self.slots > SPARE_SLOTS
            && let Some(oldest) = self.rings.pop_front()
        {
            self.slots -= oldest.len;
            evicted.push(oldest);
        }
        evicted
    }
}
