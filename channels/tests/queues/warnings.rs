//! A transaction that nobody could ever help gets a warning when it parks.

use crate::harness::{Task, now};
use crate::support::{alone, commit};
use futures::{SinkExt, StreamExt};
use std::sync::{Arc, Mutex};
use tracing::field::Field;
use tracing::{Event, Level, Metadata, Subscriber, span};
use tvar_channels::{
    Changes, Derived, TBarrier, TChan, TMVar, TQueue, TSemaphore, channel, oneshot_channel,
    watch_channel,
};
use tvar_stm::{Retry, TVar, Tx, atomically};

#[derive(Clone)]
struct Events {
    level: Level,
    text: Arc<Mutex<String>>,
}

impl Subscriber for Events {
    fn event(&self, event: &Event<'_>) {
        let mut text = self.text.lock().unwrap();
        event.record(&mut |_: &Field, value: &dyn std::fmt::Debug| *text += &format!("{value:?} "));
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        *metadata.level() == self.level
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

/// What is logged when the transaction parks. It counts as made at the caller's line.
#[track_caller]
fn logged<T>(transaction: impl Fn(&Tx) -> Result<T, Retry>) -> String {
    logged_at(Level::WARN, atomically(transaction))
}

fn logged_at(level: Level, future: impl Future) -> String {
    let events = Events { level, text: Arc::default() };
    tracing::subscriber::with_default(events.clone(), || drop(Task::parked(future)));
    events.text.lock().unwrap().clone()
}

#[test]
fn a_future_or_stream_parks_under_the_line_that_made_it() {
    let _alone = alone();
    let ((full, _receiver), (answer, _question)) = (channel(1), oneshot_channel::<()>());
    let (level, watcher) = watch_channel(0);
    full.try_send(()).unwrap();
    let ((_sender, empty), (_reply, asked)) = (channel::<()>(1), oneshot_channel::<()>());
    let (permits, fair, chan) = (TSemaphore::new(0), TSemaphore::fair(0), TChan::<()>::new());
    let _oldest = Task::parked(fair.permit(1));
    let (var, subscribe) = (TVar::new(0), || commit(|tx| chan.subscribe(tx)));
    for event in [
        logged_at(Level::TRACE, full.reserve()),
        logged_at(Level::TRACE, full.closed()),
        logged_at(Level::TRACE, answer.closed()),
        logged_at(Level::TRACE, level.closed()),
        logged_at(Level::TRACE, watcher.changed()),
        logged_at(Level::TRACE, watcher.wait_for(|&level| level > 0)),
        logged_at(Level::TRACE, full.send(())),
        logged_at(Level::TRACE, full.send_many([()])),
        logged_at(Level::TRACE, full.clone().into_sink().send(())),
        logged_at(Level::TRACE, empty.recv()),
        logged_at(Level::TRACE, empty.recv_many(&mut Vec::new(), 1)),
        logged_at(Level::TRACE, empty.clone().into_stream().next()),
        logged_at(Level::TRACE, asked),
        logged_at(Level::TRACE, watcher.clone().into_stream().skip(1).next()),
        logged_at(Level::TRACE, permits.permit(1)),
        logged_at(Level::TRACE, fair.permit(1)),
        logged_at(Level::TRACE, subscribe().recv_async()),
        logged_at(Level::TRACE, subscribe().into_stream().next()),
        logged_at(Level::TRACE, TBarrier::new(2).wait()),
        logged_at(Level::TRACE, Changes::from_now(&var).next()),
        logged_at(Level::TRACE, Derived::new(|tx| Ok(var.get(tx))).skip(1).next()),
    ] {
        assert!(event.contains(file!()), "{event}");
    }
    permits.close();
    for warning in
        [logged_at(Level::WARN, permits.permit(1)), logged_at(Level::WARN, permits.permit(1))]
    {
        assert!(warning.contains(file!()), "{warning}");
    }
}

#[test]
fn a_wait_for_the_transactions_own_steps_is_reported_with_its_line() {
    let _alone = alone();
    let (queue, (sender, _receiver), chan) = (TQueue::bounded(1), channel(2), TChan::bounded(1));
    let _subscriber = commit(|tx| chan.subscribe(tx));
    let (slot, barrier, permits) = (TMVar::new(1), TBarrier::new(2), TSemaphore::new(1));
    let full = TQueue::bounded(1);
    now(|tx| full.push(tx, 1));
    permits.close();
    for (warning, reason) in [
        (logged(|tx| (0..2).try_for_each(|n| queue.push(tx, n))), "adds more"),
        (logged(|tx| queue.push_front(tx, 1).and(queue.push(tx, 2))), "adds more"),
        (logged(|tx| (0..3).try_for_each(|n| sender.send_tx(tx, n).map(drop))), "adds more"),
        (logged(|tx| Ok((full.pop(tx)?, full.pop(tx)?))), "takes more"),
        (logged(|tx| (0..2).try_for_each(|n| chan.publish(tx, n))), "publishes more"),
        (logged(|tx| Ok((slot.take(tx)?, slot.take(tx)?))), "`TMVar`"),
        (logged(|tx| barrier.arrive(tx).passed(tx)), "barrier"),
        (logged(|tx| permits.acquire(tx, 1)), "closed"),
    ] {
        assert!(warning.contains(reason) && warning.contains(file!()), "{reason}: {warning}");
    }
}

#[test]
fn a_wait_that_others_can_end_is_not() {
    let _alone = alone();
    let queue = TQueue::bounded(2);
    now(|tx| queue.push(tx, 0));
    assert_eq!(logged(|tx| (0..2).try_for_each(|n| queue.push(tx, n))), "");
    assert_eq!(logged(|tx| Ok((queue.pop(tx)?, queue.pop(tx)?))), "");
}
