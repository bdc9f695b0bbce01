//! The board reader, the router and the verifier.

use tvar_benches::lee::{Board, SOLVERS, Solution, verify};

/// Two routes along the top row, which has a pad in the way.
const DETOUR: &str = "# A comment\nB 5 3\nP 2 0\nJ 0 0 4 0\nJ 0 0 4 0\nE\n";

fn board(text: &str) -> Board {
    Board::parse(text.as_bytes()).unwrap()
}

fn solve(board: &Board) -> Result<Solution, String> {
    SOLVERS[0].1(board, 1)
}

#[test]
fn a_route_goes_round_pads_and_away_from_other_routes() {
    // Both must pass under the pad, but there are two ways down to there and two ways up.
    let depths = solve(&board(DETOUR)).unwrap().depths;
    assert_eq!(depths, [[2, 1, 0, 1, 2], [1, 2, 2, 2, 1], [0, 0, 0, 0, 0]].as_flattened());
}

#[test]
fn every_engine_routes_a_crowded_board() {
    let _exclusive = crate::exclusive();
    let routes: String =
        (0..12).map(|i| format!("J {0} 0 {1} 23\nJ 0 {0} 23 {1}\n", 2 * i, 22 - 2 * i)).collect();
    let board = board(&format!("B 24 24\n{routes}E"));
    let sequential = solve(&board).unwrap();
    for (engine, solve) in SOLVERS {
        assert_eq!(solve(&board, 1).unwrap().paths, sequential.paths, "{engine}");
        assert_eq!(verify(&board, &solve(&board, 4).unwrap()), Ok(()), "{engine}");
    }
}

#[test]
fn a_walled_in_route_is_named() {
    let error = solve(&board("B 3 1\nP 1 0\nJ 0 0 2 0\nE")).unwrap_err();
    assert_eq!(error, "pads block the route from (0, 0) to (2, 0)");
}

#[test]
fn the_verifier_catches_each_fault() {
    let board = board(DETOUR);
    let good = solve(&board).unwrap();
    assert_eq!(verify(&board, &good), Ok(()));
    for (path, problem) in [
        (&[0, 5, 6][..], "does not join"),
        (&[0, 5, 7, 8, 9, 4], "has a gap"),
        (&[0, 1, 2, 3, 4], "crosses a pad"),
        (&[0, 5, 10, 5, 6, 7, 8, 9, 4], "has a loop"),
        (&[0, 5, 10, 15, 16, 11, 12, 13, 14, 9, 4], "leaves the board"),
        (&[0, 5, 10, 11, 12, 13, 14, 9, 4], "does not match"),
    ] {
        let mut bad = good.clone();
        bad.paths[0] = path.to_vec();
        let error = verify(&board, &bad).unwrap_err();
        assert!(error.contains(problem), "{error}");
    }
}

#[test]
fn a_board_reads_the_same_however_it_was_saved() {
    let marked = format!("\u{feff}{DETOUR}");
    for file in [
        marked.clone().into_bytes(),
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        DETOUR.replace('\n', "\r\n").into_bytes(),
        DETOUR.replace('\n', "\r").into_bytes(),
        DETOUR.replace('\n', " # why\n\n ").replace(' ', "\t ").to_lowercase().into_bytes(),
        [b"# caf\xe9\n", DETOUR.trim_end().as_bytes()].concat(),
    ] {
        assert_eq!(Board::parse(&file), Ok(board(DETOUR)), "{file:?}");
    }
}

#[test]
fn a_bad_board_is_refused_with_its_line_and_fault() {
    for (file, expected) in [
        ("", "there is no board"),
        ("B\0 \x005\0", "not text"),
        ("P 1 1", "line 1, \"P 1 1\": `B width height` must come first"),
        ("B 0 5", "from 1 to"),
        ("B 99999999999 99999999999", "from 1 to"),
        ("B 5 5\r\n\r\nB 5 5", "line 3, \"B 5 5\": the board already has a size"),
        ("B 5 5\nP 5 0", "(5, 0) is off the board, which ends at (4, 4)"),
        ("B 5 5\nP -1 0", "whole numbers"),
        ("B 5 5\nJ 1 1 2", "expected `J x1 y1 x2 y2`"),
        ("B 5 5\nP,1,1", "with spaces between"),
        ("B 5 5\nJ 1 1 2 2\n", "cut short"),
        ("B 5 5\nE", "nothing to route"),
        ("B 5 5\nE\nJ 1 1 2 2", "more after `E`"),
    ] {
        let error = Board::parse(file.as_bytes()).unwrap_err();
        assert!(error.contains(expected), "{file:?} gave: {error}");
    }
}
