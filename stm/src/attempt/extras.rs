//! The parts of an attempt that few attempts use.
//!
//! Most use none, which one test shows. That cannot be wrong, because the only way to
//! a part that is not in use marks it as used.

use super::count_log::CountLog;
use super::item_log::ItemLog;
use super::turn_log::TurnLog;
use super::view_log::ViewLog;
use std::cell::Cell;

/// What becomes of an attempt, whatever its closure returns. The greater prevails.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Overrule {
    Wait,
    Restart,
}

#[derive(Default)]
pub(super) struct Extras {
    /// A bit for each part.
    used: Cell<u8>,
    view: ViewLog,
    items: ItemLog,
    counts: CountLog,
    turns: TurnLog,
    overrule: Cell<Option<Overrule>>,
}

impl Extras {
    #[inline(always)]
    pub(super) fn view(&self) -> Part<'_, ViewLog> {
        Part { used: &self.used, bit: 1, state: &self.view }
    }

    #[inline(always)]
    pub(super) fn items(&self) -> Part<'_, ItemLog> {
        Part { used: &self.used, bit: 2, state: &self.items }
    }

    #[inline(always)]
    pub(super) fn counts(&self) -> Part<'_, CountLog> {
        Part { used: &self.used, bit: 4, state: &self.counts }
    }

    #[inline(always)]
    pub(super) fn turns(&self) -> Part<'_, TurnLog> {
        Part { used: &self.used, bit: 8, state: &self.turns }
    }

    #[inline(always)]
    pub(super) fn overrule(&self) -> Part<'_, Cell<Option<Overrule>>> {
        Part { used: &self.used, bit: 16, state: &self.overrule }
    }

    #[inline(always)]
    pub(super) fn are_unused(&self) -> bool {
        self.used.get() == 0
    }

    /// For the end of an attempt, which has ended its view and committed or undone its changes.
    #[inline(always)]
    pub(super) fn reset(&self) {
        if self.are_unused() {
            return;
        }
        let Extras { used, items, counts, overrule, turns: _, view: _ } = self;
        assert!(items.is_empty() && counts.is_empty(), "a change has outlived its attempt");
        if let Some(turns) = self.turns().if_used() {
            turns.clear();
        }
        overrule.set(None);
        used.set(0);
    }
}

pub(super) struct Part<'e, T> {
    used: &'e Cell<u8>,
    bit: u8,
    state: &'e T,
}

impl<'e, T> Part<'e, T> {
    #[inline(always)]
    pub(super) fn get(self) -> &'e T {
        self.used.set(self.used.get() | self.bit);
        self.state
    }

    #[inline(always)]
    pub(super) fn if_used(self) -> Option<&'e T> {
        (self.used.get() & self.bit != 0).then_some(self.state)
    }
}
