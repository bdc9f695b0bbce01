use crate::harness::{Task, now, settle, undone};
use crate::support::{alone, check_against_model, commit};
use std::cell::RefCell;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;
use tvar_channels::{ClosedError, TSemaphore};
use tvar_stm::atomically;

struct Subject(TSemaphore);

impl Default for Subject {
    fn default() -> Self {
        Subject(TSemaphore::new(0))
    }
}

#[test]
fn behaves_like_a_count() {
    let _alone = alone();
    check_against_model(
        (0..5, 0..6usize),
        |tx, Subject(semaphore), count: &mut usize, &(op, permits)| {
            let taken = match op {
                0 => semaphore.acquire(tx, permits).is_ok(),
                1 => semaphore.try_acquire(tx, permits),
                2 => semaphore.permit_tx(tx, permits).map(|permit| permit.forget()).is_ok(),
                _ => {
                    *count += permits;
                    return semaphore.release(tx, permits);
                }
            };
            assert_eq!(taken, *count >= permits);
            *count = count.checked_sub(permits).unwrap_or(*count);
        },
        |tx, Subject(semaphore), count| assert_eq!(semaphore.available(tx), *count),
    );
}

#[test]
fn no_more_permits_are_held_than_exist_and_all_come_back() {
    let _alone = alone();
    let (semaphore, held) = (&TSemaphore::new(4), &AtomicUsize::new(0));
    std::thread::scope(|threads| {
        for permits in [1, 1, 2, 3, 4] {
            threads.spawn(move || {
                for round in 0..500 {
                    let _permit = match round % 2 {
                        0 => semaphore.blocking_permit(permits),
                        _ => atomically(|tx| semaphore.permit_tx(tx, permits)).wait(),
                    };
                    assert!(held.fetch_add(permits, SeqCst) + permits <= 4);
                    held.fetch_sub(permits, SeqCst);
                }
            });
        }
    });
    assert_eq!(commit(|tx| semaphore.available(tx)), 4);
}

#[test]
fn a_guard_gives_back_exactly_what_it_took() {
    let _alone = alone();
    let semaphore = TSemaphore::new(5);
    let available = || commit(|tx| semaphore.available(tx));
    drop(undone(|tx| semaphore.permit_tx(tx, 2)));
    now(|tx| semaphore.permit_tx(tx, 2).map(drop));
    assert_eq!(available(), 5);

    let guards = (now(|tx| semaphore.permit_tx(tx, 2)), semaphore.try_permit(2).unwrap());
    assert!(available() == 1 && semaphore.try_permit(2).is_none());
    drop(guards);
    semaphore.blocking_permit(1).forget();
    assert_eq!(available(), 4);
}

#[test]
fn cancelling_a_holder_gives_its_permits_to_a_waiter() {
    let _alone = alone();
    let semaphore = TSemaphore::new(2);
    let holder = Task::parked(async {
        let _permit = semaphore.permit(2).await;
        std::future::pending::<()>().await
    });
    let [cancelled, waiter] = [(); 2].map(|()| Task::parked(semaphore.permit(2)));
    drop((holder, cancelled));
    drop(waiter.finish());
    assert_eq!(commit(|tx| semaphore.available(tx)), 2);
}

#[test]
fn a_large_request_does_not_hold_up_a_small_one() {
    let _alone = alone();
    let semaphore = TSemaphore::new(0);
    let [large, small] = [3, 1].map(|permits| Task::parked(semaphore.permit(permits)));
    commit(|tx| semaphore.release(tx, 1));
    assert!(!large.is_woken());
    small.finish().forget();
    commit(|tx| semaphore.release(tx, 3));
    large.finish().forget();
}

#[test]
fn a_release_wakes_only_the_waiters_that_it_can_serve_oldest_first() {
    let _alone = alone();
    let (budget, served) = (&TSemaphore::new(0), &RefCell::new(Vec::new()));
    let request = |size| {
        Task::parked(async move {
            budget.permit(size).await.forget();
            served.borrow_mut().push(size);
        })
    };
    let mut waiters: Vec<_> = (1000..2000).rev().map(request).collect();
    for (released, sizes) in [(999, &[][..]), (501, &[1500]), (5000, &[1999, 1998, 1003])] {
        commit(|tx| budget.release(tx, released));
        assert_eq!(settle(&mut waiters), sizes.len());
        assert_eq!(served.take(), sizes);
    }
}

#[test]
fn a_woken_waiter_that_gives_up_passes_the_turn_to_one_of_another_size() {
    let _alone = alone();
    let semaphore = TSemaphore::new(0);
    let [small, too_large, large] =
        [1, 9, 3].map(|permits| Task::parked(semaphore.permit(permits)));
    commit(|tx| semaphore.release(tx, 3));
    drop(small);
    assert!(!too_large.is_woken());
    large.finish().forget();
}

#[tokio::test(start_paused = true)]
#[expect(clippy::await_holding_lock, reason = "the lock is for the whole test")]
async fn a_waiter_is_served_although_the_holder_keeps_asking_again() {
    let _alone = alone();
    for (own, wanted) in [(2, 2), (1, 2)] {
        let semaphore = TSemaphore::new(2);
        let looping = semaphore.clone();
        let holder = tokio::spawn(async move {
            loop {
                let _permit = looping.permit(own).await;
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        });
        tokio::task::yield_now().await;
        let waited = tokio::time::timeout(Duration::from_secs(10), semaphore.permit(wanted)).await;
        assert!(waited.is_ok(), "the only waiter was passed over ten times");
        holder.abort();
    }
}

#[test]
fn a_fair_semaphore_serves_a_large_request_before_the_small_ones_behind_it() {
    let _alone = alone();
    let semaphore = TSemaphore::fair(3);
    let held = semaphore.blocking_permit(1);
    let [large, mut small] = [3, 1].map(|permits| Task::parked(semaphore.permit(permits)));
    assert!(semaphore.try_permit(1).is_none() && semaphore.try_permit(0).is_some());
    drop(held);
    assert!(small.poll().is_pending());
    let held = large.finish();
    assert!(small.poll().is_pending());
    drop(held);
    drop(small.finish());
    assert!(semaphore.try_permit(3).is_some());
}

#[test]
fn closing_fails_every_waiter_that_can_fail_and_hands_out_no_more() {
    let _alone = alone();
    for semaphore in [TSemaphore::new(1), TSemaphore::fair(1)] {
        let held = semaphore.blocking_permit(1);
        let mut cannot_fail = Task::parked(semaphore.permit(1));
        let waiters = [1, 1, 2].map(|permits| Task::parked(semaphore.permit_or_closed(permits)));
        assert_eq!(
            [semaphore.close(), semaphore.close(), semaphore.is_closed()],
            [true, false, true]
        );
        drop(held);
        assert!(cannot_fail.poll().is_pending());
        assert!(waiters.into_iter().all(|task| task.finish().err() == Some(ClosedError)));
        assert!(semaphore.try_permit(1).is_none());
        assert_eq!(commit(|tx| semaphore.available(tx)), 1);
    }
}

#[test]
fn only_a_newcomer_that_robs_a_starving_waiter_yields() {
    let _alone = alone();
    let semaphore = TSemaphore::new(0);
    let mut waiter = Task::parked(semaphore.permit(2));
    let takes_one = || Task::new(atomically(|tx| semaphore.acquire(tx, 1))).poll().is_ready();
    for _ in 0..3 {
        commit(|tx| semaphore.release(tx, 2));
        assert!(takes_one() && waiter.poll().is_pending());
        assert!(takes_one(), "what is left is of no use to the waiter");
    }
    commit(|tx| semaphore.release(tx, 2));
    assert!(!takes_one() && waiter.poll().is_ready());
}

#[test]
fn closing_reaches_all_of_a_fair_line_though_its_head_is_not_polled() {
    let _alone = alone();
    let semaphore = TSemaphore::fair(0);
    let [_head, second] = [(); 2].map(|()| Task::parked(semaphore.permit_or_closed(1)));
    semaphore.close();
    assert!(second.finish().is_err());
    assert!(Task::new(semaphore.permit_or_closed(1)).finish().is_err());
}
