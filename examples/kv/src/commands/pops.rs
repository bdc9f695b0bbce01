//! Pops that name several lists, and their blocking forms.

use std::time::Duration;

use super::call::at_least;
use super::{Call, Command, Keys, TWO_KEYS, command};
use crate::blob::Blob;
use crate::error::{Error, Result, SYNTAX};
use crate::number::LongDouble;
use crate::protocol::Reply;
use crate::store::{End, Pop, Take};

const BEFORE_TIMEOUT: Keys = Keys::Range { first: 1, last: -2, step: 1 };
const BLOCKING_POP: &str = "write noscript blocking";
const BLOCKING_MOVE: &str = "write denyoom noscript blocking";

pub const COMMANDS: &[Command] = &[
    command("blpop", -3, BLOCKING_POP, BEFORE_TIMEOUT, |call| blocking_pop(call, End::Left)),
    command("brpop", -3, BLOCKING_POP, BEFORE_TIMEOUT, |call| blocking_pop(call, End::Right)),
    command("lmove", 5, "write denyoom", TWO_KEYS, |call| now(call, &lmove(call)?)),
    command("blmove", 6, BLOCKING_MOVE, TWO_KEYS, |call| wait(call, lmove(call)?, 5)),
    command("rpoplpush", 3, "write denyoom", TWO_KEYS, |call| now(call, &rpoplpush(call))),
    command("brpoplpush", 4, BLOCKING_MOVE, TWO_KEYS, |call| wait(call, rpoplpush(call), 3)),
    command("lmpop", -4, "write movablekeys", Keys::CountedAt(1), |call| {
        now(call, &mpop(call, 1)?)
    }),
    command("blmpop", -5, "write blocking movablekeys", Keys::CountedAt(2), |call| {
        wait(call, mpop(call, 2)?, 1)
    }),
];

fn now(call: &Call, pop: &Pop) -> Result<Reply> {
    let nothing = if matches!(pop.take, Take::MoveTo(..)) { Reply::Nil } else { Reply::NilArray };
    Ok(call.db.try_pop(pop)?.unwrap_or(nothing))
}

/// Pops if it can, and blocks the client if not. Inside `EXEC` nothing blocks.
fn wait(call: &Call, pop: Pop, timeout_position: usize) -> Result<Reply> {
    let timeout = timeout(&call.request[timeout_position])?;
    if call.inside_exec {
        return now(call, &pop);
    }
    Ok(call.db.try_pop(&pop)?.unwrap_or_else(|| {
        call.db.block(call.client, pop, timeout);
        Reply::NOTHING
    }))
}

/// Seconds, with 0 for no limit.
fn timeout(word: &Blob) -> Result<Option<Duration>> {
    let seconds = LongDouble::parse(word);
    let seconds = seconds.ok_or(Error::fixed("ERR timeout is not a float or out of range"))?;
    // Redis calls a timeout that overflows negative too.
    let millis = seconds.to_millis().and_then(|millis| u64::try_from(millis).ok());
    let millis = millis.ok_or(Error::fixed("ERR timeout is negative"))?;
    Ok((millis > 0).then_some(Duration::from_millis(millis)))
}

fn blocking_pop(call: &Call, from: End) -> Result<Reply> {
    let last = call.request.len() - 1;
    wait(call, Pop { keys: call.request[1..last].to_vec(), from, take: Take::One }, last)
}

fn moving(call: &Call, from: End, to: End) -> Pop {
    Pop { keys: vec![call.key().clone()], from, take: Take::MoveTo(call.request[2].clone(), to) }
}

fn lmove(call: &Call) -> Result<Pop> {
    Ok(moving(call, call.end(3)?, call.end(4)?))
}

fn rpoplpush(call: &Call) -> Pop {
    moving(call, End::Right, End::Left)
}

/// Reads `numkeys key... LEFT|RIGHT [COUNT count]`, starting at `position`.
fn mpop(call: &Call, position: usize) -> Result<Pop> {
    let key_count = at_least(1, &call.request[position], "ERR numkeys should be greater than 0")?;
    let after_keys = (position + 1).saturating_add(key_count);
    let from = call.end(after_keys)?;
    let mut count = None;
    let mut options = call.options(after_keys + 1);
    while let Some(option) = options.keyword() {
        if !option.is("count") || count.is_some() {
            return Err(SYNTAX);
        }
        count = Some(at_least(1, options.value()?, "ERR count should be greater than 0")?);
    }
    let keys = call.request[position + 1..after_keys].to_vec();
    Ok(Pop { keys, from, take: Take::UpTo(count.unwrap_or(1)) })
}
