//! Commands on keys of any type, and on the keyspace as a whole.

use std::hash::{BuildHasher, RandomState};
use std::iter::successors;

use tvar::Cursor;

use super::call::integer;
use super::connection::check_database;
use super::{ALL_KEYS, Call, Command, KEY, NO_KEYS, TWO_KEYS, command};
use crate::blob::Blob;
use crate::error::{Error, NO_SUCH_KEY, Result, SYNTAX};
use crate::glob;
use crate::protocol::{Reply, array};
use crate::store::{End, Entry, Event, List, Value};

/// How many keys `SCAN` looks at unless it is told.
const SCAN_COUNT: usize = 10;
const SAME_OBJECT: Error = Error::fixed("ERR source and destination objects are the same");

pub const COMMANDS: &[Command] = &[
    command("del", -2, "write", ALL_KEYS, del),
    command("unlink", -2, "write fast", ALL_KEYS, del),
    command("exists", -2, "readonly fast", ALL_KEYS, exists),
    command("touch", -2, "readonly fast", ALL_KEYS, exists),
    command("type", 2, "readonly fast", KEY, type_of),
    command("rename", 3, "write", TWO_KEYS, |call| rename(call, true).map(|_| Reply::OK)),
    command("renamenx", 3, "write fast", TWO_KEYS, |call| rename(call, false).map(Reply::from)),
    command("copy", -3, "write denyoom", TWO_KEYS, copy),
    command("move", 3, "write fast", KEY, move_to_database),
    command("keys", 2, "readonly", NO_KEYS, keys),
    command("scan", -2, "readonly", NO_KEYS, scan),
    command("randomkey", 1, "readonly", NO_KEYS, randomkey),
    command("dbsize", 1, "readonly fast", NO_KEYS, |call| Ok(call.db.key_count().into())),
    command("flushdb", -1, "write", NO_KEYS, flush),
    command("flushall", -1, "write", NO_KEYS, flush),
];

fn existing_keys<'a>(call: &Call<'a>) -> impl Iterator<Item = &'a Blob> {
    call.request[1..].iter().filter(|key| call.db.get(key).is_some())
}

fn del(call: &Call) -> Result<Reply> {
    Ok(existing_keys(call).inspect(|key| call.db.delete(key)).count().into())
}

fn exists(call: &Call) -> Result<Reply> {
    Ok(existing_keys(call).count().into())
}

fn type_of(call: &Call) -> Result<Reply> {
    Ok(Reply::Status(call.db.get(call.key()).map_or("none", |entry| entry.value.type_name())))
}

/// Deals with whatever `target` holds. Gives false if that must stay.
fn make_way(call: &Call, target: &Blob, may_replace: bool) -> bool {
    let is_free = call.db.get(target).is_none();
    if may_replace {
        call.db.remove(target);
    }
    is_free || may_replace
}

fn rename(call: &Call, may_replace: bool) -> Result<bool> {
    let (db, source, target) = (call.db, &call.request[1], &call.request[2]);
    let entry = db.get(source).ok_or(NO_SUCH_KEY)?;
    if source == target || !make_way(call, target, may_replace) {
        return Ok(false);
    }
    db.remove(source);
    db.put(target, entry.clone());
    db.changed(source, Event::Generic("rename_from"));
    db.changed(target, Event::Generic("rename_to"));
    Ok(true)
}

fn copy(call: &Call) -> Result<Reply> {
    let (db, source, target) = (call.db, &call.request[1], &call.request[2]);
    let mut may_replace = false;
    let mut options = call.options(3);
    while let Some(option) = options.keyword() {
        match &option.to_ascii_lowercase()[..] {
            b"replace" => may_replace = true,
            b"db" => check_database(options.value()?)?,
            _ => return Err(SYNTAX),
        }
    }
    if source == target {
        return Err(SAME_OBJECT);
    }
    let Some(entry) = db.get(source).filter(|_| make_way(call, target, may_replace)) else {
        return Ok(false.into());
    };
    let value = match &entry.value {
        Value::Text(text) => Value::Text(text.duplicate(db.tx)),
        Value::List(list) => {
            let copy = List::default();
            list.iter_from(db.tx, 0).for_each(|item| copy.push(db.tx, End::Right, item.clone()));
            Value::List(copy)
        }
    };
    db.put(target, Entry::new(value, entry.expires_at()));
    db.changed(target, Event::Generic("copy_to"));
    Ok(true.into())
}

/// With one database, `MOVE` can only say why it fails.
fn move_to_database(call: &Call) -> Result<Reply> {
    check_database(&call.request[2])?;
    Err(SAME_OBJECT)
}

fn is_selected(pattern: &[u8], key: &[u8]) -> bool {
    pattern == b"*" || glob::matches(pattern, key)
}

fn keys(call: &Call) -> Result<Reply> {
    let keys = call.db.entries().map(|(key, _)| key);
    Ok(Reply::array(keys.filter(|key| is_selected(&call.request[1], key))))
}

/// The cursor is the map's own, so the server remembers nothing between calls.
fn scan(call: &Call) -> Result<Reply> {
    let cursor = str::from_utf8(&call.request[1]).ok().and_then(|text| text.parse::<u64>().ok());
    let cursor = cursor.ok_or(Error::fixed("ERR invalid cursor"))?;
    let (mut pattern, mut type_name, mut count) = (&b"*"[..], None, SCAN_COUNT);
    let mut options = call.options(2);
    while let Some(option) = options.keyword() {
        match &option.to_ascii_lowercase()[..] {
            b"match" => pattern = options.value()?,
            b"type" => type_name = Some(options.value()?),
            b"count" => {
                let given = usize::try_from(integer(options.value()?)?).ok();
                count = given.filter(|&count| count > 0).ok_or(SYNTAX)?;
            }
            _ => return Err(SYNTAX),
        }
    }
    let (mut page, next) = call.db.scan(cursor.into(), count);
    page.retain(|(key, entry)| {
        is_selected(pattern, key) && type_name.is_none_or(|name| name.is(entry.value.type_name()))
    });
    Ok(array![
        next.map_or(0, u64::from).to_string(),
        Reply::array(page.iter().map(|(key, _)| *key))
    ])
}

/// One of the few keys that follow a random cursor. The very next would favour keys after a gap.
fn randomkey(call: &Call) -> Result<Reply> {
    let random = || RandomState::new().hash_one(());
    let keys_from = |start: Cursor| {
        let page = |cursor| call.db.scan(cursor, SCAN_COUNT);
        successors(Some(page(start)), move |(_, next)| next.map(page)).flat_map(|(page, _)| page)
    };
    let round = [random().into(), Cursor::START].into_iter().flat_map(keys_from);
    let sample: Vec<_> = round.take(SCAN_COUNT.min(call.db.key_count())).collect();
    Ok(sample.get(random() as usize % sample.len().max(1)).map(|(key, _)| *key).into())
}

fn flush(call: &Call) -> Result<Reply> {
    match &call.request[1..] {
        [] => {}
        [mode] if mode.is("sync") || mode.is("async") => {}
        _ => return Err(SYNTAX),
    }
    call.db.flush();
    Ok(Reply::OK)
}
