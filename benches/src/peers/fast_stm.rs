//! The fast-stm crate. It blocks, so it runs on OS threads, and it ships no queue.

use crate::case::Case;
use crate::workloads::host::Host;
use crate::workloads::memory;
use crate::workloads::vars::{self, Vars};
use fast_stm::{TVar, atomically};

const PEER: &str = "fast-stm";

pub fn cases() -> Vec<Case> {
    let mut cases = vars::cases::<TVars>(PEER);
    cases.push(memory::varsize(PEER, TVar::new));
    cases
}

struct TVars(Vec<TVar<u64>>);

impl Vars for TVars {
    const HOST: Host = Host::Threads;

    fn new(len: usize, value: u64) -> Self {
        TVars((0..len).map(|_| TVar::new(value)).collect())
    }

    async fn incr(&self, i: usize) {
        atomically(|tx| self.0[i].modify(tx, |n| n + 1))
    }

    async fn transfer(&self, from: usize, to: usize) {
        atomically(|tx| {
            self.0[from].modify(tx, |n| n.wrapping_sub(1))?;
            self.0[to].modify(tx, |n| n.wrapping_add(1))
        })
    }

    async fn sum(&self, which: &[usize]) -> u64 {
        atomically(|tx| {
            let mut sum = 0u64;
            for &i in which {
                sum = sum.wrapping_add(self.0[i].read(tx)?);
            }
            Ok(sum)
        })
    }

    async fn fill(&self, value: u64) {
        atomically(|tx| self.0.iter().try_for_each(|var| var.write(tx, value)))
    }
}
