//! Prints the heap bytes of an idle actor, at 100,000 actors that have each answered an ask.
//!
//! `cargo run --release -p tvar-benches --example idle_actors`

use cap::Cap;
use std::alloc::System;
use std::time::Duration;
use tvar::actor::{
    self, Actor, Addr, AsyncActor, BoxError, Policy, Reply, Shutdown, Spec, Step, Supervisor,
};
use tvar::{TVar, Tx};

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);

const ACTORS: usize = 100_000;

type Incr = Reply<u64>;
struct Count<N>(N);

impl Actor for Count<TVar<u64>> {
    type Message = Incr;

    fn handle(&self, tx: &Tx, reply: &Incr, _: &Addr<Incr>) -> Step {
        self.0.modify(tx, |count| *count += 1);
        Ok(reply.send_tx(tx, *self.0.read(tx)))
    }
}

impl AsyncActor for Count<u64> {
    type Message = Incr;

    async fn handle(&mut self, reply: &mut Incr, _: &Addr<Incr>) -> Result<(), BoxError> {
        self.0 += 1;
        Ok(reply.send(self.0))
    }
}

/// Counts everything: the task, the mailbox, the state, one address and the supervisor's records.
async fn measure(kind: &str, start: impl Fn(&Supervisor) -> Addr<Incr>) {
    let before = HEAP.allocated();
    let tree = Supervisor::spawn("root", Policy::default());
    let actors: Vec<_> = (0..ACTORS).map(|_| start(&tree)).collect();
    for actor in &actors {
        assert_eq!(actor.ask(|reply| reply).await.expect("an answer"), 1);
    }
    let each = (HEAP.allocated() - before) / ACTORS;
    tree.shutdown(Shutdown::Drain, Duration::MAX).await.expect("a clean end");
    for actor in actors {
        actor.shutdown(Shutdown::Drain, Duration::MAX).await.expect("a clean end");
    }
    drop(tree);
    let left = HEAP.allocated().saturating_sub(before) / ACTORS;
    println!("{kind:<28}{each:>6} bytes idle{left:>6} after shutdown");
}

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let spec = || Spec::new("counter", 64);
    measure("transactional", |_| actor::spawn(Count(TVar::new(0)))).await;
    measure("async", |_| actor::spawn_async(Count(0))).await;
    measure("transactional, supervised", |tree| tree.add(spec(), Count(TVar::new(0)))).await;
    measure("async, supervised", |tree| tree.add_async(spec(), || Count(0))).await;
}
