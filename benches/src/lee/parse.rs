//! The board file format of Lee-TM.

use super::Board;

/// Each engine makes a variable for each cell, so this is a few gigabytes.
const MAX_CELLS: usize = 16_000_000;

impl Board {
    /// Reads a board: `B width height`, then any number of `P x y` (a pad) and `J x1 y1 x2 y2` (a
    /// route, whose ends are pads too), then `E`. Each is a line, and `#` starts a comment. The text
    /// is UTF-8, or UTF-16 with a byte-order mark. An error names the line and what is wrong.
    pub fn parse(file: &[u8]) -> Result<Board, String> {
        let text = decode(file).replace("\r\n", "\n");
        if text.contains('\0') {
            return Err("this is not text: save the board as UTF-8".to_owned());
        }
        let (mut board, mut ended) = (None, false);
        for (number, line) in (1..).zip(text.split(['\n', '\r'])) {
            let content = line.split('#').next().unwrap_or_default();
            let mut fields = content.split_whitespace();
            let Some(kind) = fields.next() else { continue };
            let outcome = match ended {
                true => Err("there is more after `E`".to_owned()),
                false => apply(&mut board, kind, &fields.collect::<Vec<_>>()),
            };
            ended = outcome.map_err(|problem| {
                let shown: String = content.trim().chars().take(40).collect();
                format!("line {number}, {shown:?}: {problem}")
            })?;
        }
        match board {
            None => Err("there is no board: expected a line `B width height`".to_owned()),
            Some(_) if !ended => {
                Err("there is no last line `E`: is the file cut short?".to_owned())
            }
            Some(board) if board.routes.is_empty() => {
                Err("there is nothing to route: expected a line `J x1 y1 x2 y2`".to_owned())
            }
            Some(board) => Ok(board),
        }
    }
}

/// Bytes that do not decode can do no harm: they are in a comment, or their line is refused.
fn decode(file: &[u8]) -> String {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&Vec::from_iter(bytes.as_chunks().0.iter().copied().map(unit)))
    };
    match file {
        [0xFF, 0xFE, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xFE, 0xFF, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    }
}

/// Returns whether the line ends the board.
fn apply(board: &mut Option<Board>, kind: &str, fields: &[&str]) -> Result<bool, String> {
    match (kind.to_ascii_uppercase().as_str(), &mut *board) {
        ("B", None) => {
            let [width, height] = numbers(fields, "B width height")?;
            if !(1..=MAX_CELLS).contains(&width.saturating_mul(height)) {
                return Err(format!("a board has from 1 to {MAX_CELLS} cells"));
            }
            *board = Some(Board::empty(width, height));
        }
        ("B", Some(_)) => return Err("the board already has a size".to_owned()),
        ("P" | "J" | "E", None) => return Err("`B width height` must come first".to_owned()),
        ("P", Some(board)) => {
            let [x, y] = numbers(fields, "P x y")?;
            let pad = cell(board, x, y)?;
            board.is_pad[pad] = true;
        }
        ("J", Some(board)) => {
            let [x1, y1, x2, y2] = numbers(fields, "J x1 y1 x2 y2")?;
            board.join(cell(board, x1, y1)?, cell(board, x2, y2)?);
        }
        ("E", Some(_)) => return numbers(fields, "E").map(|[]| true),
        _ => return Err("a line is B, P, J or E, then numbers, with spaces between".to_owned()),
    }
    Ok(false)
}

fn numbers<const N: usize>(fields: &[&str], form: &str) -> Result<[usize; N], String> {
    let parsed: Option<Vec<usize>> = fields.iter().map(|field| field.parse().ok()).collect();
    let parsed = parsed.ok_or_else(|| format!("expected `{form}`, with whole numbers from 0"))?;
    parsed.try_into().map_err(|_| format!("expected `{form}`"))
}

fn cell(board: &Board, x: usize, y: usize) -> Result<usize, String> {
    let (width, height) = (board.width, board.cells() / board.width);
    if x < width && y < height {
        Ok(y * width + x)
    } else {
        Err(format!("({x}, {y}) is off the board, which ends at ({}, {})", width - 1, height - 1))
    }
}
