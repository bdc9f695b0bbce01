//! Checks a solution without the router's help.

use super::{Board, Solution};

/// Every route must join its two pads in single steps, past no other pad and no cell twice, and
/// the grid must count exactly those routes: a lost update shows there.
pub fn verify(board: &Board, solution: &Solution) -> Result<(), String> {
    if solution.paths.len() != board.routes.len() {
        return Err(format!("{} of {} routes were laid", solution.paths.len(), board.routes.len()));
    }
    let mut depths = vec![0; board.cells()];
    let mut last_route = vec![None; board.cells()];
    for (route, (path, (from, to))) in solution.paths.iter().zip(&board.routes).enumerate() {
        let fail = |problem| Err(format!("{} {problem}", board.describe(route)));
        if (path.first(), path.last()) != (Some(from), Some(to)) {
            return fail("does not join its pads");
        }
        if path.windows(2).any(|step| board.distance((step[0], step[1])) != 1) {
            return fail("has a gap");
        }
        for &cell in path {
            match board.is_pad.get(cell) {
                None => return fail("leaves the board"),
                Some(true) if cell != *from && cell != *to => return fail("crosses a pad"),
                _ if last_route[cell].replace(route) == Some(route) => return fail("has a loop"),
                _ => depths[cell] += 1,
            }
        }
    }
    if depths != solution.depths {
        return Err("the grid does not match the routes".to_owned());
    }
    Ok(())
}
