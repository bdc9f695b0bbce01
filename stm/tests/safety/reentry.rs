//! `Clone`, `Drop` and `modify` closures that use the transaction that called them. A value is
//! `'static`, but a scoped thread-local gets the `&Tx` to it in safe code.

use crate::{alone, explode, panics};
use std::cell::Cell;
use std::sync::Mutex;
use tvar_stm::{Retry, TVar, Tx, retry};

scoped_tls::scoped_thread_local!(static TX: Tx);

type Trick = Box<dyn FnOnce(&Tx)>;

thread_local! {
    static IN_NEXT_CLONE: Cell<Option<Trick>> = const { Cell::new(None) };
    static IN_NEXT_DROP: Cell<Option<Trick>> = const { Cell::new(None) };
}

#[derive(Debug, PartialEq)]
struct Tricky(Vec<u32>);

impl Clone for Tricky {
    fn clone(&self) -> Self {
        let (items, before) = (self.0.as_slice(), self.0.clone());
        IN_NEXT_CLONE.take().into_iter().for_each(|trick| TX.with(trick));
        assert_eq!((items, &self.0), (&*before, &before), "the original changed under `clone`");
        Tricky(before)
    }
}

impl Drop for Tricky {
    fn drop(&mut self) {
        IN_NEXT_DROP.take().into_iter().for_each(|trick| TX.with(trick));
    }
}

fn run<T>(transaction: impl Fn(&Tx) -> T) -> T {
    let _alone = alone();
    crate::run(|tx| TX.set(tx, || transaction(tx)))
}

fn with(var: &TVar<Tricky>, trick: fn(&TVar<Tricky>, &Tx)) -> Option<Trick> {
    let var = var.clone();
    Some(Box::new(move |tx| trick(&var, tx)))
}

fn push(var: &TVar<Tricky>, tx: &Tx, item: u32) {
    var.modify(tx, |list| list.0.push(item));
}

#[test]
fn a_clone_that_changes_its_own_variable_keeps_its_original() {
    let tricks: [fn(&TVar<Tricky>, &Tx); 4] = [
        |var, tx| (0..100).for_each(|item| push(var, tx, item)),
        |var, tx| (drop(var.get(tx)), push(var, tx, 9)).1,
        |var, tx| var.write(tx, Tricky(vec![9])),
        |var, tx| _ = tx.nested(|| (push(var, tx, 9), retry::<(), Retry>()).1),
    ];
    for (trick, has_draft) in tricks.into_iter().flat_map(|trick| [(trick, false), (trick, true)]) {
        run(|tx| {
            let var = TVar::new(Tricky(vec![1]));
            if has_draft {
                var.write(tx, Tricky(vec![1]));
            }
            IN_NEXT_CLONE.set(with(&var, trick));
            assert_eq!(var.get(tx).0, [1]);
        });
    }
}

#[test]
fn a_reference_taken_inside_a_clone_is_not_changed_later() {
    thread_local!(static LENT: Cell<usize> = const { Cell::new(0) });
    run(|tx| {
        let var = TVar::new(Tricky(vec![]));
        push(&var, tx, 1);
        IN_NEXT_CLONE.set(with(&var, |var, tx| LENT.set(std::ptr::from_ref(var.read(tx)).addr())));
        drop(var.get(tx));
        let edited = var.modify(tx, |list| std::ptr::from_mut(list).addr());
        assert_ne!(edited, LENT.get());
    });
}

#[test]
fn a_modify_closure_may_grow_and_undo_the_log_under_its_reference() {
    run(|tx| {
        let (var, others) = (TVar::new(Tricky(vec![])), [0; 300].map(TVar::new));
        var.modify(tx, |list| {
            for (item, other) in (0..).zip(&others) {
                _ = tx.nested(|| (other.write(tx, 7), retry::<(), Retry>()).1);
                other.modify(tx, |n| *n += item);
                list.0.push(other.get(tx));
            }
        });
        assert!(var.read(tx).0.iter().copied().eq(0..300));
    });
}

#[test]
fn a_variable_is_out_of_reach_inside_its_own_modify() {
    let uses: [fn(&TVar<Tricky>, &Tx); 7] = [
        |var, tx| _ = var.read(tx),
        |var, tx| _ = var.read_untracked(tx),
        |var, tx| _ = var.get(tx),
        |var, tx| var.write(tx, Tricky(vec![])),
        |var, tx| _ = var.replace(tx, Tricky(vec![])),
        |var, tx| push(var, tx, 9),
        |var, tx| _ = tx.nested(|| Ok::<_, Retry>(push(var, tx, 9))),
    ];
    for misuse in uses {
        run(|tx| {
            let var = TVar::new(Tricky(vec![1]));
            var.modify(tx, |list| {
                assert!(panics(|| misuse(&var, tx)));
                IN_NEXT_DROP.set(with(&var, misuse));
                assert!(panics(|| drop(Tricky(vec![]))));
                list.0.push(2);
            });
            assert_eq!(var.read(tx).0, [1, 2]);
        });
    }
}

#[test]
fn a_destructor_inside_modify_may_write_other_variables() {
    run(|tx| {
        let (var, other) = (TVar::new(Tricky(vec![1])), TVar::new(Tricky(vec![])));
        IN_NEXT_DROP.set(with(&other, |other, tx| push(other, tx, 3)));
        var.modify(tx, |list| *list = Tricky(vec![2]));
        assert_eq!((&var.read(tx).0, &other.read(tx).0), (&vec![2], &vec![3]));
    });
}

#[test]
fn a_modify_closure_may_drop_the_handles_that_lead_to_other_references() {
    run(|tx| {
        let outer = TVar::new(Some(TVar::new(String::from("inner"))));
        let kept = Mutex::new(Some(TVar::new(String::from("kept"))));
        let (inner, kept) = outer.modify(tx, |inner| {
            (inner.take().unwrap().read(tx), kept.lock().unwrap().take().unwrap().read(tx))
        });
        drop(outer);
        assert_eq!((inner.as_str(), kept.as_str()), ("inner", "kept"));
    });
}

#[test]
fn a_half_done_modify_is_undone_by_nested_and_never_commits() {
    let _alone = alone();
    let var = TVar::new(vec![1]);
    let half_done = |tx: &Tx| {
        var.modify::<()>(tx, |list| {
            list.clear();
            explode()
        })
    };
    crate::run(|tx| {
        var.modify(tx, |list| list.push(2));
        assert!(panics(|| tx.nested(|| Ok::<_, Retry>(half_done(tx)))));
    });
    assert_eq!(var.load(), [1, 2]);

    assert!(panics(|| crate::run(|tx| panics(|| half_done(tx)))), "the commit is refused");
    assert_eq!(var.load(), [1, 2]);
}

#[test]
fn a_transaction_goes_on_after_a_clone_that_panicked() {
    run(|tx| {
        let var = TVar::new(Tricky(vec![]));
        push(&var, tx, 1);
        IN_NEXT_CLONE.set(with(&var, |_, _| explode()));
        assert!(panics(|| var.get(tx)));
        push(&var, tx, 2);
        assert_eq!(var.read(tx).0, [1, 2]);
    });
}
