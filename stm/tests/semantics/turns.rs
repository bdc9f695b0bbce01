//! Waiting in turn may wake few, but never too few: at rest no parked transaction could proceed.

use crate::{Woken, alone, config};
use proptest::collection::vec;
use proptest::prelude::*;
use std::sync::Arc;
use std::task::Context;
use tvar_stm::{Poller, Retry, TVar, Tx, atomically, check, try_atomically};

const POOLS: usize = 2;

#[derive(Clone, Debug)]
enum Want {
    /// So many permits from this pool; each amount has its own line.
    Take(usize, u64),
    /// Waits for them in the same line, but takes none.
    Peek(usize, u64),
    /// Does it in a block that is then undone.
    Undone(Box<Want>),
    /// Adds a permit to this pool.
    Give(usize),
    DoorOpen,
    Both(Box<Want>, Box<Want>),
    Either(Box<Want>, Box<Want>),
}

#[derive(Clone, Debug)]
enum Event {
    Spawn(Want),
    Release(usize, u64),
    ToggleDoor,
    /// Whether or not it is woken.
    Poll(usize),
    Cancel(usize),
    Rest,
}

/// Taking does not write the gate, so only the passing of turns wakes the next in line.
#[derive(Default)]
struct Pool {
    given: TVar<u64>,
    taken: TVar<u64>,
}

#[derive(Default)]
struct World {
    pools: [Pool; POOLS],
    door: TVar<bool>,
}

impl World {
    fn run(&self, tx: &Tx, want: &Want) -> Result<(), Retry> {
        match *want {
            Want::Take(pool, amount) | Want::Peek(pool, amount) => {
                let Pool { given, taken } = &self.pools[pool];
                let enough = || given.get(tx) - taken.get(tx) >= amount;
                given.wait_in_turn(tx, amount, enough)?;
                if matches!(want, Want::Take(..)) {
                    taken.modify(tx, |taken| *taken += amount);
                    given.end_turn(tx, amount, || !enough());
                }
                Ok(())
            }
            Want::Give(pool) => Ok(self.pools[pool].given.modify(tx, |given| *given += 1)),
            Want::Undone(ref want) => tx.nested(|| Err::<(), _>(self.run(tx, want))).unwrap_err(),
            Want::DoorOpen => check(self.door.get(tx)),
            Want::Both(ref first, ref second) => {
                self.run(tx, first).and_then(|()| self.run(tx, second))
            }
            Want::Either(ref first, ref second) => {
                tx.or_else(|| self.run(tx, first), || self.run(tx, second))
            }
        }
    }

    fn could_proceed(&self, want: &Want) -> bool {
        try_atomically(|tx| tvar_stm::abort::<(), _>(self.run(tx, want).is_ok()))
            .wait()
            .unwrap_err()
    }
}

struct Task<'a> {
    want: &'a Want,
    poller: Poller,
    woken: Arc<Woken>,
}

fn poll(world: &World, tasks: &mut Vec<Task<'_>>, index: usize) {
    let Task { want, poller, woken } = &mut tasks[index];
    *woken = Arc::default();
    let waker = woken.clone().into();
    if poller.poll(&mut Context::from_waker(&waker), |tx| world.run(tx, want)).is_ready() {
        tasks.remove(index);
    }
}

fn come_to_rest(world: &World, tasks: &mut Vec<Task<'_>>) {
    // The first woken task always goes first, so a newcomer may use up all the yields that it owes.
    let mut polls_left = (tasks.len() + 1) * (4 * tasks.len() + 20_000);
    while let Some(index) = tasks.iter().position(|task| task.woken.get()) {
        polls_left = polls_left.checked_sub(1).expect("the turn goes round for ever");
        poll(world, tasks, index);
    }
    for task in tasks {
        assert!(!world.could_proceed(task.want), "{:?} was left parked", task.want);
    }
}

fn play(events: &[Event]) {
    let _alone = alone();
    let (world, mut tasks) = (World::default(), Vec::new());
    for event in events {
        let count = tasks.len();
        match *event {
            Event::Spawn(ref want) => {
                tasks.push(Task { want, poller: Poller::new(), woken: Arc::default() });
                poll(&world, &mut tasks, count);
            }
            Event::Release(pool, amount) => {
                atomically(|tx| Ok(world.pools[pool].given.modify(tx, |n| *n += amount))).wait();
            }
            Event::ToggleDoor => world.door.store(!world.door.load()),
            Event::Poll(_) | Event::Cancel(_) if count == 0 => {}
            Event::Poll(index) => poll(&world, &mut tasks, index % count),
            Event::Cancel(index) => drop(tasks.remove(index % count)),
            Event::Rest => come_to_rest(&world, &mut tasks),
        }
    }
    come_to_rest(&world, &mut tasks);
}

fn event() -> impl Strategy<Value = Event> {
    let permits = || (0..POOLS, 1..3_u64);
    let simple = prop_oneof![
        6 => permits().prop_map(|(pool, amount)| Want::Take(pool, amount)),
        1 => permits().prop_map(|(pool, amount)| Want::Peek(pool, amount)),
        1 => permits().prop_map(|(pool, amount)| Want::Undone(Want::Take(pool, amount).into())),
        1 => (0..POOLS).prop_map(Want::Give),
        1 => Just(Want::DoorOpen),
    ];
    let want = simple.prop_recursive(2, 4, 2, |want| {
        (want.clone(), want, any::<bool>()).prop_map(|(first, second, both)| {
            (if both { Want::Both } else { Want::Either })(first.into(), second.into())
        })
    });
    prop_oneof![
        6 => want.prop_map(Event::Spawn),
        3 => permits().prop_map(|(pool, amount)| Event::Release(pool, amount)),
        1 => Just(Event::ToggleDoor),
        2 => (0..8_usize).prop_map(Event::Poll),
        1 => (0..8_usize).prop_map(Event::Cancel),
        2 => Just(Event::Rest),
    ]
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn at_rest_no_parked_transaction_could_proceed(events in vec(event(), 0..80)) {
        play(&events);
    }
}
