use crate::harness::{Task, copies, undone};
use crate::support::alone;
use futures::executor::block_on_stream;
use futures::{FutureExt, StreamExt};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;
use std::sync::Arc;
use tvar_channels::Changes;
use tvar_stm::TVar;

#[test]
fn yields_the_latest_value_once_after_any_committed_write() {
    let _alone = alone();
    let steps = prop::collection::vec((0..3, 0..2), 0..40);
    let outcome = TestRunner::deterministic().run(&(any::<bool>(), steps), |(from_now, steps)| {
        let var = TVar::new(0);
        let (mut changes, mut unseen) = match from_now {
            true => (Changes::from_now(&var), None),
            false => (Changes::new(&var), Some(0)),
        };
        for (step, value) in steps {
            match step {
                0 => _ = (var.store(value), unseen.insert(value)),
                1 => undone(|tx| var.write(tx, value)),
                _ => prop_assert_eq!(changes.next().now_or_never(), unseen.take().map(Some)),
            }
        }
        Ok(())
    });
    outcome.unwrap();
}

#[test]
fn a_write_wakes_every_stream() {
    let _alone = alone();
    let var = TVar::new(0);
    let mut streams = [(); 3].map(|()| Changes::from_now(&var));
    let waiting = streams.each_mut().map(|stream| Task::parked(stream.next()));
    var.store(1);
    assert_eq!(waiting.map(Task::finish), [Some(1); 3]);
}

#[test]
fn a_reader_never_goes_back_or_repeats_and_sees_the_last_value() {
    let _alone = alone();
    let var = TVar::new(0);
    std::thread::scope(|threads| {
        threads.spawn(|| (1..=20_000).for_each(|n| var.store(n)));
        let seen = block_on_stream(Changes::new(&var)).take_while(|&n| n < 20_000);
        assert!(seen.collect::<Vec<_>>().is_sorted_by(|a, b| a < b));
    });
}

#[test]
fn skipped_values_are_not_kept() {
    let _alone = alone();
    let token = Arc::new(());
    let var = TVar::new(token.clone());
    let changes = Changes::new(&var);
    (0..10).for_each(|_| var.store(token.clone()));
    assert_eq!(copies(&token), 1);
    drop((var, changes));
    assert_eq!(copies(&token), 0);
}
