//! Setting and reading when keys expire.

use super::call::integer;
use super::{Call, Command, KEY, command};
use crate::blob::Blob;
use crate::error::{Error, Result};
use crate::protocol::Reply;
use crate::store::{Db, Millis};

pub const COMMANDS: &[Command] = &[
    command("expire", -3, "write fast", KEY, |call| expire(call, Clock::Seconds)),
    command("pexpire", -3, "write fast", KEY, |call| expire(call, Clock::Millis)),
    command("expireat", -3, "write fast", KEY, |call| expire(call, Clock::UnixSeconds)),
    command("pexpireat", -3, "write fast", KEY, |call| expire(call, Clock::UnixMillis)),
    command("ttl", 2, "readonly fast", KEY, |call| ttl(call, Clock::Seconds)),
    command("pttl", 2, "readonly fast", KEY, |call| ttl(call, Clock::Millis)),
    command("expiretime", 2, "readonly fast", KEY, |call| ttl(call, Clock::UnixSeconds)),
    command("pexpiretime", 2, "readonly fast", KEY, |call| ttl(call, Clock::UnixMillis)),
    command("persist", 2, "write fast", KEY, persist),
];

/// How a command states a time: from now or from 1970, in seconds or in milliseconds.
#[derive(Clone, Copy, PartialEq)]
pub enum Clock {
    Seconds,
    Millis,
    UnixSeconds,
    UnixMillis,
}

impl Clock {
    pub fn from_keyword(word: &Blob) -> Option<Self> {
        let keywords = [
            ("ex", Self::Seconds),
            ("px", Self::Millis),
            ("exat", Self::UnixSeconds),
            ("pxat", Self::UnixMillis),
        ];
        keywords.into_iter().find_map(|(keyword, clock)| word.is(keyword).then_some(clock))
    }

    fn tick(self) -> Millis {
        if matches!(self, Self::Seconds | Self::UnixSeconds) { 1000 } else { 1 }
    }

    fn origin(self, db: &Db) -> Millis {
        if matches!(self, Self::Seconds | Self::Millis) { db.now() } else { 0 }
    }

    fn instant(self, db: &Db, ticks: i64) -> Option<Millis> {
        ticks.checked_mul(self.tick())?.checked_add(self.origin(db))
    }
}

fn invalid_time(call: &Call) -> Error {
    Error::new(format!("ERR invalid expire time in '{}' command", call.command.name))
}

/// The expiry given to `SET` and its kin, which unlike `EXPIRE` refuse zero and less.
pub fn positive_expiry(call: &Call, clock: Clock, ticks: &Blob) -> Result<Millis> {
    let ticks = integer(ticks)?;
    clock.instant(call.db, ticks).filter(|_| ticks > 0).ok_or_else(|| invalid_time(call))
}

fn expire(call: &Call, clock: Clock) -> Result<Reply> {
    const CONDITIONS: [&str; 4] = ["nx", "xx", "gt", "lt"];
    let options = &call.request[3..];
    if let Some(unknown) = options.iter().find(|word| !CONDITIONS.iter().any(|name| word.is(name)))
    {
        return Err(Error::quoting("ERR Unsupported option ", unknown, ""));
    }
    let [nx, xx, gt, lt] = CONDITIONS.map(|name| options.iter().any(|word| word.is(name)));
    if nx && (xx || gt || lt) {
        return Err(Error::fixed(
            "ERR NX and XX, GT or LT options at the same time are not compatible",
        ));
    }
    if gt && lt {
        return Err(Error::fixed("ERR GT and LT options at the same time are not compatible"));
    }
    let new = clock.instant(call.db, call.integer(2)?).ok_or_else(|| invalid_time(call))?;

    let Some(entry) = call.db.get(call.key()) else { return Ok(false.into()) };
    let refused = match entry.expires_at() {
        Some(old) => nx || (gt && new <= old) || (lt && new >= old),
        None => xx || gt,
    };
    if !refused {
        call.db.set_expiry(call.key(), entry, Some(new));
    }
    Ok((!refused).into())
}

fn ttl(call: &Call, clock: Clock) -> Result<Reply> {
    Ok(Reply::Integer(match call.db.get(call.key()).map(|entry| entry.expires_at()) {
        None => -2,
        Some(None) => -1,
        Some(Some(time)) => {
            (time - clock.origin(call.db)).saturating_add(clock.tick() / 2) / clock.tick()
        }
    }))
}

fn persist(call: &Call) -> Result<Reply> {
    let expiring = call.db.get(call.key()).filter(|entry| entry.expires_at().is_some());
    if let Some(entry) = expiring {
        call.db.set_expiry(call.key(), entry, None);
    }
    Ok(expiring.is_some().into())
}
