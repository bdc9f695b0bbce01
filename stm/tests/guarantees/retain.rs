use std::cell::{Cell, RefCell};
use std::rc::Rc;
use std::sync::{Arc, Weak};
use std::task::{Context, Waker};
use tvar_stm::{Poller, Retry, TVar, Tx, after_attempt, atomically, check, on_commit};

#[test]
fn retained_value_lasts_from_one_retry_to_the_next_or_to_the_end() {
    let (open, mut poller) = (TVar::new(false), Poller::new());
    let (made, seen) = (RefCell::new(Vec::<Weak<()>>::new()), Cell::new(0));
    let transaction = |tx: &Tx| {
        let value = Arc::new(());
        made.borrow_mut().push(Arc::downgrade(&value));
        seen.set(tx.retained().len());
        let _ = tx.nested(|| Err::<(), _>(tx.retain(value)));
        check(open.get(tx))
    };
    let alive = || made.borrow().iter().map(Weak::strong_count).collect::<Vec<_>>();
    let cx = &mut Context::from_waker(Waker::noop());
    assert!(poller.poll(cx, transaction).is_pending());
    assert_eq!((seen.get(), alive()), (0, vec![1]));
    assert!(poller.poll(cx, transaction).is_pending());
    assert_eq!((seen.get(), alive()), (1, vec![0, 1]));
    poller.cancel();
    assert_eq!(alive(), [0, 0]);
    assert!(poller.poll(cx, transaction).is_pending());
    open.store(true);
    assert!(poller.poll(cx, transaction).is_ready());
    assert_eq!((seen.get(), alive()), (1, vec![0; 4]));
}

#[test]
fn value_of_an_attempt_that_does_not_wait_is_gone_before_later_work() {
    let was_alive = Rc::new(Cell::new(true));
    atomically(|tx| {
        let value = Arc::new(());
        let (weak, was_alive) = (Arc::downgrade(&value), was_alive.clone());
        after_attempt(move || was_alive.set(weak.strong_count() > 0));
        Ok(tx.retain(value))
    })
    .wait();
    assert!(!was_alive.get());
}

#[test]
fn on_commit_runs_at_once_outside_and_is_undone_with_its_block() {
    let total = Rc::new(Cell::new(0));
    let add = |n| {
        let total = total.clone();
        on_commit(move || total.set(total.get() + n));
    };
    add(1);
    atomically(|tx| {
        let undone = || {
            add(10);
            Err(Retry)
        };
        tx.or_else(undone, || Ok(add(100)))
    })
    .wait();
    assert_eq!(total.get(), 101);
}
