//! The letters themselves, in the order of the numbers that the gate gave them.

use super::control::Control;
use super::gate::{Gate, Phase};
use super::letter::Letter;
use super::{DeadLetter, Exit, Fault};
use crate::util::{at_once, catch, lock};
use std::collections::VecDeque;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};

/// An idle mailbox keeps room for this many letters at most.
const IDLE_ROOM: usize = 8;
/// The most room that is made at once, in expectation of a pile as large as the last.
const EXPECTED_PILE: usize = 64;

pub(super) struct Mailbox<M> {
    pub gate: Arc<Gate>,
    /// Set once, before any worker runs. A worker's `seat` is its index here.
    pub seats: OnceLock<Box<[Arc<Control>]>>,
    tray: Mutex<Tray<M>>,
}

struct Tray<M> {
    /// A gap is a send that has committed and is about to deliver.
    letters: VecDeque<Option<Letter<M>>>,
    gaps: usize,
    /// The number of the first letter.
    first: u64,
    last_pile: usize,
    /// The seats of the workers to wake for a letter.
    idle: Vec<usize>,
    ended: bool,
}

/// Letters that a lone worker has taken all at once, so that it keeps out of the senders' way.
pub(super) struct Pile<M> {
    /// Without gaps.
    letters: VecDeque<Option<Letter<M>>>,
    first: u64,
}

impl<M> Pile<M> {
    pub fn new() -> Self {
        Self { letters: VecDeque::new(), first: 0 }
    }

    #[inline(always)]
    pub fn next(&mut self, hand: &mut Option<Letter<M>>) -> Option<u64> {
        hand.get_or_insert(self.letters.pop_front()??);
        self.first += 1;
        Some(self.first - 1)
    }
}

impl<M> Tray<M> {
    #[inline(never)]
    fn place(&mut self, place: usize, letter: Letter<M>) {
        if self.letters.capacity() == 0 {
            self.letters.reserve(self.last_pile.min(EXPECTED_PILE));
        }
        self.gaps += (place + 1).saturating_sub(self.letters.len());
        self.letters.resize_with(self.letters.len().max(place + 1), || None);
        self.letters[place] = Some(letter);
        self.gaps -= 1;
    }
}

impl<M: Send + 'static> Mailbox<M> {
    pub fn new(gate: Gate) -> Self {
        let (letters, idle) = Default::default();
        let tray = Tray { letters, gaps: 0, first: 0, last_pile: 0, idle, ended: false };
        Self { gate: Arc::new(gate), seats: OnceLock::new(), tray: Mutex::new(tray) }
    }

    /// Must follow every commit that took a number. An idle worker is passed to `call`.
    #[inline(always)]
    pub fn deliver(&self, number: u64, letter: Letter<M>, call: impl FnOnce(&Control)) {
        let mut tray = lock(&self.tray);
        if tray.ended {
            drop(tray);
            return self.bury(letter, Fault::Stopped);
        }
        let place = (number - tray.first) as usize;
        if place == tray.letters.len() && place != tray.letters.capacity() {
            tray.letters.push_back(Some(letter));
        } else {
            tray.place(place, letter);
        }
        self.call_worker(tray, call);
    }

    /// Returns a letter whose step never committed to the head of the mailbox.
    pub fn put_back(&self, letter: Letter<M>) {
        let mut tray = lock(&self.tray);
        tray.first -= 1;
        tray.letters.push_front(Some(letter));
        self.call_worker(tray, Control::wake);
    }

    /// Must come before its worker does anything with the mailbox other than take letters.
    #[cold]
    pub fn put_pile_back(&self, pile: &mut Pile<M>) {
        let Pile { mut letters, first } = mem::replace(pile, Pile::new());
        if !letters.is_empty() {
            let mut tray = lock(&self.tray);
            letters.append(&mut tray.letters);
            (tray.letters, tray.first) = (letters, first);
        }
    }

    /// Calls an idle worker if there is a letter for it.
    #[inline(always)]
    fn call_worker(&self, mut tray: MutexGuard<'_, Tray<M>>, call: impl FnOnce(&Control)) {
        if !tray.idle.is_empty()
            && let Some(Some(_)) = tray.letters.front()
            && let Some(seat) = tray.idle.pop()
        {
            let worker = &self.seats()[seat];
            worker.idle.store(false, Relaxed);
            drop(tray);
            call(worker);
        }
    }

    #[inline(always)]
    pub fn seats(&self) -> &[Arc<Control>] {
        self.seats.get().expect("set before any worker runs")
    }

    /// For a worker whose `pile` is used up and who is not listed as idle: puts the next letter in
    /// `hand` and gives its number, or lists `seat` to be woken for it.
    pub fn next(
        &self,
        seat: usize,
        pile: &mut Pile<M>,
        hand: &mut Option<Letter<M>>,
    ) -> Option<u64> {
        let seats = self.seats();
        let (worker, alone) = (&seats[seat], seats.len() == 1);
        if pile.letters.capacity() != 0 {
            *pile = Pile::new();
        }
        let mut tray = lock(&self.tray);
        if alone && tray.letters.len() > IDLE_ROOM && tray.gaps == 0 {
            *pile = Pile { letters: mem::take(&mut tray.letters), first: tray.first };
            tray.first += pile.letters.len() as u64;
            tray.last_pile = pile.letters.len();
            return pile.next(hand);
        }
        let number = matches!(tray.letters.front(), Some(Some(_))).then_some(tray.first);
        if number.is_some() {
            hand.get_or_insert(tray.letters.pop_front().flatten()?);
            tray.first += 1;
        }
        if tray.letters.is_empty() && tray.letters.capacity() > IDLE_ROOM {
            (tray.letters, tray.last_pile) = (VecDeque::new(), 0);
        }
        // A lone worker that takes the last letter lists itself ahead, and saves coming back.
        if number.is_none() || (alone && tray.letters.is_empty()) {
            worker.idle.store(true, Relaxed);
            tray.idle.push(seat);
        } else {
            self.call_worker(tray, Control::wake);
        }
        number
    }

    /// For a worker that stops taking letters: a wake-up meant for it must not be lost.
    pub fn wake_idle_workers(&self) {
        let mut tray = lock(&self.tray);
        let idle = mem::take(&mut tray.idle);
        let workers = idle.iter().map(|seat| &self.seats()[*seat]);
        workers.clone().for_each(|worker| worker.idle.store(false, Relaxed));
        drop(tray);
        workers.for_each(|worker| worker.wake());
    }

    /// Whether an accepted letter is yet to be given to a worker.
    pub fn has_mail(&self) -> bool {
        let first = lock(&self.tray).first;
        self.gate.accepted() > first
    }

    /// Reports a letter as dead, fails its ask, and frees its place.
    #[cold]
    pub fn bury(&self, letter: Letter<M>, cause: Fault) {
        let (gate, Letter { message, span, ask, marks }) = (&self.gate, letter);
        gate.counters.count_dead_letter();
        tracing::warn!(
            target: "tvar::actor",
            parent: span.as_ref().and_then(|span| span.id()),
            actor = &*gate.name,
            message_type = std::any::type_name::<M>(),
            cause = cause.to_string(),
            "dead letter"
        );
        let keeper = lock(&gate.crew).dead_letters.as_ref().and_then(Weak::upgrade);
        // If the message is dropped, so is the handle, and no guess is needed.
        let ask = ask.filter(|_| !marks.is_forwarded() || keeper.is_some());
        // A message's destructor may panic, this one's or that of one pushed out of the queue.
        let dead = DeadLetter::new(gate.name.clone(), cause, message);
        let _ = catch(|| {
            at_once(|tx| {
                keeper.iter().for_each(|keeper| keeper.push(tx, dead.clone()));
                if !marks.is_released() {
                    gate.release(tx);
                }
            })
        });
        ask.iter().for_each(|ask| ask.fail(dead.cause()));
        let _ = catch(|| drop((dead, keeper)));
    }

    /// Called once, when no worker will take another letter.
    pub fn end(&self, exit: Exit) {
        self.gate.close(false);
        let mut tray = lock(&self.tray);
        tray.ended = true;
        let letters = mem::take(&mut tray.letters);
        tray.idle = Vec::new();
        drop(tray);
        letters.into_iter().flatten().for_each(|letter| self.bury(letter, Fault::Stopped));
        self.gate.phase.store(Phase::Ended(exit));
        let mourners = mem::take(&mut lock(&self.gate.crew).mourners);
        mourners.iter().filter_map(Weak::upgrade).for_each(|m| m.actor_ended());
    }
}
