//! `CONFIG`.

use super::introspection::help;
use super::{Call, Command, NO_KEYS, command, parent};
use crate::error::{Error, Result, SYNTAX};
use crate::glob;
use crate::protocol::Reply;
use crate::settings::{PARAMETERS, Parameter};
use crate::store::Stats;

const FLAGS: &str = "admin noscript loading stale";

pub const COMMANDS: &[Command] = &[parent("config", CONFIG)];

const CONFIG: &[Command] = &[
    command("config|get", -3, FLAGS, NO_KEYS, get),
    command("config|set", -4, FLAGS, NO_KEYS, set),
    command("config|resetstat", 2, FLAGS, NO_KEYS, resetstat),
    command("config|rewrite", 2, FLAGS, NO_KEYS, |_| {
        Err(Error::fixed("ERR The server is running without a config file"))
    }),
    help("config|help"),
];

fn get(call: &Call) -> Result<Reply> {
    let mut pairs = Vec::new();
    for parameter in PARAMETERS {
        for name in parameter.names() {
            // A name that was asked for in full comes back as it was spelled.
            let shown = call.request[2..].iter().find_map(|pattern| match pattern {
                _ if pattern.is(name) => Some(Reply::from(pattern)),
                _ => glob::matches(&pattern.to_ascii_lowercase(), name.as_bytes())
                    .then(|| name.into()),
            });
            if let Some(shown) = shown {
                pairs.extend([shown, parameter.get(call.db).into()]);
            }
        }
    }
    Ok(Reply::Map(pairs))
}

/// Sets all the parameters or none.
fn set(call: &Call) -> Result<Reply> {
    let (pairs, []) = call.request[2..].as_chunks() else { return Err(SYNTAX) };
    let failed = |name: &[u8], cause: &str| {
        let before = "ERR CONFIG SET failed (possibly related to argument '";
        Error::quoting(before, name, &format!("') - {cause}"))
    };

    let mut parameters: Vec<&Parameter> = Vec::new();
    for [name, _] in pairs {
        let before = "ERR Unknown option or number of arguments for CONFIG SET - '";
        let parameter = Parameter::named(name).ok_or_else(|| Error::quoting(before, name, "'"))?;
        if parameters.iter().any(|earlier| earlier.name() == parameter.name()) {
            return Err(failed(name, "duplicate parameter"));
        }
        parameters.push(parameter);
    }
    call.all_or_nothing(|| {
        for (parameter, [name, value]) in parameters.iter().zip(pairs) {
            let value = String::from_utf8_lossy(value);
            parameter.set(call.db, &value).map_err(|cause| failed(name, &cause))?;
        }
        Ok(Reply::OK)
    })
}

fn resetstat(call: &Call) -> Result<Reply> {
    let Stats { connections, rejected_connections, commands, expired_keys } = &call.db.store.stats;
    for counter in [connections, rejected_connections, commands, expired_keys] {
        counter.set(call.db.tx, 0);
    }
    Ok(Reply::OK)
}
