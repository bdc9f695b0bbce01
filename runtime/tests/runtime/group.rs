use crate::support::*;
use futures::FutureExt;
use std::future::pending;
use std::sync::Arc;
use std::task::{Context, Wake, Waker};
use tvar::{JoinError, Retry, TVar, TaskGroup};

#[tokio::test]
async fn drop_cancels_members() {
    let group = TaskGroup::new();
    let first = group.spawn(pending::<()>()).await;
    let second = attempt(|tx| group.spawn_tx(tx, pending::<()>())).unwrap();
    drop(group);
    assert_eq!(first.await, Err(JoinError::Cancelled));
    assert_eq!(second.await, Err(JoinError::Cancelled));
}

#[tokio::test]
async fn waiting_after_cancel_returns_when_all_is_dropped() {
    let (group, held) = (TaskGroup::new(), Arc::new(()));
    for _ in 0..10 {
        let held = held.clone();
        group.spawn(async move { (pending::<()>().await, held) }).await;
    }
    group.cancel();
    (&group).await;
    assert_eq!(Arc::strong_count(&held), 1);
    assert_eq!(group.spawn(async { 1 }).await.await, Ok(1));
}

#[tokio::test]
async fn full_group_refuses_and_a_panic_frees_its_place() {
    let group = TaskGroup::with_limit(1);
    group.spawn(async { panic!("member") }).await;
    let refused = group.try_spawn(async { 5 }).unwrap_err();
    assert!(attempt(|tx| group.spawn_tx(tx, async {})).is_none());
    assert_eq!(group.spawn(refused).await.await, Ok(5));
}

#[tokio::test]
async fn undone_spawn_takes_no_place() {
    let group = TaskGroup::with_limit(1);
    attempt(|tx| group.spawn_tx(tx, async {}).and(Err::<(), _>(Retry)));
    assert_eq!(look(|tx| group.len(tx)), 0);
    assert!(panic_message(|| TaskGroup::with_limit(0)).contains("1 or more"));
}

#[tokio::test(start_paused = true)]
async fn join_next_reports_each_end_once() {
    let group = TaskGroup::new();
    assert_eq!(group.join_next().await, None);
    group.spawn(async {}).await;
    group.spawn(pending::<()>()).await.cancel();
    group.spawn(async { panic!("member") }).await;
    group.spawn(tokio::time::sleep(SECOND)).await;
    settle().await;
    let panicked = Err(JoinError::Panicked("member".into()));
    for expected in
        [Some(panicked), Some(Err(JoinError::Cancelled)), Some(Ok(())), Some(Ok(())), None]
    {
        assert_eq!(group.join_next().await, expected);
    }
}

#[tokio::test(start_paused = true)]
async fn group_has_room_as_soon_as_its_member_is_seen_to_have_ended() {
    struct Watcher(Arc<TaskGroup>, TVar<Option<usize>>);
    impl Wake for Watcher {
        fn wake(self: Arc<Self>) {
            look(|tx| self.1.write(tx, Some(self.0.len(tx))));
        }
    }
    let (group, len) = (Arc::new(TaskGroup::with_limit(1)), TVar::new(None));
    let mut member = group.spawn(async {}).await;
    let waker = Waker::from(Arc::new(Watcher(group, len.clone())));
    assert!(member.poll_unpin(&mut Context::from_waker(&waker)).is_pending());
    settle().await;
    assert_eq!(len.load(), Some(0));
}

#[tokio::test(start_paused = true)]
async fn cancelling_in_a_transaction_takes_effect_only_if_it_commits() {
    let (group, task) = (TaskGroup::new(), tvar::spawn(pending::<()>()));
    let member = group.spawn(pending::<()>()).await;
    for commits in [false, true] {
        attempt(|_| {
            task.cancel();
            group.cancel();
            tvar::check(commits)
        });
        settle().await;
        assert_eq!(look(|tx| [task.is_finished(tx), member.is_finished(tx)]), [commits; 2]);
    }
}
