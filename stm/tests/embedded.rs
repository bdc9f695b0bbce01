//! Lists whose changes are cut across by blocks that end out of order.

#![cfg(not(tvar_loom))]

use corosensei::{Coroutine, Yielder};
use std::sync::Arc;
use tvar_stm::embedded::{List, Origin, Root};
use tvar_stm::{TVar, Tx, atomically};

scoped_tls::scoped_thread_local!(static TX: Tx);

#[test]
fn a_move_is_never_undone_by_halves() {
    let (origin, token, scratch) = (Origin::here(), Arc::new(()), TVar::new(0));
    let lists = [List::holding(&origin, [((), token.clone())]), List::new(&origin)];
    let root = Root::new(&origin, lists);
    let lens = atomically(|tx| {
        let list = |index: usize| root.get(tx).map(|lists| &lists[index]).read();
        let mut late = Coroutine::<(), (), ()>::new(|yielder: &Yielder<(), ()>, ()| {
            _ = TX.with(|tx| tx.nested(|| Err::<(), ()>(yielder.suspend(()))));
        });
        TX.set(tx, || {
            // Leaves the coroutine's block open, starting one write past the end of the log.
            _ = tx.nested(|| Err::<(), _>((scratch.write(tx, 1), late.resume(()))));
            list(0).move_to([0], list(1), 0);
            late.resume(());
        });
        Ok(list(0).len() + list(1).len())
    });
    assert_eq!(lens.wait(), 1);
    drop(root);
    assert_eq!(Arc::strong_count(&token), 1);
}
