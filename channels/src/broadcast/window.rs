//! Slots for a run of consecutive positions that moves, grows and shrinks.

use std::ops::Range;
use std::sync::{Arc, OnceLock};
use tvar_stm::embedded::Origin;
use tvar_stm::{TVar, Tx};

const PAGE: u64 = 8;
/// A window of up to this many pages does not shrink, so bursts of a usual size allocate nothing.
const KEPT_PAGES: usize = 64;

/// Its slots are made on first use.
type Page<S> = [OnceLock<S>; PAGE as usize];

/// A ring of pages. The owner knows which positions are in use.
///
/// A position in use keeps its slot however the ring changes, so only those who fill a slot or
/// change the ring track it.
pub(super) struct Window<S> {
    /// A power of two of them.
    pages: TVar<Box<[Arc<Page<S>>]>>,
    new_slot: fn(&Origin) -> S,
    origin: Origin,
}

/// The numbers of the pages that `positions` lie on.
fn pages_of(positions: &Range<u64>) -> Range<u64> {
    positions.start / PAGE..positions.end.div_ceil(PAGE)
}

fn index(pages: usize, page: u64) -> usize {
    page as usize & (pages - 1)
}

impl<S: Send + Sync + 'static> Window<S> {
    pub fn new(origin: &Origin, new_slot: fn(&Origin) -> S) -> Self {
        Window { pages: origin.var([Arc::default()].into()), new_slot, origin: origin.clone() }
    }

    /// The slot of a position that is in use.
    #[inline(always)]
    pub fn slot<'t>(&self, tx: &'t Tx, position: u64) -> &'t S {
        self.slot_in(self.pages.read_untracked(tx), position)
    }

    /// The slot after those `in_use`, unless the ring would have to grow.
    #[inline(always)]
    pub fn free_slot<'t>(&self, tx: &'t Tx, in_use: Range<u64>) -> Option<&'t S> {
        let pages = self.pages.read_unwatched(tx);
        let fits = in_use.end / PAGE - in_use.start / PAGE < pages.len() as u64;
        fits.then(|| self.slot_in(pages, in_use.end))
    }

    /// The slot after those `in_use`.
    #[inline]
    pub fn make_slot<'t>(&self, tx: &'t Tx, in_use: Range<u64>) -> &'t S {
        self.free_slot(tx, in_use.clone()).unwrap_or_else(|| {
            self.resize(tx, &in_use, 2 * self.pages.read_untracked(tx).len());
            self.slot(tx, in_use.end)
        })
    }

    #[inline(always)]
    fn slot_in<'t>(&self, pages: &'t [Arc<Page<S>>], position: u64) -> &'t S {
        let page = &pages[index(pages.len(), position / PAGE)];
        page[(position % PAGE) as usize].get_or_init(|| (self.new_slot)(&self.origin))
    }

    /// Whether [`shrink`](Self::shrink) would give much memory back.
    #[inline]
    pub fn is_sparse(&self, tx: &Tx, in_use: &Range<u64>) -> bool {
        let pages = self.pages.read_untracked(tx).len();
        pages > KEPT_PAGES && pages_of(in_use).count() * 8 < pages
    }

    /// The caller has tracked the end of the positions `in_use`.
    pub fn shrink(&self, tx: &Tx, in_use: &Range<u64>) {
        let pages = (2 * pages_of(in_use).count()).next_power_of_two();
        self.resize(tx, in_use, pages.max(KEPT_PAGES));
    }

    #[cold]
    fn resize(&self, tx: &Tx, in_use: &Range<u64>, len: usize) {
        let (old, mut new) = (self.pages.read_unwatched(tx), vec![None; len]);
        for page in pages_of(in_use) {
            new[index(len, page)] = Some(old[index(old.len(), page)].clone());
        }
        self.pages.write(tx, new.into_iter().map(Option::unwrap_or_default).collect());
    }
}
