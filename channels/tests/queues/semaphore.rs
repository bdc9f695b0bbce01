use crate::harness::{Task, now, undone};
use crate::support::{alone, check_against_model, commit};
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use tvar_channels::TSemaphore;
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
    let [mut large, small] = [3, 1].map(|permits| Task::parked(semaphore.permit(permits)));
    commit(|tx| semaphore.release(tx, 1));
    assert!(large.poll().is_pending());
    small.finish().forget();
    commit(|tx| semaphore.release(tx, 3));
    large.finish().forget();
}
