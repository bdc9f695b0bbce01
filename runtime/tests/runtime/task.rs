use crate::support::*;
use std::cell::{Cell, RefCell};
use std::future::pending;
use std::sync::Arc;
use tvar::{JoinError, Retry, TVar, atomically, check, spawn, spawn_tx};

#[tokio::test]
async fn await_moves_out_a_value_that_is_neither_clone_nor_sync() {
    struct Unique(Cell<u8>);
    let task = spawn(async { Unique(Cell::new(7)) });
    atomically(|tx| task.finished(tx)).await;
    assert_eq!(task.await.unwrap().0.get(), 7);
}

#[tokio::test]
async fn join_is_a_branch_and_can_be_repeated() {
    let (slow, quick) = (spawn(pending()), spawn(async { 2 }));
    for _ in 0..2 {
        assert_eq!(atomically(|tx| tx.or_else(|| slow.join(tx), || quick.join(tx))).await, Ok(2));
    }
    quick.cancel();
    assert_eq!(quick.await, Ok(2));
}

#[tokio::test]
async fn panic_gives_its_message() {
    let code = 7;
    let formatted = spawn(async move { panic!("code {code}") }).await;
    assert_eq!(formatted, Err::<(), _>(JoinError::Panicked("code 7".into())));
    let literal = spawn(async { panic!("plain") }).await;
    assert_eq!(literal, Err::<(), _>(JoinError::Panicked("plain".into())));
}

#[tokio::test]
async fn cancel_before_the_first_poll_drops_the_future_first() {
    let held = Arc::new(());
    let inside = held.clone();
    let task = spawn(async move { panic!("polled {inside:?}") });
    task.cancel();
    assert_eq!(task.await, Err::<(), _>(JoinError::Cancelled));
    assert_eq!(Arc::strong_count(&held), 1);
}

#[tokio::test(start_paused = true)]
async fn panic_while_being_cancelled_is_reported() {
    let task = spawn(async {
        let _bomb = OnDrop(|| panic!("in drop"));
        pending::<()>().await
    });
    settle().await;
    task.cancel();
    assert_eq!(task.await, Err(JoinError::Panicked("in drop".into())));
}

#[test]
fn runtime_shutdown_cancels() {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let handle = runtime.handle().clone();
    let _entered = handle.enter();
    let before = spawn(pending::<()>());
    drop(runtime);
    let after = spawn(async {});
    for task in [before, after] {
        assert_eq!(attempt(|tx| task.join(tx)), Some(Err(JoinError::Cancelled)));
    }
}

#[tokio::test(start_paused = true)]
async fn spawn_tx_starts_once_and_only_on_commit() {
    let (gate, runs) = (TVar::new(false), TVar::new(0));
    let spawning = atomically(|tx| {
        let runs = runs.clone();
        let task = spawn_tx(tx, atomically(move |tx| Ok(runs.modify(tx, |n| *n += 1))));
        check(*gate.read(tx)).map(|()| task)
    });
    let opening = async {
        settle().await;
        assert_eq!(runs.load(), 0);
        gate.store(true);
    };
    let (task, ()) = tokio::join!(spawning, opening);
    task.await.unwrap();
    settle().await;
    assert_eq!(runs.load(), 1);
}

#[tokio::test]
async fn task_of_an_undone_block_ends_cancelled() {
    let escaped = RefCell::new(None);
    attempt(|tx| {
        escaped.replace(Some(spawn_tx(tx, async {})));
        Err::<(), _>(Retry)
    });
    assert_eq!(escaped.take().unwrap().await, Err(JoinError::Cancelled));
}

#[test]
fn misuse_names_the_fix() {
    assert!(panic_message(|| spawn(async {})).contains("needs a tokio runtime"));
    assert!(panic_message(|| look(|_| spawn(async {}))).contains("spawn_tx"));
}
