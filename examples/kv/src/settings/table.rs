//! Every parameter that `CONFIG` knows.

use super::format::Format::{self, Any, Integer, Memory, OneOf, YesOrNo};
use super::format::{integer, memory, set_output_limits, show_output_limits};
use super::{Kind, MIB, Parameter, Refusal, Settings};
use crate::store::{Db, Notifications};

const INT_MAX: i64 = i32::MAX as i64;
const SIGNED: Format = Integer(i32::MIN as i64..=INT_MAX);
const SMALL: Format = Integer(0..=INT_MAX);
const LARGE: Format = Integer(0..=i64::MAX);
const EVICTION_POLICIES: &[&str] = &[
    "volatile-lru",
    "volatile-lfu",
    "volatile-random",
    "volatile-ttl",
    "allkeys-lru",
    "allkeys-lfu",
    "allkeys-random",
    "noeviction",
];

pub const PARAMETERS: &[Parameter] = &[
    live(
        "maxclients",
        |all| all.max_clients.to_string(),
        |all, value| Ok(all.max_clients = integer(value, 1..=u32::MAX.into())? as usize),
    ),
    live(
        "proto-max-bulk-len",
        |all| all.request_limits.argument_bytes.to_string(),
        |all, value| Ok(all.request_limits.argument_bytes = memory(value, MIB)?),
    ),
    live(
        "client-query-buffer-limit",
        |all| all.request_limits.request_bytes.to_string(),
        |all, value| Ok(all.request_limits.request_bytes = memory(value, MIB)?),
    ),
    live("client-output-buffer-limit", show_output_limits, set_output_limits),
    live(
        "notify-keyspace-events",
        |all| all.notifications.to_string(),
        |all, value| {
            let refusal = "Invalid event class character. Use 'Ag$lshzxeKEtmdn'.";
            Ok(all.notifications = Notifications::parse(value).ok_or(refusal)?)
        },
    ),
    fixed("appendonly", |_| "no".into()),
    fixed("bind", |db| db.store.address.ip().to_string()),
    fixed("cluster-enabled", |_| "no".into()),
    fixed("databases", |_| "1".into()),
    fixed("port", |db| db.store.address.port().to_string()),
    fixed("requirepass", |_| String::new()),
    remembered("active-defrag-cycle-max", Integer(1..=99), "25"),
    remembered("active-defrag-cycle-min", Integer(1..=99), "1"),
    remembered("active-defrag-threshold-lower", Integer(0..=1000), "10"),
    remembered("active-defrag-threshold-upper", Integer(0..=1000), "100"),
    remembered("active-expire-effort", Integer(1..=10), "1"),
    remembered("activedefrag", YesOrNo, "no"),
    remembered("activerehashing", YesOrNo, "yes"),
    remembered("aof-use-rdb-preamble", YesOrNo, "yes"),
    remembered("appendfsync", OneOf(&["everysec", "always", "no"]), "everysec"),
    remembered("auto-aof-rewrite-min-size", Memory, "67108864"),
    remembered("auto-aof-rewrite-percentage", SMALL, "100"),
    remembered("busy-reply-threshold lua-time-limit", LARGE, "5000"),
    remembered("dynamic-hz", YesOrNo, "yes"),
    remembered("hash-max-listpack-entries hash-max-ziplist-entries", LARGE, "512"),
    remembered("hash-max-listpack-value hash-max-ziplist-value", Memory, "64"),
    remembered("hll-sparse-max-bytes", Memory, "3000"),
    remembered("hz", SMALL, "10"),
    remembered("jemalloc-bg-thread", YesOrNo, "yes"),
    remembered("latency-monitor-threshold", LARGE, "0"),
    remembered("latency-tracking", YesOrNo, "yes"),
    remembered("lazyfree-lazy-eviction", YesOrNo, "no"),
    remembered("lazyfree-lazy-expire", YesOrNo, "no"),
    remembered("lazyfree-lazy-server-del", YesOrNo, "no"),
    remembered("lazyfree-lazy-user-del", YesOrNo, "no"),
    remembered("lazyfree-lazy-user-flush", YesOrNo, "no"),
    remembered("lfu-decay-time", SMALL, "1"),
    remembered("lfu-log-factor", SMALL, "10"),
    remembered("list-compress-depth", SMALL, "0"),
    remembered("list-max-listpack-size list-max-ziplist-size", SIGNED, "-2"),
    remembered("loglevel", OneOf(&["debug", "verbose", "notice", "warning"]), "notice"),
    remembered("maxmemory", Memory, "0"),
    remembered("maxmemory-clients", Any, "0"),
    remembered("maxmemory-eviction-tenacity", Integer(0..=100), "10"),
    remembered("maxmemory-policy", OneOf(EVICTION_POLICIES), "noeviction"),
    remembered("maxmemory-samples", Integer(1..=INT_MAX), "5"),
    remembered("rdbcompression", YesOrNo, "yes"),
    remembered("repl-backlog-size", Memory, "1048576"),
    remembered("repl-ping-replica-period repl-ping-slave-period", Integer(1..=INT_MAX), "10"),
    remembered("replica-read-only slave-read-only", YesOrNo, "yes"),
    remembered("replica-serve-stale-data slave-serve-stale-data", YesOrNo, "yes"),
    remembered("sanitize-dump-payload", OneOf(&["no", "yes", "clients"]), "no"),
    remembered("save", Any, ""),
    remembered("set-max-intset-entries", LARGE, "512"),
    remembered("slowlog-log-slower-than", Integer(-1..=i64::MAX), "10000"),
    remembered("slowlog-max-len", LARGE, "128"),
    remembered("stop-writes-on-bgsave-error", YesOrNo, "yes"),
    remembered("stream-node-max-bytes", Memory, "4096"),
    remembered("stream-node-max-entries", LARGE, "100"),
    remembered("tcp-keepalive", SMALL, "300"),
    remembered("timeout", SMALL, "0"),
    remembered("tracking-table-max-keys", LARGE, "1000000"),
    remembered("zset-max-listpack-entries zset-max-ziplist-entries", LARGE, "128"),
    remembered("zset-max-listpack-value zset-max-ziplist-value", Memory, "64"),
];

const fn live(
    names: &'static str,
    get: fn(&Settings) -> String,
    set: fn(&mut Settings, &str) -> Result<(), Refusal>,
) -> Parameter {
    Parameter { names, kind: Kind::Live { get, set } }
}

const fn fixed(names: &'static str, get: fn(&Db) -> String) -> Parameter {
    Parameter { names, kind: Kind::Fixed(get) }
}

const fn remembered(names: &'static str, format: Format, default: &'static str) -> Parameter {
    Parameter { names, kind: Kind::Remembered { format, default } }
}
