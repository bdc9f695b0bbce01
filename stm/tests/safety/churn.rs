//! Real threads free variables and values under each other's readers, and exit as they do.

use crate::{alone, run};
use std::sync::Arc;
use std::thread;
use tvar_stm::{TVar, irrevocably};

const LENGTH: usize = 6;

type Link = TVar<Option<Node>>;

#[derive(Clone)]
struct Node {
    /// Its count tells how many nodes are alive.
    token: Arc<()>,
    text: TVar<String>,
    length: TVar<usize>,
    next: Link,
}

fn chain(token: &Arc<()>, length: usize) -> Option<Node> {
    (length > 0).then(|| Node {
        token: token.clone(),
        text: TVar::new(String::new()),
        length: TVar::new(0),
        next: TVar::new(chain(token, length - 1)),
    })
}

fn nodes<'t>(head: &Link, tx: &'t tvar_stm::Tx) -> Vec<&'t Node> {
    std::iter::successors(head.read(tx).as_ref(), |node| node.next.read(tx).as_ref()).collect()
}

fn step(head: &Link, round: usize) {
    let at = round % LENGTH;
    let cut = |tx: &_| {
        let node = nodes(head, tx)[at];
        node.next.write(tx, chain(&node.token, LENGTH - 1 - at));
    };
    match round % 7 {
        0 => irrevocably(|tx| Ok::<_, ()>(cut(tx))).wait().unwrap(),
        1 => run(|tx| head.write(tx, chain(&nodes(head, tx)[0].token, LENGTH))),
        2 => run(cut),
        3 | 4 => run(|tx| {
            let node = nodes(head, tx)[at];
            node.text.modify(tx, |text| text.push('x'));
            node.length.modify(tx, |length| *length += 1);
        }),
        _ => run(|tx| {
            let nodes = nodes(head, tx);
            let texts: Vec<_> = nodes.iter().map(|node| node.text.read(tx)).collect();
            if round.is_multiple_of(4) {
                thread::yield_now();
            }
            assert_eq!(nodes.len(), LENGTH);
            for (node, text) in nodes.iter().zip(texts) {
                assert_eq!(*text, "x".repeat(node.length.get(tx)));
            }
        }),
    }
}

#[test]
fn a_list_is_cut_and_regrown_under_its_readers() {
    let _alone = alone();
    let token = Arc::new(());
    let head = TVar::new(chain(&token, LENGTH));
    for _ in 0..4 {
        thread::scope(|scope| {
            for start in 0..5 {
                let head = &head;
                scope.spawn(move || (start..start + 250).for_each(|round| step(head, round)));
            }
        });
        // At rest only the list is alive.
        crate::eventually(|| Arc::strong_count(&token) == 1 + LENGTH);
    }
    drop(head);
    crate::eventually(|| Arc::strong_count(&token) == 1);
}
