use crate::support::*;
use tvar::{CancellationToken, Retry, atomically, spawn};

#[tokio::test(start_paused = true)]
async fn cancelling_goes_down_and_never_up() {
    let root = CancellationToken::new();
    let (left, right) = (root.child(), root.child());
    let leaf = right.child();
    let waiter = spawn(atomically(move |tx| leaf.cancelled(tx)));
    left.cancel();
    settle().await;
    let seen = look(|tx| [left.is_cancelled(tx), root.is_cancelled(tx), waiter.is_finished(tx)]);
    assert_eq!(seen, [true, false, false]);
    root.cancel();
    waiter.await.unwrap();
    assert!(look(|tx| root.child().is_cancelled(tx)));
}

#[test]
fn undone_cancel_has_no_effect() {
    let token = CancellationToken::new();
    attempt(|tx| {
        token.cancel_tx(tx);
        Err::<(), _>(Retry)
    });
    assert!(!look(|tx| token.is_cancelled(tx)));
}

#[test]
fn long_chain_needs_no_deep_stack() {
    let root = CancellationToken::new();
    let leaf = (0..100_000).fold(root.clone(), |token, _| token.child());
    root.cancel();
    assert!(look(|tx| leaf.is_cancelled(tx)));
}
