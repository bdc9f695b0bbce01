//! The letters themselves, in the order of the numbers that the gate gave them.

use super::control::Control;
use super::gate::{Gate, Phase};
use super::reply::Asked;
use super::{DeadLetter, Exit, Fault, scope};
use crate::util::{at_once, catch, lock};
use std::collections::VecDeque;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, Weak};
use tracing::Span;
use tracing::level_filters::LevelFilter;

/// An idle mailbox keeps room for this many letters at most.
const IDLE_ROOM: usize = 8;

pub(super) struct Letter<M> {
    pub message: M,
    /// The sender's span, entered while the message is handled.
    pub span: Option<Box<Span>>,
    /// The ask whose reply handle is inside the message.
    pub ask: Option<Arc<dyn Asked>>,
    /// Whether `ask` is a guess, from the handle having been cloned just before the send.
    pub forwarded: bool,
    /// Whether its place in the mailbox has been freed.
    pub released: bool,
}

impl<M> Letter<M> {
    #[inline]
    pub fn new(message: M) -> Self {
        let ask = scope::with(|scope| scope.forwarding.take()).flatten();
        Self { message, span: current_span(), ask, forwarded: true, released: false }
    }

    #[inline]
    pub fn asking(message: M, ask: Arc<dyn Asked>) -> Self {
        Self { message, span: current_span(), ask: Some(ask), forwarded: false, released: false }
    }
}

#[inline]
fn current_span() -> Option<Box<Span>> {
    let span = (LevelFilter::current() != LevelFilter::OFF).then(Span::current)?;
    (!span.is_none()).then(|| Box::new(span))
}

pub(super) struct Mailbox<M> {
    pub gate: Arc<Gate>,
    /// Set once, before any worker runs. A worker's `seat` is its index here.
    pub seats: OnceLock<Box<[Arc<Control>]>>,
    tray: Mutex<Tray<M>>,
}

struct Tray<M> {
    /// A gap is a send that has committed and is about to deliver.
    letters: VecDeque<Option<Letter<M>>>,
    /// The number of the first letter.
    first: u64,
    /// The seats of the workers to wake for a letter.
    idle: Vec<usize>,
    ended: bool,
}

impl<M: Send + 'static> Mailbox<M> {
    pub fn new(gate: Gate) -> Self {
        let tray = Tray { letters: VecDeque::new(), first: 0, idle: Vec::new(), ended: false };
        Self { gate: Arc::new(gate), seats: OnceLock::new(), tray: Mutex::new(tray) }
    }

    /// Must follow every commit that took a number.
    #[inline]
    pub fn deliver(&self, number: u64, letter: Letter<M>) {
        self.insert(letter, |tray, letter| {
            let place = (number - tray.first) as usize;
            if place == tray.letters.len() {
                tray.letters.push_back(Some(letter));
            } else {
                tray.letters.resize_with(tray.letters.len().max(place + 1), || None);
                tray.letters[place] = Some(letter);
            }
        });
    }

    /// Returns a letter whose step never committed to the head of the mailbox.
    pub fn put_back(&self, letter: Letter<M>) {
        self.insert(letter, |tray, letter| {
            tray.first -= 1;
            tray.letters.push_front(Some(letter));
        });
    }

    #[inline]
    fn insert(&self, letter: Letter<M>, place: impl FnOnce(&mut Tray<M>, Letter<M>)) {
        let mut tray = lock(&self.tray);
        if tray.ended {
            drop(tray);
            return self.bury(letter, Fault::Stopped);
        }
        place(&mut tray, letter);
        self.call_worker(tray);
    }

    /// Wakes an idle worker if there is a letter for it.
    #[inline]
    fn call_worker(&self, mut tray: MutexGuard<'_, Tray<M>>) {
        if !tray.idle.is_empty()
            && let Some(Some(_)) = tray.letters.front()
            && let Some(seat) = tray.idle.pop()
        {
            let worker = &self.seats()[seat];
            worker.idle.store(false, Relaxed);
            drop(tray);
            worker.wake();
        }
    }

    #[inline]
    pub fn seats(&self) -> &[Arc<Control>] {
        self.seats.get().expect("set before any worker runs")
    }

    /// Puts the next letter in `hand` and gives its number, or lists `seat` to be woken for it.
    #[inline]
    pub fn next(&self, seat: usize, hand: &mut Option<Letter<M>>) -> Option<u64> {
        let (worker, alone) = (&self.seats()[seat], self.seats().len() == 1);
        // Whoever takes a worker off the list wakes it. So a listed one need not look.
        if worker.idle.load(Relaxed) {
            return None;
        }
        let mut tray = lock(&self.tray);
        let number = matches!(tray.letters.front(), Some(Some(_))).then_some(tray.first);
        if number.is_some() {
            *hand = tray.letters.pop_front().flatten();
            tray.first += 1;
        }
        if tray.letters.is_empty() && tray.letters.capacity() > IDLE_ROOM {
            tray.letters = VecDeque::new();
        }
        // A lone worker that takes the last letter lists itself ahead, and saves coming back.
        if number.is_none() || (alone && tray.letters.is_empty()) {
            worker.idle.store(true, Relaxed);
            tray.idle.push(seat);
        } else {
            self.call_worker(tray);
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
        let (gate, Letter { message, span, ask, forwarded, released }) = (&self.gate, letter);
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
        let ask = ask.filter(|_| !forwarded || keeper.is_some());
        // A message's destructor may panic, this one's or that of one pushed out of the queue.
        let dead = DeadLetter::new(gate.name.clone(), cause, message);
        let _ = catch(|| {
            at_once(|tx| {
                keeper.iter().for_each(|keeper| keeper.push(tx, dead.clone()));
                if !released {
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
