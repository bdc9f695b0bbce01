//! Strings and counters.

use std::ops::Range;

use super::call::{from_start, integer, span};
use super::expiry::{Clock, positive_expiry};
use super::{ALL_KEYS, Call, Command, KEY, Keys, command};
use crate::blob::Blob;
use crate::error::{Error, NOT_AN_INTEGER, Result, SYNTAX};
use crate::number::LongDouble;
use crate::protocol::Reply;
use crate::store::{Db, Entry, Event, Millis, Text, Value};

const PAIRS: Keys = Keys::Range { first: 1, last: -1, step: 2 };

pub const COMMANDS: &[Command] = &[
    command("get", 2, "readonly fast", KEY, get),
    command("getdel", 2, "write fast", KEY, getdel),
    command("getex", -2, "write fast", KEY, getex),
    command("getset", 3, "write denyoom fast", KEY, getset),
    command("mget", -2, "readonly fast", ALL_KEYS, mget),
    command("set", -3, "write denyoom", KEY, set),
    command("setnx", 3, "write denyoom fast", KEY, msetnx),
    command("setex", 4, "write denyoom", KEY, |call| setex(call, Clock::Seconds)),
    command("psetex", 4, "write denyoom", KEY, |call| setex(call, Clock::Millis)),
    command("mset", -3, "write denyoom", PAIRS, mset),
    command("msetnx", -3, "write denyoom", PAIRS, msetnx),
    command("strlen", 2, "readonly fast", KEY, strlen),
    command("getrange", 4, "readonly", KEY, getrange),
    command("substr", 4, "readonly", KEY, getrange),
    command("setrange", 4, "write denyoom", KEY, setrange),
    command("append", 3, "write denyoom fast", KEY, append),
    command("incr", 2, "write denyoom fast", KEY, |call| add(call, 1)),
    command("decr", 2, "write denyoom fast", KEY, |call| add(call, -1)),
    command("incrby", 3, "write denyoom fast", KEY, |call| add(call, call.integer(2)?)),
    command("decrby", 3, "write denyoom fast", KEY, decrby),
    command("incrbyfloat", 3, "write denyoom fast", KEY, incrbyfloat),
];

fn read(db: &Db, key: &Blob) -> Result<Option<Reply>> {
    Ok(db.text(key)?.map(|text| text.reply(db.tx)))
}

fn write(db: &Db, key: &Blob, value: &Blob, expires_at: Option<Millis>) {
    db.put(key, Entry::new(Value::Text(Text::Whole(value.clone())), expires_at));
    db.changed(key, Event::Text("set"));
}

/// Replaces the string at the call's key, or makes one, and keeps its expiry.
pub fn update(
    call: &Call,
    event: &'static str,
    change: impl Fn(Option<&Text>) -> Result<(Text, Reply)>,
) -> Result<Reply> {
    let (db, key) = (call.db, call.key());
    let replace = |value: &mut Value| {
        let (text, reply) = change(Some(value.as_text()?))?;
        *value = Value::Text(text);
        Ok(reply)
    };
    let create = || {
        let (text, reply) = change(None)?;
        db.put(key, Entry::new(Value::Text(text), None));
        Ok(reply)
    };
    let reply = db.modify(key, replace).unwrap_or_else(create)?;
    db.changed(key, Event::Text(event));
    Ok(reply)
}

fn get(call: &Call) -> Result<Reply> {
    Ok(read(call.db, call.key())?.into())
}

fn getdel(call: &Call) -> Result<Reply> {
    Ok(read(call.db, call.key())?.inspect(|_| call.db.delete(call.key())).into())
}

fn getset(call: &Call) -> Result<Reply> {
    let old = get(call)?;
    write(call.db, call.key(), &call.request[2], None);
    Ok(old)
}

fn mget(call: &Call) -> Result<Reply> {
    let value = |key| read(call.db, key).unwrap_or(None).into();
    call.bounded_array(call.request[1..].iter().map(value))
}

/// The options of `SET` and `GETEX`.
#[derive(Default)]
struct SetOptions<'a> {
    /// `XX` is true and `NX` false.
    must_exist: Option<bool>,
    get: bool,
    expiry: Option<(Clock, &'a Blob)>,
    /// `KEEPTTL` for `SET`, `PERSIST` for `GETEX`.
    no_new_expiry: bool,
}

impl<'a> SetOptions<'a> {
    /// An option may be repeated, but may not contradict another.
    fn parse(call: &Call<'a>, is_set: bool) -> Result<Self> {
        let mut parsed = Self::default();
        let mut options = call.options(if is_set { 3 } else { 2 });
        while let Some(option) = options.keyword() {
            if is_set && option.is("nx") && parsed.must_exist != Some(true) {
                parsed.must_exist = Some(false);
            } else if is_set && option.is("xx") && parsed.must_exist != Some(false) {
                parsed.must_exist = Some(true);
            } else if is_set && option.is("get") {
                parsed.get = true;
            } else if option.is(if is_set { "keepttl" } else { "persist" }) {
                parsed.no_new_expiry = true;
            } else if let Some(clock) = Clock::from_keyword(option)
                && parsed.expiry.is_none_or(|(earlier, _)| earlier == clock)
            {
                parsed.expiry = Some((clock, options.value()?));
            } else {
                return Err(SYNTAX);
            }
        }
        if parsed.no_new_expiry && parsed.expiry.is_some() { Err(SYNTAX) } else { Ok(parsed) }
    }

    fn expires_at(&self, call: &Call) -> Result<Option<Millis>> {
        self.expiry.map(|(clock, time)| positive_expiry(call, clock, time)).transpose()
    }
}

fn set(call: &Call) -> Result<Reply> {
    set_with(call, &call.request[2], SetOptions::parse(call, true)?)
}

fn setex(call: &Call, clock: Clock) -> Result<Reply> {
    let expiry = Some((clock, &call.request[2]));
    set_with(call, &call.request[3], SetOptions { expiry, ..SetOptions::default() })
}

fn set_with(call: &Call, value: &Blob, options: SetOptions) -> Result<Reply> {
    let (db, key) = (call.db, call.key());
    let expires_at = options.expires_at(call)?;
    let old_value = options.get.then(|| get(call)).transpose()?;
    if options.must_exist.is_some_and(|wanted| wanted != db.get(key).is_some()) {
        return Ok(old_value.unwrap_or(Reply::Nil));
    }
    let kept_expiry = options.no_new_expiry.then(|| db.get(key)?.expires_at()).flatten();
    write(db, key, value, expires_at.or(kept_expiry));
    if expires_at.is_some() {
        db.notify(key, Event::Generic("expire"));
    }
    Ok(old_value.unwrap_or(Reply::OK))
}

fn getex(call: &Call) -> Result<Reply> {
    let options = SetOptions::parse(call, false)?;
    let Some(entry) = call.db.get(call.key()) else { return Ok(Reply::Nil) };
    let value = entry.value.as_text()?.reply(call.db.tx);
    let expires_at = options.expires_at(call)?;
    if expires_at.is_some() || (options.no_new_expiry && entry.expires_at().is_some()) {
        call.db.set_expiry(call.key(), entry, expires_at);
    }
    Ok(value)
}

fn pairs<'a>(call: &Call<'a>) -> Result<&'a [[Blob; 2]]> {
    match call.request[1..].as_chunks() {
        (pairs, []) => Ok(pairs),
        _ => Err(call.wrong_arity()),
    }
}

fn mset(call: &Call) -> Result<Reply> {
    pairs(call)?.iter().for_each(|[key, value]| write(call.db, key, value, None));
    Ok(Reply::OK)
}

fn msetnx(call: &Call) -> Result<Reply> {
    let all_new = pairs(call)?.iter().all(|[key, _]| call.db.get(key).is_none());
    if all_new {
        mset(call)?;
    }
    Ok(all_new.into())
}

fn strlen(call: &Call) -> Result<Reply> {
    Ok(call.db.text(call.key())?.map_or(0, Text::len).into())
}

/// Like [`span`], except that an end before the start of a string means its first byte.
fn string_span(start: i64, end: i64, len: usize) -> Range<usize> {
    if end < start && start < 0 { 0..0 } else { span(start, from_start(end, len).max(0), len) }
}

fn getrange(call: &Call) -> Result<Reply> {
    let (start, end) = (call.integer(2)?, call.integer(3)?);
    let pieces = |text: &Text| text.pieces(call.db.tx, string_span(start, end, text.len()));
    Ok(Reply::Pieces(call.db.text(call.key())?.map(pieces).unwrap_or_default()))
}

fn setrange(call: &Call) -> Result<Reply> {
    let offset = usize::try_from(call.integer(2)?);
    let offset = offset.map_err(|_| Error::fixed("ERR offset is out of range"))?;
    match &call.request[3] {
        patch if patch.is_empty() => strlen(call),
        patch => update(call, "setrange", |old| overwrite(call, old, offset, patch)),
    }
}

fn append(call: &Call) -> Result<Reply> {
    update(call, "append", |old| overwrite(call, old, old.map_or(0, Text::len), &call.request[2]))
}

fn overwrite(
    call: &Call,
    old: Option<&Text>,
    offset: usize,
    patch: &Blob,
) -> Result<(Text, Reply)> {
    if offset.saturating_add(patch.len()) > call.db.settings().request_limits.argument_bytes {
        return Err(Error::fixed("ERR string exceeds maximum allowed size (proto-max-bulk-len)"));
    }
    let new = old.unwrap_or(&Text::default()).overwrite(call.db.tx, offset, patch);
    let len = new.len();
    Ok((new, len.into()))
}

fn add(call: &Call, amount: i64) -> Result<Reply> {
    update(call, "incrby", |old| {
        let old = match old {
            None => 0,
            Some(Text::Whole(digits)) => integer(digits)?,
            Some(Text::Paged { .. }) => return Err(NOT_AN_INTEGER),
        };
        let overflow = Error::fixed("ERR increment or decrement would overflow");
        let sum = old.checked_add(amount).ok_or(overflow)?;
        Ok((Text::Whole(Blob::new(itoa::Buffer::new().format(sum))), sum.into()))
    })
}

fn decrby(call: &Call) -> Result<Reply> {
    add(call, call.integer(2)?.checked_neg().ok_or(Error::fixed("ERR decrement would overflow"))?)
}

fn incrbyfloat(call: &Call) -> Result<Reply> {
    let float =
        |text: &[u8]| LongDouble::parse(text).ok_or(Error::fixed("ERR value is not a valid float"));
    update(call, "incrbyfloat", |old| {
        let old = old.map_or(Ok(LongDouble::ZERO), |text| float(&text.bytes(call.db.tx)))?;
        let sum = old.checked_add(float(&call.request[2])?);
        let sum = sum.ok_or(Error::fixed("ERR increment would produce NaN or Infinity"))?;
        let digits = Blob::new(sum.to_decimal());
        Ok((Text::Whole(digits.clone()), digits.into()))
    })
}
