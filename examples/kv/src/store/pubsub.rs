//! Publish and subscribe. A publisher never waits: it puts the message in each subscriber's mail.

use std::sync::Arc;

use super::{Client, Db};
use crate::blob::Blob;
use crate::error::Error;
use crate::glob;
use crate::protocol::{Reply, push};

const TOO_SLOW: Error = Error::fixed(
    "ERR subscriber backlog exceeds maximum allowed size (client-output-buffer-limit)",
);

/// What a client can subscribe to. Each kind has names of its own.
#[derive(Clone, Copy)]
pub enum Topic {
    Channel,
    Pattern,
    ShardChannel,
}

impl Topic {
    pub const ALL: [Self; 3] = [Self::Channel, Self::Pattern, Self::ShardChannel];
}

impl<'t> Db<'t> {
    pub fn subscribe(&self, client: &Arc<Client>, topic: Topic, name: &Blob) {
        if client.subscriptions[topic as usize].replace(self.tx, name.clone(), ()).is_none() {
            client.subscription_counts.modify(self.tx, |counts| counts[topic as usize] += 1);
            self.store.subscribers[topic as usize].add(self.tx, name, client.id, client);
        }
    }

    pub fn unsubscribe(&self, client: &Client, topic: Topic, name: &Blob) {
        if client.subscriptions[topic as usize].take(self.tx, name).is_some() {
            client.subscription_counts.modify(self.tx, |counts| counts[topic as usize] -= 1);
            self.store.subscribers[topic as usize].remove(self.tx, name, client.id);
        }
    }

    pub fn subscriptions(&self, client: &Client, topic: Topic) -> Vec<Blob> {
        client.subscriptions[topic as usize].keys(self.tx).cloned().collect()
    }

    /// The names of this kind that have a subscriber.
    pub fn topics(&self, topic: Topic) -> impl Iterator<Item = &'t Blob> {
        self.store.subscribers[topic as usize].names(self.tx)
    }

    pub fn subscriber_count(&self, topic: Topic, name: &Blob) -> usize {
        self.store.subscribers[topic as usize].count(self.tx, name)
    }

    /// Gives the number of copies sent.
    pub fn publish(&self, channel: &Blob, message: &Blob) -> usize {
        let mut sent = self.broadcast(Topic::Channel, channel, push!["message", channel, message]);
        let matching = self.topics(Topic::Pattern).filter(|name| glob::matches(name, channel));
        for pattern in matching.collect::<Vec<_>>() {
            let frame = push!["pmessage", pattern, channel, message];
            sent += self.broadcast(Topic::Pattern, pattern, frame);
        }
        sent
    }

    pub fn publish_to_shard(&self, channel: &Blob, message: &Blob) -> usize {
        self.broadcast(Topic::ShardChannel, channel, push!["smessage", channel, message])
    }

    fn broadcast(&self, topic: Topic, name: &Blob, frame: Reply) -> usize {
        let subscribers = self.store.subscribers[topic as usize].clients(self.tx, name);
        let frame = Arc::new(frame);
        for client in &subscribers {
            client.send(self.tx, Arc::clone(&frame));
            if client.backlog(self.tx) > self.settings().backlog_bytes {
                client.discard_mail(self.tx);
                client.send(self.tx, Arc::new(Reply::Error(TOO_SLOW)));
                self.disconnect(client);
                let id = client.id;
                self.tx.after_commit(move || tracing::warn!(id, "dropped a slow subscriber"));
            }
        }
        subscribers.len()
    }
}
