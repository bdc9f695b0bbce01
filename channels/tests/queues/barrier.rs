use crate::harness::{Task, undone};
use crate::support::{alone, check_against_model, commit};
use std::rc::Rc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use tvar_channels::{Arrival, TBarrier};

const PARTIES: usize = 3;

struct Subject(TBarrier);

impl Default for Subject {
    fn default() -> Self {
        Subject(TBarrier::new(PARTIES))
    }
}

#[test]
fn arrivals_pass_in_groups() {
    let _alone = alone();
    check_against_model(
        proptest::strategy::Just(()),
        |tx, Subject(barrier), arrivals: &mut Vec<Rc<Arrival>>, ()| {
            arrivals.push(Rc::new(barrier.arrive(tx)));
        },
        |tx, Subject(barrier), arrivals| {
            let waiting = arrivals.len() % PARTIES;
            assert_eq!(barrier.waiting(tx), waiting);
            for (index, arrival) in arrivals.iter().enumerate() {
                assert_eq!(arrival.passed(tx).is_ok(), index < arrivals.len() - waiting);
                assert_eq!(arrival.is_leader(), index % PARTIES == PARTIES - 1);
            }
        },
    );
}

#[test]
fn no_thread_gets_a_round_ahead_and_each_round_has_one_leader() {
    let _alone = alone();
    let (barrier, steps, leaders) =
        (TBarrier::new(PARTIES), AtomicUsize::new(0), AtomicUsize::new(0));
    std::thread::scope(|threads| {
        for _ in 0..PARTIES {
            threads.spawn(|| {
                for round in 1..=300 {
                    steps.fetch_add(1, SeqCst);
                    leaders.fetch_add(barrier.blocking_wait().into(), SeqCst);
                    assert_eq!(steps.load(SeqCst) / PARTIES, round);
                }
            });
        }
    });
    assert_eq!(leaders.into_inner(), 300);
}

#[test]
fn a_cancelled_wait_is_withdrawn_once_and_only_from_its_own_round() {
    let _alone = alone();
    let barrier = TBarrier::new(PARTIES);
    let first = Task::parked(barrier.wait());
    drop(Task::parked(barrier.wait()));
    drop(undone(|tx| barrier.arrive(tx)));
    let second = Task::parked(barrier.wait());
    assert!(!first.is_woken());

    assert!(Task::new(barrier.wait()).finish());
    let _next_round = Task::parked(barrier.wait());
    drop(second);
    assert!(!first.finish());
    assert_eq!(commit(|tx| barrier.waiting(tx)), 1);
}
