//! The problem: a grid, its pads, and the pairs of pads to join.

use fastrand::Rng;
use std::fmt;

/// A circuit board. Cells are numbered row by row.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Board {
    pub(super) width: usize,
    pub(super) is_pad: Vec<bool>,
    pub(super) routes: Vec<(usize, usize)>,
}

impl Board {
    pub(super) fn empty(width: usize, height: usize) -> Board {
        Board { width, is_pad: vec![false; width * height], routes: Vec::new() }
    }

    /// The default board: 240 by 240, with 600 routes, most of them short.
    pub fn generated() -> Board {
        const SIDE: usize = 240;
        let (mut board, mut rng) = (Board::empty(SIDE, SIDE), Rng::with_seed(1));
        while board.routes.len() < 600 {
            let reach = if rng.u8(..8) == 0 { 50 } else { 10 };
            let mut ends = || {
                // Pads on even coordinates only, so that they cannot wall one another in.
                let from = rng.usize(..SIDE / 2);
                let to = rng.usize(from.saturating_sub(reach)..(from + reach).min(SIDE / 2));
                (2 * from, 2 * to)
            };
            let (x, y) = (ends(), ends());
            let (from, to) = (y.0 * SIDE + x.0, y.1 * SIDE + x.1);
            if from != to {
                board.join(from, to);
            }
        }
        board
    }

    pub(super) fn join(&mut self, from: usize, to: usize) {
        (self.is_pad[from], self.is_pad[to]) = (true, true);
        self.routes.push((from, to));
    }

    pub(super) fn cells(&self) -> usize {
        self.is_pad.len()
    }

    fn position(&self, cell: usize) -> (usize, usize) {
        (cell % self.width, cell / self.width)
    }

    pub(super) fn distance(&self, (from, to): (usize, usize)) -> usize {
        let (from, to) = (self.position(from), self.position(to));
        from.0.abs_diff(to.0) + from.1.abs_diff(to.1)
    }

    #[inline]
    pub(super) fn neighbours(&self, cell: usize) -> impl Iterator<Item = usize> + use<> {
        let (x, below) = (cell % self.width, cell + self.width);
        let sides = [
            (x > 0).then(|| cell - 1),
            (x + 1 < self.width).then_some(cell + 1),
            cell.checked_sub(self.width),
            (below < self.cells()).then_some(below),
        ];
        sides.into_iter().flatten()
    }

    pub(super) fn describe(&self, route: usize) -> String {
        let (from, to) = self.routes[route];
        format!("the route from {:?} to {:?}", self.position(from), self.position(to))
    }
}

impl fmt::Display for Board {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (height, routes) = (self.cells() / self.width, self.routes.len());
        let pads = self.is_pad.iter().filter(|&&pad| pad).count();
        write!(f, "{} by {height} cells, {pads} pads, {routes} routes", self.width)
    }
}
