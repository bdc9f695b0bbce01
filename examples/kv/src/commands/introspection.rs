//! `COMMAND` and the `HELP` subcommands, all read from the command table.

use super::{Call, Command, GROUPS, Keys, NO_KEYS, by_name, command, resolve};
use crate::blob::Blob;
use crate::error::{Error, Result, SYNTAX};
use crate::glob;
use crate::number::parse_integer;
use crate::protocol::{Reply, array, map};

const FLAGS: &str = "loading stale";

pub const COMMANDS: &[Command] =
    &[Command { subcommands: COMMAND, ..command("command", -1, FLAGS, NO_KEYS, info) }];

const COMMAND: &[Command] = &[
    command("command|count", 2, FLAGS, NO_KEYS, |_| Ok(top_level().count().into())),
    command("command|list", -2, FLAGS, NO_KEYS, list),
    command("command|info", -2, FLAGS, NO_KEYS, info),
    command("command|docs", -2, FLAGS, NO_KEYS, docs),
    command("command|getkeys", -4, FLAGS, NO_KEYS, getkeys),
    help("command|help"),
];

/// The row for a parent's `HELP`, which lists its subcommands.
pub const fn help(name: &'static str) -> Command {
    command(name, 2, FLAGS, NO_KEYS, |call| {
        let subcommands = by_name(&call.request[0]).map_or(&[][..], |parent| parent.subcommands);
        let names = subcommands.iter().map(|sub| Reply::Status(sub.own_name()));
        Ok(Reply::array([Reply::Status("Subcommands are:")].into_iter().chain(names)))
    })
}

fn top_level() -> impl Iterator<Item = &'static Command> {
    GROUPS.iter().flat_map(|(_, commands)| *commands)
}

/// The commands that the call names as `get` or `config|get`, or all if it names none.
fn named(call: &Call) -> Vec<Option<&'static Command>> {
    let find = |name: &Blob| {
        let mut parts = name.splitn(2, |&byte| byte == b'|');
        let command = by_name(parts.next()?)?;
        parts.next().map_or(Some(command), |sub| command.subcommand(sub))
    };
    match call.request.get(2..).unwrap_or_default() {
        [] => top_level().map(Some).collect(),
        names => names.iter().map(find).collect(),
    }
}

fn list(call: &Call) -> Result<Reply> {
    let all = top_level().flat_map(|command| [command].into_iter().chain(command.subcommands));
    let mut names: Vec<_> = all.map(|command| command.name).collect();
    match &call.request[2..] {
        [] => {}
        [option, kind, pattern] if option.is("filterby") && kind.is("pattern") => {
            let pattern = pattern.to_ascii_lowercase();
            names.retain(|name| glob::matches(&pattern, name.as_bytes()));
        }
        // There are no modules and no access control lists.
        [option, kind, _] if option.is("filterby") && (kind.is("module") || kind.is("aclcat")) => {
            names.clear();
        }
        _ => return Err(SYNTAX),
    }
    Ok(Reply::array(names))
}

fn info(call: &Call) -> Result<Reply> {
    call.bounded_array(named(call).into_iter().map(|command| command.map(describe).into()))
}

fn describe(command: &Command) -> Reply {
    let flags = Reply::Set(command.flags.split_whitespace().map(Reply::Status).collect());
    let (first, last, step) = match command.keys {
        Keys::Range { first, last, step } => (first, last, step),
        Keys::None | Keys::CountedAt(_) => (0, 0, 0),
    };
    let [categories, tips, key_specs] = [const { Reply::Set(Vec::new()) }; 3];
    let subcommands = match command.subcommands {
        [] => Reply::Set(Vec::new()),
        subcommands => Reply::array(subcommands.iter().map(describe)),
    };
    let Command { name, arity, .. } = *command;
    array![name, arity, flags, first, last, step, categories, tips, key_specs, subcommands]
}

fn docs(call: &Call) -> Result<Reply> {
    let entry = |command: &'static Command| {
        let is_home = |other: &Command| command.name.split('|').next() == Some(other.name);
        let group = GROUPS.iter().find(|(_, commands)| commands.iter().any(is_home));
        let summary = "As in Redis 7.0";
        [command.name.into(), map!["summary" => summary, "group" => group.map(|(name, _)| *name)]]
    };
    let entries = named(call).into_iter().flatten().flat_map(entry);
    Reply::bounded(entries, call.db.settings().reply_bytes).map(Reply::Map)
}

fn getkeys(call: &Call) -> Result<Reply> {
    let request = &call.request[2..];
    let command = resolve(request).map_err(|_| Error::fixed("ERR Invalid command specified"))?;
    if matches!(command.keys, Keys::None) || command.flags.contains("pubsub") {
        return Err(Error::fixed("ERR The command has no key arguments"));
    }
    if !command.accepts(request.len()) {
        return Err(Error::fixed("ERR Invalid number of arguments specified for command"));
    }
    let keys = command.keys.select(request);
    keys.map(Reply::array).ok_or(Error::fixed("ERR Invalid arguments specified for command"))
}

impl Keys {
    fn select(self, request: &[Blob]) -> Option<Vec<&Blob>> {
        let (keys, step) = match self {
            Self::None => return None,
            Self::Range { first, last, step } => {
                let last = last.rem_euclid(request.len() as i64);
                (request.get(first as usize..=last as usize)?, step as usize)
            }
            Self::CountedAt(position) => {
                let count = parse_integer(&request[position]).filter(|&count| count > 0)?;
                (request[position + 1..].get(..count as usize)?, 1)
            }
        };
        Some(keys.iter().step_by(step).collect())
    }
}
