//! Publish and subscribe.

use super::introspection::help;
use super::{ALL_KEYS, Call, Command, KEY, NO_KEYS, command, parent};
use crate::blob::Blob;
use crate::error::{Error, Result};
use crate::glob;
use crate::protocol::{Reply, push};
use crate::store::Topic::{self, Channel, Pattern, ShardChannel};

const SUBSCRIBE: &str = "pubsub noscript loading stale";
const PUBLISH: &str = "pubsub loading stale fast";
const QUERY: &str = "pubsub loading stale";

pub const COMMANDS: &[Command] = &[
    command("subscribe", -2, SUBSCRIBE, NO_KEYS, |call| subscribe(call, Channel)),
    command("psubscribe", -2, SUBSCRIBE, NO_KEYS, |call| subscribe(call, Pattern)),
    command("ssubscribe", -2, SUBSCRIBE, ALL_KEYS, |call| subscribe(call, ShardChannel)),
    command("unsubscribe", -1, SUBSCRIBE, NO_KEYS, |call| unsubscribe(call, Channel)),
    command("punsubscribe", -1, SUBSCRIBE, NO_KEYS, |call| unsubscribe(call, Pattern)),
    command("sunsubscribe", -1, SUBSCRIBE, ALL_KEYS, |call| unsubscribe(call, ShardChannel)),
    command("publish", 3, PUBLISH, NO_KEYS, publish),
    command("spublish", 3, PUBLISH, KEY, spublish),
    parent("pubsub", PUBSUB),
];

const PUBSUB: &[Command] = &[
    command("pubsub|channels", -2, QUERY, NO_KEYS, |call| channels(call, Channel)),
    command("pubsub|shardchannels", -2, QUERY, NO_KEYS, |call| channels(call, ShardChannel)),
    command("pubsub|numsub", -2, QUERY, NO_KEYS, |call| numsub(call, Channel)),
    command("pubsub|shardnumsub", -2, QUERY, NO_KEYS, |call| numsub(call, ShardChannel)),
    command("pubsub|numpat", 2, QUERY, NO_KEYS, |call| Ok(call.db.topics(Pattern).count().into())),
    help("pubsub|help"),
];

/// Confirms one change, with the number of subscriptions that the client then has.
fn confirm(call: &Call, topic: Topic, name: Option<&Blob>) -> Reply {
    let count = |topic| call.client.subscription_count(call.db.tx, topic);
    let total = match topic {
        Channel | Pattern => count(Channel) + count(Pattern),
        ShardChannel => count(ShardChannel),
    };
    push![call.command.name, name, total]
}

fn subscribe(call: &Call, topic: Topic) -> Result<Reply> {
    if call.inside_exec && matches!(topic, ShardChannel) {
        return Err(Error::fixed("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    let confirmations = call.request[1..].iter().map(|name| {
        call.db.subscribe(call.client, topic, name);
        confirm(call, topic, Some(name))
    });
    Ok(Reply::Several(confirmations.collect()))
}

fn unsubscribe(call: &Call, topic: Topic) -> Result<Reply> {
    let names = match &call.request[1..] {
        [] => call.db.subscriptions(call.client, topic),
        names => names.to_vec(),
    };
    if names.is_empty() {
        return Ok(confirm(call, topic, None));
    }
    let confirmations = names.iter().map(|name| {
        call.db.unsubscribe(call.client, topic, name);
        confirm(call, topic, Some(name))
    });
    Ok(Reply::Several(confirmations.collect()))
}

fn publish(call: &Call) -> Result<Reply> {
    Ok(call.db.publish(&call.request[1], &call.request[2]).into())
}

fn spublish(call: &Call) -> Result<Reply> {
    Ok(call.db.publish_to_shard(&call.request[1], &call.request[2]).into())
}

fn channels(call: &Call, topic: Topic) -> Result<Reply> {
    let pattern = call.optional(2)?;
    let is_wanted = |name: &&Blob| pattern.is_none_or(|pattern| glob::matches(pattern, name));
    Ok(Reply::array(call.db.topics(topic).filter(is_wanted)))
}

fn numsub(call: &Call, topic: Topic) -> Result<Reply> {
    let pair = |name| [Reply::from(name), call.db.subscriber_count(topic, name).into()];
    Ok(Reply::array(call.request[2..].iter().flat_map(pair)))
}
