//! The graph of which attempt must come before which. Real time orders most pairs, so those
//! edges are not stored: each search works them out from the attempts' times.

use super::{Attempt, Reason};
use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap, VecDeque};

/// The guesses, by depth, that a conclusion rests on.
pub type Guesses = BTreeSet<usize>;

#[derive(Clone)]
pub struct Edge {
    pub from: usize,
    pub to: usize,
    pub reason: Reason,
    pub guesses: Guesses,
}

pub struct Graph<'h> {
    /// Sorted by `begin`. A node is a position here.
    attempts: &'h [&'h Attempt],
    by_end: Vec<usize>,
    outgoing: Vec<Vec<Edge>>,
    /// The source of each edge, oldest first.
    added: Vec<usize>,
}

impl<'h> Graph<'h> {
    pub fn new(attempts: &'h [&'h Attempt]) -> Self {
        let mut by_end = Vec::from_iter(0..attempts.len());
        by_end.sort_by_key(|&node| attempts[node].end);
        Graph { attempts, by_end, outgoing: vec![Vec::new(); attempts.len()], added: Vec::new() }
    }

    pub fn add(&mut self, from: usize, to: usize, reason: Reason, guesses: Guesses) {
        self.outgoing[from].push(Edge { from, to, reason, guesses });
        self.added.push(from);
    }

    pub fn edge_count(&self) -> usize {
        self.added.len()
    }

    /// Removes all but the oldest `count` edges.
    pub fn truncate(&mut self, count: usize) {
        for from in self.added.drain(count..) {
            self.outgoing[from].pop();
        }
    }

    /// The first node that began after `node` ended. All later ones did too.
    fn first_after(&self, node: usize) -> usize {
        self.attempts.partition_point(|other| other.begin <= self.attempts[node].end)
    }

    /// An order that respects every edge, or else a shortest cycle. Where it has the choice, it
    /// puts the node of lowest `rank` first.
    pub fn sort(&self, rank: impl Fn(usize) -> u64) -> Result<Vec<usize>, Vec<Edge>> {
        let len = self.attempts.len();
        // One more than the stored edges: real time holds each node back as well.
        let mut obstacles = vec![1usize; len];
        self.outgoing.iter().flatten().for_each(|edge| obstacles[edge.to] += 1);
        let (mut order, mut placed) = (Vec::with_capacity(len), vec![false; len]);
        let mut ready = BinaryHeap::new();
        let (mut ended, mut begun) = (0, 0);
        let mut freed = Vec::new();

        while let Some(skip) = self.by_end[ended..].iter().position(|&node| !placed[node]) {
            ended += skip;
            let horizon = self.first_after(self.by_end[ended]);
            for node in freed.drain(..).chain(begun..horizon) {
                obstacles[node] -= 1;
                if obstacles[node] == 0 {
                    ready.push(Reverse((rank(node), node)));
                }
            }
            begun = horizon;
            let Some(Reverse((_, node))) = ready.pop() else {
                let cycles = (0..len).filter(|&n| !placed[n]).filter_map(|n| self.path(n, n));
                return Err(cycles.min_by_key(Vec::len).expect("only a cycle stops the sort"));
            };
            placed[node] = true;
            order.push(node);
            freed.extend(self.outgoing[node].iter().map(|edge| edge.to));
        }
        Ok(order)
    }

    /// A shortest path of at least one edge.
    pub fn path(&self, start: usize, goal: usize) -> Option<Vec<Edge>> {
        // How each node was reached: from where, and by which stored edge, if not by real time.
        let mut reached: Vec<Option<(usize, Option<&Edge>)>> = vec![None; self.attempts.len()];
        let mut queue = VecDeque::from([start]);
        let mut swept = self.attempts.len();
        while reached[goal].is_none() {
            let from = queue.pop_front()?;
            let later = self.first_after(from).min(swept)..swept;
            swept = later.start;
            let stored = self.outgoing[from].iter().map(|edge| (edge.to, Some(edge)));
            for (to, edge) in later.map(|to| (to, None)).chain(stored) {
                if reached[to].is_none() {
                    reached[to] = Some((from, edge));
                    queue.push_back(to);
                }
            }
        }
        let (mut path, mut to) = (Vec::new(), goal);
        while path.is_empty() || to != start {
            let (from, edge) = reached[to].expect("it is on the path");
            let real_time = || Edge { from, to, reason: Reason::RealTime, guesses: Guesses::new() };
            path.push(edge.cloned().unwrap_or_else(real_time));
            to = from;
        }
        path.reverse();
        Some(path)
    }
}
