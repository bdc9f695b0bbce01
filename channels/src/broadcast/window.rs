//! Slots for a run of consecutive positions that moves, grows and shrinks.

use crate::option_var::OptionVar;
use std::ops::Range;
use std::sync::{Arc, OnceLock};
use tvar_stm::embedded::Origin;
use tvar_stm::{TVar, Tx};

const PAGE: u64 = 8;
/// A window of up to this many pages does not shrink, so bursts of a usual size allocate nothing.
const KEPT_PAGES: usize = 64;

/// Its variables are made on first use.
type Page<T> = [OnceLock<OptionVar<T>>; PAGE as usize];

/// A ring of pages. The owner knows which positions are in use, and empties a slot when it is not.
///
/// A position in use keeps its variable however the ring changes, so only those who fill a slot or
/// change the ring track it.
pub(super) struct Window<T> {
    /// A power of two of them.
    pages: TVar<Box<[Arc<Page<T>>]>>,
    origin: Origin,
}

/// The numbers of the pages that `positions` lie on.
fn pages_of(positions: &Range<u64>) -> Range<u64> {
    positions.start / PAGE..positions.end.div_ceil(PAGE)
}

fn index(pages: usize, page: u64) -> usize {
    page as usize & (pages - 1)
}

impl<T: Send + Sync + 'static> Window<T> {
    pub fn new(origin: &Origin) -> Self {
        Window { pages: origin.var([Arc::default()].into()), origin: origin.clone() }
    }

    /// The slot of a position that is in use.
    #[inline(always)]
    pub fn slot<'t>(&self, tx: &'t Tx, position: u64) -> &'t OptionVar<T> {
        let pages = self.pages.read_untracked(tx);
        let page = &pages[index(pages.len(), position / PAGE)];
        page[(position % PAGE) as usize].get_or_init(|| OptionVar::new(&self.origin, None))
    }

    /// Puts a value at the position after those `in_use`.
    #[inline]
    pub fn push(&self, tx: &Tx, in_use: Range<u64>, value: T) {
        let pages = tx.unwatched(|| self.pages.read(tx)).len();
        if pages_of(&(in_use.start..in_use.end + 1)).count() > pages {
            self.resize(tx, &in_use, 2 * pages);
        }
        self.slot(tx, in_use.end).write(tx, Some(value));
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
        let (old, mut new) = (tx.unwatched(|| self.pages.read(tx)), vec![None; len]);
        for page in pages_of(in_use) {
            new[index(len, page)] = Some(old[index(old.len(), page)].clone());
        }
        self.pages.write(tx, new.into_iter().map(Option::unwrap_or_default).collect());
    }
}
