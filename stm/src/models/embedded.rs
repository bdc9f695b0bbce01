//! Variables inside nodes, which go with the node. The probes make any early free or leak a failure.

use super::harness::{Canary, Cue, both, model, model_with_scans, run};
use crate::embedded::{Items, List, Origin, Ref, Root, Variable};
use crate::{Tx, irrevocably};

type Entry = Variable<Canary>;
type Node = Variable<List<Entry>>;

fn entry(number: u32) -> Entry {
    Variable::new(&Origin::here(), Canary::new(number))
}

/// Nodes whose lists hold entries with these numbers.
fn nodes<const N: usize>(numbers: [&[u32]; N]) -> Root<[Node; N]> {
    let origin = Origin::here();
    let list = |numbers: &[u32]| List::holding(&origin, numbers.iter().map(|&n| ((), entry(n))));
    Root::new(&origin, numbers.map(|numbers| Variable::new(&origin, list(numbers))))
}

fn node<'t, const N: usize>(root: &Root<[Node; N]>, tx: &'t Tx, index: usize) -> Ref<'t, Node> {
    root.get(tx).map(|nodes| &nodes[index])
}

fn items<'t, const N: usize>(root: &Root<[Node; N]>, tx: &'t Tx, index: usize) -> Items<'t, Entry> {
    node(root, tx, index).enter().read()
}

fn first(items: Items<'_, Entry>) -> Option<Ref<'_, Entry>> {
    (!items.is_empty()).then(|| items.item(0))
}

fn remove_first(items: Items<'_, Entry>) -> Option<u32> {
    first(items).map(|entry| (items.remove(0), entry.read().number()).1)
}

fn clear(node: Ref<'_, Node>) {
    node.write(List::new(&Origin::here()));
}

#[test]
fn an_item_that_two_remove_is_dropped_once() {
    model_with_scans(1, || {
        let root = nodes([&[7]]);
        let remove = || run(|tx| remove_first(items(&root, tx, 0)));
        let (a, b) = both(remove, remove);
        assert_eq!(a.xor(b), Some(7));
    });
}

#[test]
fn an_item_outlasts_the_commit_that_writes_its_variable() {
    model_with_scans(1, || {
        let root = nodes([&[0]]);
        both(
            || run(|tx| first(items(&root, tx, 0)).map(|entry| entry.write(Canary::new(1)))),
            || run(|tx| remove_first(items(&root, tx, 0))),
        );
    });
}

#[test]
fn a_new_item_outlasts_the_commit_that_adds_it() {
    model_with_scans(1, || {
        let root = nodes([&[]]);
        both(
            || run(|tx| items(&root, tx, 0).insert(0, (), entry(0)).write(Canary::new(1))),
            || run(|tx| remove_first(items(&root, tx, 0))),
        );
    });
}

#[test]
fn a_new_node_outlasts_the_commit_that_fills_it() {
    model_with_scans(1, || {
        let root = nodes([&[]]);
        let fill = |tx: &Tx| {
            clear(node(&root, tx, 0));
            items(&root, tx, 0).insert(0, (), entry(0));
        };
        both(|| run(fill), || run(|tx| clear(node(&root, tx, 0))));
    });
}

#[test]
fn a_dropped_list_leaves_an_item_to_whoever_sees_it_in_an_earlier_one() {
    model_with_scans(1, || {
        let root = nodes([&[7], &[]]);
        let move_and_clear = || {
            run(|tx| {
                clear(node(&root, tx, 1));
                items(&root, tx, 0).move_to([0], items(&root, tx, 1), 0);
            });
            run(|tx| clear(node(&root, tx, 1)));
        };
        let read = |tx: &Tx| first(items(&root, tx, 0)).map(|entry| entry.read().number());
        both(|| run(|tx| assert_eq!(read(tx), read(tx))), move_and_clear);
    });
}

#[test]
fn a_priority_holder_unmarks_a_variable_in_an_item_newer_than_its_snapshot() {
    model(2, || {
        let (root, has_begun, has_added) = (nodes([&[]]), Cue::new(), Cue::new());
        let holder = irrevocably(|tx| {
            has_begun.give();
            has_added.wait();
            Ok::<_, ()>(first(items(&root, tx, 0)).map(|entry| entry.read().number()))
        });
        let add_and_remove = || {
            has_begun.wait();
            // Moves the clock, so that the item is born after the holder's snapshot.
            crate::TVar::new(0).store(1);
            run(|tx| _ = items(&root, tx, 0).insert(0, (), entry(7)));
            has_added.give();
            run(|tx| remove_first(items(&root, tx, 0)))
        };
        assert_eq!(both(|| holder.wait(), add_and_remove).1, Some(7));
    });
}
