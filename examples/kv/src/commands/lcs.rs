//! `LCS`: the longest common subsequence of two strings.

use super::call::integer;
use super::{Call, Command, TWO_KEYS, command};
use crate::blob::Blob;
use crate::error::{Error, Result, SYNTAX};
use crate::protocol::{Reply, array, map};

pub const COMMANDS: &[Command] = &[command("lcs", -3, "readonly", TWO_KEYS, lcs)];

/// A stretch of the subsequence that is unbroken in both strings, and where it starts in each.
struct Run {
    in_left: usize,
    in_right: usize,
    len: usize,
}

fn lcs(call: &Call) -> Result<Reply> {
    let read = |key| match call.db.text(key) {
        Ok(text) => Ok(text.map(|text| text.bytes(call.db.tx)).unwrap_or_default()),
        Err(_) => Err(Error::fixed("ERR The specified keys must contain string values")),
    };
    let (left, right) = (read(&call.request[1])?, read(&call.request[2])?);

    let (mut wants_len, mut wants_runs, mut wants_run_lens, mut shortest) =
        (false, false, false, 0);
    let mut options = call.options(3);
    while let Some(option) = options.keyword() {
        match &option.to_ascii_lowercase()[..] {
            b"len" => wants_len = true,
            b"idx" => wants_runs = true,
            b"withmatchlen" => wants_run_lens = true,
            b"minmatchlen" => shortest = integer(options.value()?)?,
            _ => return Err(SYNTAX),
        }
    }
    if wants_len && wants_runs {
        return Err(Error::fixed(
            "ERR If you want both the length and indexes, please just use IDX.",
        ));
    }
    let table_bytes = (left.len() + 1).saturating_mul(right.len() + 1).saturating_mul(4);
    if table_bytes > call.db.settings().request_limits.argument_bytes {
        return Err(Error::fixed(
            "ERR Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len",
        ));
    }

    let runs = common_runs(&left, &right);
    let total: usize = runs.iter().map(|run| run.len).sum();
    Ok(if wants_runs {
        let describe = |run: &Run| {
            let bounds = |start: usize| array![start, start + run.len - 1];
            let len = wants_run_lens.then_some(run.len.into());
            Reply::array([bounds(run.in_left), bounds(run.in_right)].into_iter().chain(len))
        };
        let long_enough = runs.iter().filter(|run| run.len as i64 >= shortest);
        map!["matches" => Reply::array(long_enough.map(describe)), "len" => total]
    } else if wants_len {
        total.into()
    } else {
        let pieces: Vec<_> = runs.iter().rev().map(|run| &left[run.in_left..][..run.len]).collect();
        Blob::from(pieces.concat()).into()
    })
}

/// The runs of a longest common subsequence, last first.
fn common_runs(left: &[u8], right: &[u8]) -> Vec<Run> {
    // The cell (i, j) holds the answer's length for `left[..i]` and `right[..j]`.
    let cell = |i: usize, j: usize| i * (right.len() + 1) + j;
    let mut table = vec![0_u32; cell(left.len(), right.len()) + 1];
    for i in 1..=left.len() {
        for j in 1..=right.len() {
            table[cell(i, j)] = if left[i - 1] == right[j - 1] {
                table[cell(i - 1, j - 1)] + 1
            } else {
                table[cell(i - 1, j)].max(table[cell(i, j - 1)])
            };
        }
    }

    let mut runs = Vec::new();
    let (mut i, mut j) = (left.len(), right.len());
    while i > 0 && j > 0 {
        let backwards = left[..i].iter().rev().zip(right[..j].iter().rev());
        let len = backwards.take_while(|(ours, theirs)| ours == theirs).count();
        if len > 0 {
            (i, j) = (i - len, j - len);
            runs.push(Run { in_left: i, in_right: j, len });
        } else if table[cell(i - 1, j)] > table[cell(i, j - 1)] {
            i -= 1;
        } else {
            j -= 1;
        }
    }
    runs
}
