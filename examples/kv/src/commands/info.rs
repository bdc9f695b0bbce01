//! `INFO` and the other small commands about the server.

use std::time::SystemTime;

use super::introspection::help;
use super::{Call, Command, NO_KEYS, command, parent};
use crate::error::{Error, Result};
use crate::protocol::{Reply, array};
use crate::store::{Db, Topic};

/// The release whose behaviour this server follows. Clients choose their commands by it.
pub const REDIS_VERSION: &str = "7.0.15";

pub const COMMANDS: &[Command] = &[
    command("info", -1, "loading stale", NO_KEYS, info),
    command("time", 1, "loading stale fast", NO_KEYS, time),
    parent("function", FUNCTION),
];

const FUNCTION: &[Command] = &[
    command("function|flush", -2, "write noscript", NO_KEYS, function_flush),
    help("function|help"),
];

type Section = (&'static str, fn(&Db) -> Vec<String>);

const SECTIONS: &[Section] = &[
    ("Server", server),
    ("Clients", clients),
    ("Persistence", |_| vec!["loading:0".into(), "aof_enabled:0".into()]),
    ("Stats", stats),
    ("Replication", |_| vec!["role:master".into(), "connected_slaves:0".into()]),
    ("Cluster", |_| vec!["cluster_enabled:0".into()]),
    ("Keyspace", keyspace),
];

fn info(call: &Call) -> Result<Reply> {
    let asked = &call.request[1..];
    let asks_for = |name| asked.iter().any(|word| word.is(name));
    let everything = asked.is_empty() || ["default", "all", "everything"].into_iter().any(asks_for);
    let render = |(title, lines): &Section| {
        let body: String = lines(call.db).into_iter().map(|line| line + "\r\n").collect();
        format!("# {title}\r\n{body}")
    };
    let wanted = SECTIONS.iter().filter(|(title, _)| everything || asks_for(title));
    Ok(Reply::verbatim(wanted.map(render).collect::<Vec<_>>().join("\r\n")))
}

fn server(db: &Db) -> Vec<String> {
    let uptime = db.store.started.elapsed().as_secs();
    vec![
        format!("redis_version:{REDIS_VERSION}"),
        format!("tvar_kv_version:{}", env!("CARGO_PKG_VERSION")),
        "redis_mode:standalone".into(),
        format!("arch_bits:{}", usize::BITS),
        format!("process_id:{}", std::process::id()),
        format!("tcp_port:{}", db.store.address.port()),
        format!("uptime_in_seconds:{uptime}"),
        format!("uptime_in_days:{}", uptime / (24 * 60 * 60)),
    ]
}

fn clients(db: &Db) -> Vec<String> {
    let blocked = db.store.clients.values(db.tx).filter(|client| client.is_blocked(db.tx));
    vec![
        format!("connected_clients:{}", db.store.clients.len(db.tx)),
        format!("maxclients:{}", db.settings().max_clients),
        format!("blocked_clients:{}", blocked.count()),
    ]
}

fn stats(db: &Db) -> Vec<String> {
    let stats = &db.store.stats;
    vec![
        format!("total_connections_received:{}", stats.connections.get(db.tx)),
        format!("total_commands_processed:{}", stats.commands.get(db.tx)),
        format!("rejected_connections:{}", stats.rejected_connections.get(db.tx)),
        format!("expired_keys:{}", stats.expired_keys.get(db.tx)),
        format!("pubsub_channels:{}", db.topics(Topic::Channel).count()),
        format!("pubsub_patterns:{}", db.topics(Topic::Pattern).count()),
        format!("pubsubshard_channels:{}", db.topics(Topic::ShardChannel).count()),
    ]
}

fn keyspace(db: &Db) -> Vec<String> {
    match db.key_count() {
        0 => Vec::new(),
        keys => vec![format!(
            "db0:keys={keys},expires={},avg_ttl={}",
            db.expiring_key_count(),
            db.typical_ttl()
        )],
    }
}

fn time(_: &Call) -> Result<Reply> {
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    Ok(array![now.as_secs().to_string(), now.subsec_micros().to_string()])
}

/// No function can be loaded, so there is none to flush.
fn function_flush(call: &Call) -> Result<Reply> {
    if call.optional(2)?.is_some_and(|mode| !mode.is("sync") && !mode.is("async")) {
        return Err(Error::fixed("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"));
    }
    Ok(Reply::OK)
}
