//! `MULTI` and `EXEC`. Every command is already a function of a transaction, so `EXEC` is a loop.

use super::{ALL_KEYS, Call, Command, NO_KEYS, command, find};
use crate::error::{Error, Result};
use crate::protocol::{Reply, Request, footprint};
use crate::store::{Client, Db, Multi};

const FLAGS: &str = "noscript loading stale fast allow_busy";

pub const COMMANDS: &[Command] = &[
    command("multi", 1, FLAGS, NO_KEYS, multi),
    command("exec", 1, "noscript loading stale skip_slowlog", NO_KEYS, exec),
    command("discard", 1, FLAGS, NO_KEYS, discard),
    command("watch", -2, FLAGS, ALL_KEYS, watch),
    command("unwatch", 1, FLAGS, NO_KEYS, unwatch),
];

fn multi(call: &Call) -> Result<Reply> {
    if call.client.multi.read(call.db.tx).is_some() {
        return Err(Error::fixed("ERR MULTI calls can not be nested"));
    }
    call.client.multi.write(call.db.tx, Some(Multi::default()));
    Ok(Reply::OK)
}

/// Keeps `request` for `EXEC`.
pub fn enqueue(db: &Db, client: &Client, multi: &Multi, request: &Request) -> Result<Reply> {
    if !multi.failed {
        let bytes = multi.bytes + request.iter().map(|word| footprint(word.len())).sum::<usize>();
        if bytes > db.settings().request_limits.request_bytes {
            let error = "ERR transaction exceeds maximum allowed size (client-query-buffer-limit)";
            return Err(refuse(db, client, request, Error::fixed(error)));
        }
        multi.queued.push_back(db.tx, request.clone());
        client.multi.write(db.tx, Some(Multi { bytes, ..multi.clone() }));
    }
    Ok(Reply::Status("QUEUED"))
}

/// Gives the error for a request that cannot even be queued, and dooms any open `MULTI`.
pub fn refuse(db: &Db, client: &Client, request: &Request, error: Error) -> Error {
    if request[0].is("exec") {
        client.multi.write(db.tx, None);
        db.unwatch(client);
        return discarded_because_of(&error);
    }
    if client.multi.read(db.tx).is_some() {
        client.multi.write(db.tx, Some(Multi { failed: true, ..Multi::default() }));
    }
    error
}

fn discarded_because_of(error: &Error) -> Error {
    let cause = error.as_bytes().strip_prefix(b"ERR ").unwrap_or(error.as_bytes());
    Error::quoting("EXECABORT Transaction discarded because of: ", cause, "")
}

fn take_multi<'a>(call: &Call<'a>) -> Result<&'a Multi> {
    let missing = || Error::new(format!("ERR {} without MULTI", call.command.name.to_uppercase()));
    call.client.multi.replace(call.db.tx, None).as_ref().ok_or_else(missing)
}

fn exec(call: &Call) -> Result<Reply> {
    let multi = take_multi(call)?;
    let undisturbed = call.db.unwatch(call.client);
    if multi.failed {
        return Err(Error::fixed("EXECABORT Transaction discarded because of previous errors."));
    }
    if !undisturbed {
        return Ok(Reply::NilArray);
    }

    // A command's error is just its reply, and the rest go on.
    let run = |request: &Request| {
        find(request)
            .and_then(|command| Call { command, request, inside_exec: true, ..*call }.run())
            .unwrap_or_else(Reply::Error)
    };
    // Only replies too large to send undo the commands that have run.
    call.all_or_nothing(|| call.bounded_array(multi.queued.iter(call.db.tx).map(run)))
        .map_err(|error| discarded_because_of(&error))
}

fn discard(call: &Call) -> Result<Reply> {
    take_multi(call)?;
    unwatch(call)
}

fn watch(call: &Call) -> Result<Reply> {
    if call.client.multi.read(call.db.tx).is_some() {
        return Err(Error::fixed("ERR WATCH inside MULTI is not allowed"));
    }
    call.request[1..].iter().for_each(|key| call.db.watch(call.client, key));
    Ok(Reply::OK)
}

fn unwatch(call: &Call) -> Result<Reply> {
    call.db.unwatch(call.client);
    Ok(Reply::OK)
}
