//! What clients send around their work.

use super::call::integer;
use super::client::set_name;
use super::info::REDIS_VERSION;
use super::{Call, Command, NO_KEYS, command};
use crate::blob::Blob;
use crate::error::{Error, Result, SYNTAX};
use crate::number::parse_integer;
use crate::protocol::{Reply, Version, array, map};

const HANDSHAKE: &str = "noscript loading stale fast no_auth allow_busy";

pub const COMMANDS: &[Command] = &[
    command("ping", -1, "fast", NO_KEYS, ping),
    command("echo", 2, "loading stale fast", NO_KEYS, |call| Ok(call.request[1].clone().into())),
    command("select", 2, "loading stale fast", NO_KEYS, select),
    command("hello", -1, HANDSHAKE, NO_KEYS, hello),
    command("auth", -2, HANDSHAKE, NO_KEYS, auth),
    command("reset", 1, HANDSHAKE, NO_KEYS, reset),
    command("quit", -1, HANDSHAKE, NO_KEYS, quit),
];

fn ping(call: &Call) -> Result<Reply> {
    let message = call.optional(1)?;
    if call.client.only_listens(call.db.tx) {
        return Ok(array!["pong", message.cloned().unwrap_or_default()]);
    }
    Ok(message.map_or(Reply::Status("PONG"), Reply::from))
}

/// There is one database, number 0.
pub fn check_database(number: &Blob) -> Result<()> {
    match i32::try_from(integer(number)?) {
        Ok(0) => Ok(()),
        Ok(_) => Err(Error::fixed("ERR DB index is out of range")),
        Err(_) => Err(Error::fixed(
            "ERR value is out of range, value must between -2147483648 and 2147483647",
        )),
    }
}

fn select(call: &Call) -> Result<Reply> {
    check_database(&call.request[1]).map(|()| Reply::OK)
}

/// There is one user, and any password will do.
fn check_user(name: &[u8]) -> Result<()> {
    let unknown = Error::fixed("WRONGPASS invalid username-password pair or user is disabled.");
    if name == b"default" { Ok(()) } else { Err(unknown) }
}

fn auth(call: &Call) -> Result<Reply> {
    match &call.request[1..] {
        [_password] => Err(Error::fixed(
            "ERR AUTH <password> called without any password configured for the default user. \
             Are you sure your configuration is correct?",
        )),
        [user, _password] => check_user(user).map(|()| Reply::OK),
        _ => Err(SYNTAX),
    }
}

fn hello(call: &Call) -> Result<Reply> {
    let version = match call.request.get(1).map(|version| parse_integer(version)) {
        None => call.client.version.get(call.db.tx),
        Some(Some(2)) => Version::Resp2,
        Some(Some(3)) => Version::Resp3,
        Some(Some(_)) => return Err(Error::fixed("NOPROTO unsupported protocol version")),
        Some(None) => {
            return Err(Error::fixed("ERR Protocol version is not an integer or out of range"));
        }
    };
    let (mut user, mut name) = (None, None);
    let mut options = call.request.get(2..).unwrap_or_default();
    while let [option, rest @ ..] = options {
        match rest {
            [given, _password, rest @ ..] if option.is("auth") => {
                (user, options) = (Some(given), rest)
            }
            [given, rest @ ..] if option.is("setname") => (name, options) = (Some(given), rest),
            _ => return Err(Error::quoting("ERR Syntax error in HELLO option '", option, "'")),
        }
    }
    user.map_or(Ok(()), |user| check_user(user))?;
    name.map_or(Ok(()), |name| set_name(call, name))?;
    let greeting = map![
        "server" => "redis",
        "version" => REDIS_VERSION,
        "proto" => version as i64,
        "id" => call.client.id as i64,
        "mode" => "standalone",
        "role" => "master",
        "modules" => array![],
    ];
    Ok(switch(call, version, greeting))
}

/// Speaks `version` to the client, starting with `reply`.
fn switch(call: &Call, version: Version, reply: Reply) -> Reply {
    call.client.version.write(call.db.tx, version);
    Reply::Several(vec![Reply::SwitchTo(version), reply])
}

fn reset(call: &Call) -> Result<Reply> {
    call.db.reset(call.client);
    Ok(switch(call, Version::Resp2, Reply::Status("RESET")))
}

fn quit(call: &Call) -> Result<Reply> {
    call.db.disconnect(call.client);
    Ok(Reply::OK)
}
