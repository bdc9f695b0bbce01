//! The types that are `Send`. Those that are not are in `compile_fail.md`.

use std::cell::Cell;
use std::rc::Rc;
use tvar_stm::{Poller, TVar, abort, atomically, irrevocably, try_atomically};

/// Finishes `future` on another thread.
fn elsewhere<T: Send>(future: impl Future<Output = T> + Send) -> T {
    std::thread::scope(|scope| scope.spawn(|| futures::executor::block_on(future)).join().unwrap())
}

#[test]
fn a_future_is_send_if_its_closure_is() {
    let _alone = crate::alone();
    let var = TVar::new(1);
    assert_eq!(elsewhere(atomically(|tx| Ok(var.get(tx)))), 1);
    assert_eq!(elsewhere(try_atomically(|tx| abort::<(), _>(var.get(tx)))), Err(1));
    assert_eq!(elsewhere(irrevocably(|tx| Ok::<_, ()>(var.get(tx)))), Ok(1));

    let not_sync = Cell::new(2);
    assert_eq!(elsewhere(async { atomically(move |_| Ok(not_sync.get())).await }), 2);
}

#[test]
fn what_stays_inside_one_poll_need_not_be_send() {
    let _alone = crate::alone();
    let transaction = atomically(|tx| {
        let local = Rc::new(3);
        let kept = local.clone();
        tx.after_commit(move || drop(kept));
        Ok(local)
    });
    assert_eq!(elsewhere(async { Rc::into_inner(transaction.await) }), Some(3));
}

const _: () = {
    const fn is_shareable<T: Send + Sync + Unpin>() {}
    is_shareable::<TVar<String>>();
    is_shareable::<Poller>();
};
