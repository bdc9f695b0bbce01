//! Which task may run a transaction, and which have asked to.
//!
//! A turn lasts until its task has finished one transaction. One that parks does not end it, so
//! that the other branches of a `select!` or `join!` are tried in their order.

use super::failure::Who;
use super::schedule::{Schedule, TaskNumber};
use fastrand::Rng;
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::task::Waker;
use tokio::runtime::Handle;
use tokio::task;

const MAIN: TaskNumber = 0;

pub(super) struct Turns {
    schedule: Schedule,
    rng: Rng,
    numbers: HashMap<task::Id, TaskNumber>,
    /// The tasks of a `LocalSet`, which run only while the program's own future is polled.
    inside_main: BTreeSet<TaskNumber>,
    ready: BTreeMap<TaskNumber, Vec<Waker>>,
    current: Option<Turn>,
    pub(super) is_polling_main: bool,
}

struct Turn {
    task: TaskNumber,
    /// How often the task may still ask before the turn is cut short. A poll that gets nowhere
    /// makes `tokio::join!` start with another of its branches the next time.
    polls_left: u32,
    /// Spawning ends the turn, since the new task may be the first to transact.
    tasks_alive: usize,
}

impl Turns {
    pub(super) fn new(mut rng: Rng) -> Self {
        Turns {
            schedule: Schedule::new(rng.fork()),
            rng,
            numbers: HashMap::new(),
            inside_main: BTreeSet::new(),
            ready: BTreeMap::new(),
            current: None,
            is_polling_main: false,
        }
    }

    /// The task that is being polled or dropped.
    pub(super) fn who(&mut self) -> Who {
        let Some(id) = task::try_id() else { return Who(self.is_polling_main.then_some(MAIN)) };
        let next = self.numbers.len() + 1;
        let number = *self.numbers.entry(id).or_insert(next);
        if self.is_polling_main {
            self.inside_main.insert(number);
        }
        Who(Some(number))
    }

    /// Whether it is the calling task's turn. If not, `waker` is woken when it is.
    pub(super) fn ask(&mut self, waker: &Waker) -> bool {
        let Who(Some(task)) = self.who() else { return true };
        if let Some(turn) = &mut self.current
            && turn.task == task
            && turn.polls_left > 0
            && turn.tasks_alive >= tasks_alive()
        {
            turn.polls_left -= 1;
            return true;
        }
        let wakers = self.ready.entry(task).or_default();
        if !wakers.last().is_some_and(|last| last.will_wake(waker)) {
            wakers.push(waker.clone());
        }
        false
    }

    pub(super) fn is_anyone_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    pub(super) fn is_turn_inside_main(&self) -> bool {
        self.current.as_ref().is_some_and(|turn| self.inside_main.contains(&turn.task))
    }

    pub(super) fn end_turn_of(&mut self, who: Who) {
        self.current.take_if(|turn| Who(Some(turn.task)) == who);
    }

    /// Ends the current turn and starts the next, if a task is ready. Gives its wakers.
    pub(super) fn start_next(&mut self) -> Option<Vec<Waker>> {
        self.current = None;
        let task = self.schedule.choose(self.ready.keys().copied())?;
        let polls_left = if self.rng.u8(..4) == 0 { 1 } else { u32::MAX };
        self.current = Some(Turn { task, polls_left, tasks_alive: tasks_alive() });
        self.ready.remove(&task)
    }

    /// How often tokio's queue should be run before the next choice. A task that has yielded asks
    /// for its turn one round late, so this varies.
    pub(super) fn rounds_to_settle(&mut self) -> usize {
        [2, 2, 3, 4][usize::from(self.rng.u8(..4))]
    }
}

pub(super) fn tasks_alive() -> usize {
    Handle::current().metrics().num_alive_tasks()
}
