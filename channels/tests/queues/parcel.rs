use crate::harness::{Task, assert_delivers_in_order, now, undone};
use crate::support::{Census, alone, commit, conflicts, on_another_thread};
use std::cell::Cell;
use std::sync::{Barrier, Mutex};
use tvar_channels::{Parcel, Receiver, SendError, channel};
use tvar_stm::{TVar, Tx, atomically};

#[test]
fn take_from_either_update_and_send_on_is_one_step() {
    let _alone = alone();
    let census = Census::default();
    let [(_left, from_left), (right, from_right), (out, from_out)] = [(); 3].map(|()| channel(1));
    let moved = TVar::new(0);
    out.try_send(census.value(0)).unwrap();
    let mut relay = Task::waiting(|tx| {
        let parcel = tx.or_else(|| from_left.recv_tx(tx), || from_right.recv_tx(tx))?.unwrap();
        moved.modify(tx, |moved| *moved += 1);
        out.send_parcel(tx, &parcel)?.unwrap();
        Ok(parcel)
    });

    right.try_send(census.value(1)).unwrap();
    assert!(relay.is_woken() && relay.poll().is_pending());
    assert_eq!((from_right.len(), moved.load()), (1, 0));

    from_out.try_recv().unwrap();
    assert_eq!(relay.finish().into_inner(), None);
    assert_eq!((from_right.len(), moved.load(), census.alive()), (0, 1, 1));
    assert_eq!(from_out.try_recv(), Ok(census.value(1)));
}

#[test]
fn a_parcel_keeps_its_value_unless_the_send_commits() {
    let _alone = alone();
    let (census, (sender, receiver)) = (Census::default(), channel(1));
    let parcel = Parcel::new(census.value(1));
    undone(|tx| sender.send_parcel(tx, &parcel)).unwrap().unwrap();
    sender.try_send(census.value(0)).unwrap();
    drop(Task::waiting(|tx| sender.send_parcel(tx, &parcel)));
    drop(receiver);
    assert_eq!(now(|tx| sender.send_parcel(tx, &parcel)), Err(SendError(())));
    assert_eq!(parcel.into_inner(), Some(census.value(1)));
}

#[test]
fn a_parcel_from_an_undone_receive_is_empty() {
    let _alone = alone();
    let (census, (sender, receiver)) = (Census::default(), channel(1));
    sender.try_send(census.value(1)).unwrap();
    drop(undone(|tx| receiver.recv_tx(tx)));
    let from_abort = undone(|tx| receiver.recv_tx(tx).unwrap().unwrap());
    let from_block = commit(|tx| tx.nested(|| Err::<(), _>(receiver.recv_tx(tx))).unwrap_err());
    assert_eq!(from_abort.into_inner(), None);
    assert_eq!(from_block.unwrap().unwrap().into_inner(), None);
    assert_eq!(receiver.try_recv(), Ok(census.value(1)));
}

#[test]
fn a_transfer_moves_the_value_only_if_it_commits() {
    let _alone = alone();
    let parcel = Parcel::new(1);
    let (not_moved, moved) = (undone(|tx| parcel.transfer(tx)), commit(|tx| parcel.transfer(tx)));
    assert_eq!([parcel, not_moved, moved].map(Parcel::into_inner), [None, None, Some(1)]);
}

#[test]
fn only_one_of_two_racing_sends_gets_a_parcel() {
    let _alone = alone();
    let ((sender, receiver), parcel) = (channel(2), Parcel::new(1));
    let (other_sender, other_receiver) = channel(2);
    assert!(conflicts(
        |tx| parcel.is_empty(tx) || sender.send_parcel(tx, &parcel).is_ok(),
        |tx| other_sender.send_parcel(tx, &parcel),
    ));
    assert_eq!((receiver.len(), other_receiver.try_recv()), (0, Ok(1)));
}

#[test]
fn opening_a_parcel_on_another_thread_cancels_a_send_that_has_not_committed() {
    let _alone = alone();
    let ((sender, receiver), shared) = (channel(1), Mutex::new(Some(Parcel::new(1))));
    commit(|tx| {
        let offered = shared.lock().unwrap().as_ref().map(|parcel| sender.send_parcel(tx, parcel));
        if offered.is_some() {
            let parcel = shared.lock().unwrap().take().unwrap();
            on_another_thread(|| assert_eq!(parcel.into_inner(), Some(1)));
        }
    });
    assert!(receiver.is_empty());
}

#[test]
fn a_receiver_that_loses_a_value_to_a_rival_runs_again_instead_of_falling_back() {
    let _alone = alone();
    let (sender, receiver) = channel(2);
    sender.blocking_send_many([1, 2]).unwrap();
    let is_first_attempt = Cell::new(true);
    let look = |tx: &Tx| {
        let parcel = receiver.recv_tx(tx)?.unwrap();
        if is_first_attempt.take() {
            on_another_thread(|| assert_eq!(receiver.try_recv(), Ok(1)));
        }
        parcel.inspect(tx, |value| Some(*value))
    };
    assert_eq!(atomically(|tx| tx.or_else(|| look(tx), || Ok(None))).wait(), Some(2));
}

#[test]
fn inspecting_two_values_in_opposite_orders_does_not_deadlock() {
    let _alone = alone();
    let [(to_a, a), (to_b, b)] = [(); 2].map(|()| channel(2));
    to_a.blocking_send_many([1, 2]).unwrap();
    to_b.blocking_send_many([10, 20]).unwrap();
    let both_inside = Barrier::new(2);
    let add = |outer: &Receiver<i32>, inner: &Receiver<i32>| {
        let is_first_attempt = Cell::new(true);
        let sum = atomically(|tx| {
            let (outer, inner) = (outer.recv_tx(tx)?.unwrap(), inner.recv_tx(tx)?.unwrap());
            outer.inspect(tx, |x| {
                if is_first_attempt.take() {
                    both_inside.wait();
                }
                inner.inspect(tx, |y| x + y)
            })?
        });
        sum.wait()
    };
    let mut sums = std::thread::scope(|threads| {
        let other = threads.spawn(|| add(&a, &b));
        [add(&b, &a), other.join().unwrap()]
    });
    sums.sort_unstable();
    assert_eq!(sums, [11, 22]);
}

#[test]
fn nothing_is_lost_doubled_or_reordered() {
    let _alone = alone();
    let (sender, receiver) = channel(8);
    assert_delivers_in_order(
        |item| {
            let parcel = Parcel::new(item);
            atomically(|tx| sender.send_parcel(tx, &parcel)).wait().unwrap();
            assert_eq!(parcel.into_inner(), None);
        },
        || {
            let receive = atomically(|tx| {
                let parcel = receiver.recv_tx(tx)?.unwrap();
                Ok((parcel.inspect(tx, |item| *item)?, parcel))
            });
            let (seen, parcel) = receive.wait();
            assert_eq!(parcel.into_inner(), Some(seen));
            seen
        },
    );
}
