//! Lee's circuit routing, the benchmark of Lee-TM: long transactions that read much and write
//! little.
//!
//! The grid holds the number of routes through each cell. One transaction finds the cheapest path
//! between two pads and lays it. A cell's cost doubles with each route that already crosses it,
//! and other routes' pads are in the way.

mod board;
mod parse;
mod router;
mod verify;

use crate::stm::{AsyncStm, FastStm, Sequential, Stm, Tvar};
use crate::workloads::host::on_threads;
use router::Router;
use std::cell::{Cell, RefCell};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

pub use board::Board;
pub use verify::verify;

/// A routed board.
#[derive(Clone, Debug)]
pub struct Solution {
    /// For each of the board's routes, its cells from start to end, numbered row by row.
    pub paths: Vec<Vec<usize>>,
    /// The grid at the end.
    pub depths: Vec<u64>,
    /// The time spent routing.
    pub elapsed: Duration,
    /// How many attempts ran again.
    pub reruns: usize,
}

/// Routes a board on a number of threads. Fails if pads wall a route in.
pub type Solver = fn(&Board, usize) -> Result<Solution, String>;

/// The engines to route with, by name.
pub const SOLVERS: [(&str, Solver); 4] = [
    (Sequential::NAME, solve::<Sequential>),
    (Tvar::NAME, solve::<Tvar>),
    (AsyncStm::NAME, solve::<AsyncStm>),
    (FastStm::NAME, solve::<FastStm>),
];

fn solve<S: Stm>(board: &Board, workers: usize) -> Result<Solution, String> {
    let grid = S::with_words(board.cells());
    // Short routes first, as in Lee-TM: they have the fewest alternatives.
    let mut queue = Vec::from_iter(0..board.routes.len());
    queue.sort_by_key(|&route| board.distance(board.routes[route]));
    let taken = AtomicUsize::new(0);

    let work = |router: RefCell<Router>| {
        let (mut local, mut laid, attempts) = (S::Local::default(), Vec::new(), Cell::new(0));
        while let Some(&route) = queue.get(taken.fetch_add(1, Relaxed)) {
            let path = grid.atomically(&mut local, |tx| {
                attempts.set(attempts.get() + 1);
                router.borrow_mut().lay(tx, board.routes[route])
            });
            laid.push((route, path));
        }
        (laid, attempts.get())
    };
    let routers: Vec<_> = (0..workers).map(|_| RefCell::new(Router::new(board))).collect();
    let (elapsed, results) = on_threads(routers.into_iter().map(|router| || work(router)));

    let attempts: usize = results.iter().map(|result| result.1).sum();
    let mut paths = vec![Vec::new(); queue.len()];
    for (route, path) in results.into_iter().flat_map(|result| result.0) {
        paths[route] = path.ok_or_else(|| format!("pads block {}", board.describe(route)))?;
    }
    let depths = grid.snapshot(board.cells());
    Ok(Solution { paths, depths, elapsed, reruns: attempts - queue.len() })
}
