//! The letters themselves, in the order of the numbers that the gate gave them.

use super::ask::Asked;
use super::control::Control;
use super::gate::{Gate, Phase};
use super::{DeadLetter, Exit, Fault, scope};
use crate::util::{at_once, catch, lock};
use std::collections::VecDeque;
use std::mem;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};
use tracing::Span;

/// An idle mailbox keeps room for this many letters at most.
const IDLE_ROOM: usize = 8;

pub(super) struct Letter<M> {
    pub message: M,
    /// The sender's span, entered while the message is handled.
    pub span: Span,
    pub carries: Carries,
    /// Whether its place in the mailbox has been freed.
    pub released: bool,
}

/// The ask whose reply handle is inside a message.
pub(super) enum Carries {
    Nothing,
    Ask(Arc<dyn Asked>),
    /// A guess, from the handle having been cloned just before the send.
    Forwarded(Arc<dyn Asked>),
}

impl<M> Letter<M> {
    #[inline]
    pub fn new(message: M) -> Self {
        let forwarded = scope::with(|scope| scope.forwarding.take()).flatten();
        Self::carrying(message, forwarded.map_or(Carries::Nothing, Carries::Forwarded))
    }

    #[inline]
    pub fn carrying(message: M, carries: Carries) -> Self {
        Self { message, span: Span::current(), carries, released: false }
    }
}

pub(super) struct Mailbox<M> {
    pub gate: Arc<Gate>,
    tray: Mutex<Tray<M>>,
}

struct Tray<M> {
    /// A gap is a send that has committed and is about to deliver.
    letters: VecDeque<Option<Letter<M>>>,
    /// The number of the first letter.
    first: u64,
    idle: Vec<Arc<Control>>,
    ended: bool,
}

impl<M> Tray<M> {
    /// A worker to wake, if there is a letter for it.
    #[inline]
    fn call_worker(&mut self) -> Option<Arc<Control>> {
        self.letters.front()?.as_ref()?;
        self.idle.pop().inspect(|worker| worker.idle.store(false, Relaxed))
    }
}

impl<M: Send + 'static> Mailbox<M> {
    pub fn new(gate: Gate) -> Self {
        let tray = Tray { letters: VecDeque::new(), first: 0, idle: Vec::new(), ended: false };
        Self { gate: Arc::new(gate), tray: Mutex::new(tray) }
    }

    /// Must follow every commit that took a number.
    pub fn deliver(&self, number: u64, letter: Letter<M>) {
        self.insert(letter, |tray, letter| {
            let place = (number - tray.first) as usize;
            if place < tray.letters.len() {
                tray.letters[place] = Some(letter);
            } else {
                tray.letters.resize_with(place, || None);
                tray.letters.push_back(Some(letter));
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
        let worker = tray.call_worker();
        drop(tray);
        worker.inspect(|worker| worker.wake());
    }

    /// Gives the next letter with its number, or lists `worker` to be woken for it.
    pub fn next(&self, worker: &Arc<Control>) -> Option<(u64, Letter<M>)> {
        let mut tray = lock(&self.tray);
        let listed = worker.idle.load(Relaxed);
        let Some(letter) = tray.letters.front_mut().and_then(Option::take) else {
            if !listed {
                worker.idle.store(true, Relaxed);
                tray.idle.push(worker.clone());
            }
            if tray.letters.is_empty() && tray.letters.capacity() > IDLE_ROOM {
                tray.letters = VecDeque::new();
            }
            return None;
        };
        tray.letters.pop_front();
        let number = tray.first;
        tray.first += 1;
        if listed {
            worker.idle.store(false, Relaxed);
            tray.idle.retain(|other| !Arc::ptr_eq(other, worker));
        }
        let colleague = tray.call_worker();
        drop(tray);
        colleague.inspect(|colleague| colleague.wake());
        Some((number, letter))
    }

    /// For a worker that stops taking letters: a wake-up meant for it must not be lost.
    pub fn wake_idle_workers(&self) {
        let mut tray = lock(&self.tray);
        let idle = mem::take(&mut tray.idle);
        idle.iter().for_each(|worker| worker.idle.store(false, Relaxed));
        drop(tray);
        idle.iter().for_each(|worker| worker.wake());
    }

    /// Whether an accepted letter is yet to be given to a worker.
    pub fn has_mail(&self) -> bool {
        let first = lock(&self.tray).first;
        self.gate.accepted() > first
    }

    /// Reports a letter as dead, fails its ask, and frees its place.
    #[cold]
    pub fn bury(&self, letter: Letter<M>, cause: Fault) {
        let (gate, Letter { message, span, carries, released }) = (&self.gate, letter);
        gate.counters.count_dead_letter();
        tracing::warn!(
            target: "tvar::actor",
            parent: &span,
            actor = &*gate.name,
            message_type = std::any::type_name::<M>(),
            cause = cause.to_string(),
            "dead letter"
        );
        let keeper = lock(&gate.crew).dead_letters.as_ref().and_then(Weak::upgrade);
        let ask = match carries {
            Carries::Ask(ask) => Some(ask),
            // If the message is dropped, so is the handle, and no guess is needed.
            Carries::Forwarded(ask) if keeper.is_some() => Some(ask),
            _ => None,
        };
        // A message's destructor may panic, this one's or that of one pushed out of the queue.
        let _ = catch(move || {
            let dead = DeadLetter::new(gate.name.clone(), cause, message);
            at_once(|tx| {
                keeper.iter().for_each(|keeper| keeper.push(tx, dead.clone()));
                ask.iter().for_each(|ask| ask.fail(tx, dead.cause()));
                if !released {
                    gate.release(tx);
                }
            });
        });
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
