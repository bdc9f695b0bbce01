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
    let chain = std::iter::successors(Some(root.child()), |token| Some(token.child()));
    let chain: Vec<_> = chain.take(100_000).collect();
    root.cancel();
    assert!(look(|tx| chain.last().unwrap().is_cancelled(tx)));
}

#[tokio::test(start_paused = true)]
async fn dropped_token_still_passes_on_its_own_and_its_parents_cancellation() {
    let root = CancellationToken::new();
    let (below_live, cancelled) = (root.child().child(), root.child());
    let below_cancelled = cancelled.child();
    cancelled.cancel();
    drop(cancelled);
    assert_eq!(
        look(|tx| [&below_live, &below_cancelled].map(|token| token.is_cancelled(tx))),
        [false, true]
    );
    let waiter = spawn(async move { below_live.until_cancelled().await });
    settle().await;
    root.cancel();
    soon(waiter).await.unwrap();
}
