use crate::harness::{Task, now, undone};
use crate::support::{Census, alone, commit};
use futures::FutureExt;
use tvar_channels::{ClosedError, SendError, TryRecvError, oneshot_channel};

#[test]
fn the_value_arrives_once_however_often_the_wait_is_cancelled() {
    let _alone = alone();
    let (census, (sender, mut receiver)) = (Census::default(), oneshot_channel());
    assert!((&mut receiver).now_or_never().is_none());
    assert_eq!(receiver.try_recv(), Err(TryRecvError::Empty));
    let waiting = Task::parked(&mut receiver);
    sender.send(census.value(1)).unwrap();
    assert_eq!(waiting.finish(), Ok(census.value(1)));
    assert_eq!(receiver.blocking_recv(), Err(ClosedError));
}

#[test]
fn each_end_learns_that_the_other_has_gone() {
    let _alone = alone();
    let (sender, receiver) = oneshot_channel::<u8>();
    let waiting = Task::parked(receiver);
    drop(sender);
    assert_eq!(waiting.finish(), Err(ClosedError));

    for by_drop in [true, false] {
        let (sender, receiver) = oneshot_channel();
        let waiting = Task::parked(sender.closed());
        let _receiver = (!by_drop).then_some(receiver).inspect(|receiver| _ = receiver.close());
        waiting.finish();
        assert_eq!(sender.send(1), Err(SendError(1)));
    }
}

#[test]
fn only_the_first_send_that_commits_counts() {
    let _alone = alone();
    let (sender, receiver) = oneshot_channel();
    undone(|tx| sender.send_tx(tx, 1)).unwrap();
    assert_eq!(commit(|tx| [2, 3].map(|n| sender.send_tx(tx, n))), [Ok(()), Err(SendError(3))]);
    assert_eq!(sender.send(4), Err(SendError(4)));
    assert_eq!(now(|tx| receiver.recv_tx(tx)).unwrap().into_inner(), Some(2));
}
