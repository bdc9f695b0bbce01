//! Users' `Clone` and `Drop` that panic, and long chains of handles.

use crate::harness::{Task, now};
use crate::support::{alone, commit};
use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use tvar_channels::{
    Parcel, TChan, TMVar, TPromise, TQueue, channel, oneshot_channel, unbounded_channel,
    watch_channel,
};
use tvar_stm::Tx;

fn panics<T>(work: impl FnOnce() -> T) -> bool {
    catch_unwind(AssertUnwindSafe(work)).is_err()
}

/// Cloning it panics if it is `true`.
struct Brittle(bool);

impl Clone for Brittle {
    fn clone(&self) -> Self {
        assert!(!self.0, "planned");
        Brittle(false)
    }
}

#[test]
fn a_step_whose_clone_panics_has_changed_nothing() {
    let _alone = alone();
    let queue: TQueue<_> = [Brittle(false), Brittle(true)].into_iter().collect();
    let (slot, chan) = (TMVar::new(Brittle(true)), TChan::new());
    let subscriber = commit(|tx| chan.subscribe(tx));
    now(|tx| chan.publish(tx, Brittle(true)));
    commit(|tx| {
        assert!(panics(|| queue.drain(tx)));
        assert!(queue.pop(tx).is_ok() && panics(|| queue.pop(tx)) && panics(|| queue.try_pop(tx)));
        assert!(panics(|| slot.take(tx)) && panics(|| subscriber.recv(tx)));
    });
    assert_eq!(commit(|tx| (queue.len(tx), slot.is_empty(tx), subscriber.len(tx))), (1, false, 1));
}

/// Dropping it panics if it is `true`.
#[derive(Clone)]
struct Faulty(bool, #[expect(dead_code, reason = "it is counted")] Arc<()>);

impl Drop for Faulty {
    fn drop(&mut self) {
        assert!(!self.0, "planned");
    }
}

#[test]
fn a_panicking_drop_strands_no_other_value() {
    let _alone = alone();
    let token = Arc::new(());
    let values = || (0..1000).map(|n| Faulty(n % 400 == 0, token.clone()));

    let (sender, receiver) = unbounded_channel();
    assert!(sender.blocking_send_many(values()).is_ok());
    assert!(panics(|| drop(receiver)) && sender.is_closed());
    assert_eq!(Arc::strong_count(&token), 1, "channel");

    let chan = TChan::new();
    let subscriber = commit(|tx| chan.subscribe(tx));
    now(|tx| values().try_for_each(|value| chan.publish(tx, value)));
    assert!(panics(|| drop(subscriber)));
    assert_eq!(Arc::strong_count(&token), 1, "broadcast");

    let queue = TQueue::new();
    now(|tx| values().try_for_each(|value| queue.push(tx, value)));
    assert!(panics(|| drop(queue)));
    assert_eq!(Arc::strong_count(&token), 1, "queue");
}

#[test]
fn a_value_whose_receive_ends_in_a_wakers_panic_does_not_stay_in_the_channel() {
    struct Panics;
    impl Wake for Panics {
        fn wake(self: Arc<Self>) {
            panic!("planned");
        }
    }
    let _alone = alone();
    let (token, (sender, receiver)) = (Arc::new(()), channel(1));
    sender.try_send(token.clone()).unwrap();
    let (mut blocked, waker) = (Box::pin(sender.reserve()), Waker::from(Arc::new(Panics)));
    assert!(blocked.as_mut().poll(&mut Context::from_waker(&waker)).is_pending());
    assert!(panics(|| receiver.try_recv()));
    assert_eq!(Arc::strong_count(&token), 1);
    assert!(Task::new(blocked).finish().is_ok());
}

type Link = Box<dyn Any + Send + Sync>;

/// Makes a step that moves a value in. Nothing else runs, so its first attempt commits.
fn once(link: Link, step: impl Fn(&Tx, Link)) {
    let link = std::cell::Cell::new(Some(link));
    commit(|tx| step(tx, link.take().unwrap()));
}

#[test]
fn chains_of_handles_drop_without_deep_recursion() {
    let _alone = alone();
    let kinds: [fn(Link) -> Link; 9] = [
        |link| {
            let (sender, receiver) = channel(1);
            sender.try_send(link).unwrap();
            Box::new(receiver)
        },
        |link| {
            let (sender, receiver) = oneshot_channel();
            sender.send(link).unwrap();
            Box::new(receiver)
        },
        |link| {
            let mut sink = channel(1).0.into_sink();
            futures::SinkExt::start_send_unpin(&mut sink, link).unwrap();
            Box::new(sink)
        },
        |link| {
            let chan = TChan::new();
            let subscriber = commit(|tx| chan.subscribe(tx));
            once(link, |tx, link| chan.publish(tx, link).unwrap());
            Box::new(subscriber)
        },
        |link| Box::new(Parcel::new(link)),
        |link| Box::new(TQueue::from_iter([link])),
        |link| Box::new(TMVar::new(link)),
        |link| Box::new(TPromise::from(link)),
        |link| Box::new(watch_channel(link).1),
    ];
    for wrap in kinds {
        let token = Arc::new(());
        let chain = (0..2000).fold(Box::new(token.clone()) as Link, |link, _| wrap(link));
        let small_stack = std::thread::Builder::new().stack_size(256 << 10);
        small_stack.spawn(|| drop(chain)).unwrap().join().unwrap();
        assert_eq!(Arc::strong_count(&token), 1);
    }
}
