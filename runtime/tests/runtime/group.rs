use crate::support::*;
use std::future::pending;
use std::sync::Arc;
use tvar::{JoinError, Retry, TaskGroup};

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
