//! The search for a serial order that explains every read.
//!
//! Reads give the first edges. They do not say in what order blind writes took effect, so the
//! search sorts the graph, replays that order, and looks at each read that came out stale: some
//! rival write fell between the writer and the reader. The rival belongs before the writer or
//! after the reader. Usually the graph rules one of the two out. Otherwise the search guesses,
//! and goes back on the guess if a cycle rests on it. So the verdict is exact both ways.

use super::footprint::Footprint;
use super::graph::{Edge, Graph, Guesses};
use super::{Anomaly, Attempt, INITIAL, Link, Reason};
use std::collections::HashMap;

/// What to ask of a history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Level {
    /// The committed attempts have a serial order that respects real time.
    StrictlySerializable,
    /// The abandoned attempts have a place in that order too, and nobody reads from an attempt
    /// that is still running.
    Opaque,
}

/// Checks a history, given in any order.
///
/// # Panics
///
/// If two commits wrote the same value to a variable, or one wrote [`INITIAL`].
pub fn check(history: &[Attempt], level: Level) -> Result<(), Anomaly> {
    let mut attempts: Vec<&Attempt> =
        history.iter().filter(|attempt| attempt.committed || level == Level::Opaque).collect();
    attempts.sort_by_key(|attempt| attempt.begin);
    let mut search = Search::new(&attempts, level)?;
    search.solve(0).map_err(|refutation| {
        let link = |edge: Edge| Link { attempt: attempts[edge.from].clone(), reason: edge.reason };
        Anomaly::Cycle(refutation.into_iter().map(link).collect())
    })
}

/// A variable as one commit left it, or as it was at first.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Version {
    var: usize,
    writer: Option<usize>,
}

/// In the order tried, `rival` overwrote `version` before `reader` read it.
struct StaleRead {
    version: Version,
    reader: usize,
    rival: usize,
}

struct Search<'h> {
    attempts: &'h [&'h Attempt],
    graph: Graph<'h>,
    reads: Vec<Vec<Version>>,
    writes: Vec<Vec<usize>>,
}

impl<'h> Search<'h> {
    fn new(attempts: &'h [&'h Attempt], level: Level) -> Result<Self, Anomaly> {
        let footprints: Vec<_> =
            attempts.iter().map(|attempt| Footprint::of(attempt)).collect::<Result<_, _>>()?;
        let mut writers = HashMap::new();
        for (node, footprint) in footprints.iter().enumerate() {
            for &(var, value) in &footprint.writes {
                let unique = value != INITIAL && writers.insert((var, value), node).is_none();
                assert!(unique, "x{var}={value} is written twice: give each write its own value");
            }
        }
        let resolve = |reader: &Attempt, (var, value)| match writers.get(&(var, value)) {
            None if value == INITIAL => Ok(Version { var, writer: None }),
            None => Err(Anomaly::UncommittedRead(reader.clone(), var, value)),
            Some(&node) if level == Level::Opaque && reader.ran < attempts[node].ran => {
                Err(Anomaly::EarlyRead(reader.clone(), Box::new(attempts[node].clone())))
            }
            Some(&node) => Ok(Version { var, writer: Some(node) }),
        };
        let (mut reads, mut writes) = (Vec::new(), Vec::new());
        for (attempt, footprint) in attempts.iter().zip(&footprints) {
            let versions = footprint.reads.iter().map(|&read| resolve(attempt, read));
            reads.push(versions.collect::<Result<_, _>>()?);
            writes.push(footprint.writes.iter().map(|&(var, _)| var).collect());
        }
        let mut search = Search { attempts, graph: Graph::new(attempts), reads, writes };
        search.add_observed_edges();
        Ok(search)
    }

    /// A reader follows its writer, and precedes any commit that read the same and overwrote it.
    fn add_observed_edges(&mut self) {
        let all_reads = || {
            let nodes = self.reads.iter().enumerate();
            nodes.flat_map(|(node, reads)| reads.iter().map(move |&version| (node, version)))
        };
        let mut overwriters: HashMap<Version, Vec<usize>> = HashMap::new();
        for (node, version) in all_reads().filter(|(n, read)| self.writes[*n].contains(&read.var)) {
            overwriters.entry(version).or_default().push(node);
        }
        for (reader, version) in all_reads() {
            if let Some(writer) = version.writer {
                self.graph.add(writer, reader, Reason::WriteRead(version.var), Guesses::new());
            }
            for &next in overwriters.get(&version).into_iter().flatten().filter(|&&n| n != reader) {
                self.graph.add(reader, next, Reason::ReadWrite(version.var), Guesses::new());
            }
        }
    }

    /// Adds edges until an order replays cleanly or a cycle appears.
    fn solve(&mut self, depth: usize) -> Result<(), Vec<Edge>> {
        loop {
            // The likeliest order: readers as soon as they can go, writers as they ended.
            let rank = |n: usize| if self.writes[n].is_empty() { 0 } else { self.attempts[n].end };
            let stale = self.replay(&self.graph.sort(rank)?);
            let Some(first) = stale.first() else { return Ok(()) };
            let known = self.graph.edge_count();
            stale.iter().for_each(|read| self.infer(read));
            if self.graph.edge_count() > known {
                continue;
            }
            self.put_rival_after_reader(first, Guesses::from([depth]));
            let Err(cycle) = self.solve(depth + 1) else { return Ok(()) };
            let mut guesses = guesses_behind(&cycle);
            if !guesses.remove(&depth) {
                return Err(cycle);
            }
            self.graph.truncate(known);
            self.put_rival_before_writer(first, guesses);
        }
    }

    fn replay(&self, order: &[usize]) -> Vec<StaleRead> {
        let mut newest: HashMap<usize, usize> = HashMap::new();
        let mut overwritten_by: HashMap<Version, usize> = HashMap::new();
        let mut stale = Vec::new();
        for &node in order {
            for &version in &self.reads[node] {
                if let Some(&rival) = overwritten_by.get(&version) {
                    stale.push(StaleRead { version, reader: node, rival });
                }
            }
            for &var in &self.writes[node] {
                overwritten_by.insert(Version { var, writer: newest.insert(var, node) }, node);
            }
        }
        stale
    }

    /// Places the rival, if the graph leaves it only one place.
    fn infer(&mut self, read: &StaleRead) {
        let after_writer = match read.version.writer {
            Some(writer) => self.graph.path(writer, read.rival),
            None => Some(Vec::new()),
        };
        if let Some(path) = after_writer {
            self.put_rival_after_reader(read, guesses_behind(&path));
        } else if let Some(path) = self.graph.path(read.rival, read.reader) {
            self.put_rival_before_writer(read, guesses_behind(&path));
        }
    }

    fn put_rival_after_reader(&mut self, read: &StaleRead, guesses: Guesses) {
        self.graph.add(read.reader, read.rival, Reason::ReadWrite(read.version.var), guesses);
    }

    fn put_rival_before_writer(&mut self, read: &StaleRead, guesses: Guesses) {
        let writer = read.version.writer.expect("`infer` settles every read of a first value");
        self.graph.add(read.rival, writer, Reason::WriteWrite(read.version.var), guesses);
    }
}

fn guesses_behind(path: &[Edge]) -> Guesses {
    path.iter().flat_map(|edge| &edge.guesses).copied().collect()
}
