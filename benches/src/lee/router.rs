//! The one router that every engine runs.

use super::Board;
use crate::stm::{Access, Halt};

const UNREACHED: u64 = u64::MAX;
/// Costs stop doubling here, so that they cannot overflow.
const MAX_DEPTH: u64 = 30;

/// A worker's private scratch space.
pub struct Router<'b> {
    board: &'b Board,
    /// The cheapest known way to each cell.
    costs: Vec<u64>,
    /// Each cell as it was reached, with its cost then.
    reached: Vec<(usize, u64)>,
}

impl<'b> Router<'b> {
    pub fn new(board: &'b Board) -> Self {
        Router { board, costs: vec![UNREACHED; board.cells()], reached: Vec::new() }
    }

    /// Finds a cheapest path and adds it to the grid. Aborts if there is none.
    pub fn lay(
        &mut self,
        grid: &mut impl Access,
        (from, to): (usize, usize),
    ) -> Result<Vec<usize>, Halt> {
        self.expand(grid, from, to)?;
        if self.costs[to] == UNREACHED {
            return Err(Halt::Abort);
        }
        let downhill = |&cell: &usize| {
            self.board
                .neighbours(cell)
                .min_by_key(|&next| self.costs[next])
                .filter(|_| cell != from)
        };
        let mut path: Vec<usize> = std::iter::successors(Some(to), downhill).collect();
        path.reverse();
        path.iter().try_for_each(|&cell| grid.add(cell, 1))?;
        Ok(path)
    }

    /// Spreads waves from `from` until none can find a cheaper way to `to`.
    fn expand(&mut self, grid: &mut impl Access, from: usize, to: usize) -> Result<(), Halt> {
        let Router { board, costs, reached } = self;
        reached.drain(..).for_each(|(cell, _)| costs[cell] = UNREACHED);
        costs[from] = 0;
        reached.push((from, 0));
        // The wave is the part of `reached` that has not been looked at yet.
        let mut front = 0;
        while let Some(&(cell, so_far)) = reached.get(front) {
            front += 1;
            if so_far > costs[cell] || so_far >= costs[to] {
                continue;
            }
            for next in board.neighbours(cell) {
                // A step costs at least 1, so a cell that cannot improve is not even read.
                if costs[next] <= so_far + 1 || (board.is_pad[next] && next != to) {
                    continue;
                }
                let cost = so_far + (1 << grid.read(next)?.min(MAX_DEPTH));
                if cost < costs[next] {
                    costs[next] = cost;
                    reached.push((next, cost));
                }
            }
        }
        Ok(())
    }
}
