//! Commands on one list.

use tvar::Tx;

use super::call::{at_least, from_start, integer, span};
use super::{Call, Command, KEY, command};
use crate::error::{Error, NO_SUCH_KEY, Result, SYNTAX};
use crate::protocol::Reply;
use crate::store::{End, Event, List};

pub const COMMANDS: &[Command] = &[
    command("lpush", -3, "write denyoom fast", KEY, |call| push(call, End::Left)),
    command("rpush", -3, "write denyoom fast", KEY, |call| push(call, End::Right)),
    command("lpushx", -3, "write denyoom fast", KEY, |call| push_if_exists(call, End::Left)),
    command("rpushx", -3, "write denyoom fast", KEY, |call| push_if_exists(call, End::Right)),
    command("lpop", -2, "write fast", KEY, |call| pop(call, End::Left)),
    command("rpop", -2, "write fast", KEY, |call| pop(call, End::Right)),
    command("llen", 2, "readonly fast", KEY, llen),
    command("lindex", 3, "readonly", KEY, lindex),
    command("lset", 4, "write denyoom", KEY, lset),
    command("lrange", 4, "readonly", KEY, lrange),
    command("ltrim", 4, "write", KEY, ltrim),
    command("linsert", 5, "write denyoom", KEY, linsert),
    command("lrem", 4, "write", KEY, lrem),
    command("lpos", -3, "readonly", KEY, lpos),
];

fn push(call: &Call, end: End) -> Result<Reply> {
    let list = call.db.list(call.key())?;
    Ok(call.db.push(call.key(), list, end, &call.request[2..]).into())
}

fn push_if_exists(call: &Call, end: End) -> Result<Reply> {
    if call.db.get(call.key()).is_some() { push(call, end) } else { Ok(Reply::Integer(0)) }
}

fn pop(call: &Call, end: End) -> Result<Reply> {
    let count = |word| at_least(0, word, "ERR value is out of range, must be positive");
    let count = call.optional(2)?.map(|word| count(word)).transpose()?;
    let Some(list) = call.db.list(call.key())? else {
        return Ok(if count.is_some() { Reply::NilArray } else { Reply::Nil });
    };
    let reply = match count {
        None => list.pop(call.db.tx, end).into(),
        Some(0) => return Ok(Reply::Array(Vec::new())),
        Some(count) => Reply::array(end.pop_many(call.db.tx, list, count)),
    };
    call.db.shrank(call.key(), list, end.pop_event());
    Ok(reply)
}

fn llen(call: &Call) -> Result<Reply> {
    Ok(call.db.list(call.key())?.map_or(0, |list| list.len(call.db.tx)).into())
}

/// The position that the call's index names, unless that is before the start.
fn position(call: &Call, list: &List) -> Result<Option<usize>> {
    Ok(usize::try_from(from_start(call.integer(2)?, list.len(call.db.tx))).ok())
}

fn lindex(call: &Call) -> Result<Reply> {
    let Some(list) = call.db.list(call.key())? else { return Ok(Reply::Nil) };
    Ok(position(call, list)?.and_then(|position| list.get(call.db.tx, position)).into())
}

fn lset(call: &Call) -> Result<Reply> {
    let list = call.db.list(call.key())?.ok_or(NO_SUCH_KEY)?;
    position(call, list)?
        .and_then(|position| list.set(call.db.tx, position, call.request[3].clone()))
        .ok_or(Error::fixed("ERR index out of range"))?;
    call.db.changed(call.key(), Event::List("lset"));
    Ok(Reply::OK)
}

fn lrange(call: &Call) -> Result<Reply> {
    let (tx, start, end) = (call.db.tx, call.integer(2)?, call.integer(3)?);
    let Some(list) = call.db.list(call.key())? else { return Ok(Reply::Array(Vec::new())) };
    let range = span(start, end, list.len(tx));
    Ok(Reply::array(list.iter_from(tx, range.start).take(range.len())))
}

fn ltrim(call: &Call) -> Result<Reply> {
    let (tx, start, end) = (call.db.tx, call.integer(2)?, call.integer(3)?);
    if let Some(list) = call.db.list(call.key())? {
        let kept = span(start, end, list.len(tx));
        End::Right.pop_many(tx, list, list.len(tx) - kept.end);
        End::Left.pop_many(tx, list, kept.start);
        call.db.shrank(call.key(), list, Event::List("ltrim"));
    }
    Ok(Reply::OK)
}

fn linsert(call: &Call) -> Result<Reply> {
    let (tx, side, pivot) = (call.db.tx, &call.request[2], &call.request[3]);
    if !side.is("before") && !side.is("after") {
        return Err(SYNTAX);
    }
    let Some(list) = call.db.list(call.key())? else { return Ok(Reply::Integer(0)) };
    let Some(found) = list.iter_from(tx, 0).position(|item| item == pivot) else {
        return Ok(Reply::Integer(-1));
    };
    let before = found + usize::from(side.is("after"));
    let after = list.len(tx) - before;
    let (end, count) = if before < after { (End::Left, before) } else { (End::Right, after) };
    end.rework(tx, list, count, |items| items.push(call.request[4].clone()));
    call.db.changed(call.key(), Event::List("linsert"));
    Ok(list.len(tx).into())
}

/// A negative count or rank searches from the tail.
fn search_from(count: i64) -> End {
    if count < 0 { End::Right } else { End::Left }
}

fn unlimited_if_zero(limit: usize) -> usize {
    if limit == 0 { usize::MAX } else { limit }
}

fn lrem(call: &Call) -> Result<Reply> {
    let (tx, count, unwanted) = (call.db.tx, call.integer(2)?, &call.request[3]);
    let Some(list) = call.db.list(call.key())? else { return Ok(Reply::Integer(0)) };
    let limit = unlimited_if_zero(count.unsigned_abs() as usize);
    let found = search_from(count).find(tx, list, unwanted, usize::MAX);
    let mut positions: Vec<_> = found.take(limit).collect();
    if !positions.is_empty() {
        positions.sort_unstable();
        remove_positions(tx, list, &positions);
        call.db.shrank(call.key(), list, Event::List("lrem"));
    }
    Ok(positions.len().into())
}

/// Closes the gaps at `positions`, which are sorted, from the end that has fewer items to move.
fn remove_positions(tx: &Tx, list: &List, positions: &[usize]) {
    let (len, first, last) = (list.len(tx), positions[0], positions[positions.len() - 1]);
    let (end, count) =
        if last < len - first { (End::Left, last + 1) } else { (End::Right, len - first) };
    let mut inwards = (0..).map(|n| if matches!(end, End::Left) { n } else { len - 1 - n });
    let is_kept = |_: &_| inwards.next().is_some_and(|at| positions.binary_search(&at).is_err());
    end.rework(tx, list, count, |items| items.retain(is_kept));
}

fn lpos(call: &Call) -> Result<Reply> {
    const ZERO_RANK: Error = Error::fixed(
        "ERR RANK can't be zero: use 1 to start from the first match, 2 from the second ... or use \
         negative to start from the end of the list",
    );
    let (mut rank, mut count, mut depth) = (1, None, 0);
    let mut options = call.options(3);
    while let Some(option) = options.keyword() {
        let value = options.value()?;
        match &option.to_ascii_lowercase()[..] {
            b"rank" => rank = Some(integer(value)?).filter(|&rank| rank != 0).ok_or(ZERO_RANK)?,
            b"count" => count = Some(at_least(0, value, "ERR COUNT can't be negative")?),
            b"maxlen" => depth = at_least(0, value, "ERR MAXLEN can't be negative")?,
            _ => return Err(SYNTAX),
        }
    }
    let Some(list) = call.db.list(call.key())? else {
        return Ok(count.map_or(Reply::Nil, |_| Reply::Array(Vec::new())));
    };
    let found =
        search_from(rank).find(call.db.tx, list, &call.request[2], unlimited_if_zero(depth));
    let mut positions = found.skip(rank.unsigned_abs() as usize - 1);
    Ok(match count {
        Some(count) => Reply::array(positions.take(unlimited_if_zero(count))),
        None => positions.next().into(),
    })
}
