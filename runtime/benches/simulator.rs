//! How many runs a second the simulator makes of small programs.
//!
//! `cargo bench -p tvar --features sim --bench simulator`; with `--profile dev`, as tests get it.

use std::time::Instant;
use tvar::{TVar, atomically, channel, spawn};

const RUNS: usize = 2000;

async fn increments() {
    let count = TVar::new(0);
    let add = |count: TVar<i32>| async move {
        for _ in 0..2 {
            atomically(|tx| Ok(count.modify(tx, |n| *n += 1))).await;
        }
    };
    for task in [spawn(add(count.clone())), spawn(add(count.clone()))] {
        task.await.unwrap();
    }
    assert_eq!(count.load(), 4);
}

async fn messages() {
    let (sender, receiver) = channel(2);
    for sender in std::iter::repeat_n(sender, 4) {
        spawn(async move {
            for message in 0..5 {
                sender.send(message).await.unwrap();
            }
        });
    }
    let mut sum = 0;
    while let Some(message) = receiver.recv().await {
        sum += message;
    }
    assert_eq!(sum, 40);
}

fn measure<F: Future<Output = ()>>(name: &str, program: fn() -> F) {
    let began = Instant::now();
    tvar::sim::explore(RUNS, program);
    println!("{name}: {:.0} runs a second", RUNS as f64 / began.elapsed().as_secs_f64());
}

fn main() {
    measure("2 tasks of 2 transactions", increments);
    measure("4 senders of 5 messages", messages);
}
