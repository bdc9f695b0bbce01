//! Who is woken, and that nobody who could go on is left asleep.

use crate::harness::{Task, now, undone};
use crate::support::{alone, commit};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use std::collections::VecDeque;
use std::thread;
use tvar_channels::{
    Receiver, Sender, Subscriber, TChan, TDeque, TMVar, TPriorityQueue, TQueue, TSemaphore, channel,
};
use tvar_stm::{Retry, TVar, Tx, atomically, check, irrevocably};

type Step = Box<dyn Fn(&Tx) -> Result<(), Retry>>;

/// Something to wait for that is absent at first, and how to supply one more.
struct Resource {
    name: &'static str,
    take: Step,
    supply: Step,
}

fn resource<S: Clone + 'static, A: 'static, B: 'static>(
    name: &'static str,
    subject: S,
    take: fn(&S, &Tx) -> Result<A, Retry>,
    supply: fn(&S, &Tx) -> Result<B, Retry>,
) -> Resource {
    let other = subject.clone();
    Resource {
        name,
        take: Box::new(move |tx| take(&subject, tx).map(drop)),
        supply: Box::new(move |tx| supply(&other, tx).map(drop)),
    }
}

impl Resource {
    /// The room that supplying needs.
    fn room(self, name: &'static str) -> Self {
        while commit(|tx| (self.supply)(tx).is_ok()) {}
        Resource { name, take: self.supply, supply: self.take }
    }
}

fn queue() -> Resource {
    resource("queue item", TQueue::bounded(6), TQueue::pop, |queue, tx| queue.push(tx, ()))
}

fn queue_front() -> Resource {
    resource("front item", TQueue::bounded(2), TQueue::pop, |queue, tx| queue.push_front(tx, ()))
}

fn mvar() -> Resource {
    resource("mvar value", TMVar::empty(), TMVar::take, |slot, tx| slot.put(tx, ()))
}

fn message() -> Resource {
    type Ends = (Sender<()>, Receiver<()>);
    resource("message", channel(2), |c: &Ends, tx| c.1.recv_tx(tx), |c, tx| c.0.send_tx(tx, ()))
}

fn broadcast() -> Resource {
    type Ends = (TChan<()>, std::rc::Rc<Subscriber<()>>);
    let chan = TChan::bounded(2);
    let ends = (chan.clone(), commit(|tx| chan.subscribe(tx)).into());
    resource("broadcast", ends, |c: &Ends, tx| c.1.recv(tx), |c, tx| c.0.publish(tx, ()))
}

fn resources() -> Vec<Resource> {
    vec![
        queue(),
        queue().room("queue room"),
        queue_front(),
        queue_front().room("front room"),
        mvar(),
        mvar().room("mvar room"),
        message(),
        message().room("channel room"),
        broadcast(),
        broadcast().room("broadcast room"),
        resource("deque front", TDeque::new(), TDeque::pop_front, |d, tx| Ok(d.push_back(tx, ()))),
        resource("deque back", TDeque::new(), TDeque::pop_back, |d, tx| Ok(d.push_back(tx, ()))),
        resource("priority", TPriorityQueue::new(), TPriorityQueue::pop, |queue, tx| {
            Ok(queue.push(tx, 0, ()))
        }),
        resource(
            "permits",
            TSemaphore::new(0),
            |s, tx| s.acquire(tx, 2),
            |s, tx| Ok(s.release(tx, 2)),
        ),
    ]
}

#[test]
fn guarantee_13_each_item_wakes_only_the_oldest_waiter() {
    let _alone = alone();
    for Resource { name, take, supply } in resources() {
        let mut line: VecDeque<_> = (0..60).map(|_| Task::waiting(&take)).collect();
        while let Some(oldest) = line.pop_front() {
            now(&supply);
            assert!(oldest.is_woken() && !line.iter().any(Task::is_woken), "{name}");
            oldest.finish();
            // These take by writing their own gate, which wakes the next in vain.
            if name.starts_with("mvar") || name == "front room" {
                assert!(line.front_mut().is_none_or(|next| next.poll().is_pending()));
            }
            assert!(!line.iter().any(Task::is_woken), "{name}");
        }
    }
}

#[test]
fn guarantee_13_a_waiter_that_does_not_take_the_item_passes_the_turn_on() {
    let _alone = alone();
    for Resource { name, take, supply } in resources() {
        let never = TVar::new(false);
        let dropped = Task::waiting(&take);
        let mut distracted = Task::waiting(|tx| take(tx).and_then(|()| check(*never.read(tx))));
        let only_looks = Task::waiting(|tx| tx.nested(|| Err::<(), _>(take(tx))).unwrap_err());
        let taker = Task::waiting(&take);

        now(&supply);
        assert!(!distracted.is_woken(), "{name}");
        drop(dropped);
        assert!(distracted.is_woken() && !only_looks.is_woken(), "{name}");
        assert!(distracted.poll().is_pending() && !taker.is_woken(), "{name}");
        only_looks.finish();
        taker.finish();
    }
}

#[test]
fn guarantee_11_nothing_is_reserved_for_a_woken_waiter() {
    let _alone = alone();
    for Resource { take, supply, .. } in resources() {
        let [_neglected, next] = [(); 2].map(|()| Task::waiting(&take));
        now(&supply);
        now(&take);
        now(&supply);
        next.finish();
    }
}

/// How many supplies go to newcomers that take them with `barge`, before a parked waiter gets one.
fn losses(resource: &Resource, barge: impl Fn(&Tx)) -> usize {
    let mut waiter = Task::waiting(&resource.take);
    let is_lost = |_: &usize| {
        now(&resource.supply);
        _ = Task::new(atomically(|tx| Ok(barge(tx)))).poll();
        waiter.poll().is_pending()
    };
    (0..20).take_while(is_lost).count()
}

#[test]
fn guarantee_13_a_starving_waiter_is_served_whatever_step_the_newcomers_take() {
    let _alone = alone();
    for resource in resources() {
        assert_eq!(losses(&resource, |tx| _ = (resource.take)(tx)), 3, "{}", resource.name);
    }
    let (items, room) = (TQueue::bounded(1), TQueue::bounded(1));
    let of = |queue: &TQueue<()>| resource("", queue.clone(), TQueue::pop, |q, tx| q.push(tx, ()));
    assert_eq!(losses(&of(&items), |tx| _ = items.try_pop(tx)), 3);
    assert_eq!(losses(&of(&items), |tx| _ = items.drain(tx)), 3);
    assert_eq!(losses(&of(&room).room(""), |tx| _ = room.try_push(tx, ())), 3);
    let slot = TMVar::empty();
    let value = resource("", slot.clone(), TMVar::take, |slot, tx| slot.put(tx, ()));
    assert_eq!(losses(&value, |tx| _ = slot.try_take(tx)), 3);
    assert_eq!(losses(&value.room(""), |tx| slot.write(tx, ())), 3);
}

#[test]
fn taking_what_it_has_itself_supplied_yields_to_nobody() {
    let (_alone, queue) = (alone(), TQueue::bounded(1));
    now(|tx| queue.push(tx, 0));
    let mut producer = Task::waiting(|tx| queue.push(tx, 1));
    for _ in 0..10 {
        Task::new(atomically(|tx| queue.push(tx, queue.pop(tx)?))).finish();
        assert!(producer.poll().is_pending());
    }
}

#[test]
fn overwriting_a_full_slot_yields_to_nobody_who_waits_for_room() {
    let (_alone, slot) = (alone(), TMVar::new(0));
    let mut putter = Task::waiting(|tx| slot.put(tx, 1));
    for n in 0..10 {
        Task::new(atomically(|tx| Ok(slot.write(tx, n)))).finish();
        assert!(putter.poll().is_pending());
    }
}

#[test]
fn overwriting_a_slot_with_priority_holds_up_no_other_writer() {
    let (_alone, slot) = (alone(), TMVar::empty());
    let overwrite = || Task::new(atomically(|tx| Ok(slot.write(tx, 2)))).poll().is_ready();
    let other_has_committed = irrevocably(|tx| {
        slot.write(tx, 1);
        thread::scope(|scope| scope.spawn(overwrite).join())
    });
    assert!(other_has_committed.wait().unwrap());
}

#[test]
fn one_commit_of_many_items_serves_as_many_waiters_in_order() {
    let _alone = alone();
    let queue = TQueue::new();
    let mut line: VecDeque<_> = (0..100).map(|_| Task::waiting(|tx| queue.pop(tx))).collect();
    now(|tx| (0..60).try_for_each(|n| queue.push(tx, n)));
    assert!(line.drain(..60).map(Task::finish).eq(0..60));
    // Shrinking the emptied queue writes the gate, which may wake one more.
    assert!(!line.iter().skip(1).any(Task::is_woken));
}

/// A transaction over two resources and a flag.
#[derive(Clone, Debug)]
enum Program {
    Take(usize),
    Supply(usize),
    /// Waits for a resource and leaves it there.
    Look(usize),
    AwaitFlag,
    FlipFlag,
    Both(Box<Program>, Box<Program>),
    Either(Box<Program>, Box<Program>),
}

impl Program {
    fn run(&self, tx: &Tx, world: &([&Resource; 2], TVar<bool>)) -> Result<(), Retry> {
        let (resources, flag) = world;
        match self {
            Program::Take(which) => (resources[*which].take)(tx),
            Program::Supply(which) => (resources[*which].supply)(tx),
            Program::Look(which) => {
                tx.nested(|| Err::<(), _>((resources[*which].take)(tx))).unwrap_err()
            }
            Program::AwaitFlag => check(*flag.read(tx)),
            Program::FlipFlag => Ok(flag.modify(tx, |flag| *flag = !*flag)),
            Program::Both(a, b) => a.run(tx, world).and_then(|()| b.run(tx, world)),
            Program::Either(a, b) => tx.or_else(|| a.run(tx, world), || b.run(tx, world)),
        }
    }
}

fn program() -> impl Strategy<Value = Program> {
    let step = prop_oneof![
        6 => (0..2usize).prop_map(Program::Take),
        5 => (0..2usize).prop_map(Program::Supply),
        1 => (0..2usize).prop_map(Program::Look),
        1 => Just(Program::AwaitFlag),
        1 => Just(Program::FlipFlag),
    ];
    step.prop_recursive(2, 4, 2, |part| {
        (part.clone(), part, 0..3).prop_map(|(a, b, kind)| match kind {
            0 => Program::Either(a.into(), b.into()),
            _ => Program::Both(a.into(), b.into()),
        })
    })
}

#[test]
fn guarantee_13_at_rest_no_parked_transaction_could_proceed() {
    let _alone = alone();
    let kinds = resources().len();
    let script = prop::collection::vec((program(), 0..10, 0..1000usize), 1..60);
    let outcome =
        TestRunner::deterministic().run(&(0..kinds, 0..kinds, script), |(a, b, script)| {
            let all = resources();
            let world = &([&all[a], &all[b]], TVar::new(false));
            let mut tasks: Vec<(&Program, Task<()>)> = Vec::new();
            // Polls one of the woken tasks, if there is any.
            let poll_one = |tasks: &mut Vec<(_, Task<()>)>, choice: usize| {
                let woken: Vec<_> = (0..tasks.len()).filter(|&n| tasks[n].1.is_woken()).collect();
                let &chosen = woken.get(choice % woken.len().max(1))?;
                if tasks[chosen].1.poll().is_ready() {
                    tasks.remove(chosen);
                }
                Some(())
            };
            for (program, then, choice) in &script {
                tasks.push((program, Task::new(atomically(move |tx| program.run(tx, world)))));
                match then {
                    0 => drop(tasks.remove(choice % tasks.len())),
                    1..=5 => _ = poll_one(&mut tasks, *choice),
                    _ => {
                        let comes_to_rest =
                            (0..10_000).any(|_| poll_one(&mut tasks, *choice).is_none());
                        prop_assert!(comes_to_rest, "the turn is passed on without end");
                        for (parked, _) in &tasks {
                            let could_proceed = undone(|tx| parked.run(tx, world)).is_ok();
                            prop_assert!(!could_proceed, "{parked:?} was left asleep");
                        }
                    }
                }
            }
            Ok(())
        });
    outcome.unwrap();
}
