//! Who may still answer an ask.
//!
//! Nobody can once the last copy of its `Reply` is dropped. But a kept dead letter or an error is
//! not dropped, nothing can look inside it, and a move runs no code. So such a *dead end* is taken
//! to hold one copy, if a copy is left that could have got there, and nothing else that the ask has
//! led to is still under way. A letter that is kept to be answered is taken to hold none.

use crate::actor::Fault;
use crate::actor::mailbox::Core;
use std::collections::BTreeMap;
use std::mem::needs_drop;
use std::num::NonZeroU64;
use std::sync::Weak;

/// Names a trail, a dead end, or a copy that was cloned in a step that the ask led to. Such a copy
/// can be only in that step's message and in what the step sends afterwards. A clone that is made
/// anywhere else, such as in a list of waiters that is changed, keeps the mark of its source.
pub(super) type Mark = NonZeroU64;

/// Whether a value of this type could own a `Reply`.
pub(in crate::actor) const fn may_hold_reply<M>() -> bool {
    needs_drop::<M>() && size_of::<M>() >= size_of::<usize>()
}

/// A mailbox, and the number of a message in it.
pub(in crate::actor) type Posted = (Weak<Core>, u64);

#[derive(Default)]
pub(super) struct Holders {
    /// Copies that may be anywhere: the first, and its clones outside the ask's steps.
    unmarked: usize,
    /// How many copies have each mark.
    marked: BTreeMap<Mark, usize>,
    last_dropped: Option<Mark>,
    /// The live trails that the ask is on.
    pub trails: usize,
    /// Those of them whose sender did not wait for an answer.
    pub detached: usize,
    /// Those of them that only repeat a step's own, for a message that it has got back.
    pub refused: usize,
    /// Where those of them were sent that are messages, if the asker is an actor.
    pub letters: BTreeMap<Mark, Posted>,
    dead_ends: Vec<DeadEnd>,
    /// The cause of the last dead letter that was dropped with a copy in it.
    lost_to: Option<Fault>,
    marks: u64,
    /// Why the ask is unanswerable.
    fault: Option<Fault>,
}

struct DeadEnd {
    mark: Mark,
    /// The marked copies that could have got there.
    copies: Vec<Mark>,
    cause: Fault,
    /// It counts for no copy, and only gives its cause to one that is dropped with it.
    is_answerable: bool,
}

impl Holders {
    /// The first copy, in a message with a trail.
    pub fn new() -> Self {
        Self { unmarked: 1, trails: 1, ..Self::default() }
    }

    pub fn next_mark(&mut self) -> Mark {
        self.marks += 1;
        Mark::new(self.marks).expect("counted from 1")
    }

    pub fn add(&mut self, copy: Option<Mark>) {
        match copy {
            Some(mark) => *self.marked.entry(mark).or_default() += 1,
            None => self.unmarked += 1,
        }
    }

    pub fn add_marked(&mut self) -> Mark {
        let mark = self.next_mark();
        self.add(Some(mark));
        mark
    }

    pub fn remove(&mut self, copy: Option<Mark>) {
        self.last_dropped = copy;
        match copy {
            Some(mark) if self.marked[&mark] == 1 => _ = self.marked.remove(&mark),
            Some(mark) => *self.marked.entry(mark).or_default() -= 1,
            None => self.unmarked -= 1,
        }
    }

    pub fn is_alive(&self, copy: &Mark) -> bool {
        self.marked.contains_key(copy)
    }

    pub fn add_dead_end(
        &mut self,
        mut copies: Vec<Mark>,
        cause: Fault,
        is_answerable: bool,
    ) -> Mark {
        let mark = self.next_mark();
        copies.retain(|copy| self.is_alive(copy));
        self.dead_ends.push(DeadEnd { mark, copies, cause, is_answerable });
        mark
    }

    /// Gives a cause, to be dropped after the lock: an error may hold a `Reply`.
    pub fn remove_dead_end(&mut self, mark: Mark) -> Option<Fault> {
        let index = self.dead_ends.iter().rposition(|end| end.mark == mark)?;
        let DeadEnd { copies, cause, is_answerable, .. } = self.dead_ends.remove(index);
        let took_a_copy = copies.iter().any(|copy| !self.is_alive(copy));
        // An answerable letter's cause may hold a copy that nothing counts for, so it has to go.
        if took_a_copy && !is_answerable { self.lost_to.replace(cause) } else { Some(cause) }
    }

    /// Tells, once, that nobody is left who could answer.
    pub fn have_just_gone(&mut self) -> bool {
        let are_gone = || self.copies() == 0 || (self.trails == 0 && self.may_all_be_dead());
        let have_gone = self.fault.is_none() && are_gone();
        if have_gone {
            self.cause();
        }
        have_gone
    }

    /// Why the ask is unanswerable. The first call decides.
    pub fn cause(&mut self) -> &Fault {
        let copies = self.copies();
        let held_last = |end: &&DeadEnd| match copies {
            0 => self.last_dropped.is_none_or(|copy| end.copies.contains(&copy)),
            _ => !end.is_answerable && self.may_hold_one(end),
        };
        let cause = self.dead_ends.iter().rfind(held_last).map(|end| &end.cause);
        let cause = cause.or(self.lost_to.as_ref());
        self.fault.get_or_insert_with(|| cause.cloned().unwrap_or(Fault::Unanswered))
    }

    fn copies(&self) -> usize {
        self.unmarked + self.marked.values().sum::<usize>()
    }

    fn may_hold_one(&self, end: &DeadEnd) -> bool {
        self.unmarked > 0 || end.copies.iter().any(|copy| self.is_alive(copy))
    }

    /// Whether the dead ends could hold every copy.
    pub fn may_all_be_dead(&self) -> bool {
        let ends = || self.dead_ends.iter().filter(|end| !end.is_answerable);
        let may_be_dead = |copy| ends().any(|end| end.copies.contains(copy));
        let places = || ends().filter(|end| self.may_hold_one(end)).count();
        self.copies() <= places() && self.marked.keys().all(may_be_dead)
    }
}
