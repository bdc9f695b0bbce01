//! The commands. To add one, write a function and give it a row in its file's `COMMANDS`.
//!
//! A command runs inside a transaction, so it may run more than once and does no I/O. It checks
//! everything before it writes, because an error reply does not undo anything.

mod bits;
mod call;
mod client;
mod config;
mod connection;
mod expiry;
mod info;
mod introspection;
mod keys;
mod lcs;
mod lists;
mod pops;
mod pubsub;
mod strings;
pub mod transactions;

use std::sync::LazyLock;

pub use self::call::Call;
use crate::blob::Blob;
use crate::error::{Error, MAX_QUOTED, Result, excerpt};
use crate::protocol::Reply;

/// Each family of commands, under the name of its group in Redis's manual.
const GROUPS: &[(&str, &[Command])] = &[
    ("bitmap", bits::COMMANDS),
    ("connection", client::COMMANDS),
    ("connection", connection::COMMANDS),
    ("generic", expiry::COMMANDS),
    ("generic", keys::COMMANDS),
    ("list", lists::COMMANDS),
    ("list", pops::COMMANDS),
    ("pubsub", pubsub::COMMANDS),
    ("server", config::COMMANDS),
    ("server", info::COMMANDS),
    ("server", introspection::COMMANDS),
    ("string", lcs::COMMANDS),
    ("string", strings::COMMANDS),
    ("transactions", transactions::COMMANDS),
];

/// Every command, sorted by the key of its name.
static INDEX: LazyLock<Vec<(u128, &Command)>> = LazyLock::new(|| {
    let commands = GROUPS.iter().flat_map(|(_, commands)| *commands);
    let key = |command: &Command| name_key(command.name.as_bytes()).expect("names are short");
    let mut index: Vec<_> = commands.map(|command| (key(command), command)).collect();
    index.sort_by_key(|(key, _)| *key);
    index
});

type Handler = fn(&Call) -> Result<Reply>;

pub struct Command {
    /// In lower case. A subcommand is `parent|child`.
    pub name: &'static str,
    /// The number of words, the name included. A negative arity is a minimum.
    arity: i64,
    /// The flags and key positions serve `COMMAND` alone.
    flags: &'static str,
    keys: Keys,
    handler: Handler,
    subcommands: &'static [Command],
}

/// Which words of a request are keys.
#[derive(Clone, Copy)]
enum Keys {
    None,
    /// A negative `last` counts from the end.
    Range {
        first: i64,
        last: i64,
        step: i64,
    },
    /// The word at this position says how many keys follow it.
    CountedAt(usize),
}

const KEY: Keys = Keys::Range { first: 1, last: 1, step: 1 };
const TWO_KEYS: Keys = Keys::Range { first: 1, last: 2, step: 1 };
const ALL_KEYS: Keys = Keys::Range { first: 1, last: -1, step: 1 };
const NO_KEYS: Keys = Keys::None;

const fn command(
    name: &'static str,
    arity: i64,
    flags: &'static str,
    keys: Keys,
    handler: Handler,
) -> Command {
    Command { name, arity, flags, keys, handler, subcommands: &[] }
}

/// A command that does nothing without one of its subcommands.
const fn parent(name: &'static str, subcommands: &'static [Command]) -> Command {
    Command { subcommands, ..command(name, -2, "", NO_KEYS, |call| Err(call.wrong_arity())) }
}

impl Command {
    pub fn is_queued_by_multi(&self) -> bool {
        !matches!(self.name, "multi" | "exec" | "discard" | "watch" | "quit" | "reset")
    }

    pub fn is_allowed_while_subscribed(&self) -> bool {
        self.name.ends_with("subscribe") || matches!(self.name, "ping" | "quit" | "reset")
    }

    /// Whether it only reads, and may read without bound.
    pub fn is_long_read(&self) -> bool {
        matches!(
            self.name,
            "keys"
                | "scan"
                | "randomkey"
                | "lrange"
                | "lpos"
                | "lcs"
                | "info"
                | "client|list"
                | "pubsub|channels"
                | "pubsub|shardchannels"
                | "pubsub|numpat"
        )
    }

    /// The name without its parent's.
    fn own_name(&self) -> &'static str {
        self.name.split_once('|').map_or(self.name, |(_, own)| own)
    }

    fn subcommand(&self, name: &[u8]) -> Option<&'static Self> {
        self.subcommands.iter().find(|sub| name.eq_ignore_ascii_case(sub.own_name().as_bytes()))
    }

    fn accepts(&self, words: usize) -> bool {
        words as i64 == self.arity || (self.arity < 0 && words as i64 >= -self.arity)
    }
}

/// The command that `request` names, if it has a fit number of arguments.
pub fn find(request: &[Blob]) -> Result<&'static Command> {
    let command = resolve(request)?;
    if command.accepts(request.len()) { Ok(command) } else { Err(Error::wrong_arity(command.name)) }
}

fn resolve(request: &[Blob]) -> Result<&'static Command> {
    let command = by_name(&request[0]).ok_or_else(|| unknown_command(request))?;
    match request.get(1) {
        Some(name) if !command.subcommands.is_empty() => {
            command.subcommand(name).ok_or_else(|| {
                let hint = format!("'. Try {} HELP.", command.name.to_uppercase());
                Error::quoting("ERR unknown subcommand '", name, &hint)
            })
        }
        _ => Ok(command),
    }
}

fn by_name(name: &[u8]) -> Option<&'static Command> {
    let position = INDEX.binary_search_by_key(&name_key(name)?, |(key, _)| *key).ok()?;
    Some(INDEX[position].1)
}

/// A short name as one number, whatever its case.
fn name_key(name: &[u8]) -> Option<u128> {
    let push = |key, byte: &u8| (key << 8) | u128::from(byte.to_ascii_lowercase());
    (name.len() < size_of::<u128>()).then(|| name.iter().fold(1, push))
}

fn unknown_command(request: &[Blob]) -> Error {
    let mut shown = Vec::new();
    for argument in &request[1..] {
        let Some(room @ 1..) = MAX_QUOTED.checked_sub(shown.len()) else { break };
        shown.extend([b"'", excerpt(argument, room), b"' "].concat());
    }
    let name = excerpt(&request[0], MAX_QUOTED);
    Error::new([b"ERR unknown command '", name, b"', with args beginning with: ", &shown].concat())
}
