use crate::support::{Count, Task, alone, elsewhere};
use std::cell::RefCell;
use std::rc::Rc;
use std::task::Poll;
use tvar_stm::{Retry, TVar, abort, atomically, check, in_transaction, retry, try_atomically};

#[test]
fn g06_a_failed_branch_is_undone_and_earlier_writes_survive() {
    let _alone = alone();
    let (list, other) = (TVar::new(vec![0]), TVar::new(0));
    atomically(|tx| {
        list.modify(tx, |list| list.push(1));
        let failing = || {
            list.modify(tx, |list| list.push(2));
            other.write(tx, 2);
            tx.after_commit(|| panic!("an undone hook ran"));
            retry()
        };
        tx.or_else(failing, || Ok(list.modify(tx, |list| list.push(3))))
    })
    .wait();
    assert_eq!((list.load(), other.load()), (vec![0, 1, 3], 0));
}

#[test]
fn g06_a_failed_branch_keeps_its_reads_for_validation() {
    let _alone = alone();
    let (open, choice, runs) = (TVar::new(false), TVar::new(""), Count::default());
    atomically(|tx| {
        let chosen = tx.or_else(|| check(*open.read(tx)).map(|()| "first"), || Ok("second"))?;
        if runs.bump() == 1 {
            elsewhere(|| open.store(true));
        }
        Ok(choice.write(tx, chosen))
    })
    .wait();
    assert_eq!(choice.load(), "first");
}

#[test]
fn g06_either_branch_wakes() {
    let _alone = alone();
    for index in 0..2 {
        let (open, task) = ([false; 2].map(TVar::new), Task::default());
        let mut either = task.park(atomically(|tx| {
            let branch = |index: usize| check(*open[index].read(tx)).map(|()| index);
            tx.or_else(|| branch(0), || branch(1))
        }));
        open[index].store(true);
        assert_eq!((task.wakes(), task.poll(&mut either)), (1, Poll::Ready(index)));
    }
}

#[test]
fn g06_an_abort_passes_through_or_else() {
    let _alone = alone();
    let result = try_atomically(|tx| tx.or_else(|| abort("no"), || Ok("second"))).wait();
    assert_eq!(result, Err("no"));
}

#[test]
fn g06_a_finished_or_else_catches_no_later_retry() {
    let _alone = alone();
    let open = TVar::new(false);
    drop(Task::default().park(atomically(|tx| {
        tx.or_else(|| Ok::<_, Retry>(()), || panic!("the second branch ran"))?;
        check(*open.read(tx))
    })));
}

#[test]
fn g06_a_variable_from_an_undone_block_stays_usable() {
    let _alone = alone();
    let var = atomically(|tx| {
        let escaped = tx.nested(|| {
            let var = TVar::new(String::from("first"));
            var.write(tx, "undone".into());
            Err::<(), _>(var)
        });
        let var = escaped.unwrap_err();
        var.modify(tx, |text| text.push('!'));
        Ok(var)
    });
    assert_eq!(var.wait().load(), "first!");
}

#[test]
fn g07_hooks_run_once_in_order_after_the_commit() {
    let _alone = alone();
    let (var, runs, log) = (TVar::new(0), Count::default(), Rc::new(RefCell::new(Vec::new())));
    atomically(|tx| {
        var.modify(tx, |n| *n += 1);
        if runs.bump() == 1 {
            elsewhere(|| var.store(10));
        }
        for hook in 0..3 {
            let (var, log) = (var.clone(), log.clone());
            tx.after_commit(move || {
                log.borrow_mut().push((hook, in_transaction(), var.load()));
                var.store(20 + hook);
            });
        }
        Ok(())
    })
    .wait();
    assert_eq!(log.take(), [(0, false, 11), (1, false, 20), (2, false, 21)]);
}

// Quadratic work at these sizes would not end within the test run.
const LARGE: usize = 200_000;

#[test]
fn g08_two_hundred_thousand_variables() {
    let _alone = alone();
    let vars: Vec<_> = (0..LARGE).map(TVar::new).collect();
    let sum = atomically(|tx| {
        vars.iter().for_each(|var| var.modify(tx, |n| *n += 1));
        Ok(vars.iter().map(|var| var.read(tx)).sum::<usize>())
    });
    assert_eq!(sum.wait(), LARGE * (LARGE + 1) / 2);
    assert_eq!(vars[LARGE - 1].load(), LARGE);
}

#[test]
fn g08_two_hundred_thousand_branches() {
    let _alone = alone();
    let (vars, task): (Vec<_>, _) =
        ((0..LARGE).map(|_| TVar::new(false)).collect(), Task::default());
    let chosen = TVar::new(0);
    let mut any = task.park(atomically(|tx| {
        vars[..100].iter().for_each(|var| var.write(tx, var.get(tx)));
        tx.first_of(vars.iter().enumerate().map(|(index, var)| {
            let chosen = &chosen;
            move || {
                chosen.modify(tx, |chosen| *chosen += index);
                check(*var.read(tx))
            }
        }))
    }));
    vars[LARGE - 1].store(true);
    assert!(task.poll(&mut any).is_ready());
    assert_eq!((chosen.load(), task.wakers_kept()), (LARGE - 1, 0));
}

#[test]
fn g08_modify_clones_once_unless_borrowed() {
    struct Counted(Vec<usize>, Count);
    impl Clone for Counted {
        fn clone(&self) -> Self {
            self.1.bump();
            Counted(self.0.clone(), self.1.clone())
        }
    }
    let _alone = alone();
    let clones = Count::default();
    let var = TVar::new(Counted(Vec::new(), clones.clone()));
    atomically(|tx| {
        (0..100_000).for_each(|n| var.modify(tx, |list| list.0.push(n)));
        assert_eq!(clones.get(), 1);
        let borrowed = var.read(tx);
        (0..10).for_each(|n| var.modify(tx, |list| list.0.push(n)));
        Ok(assert_eq!((clones.get(), borrowed.0.len()), (2, 100_000)))
    })
    .wait();
    assert_eq!(var.load().0.len(), 100_010);
}

#[test]
fn g08_a_reference_outlasts_writes_undos_commits_and_its_variable() {
    let _alone = alone();
    let shared = TVar::new(String::from("shared"));
    atomically(|tx| {
        let var = TVar::new(String::from("first"));
        let (first, theirs) = (var.read(tx), shared.read(tx));
        let undone = tx.nested(|| {
            var.write(tx, "undone".into());
            Err::<(), _>(var.read(tx))
        });
        drop(var);
        elsewhere(|| (0..1000).for_each(|n| shared.store(n.to_string())));
        Ok(assert_eq!([first, undone.unwrap_err(), theirs], ["first", "undone", "shared"]))
    })
    .wait();
}

#[test]
fn a_postponed_transaction_waits_whatever_it_returns() {
    let _alone = alone();
    for fallback in [Ok(0), abort("refused")] {
        let (has_room, task) = (TVar::new(false), Task::default());
        let admit = |tx: &tvar_stm::Tx| if has_room.get(tx) { Ok(1) } else { Err(tx.postpone()) };
        let choose = try_atomically(|tx| tx.or_else(|| Ok(admit(tx)?), || fallback));
        let mut choice = task.park(choose);
        let caught = tvar_stm::irrevocably(|tx| Ok::<_, ()>(admit(tx).is_err()));
        assert_eq!(caught.wait(), Ok(true));
        has_room.store(true);
        assert_eq!((task.wakes(), task.poll(&mut choice)), (1, Poll::Ready(Ok(1))));
    }
}
