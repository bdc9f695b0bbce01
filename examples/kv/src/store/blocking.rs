//! Blocking pops.
//!
//! `queue.pop(tx)?` would block in one line, but `retry` reserves nothing: between the push
//! and the woken client's next attempt, any other command could take the item. Redis promises the
//! item to the client that has waited longest. So a blocked client leaves its [`Pop`] in a line,
//! and the *pusher's* transaction runs it and mails the reply. The client waits only for mail.

use std::collections::{BTreeSet, VecDeque};
use std::slice;
use std::sync::Arc;
use std::time::Duration;

use tvar::Deadline;

use super::{Client, Db, End, List};
use crate::blob::Blob;
use crate::error::Result;
use crate::protocol::{Reply, array};

/// A pop from the first of `keys` that holds a list.
pub struct Pop {
    pub keys: Vec<Blob>,
    pub from: End,
    pub take: Take,
}

pub enum Take {
    One,
    UpTo(usize),
    MoveTo(Blob, End),
}

pub struct Blocked {
    pop: Pop,
    /// The client's place in the line of each key.
    ticket: u64,
    deadline: Option<Deadline>,
}

/// The keys that have got a list during this command, while clients wait for them.
#[derive(Default)]
pub(super) struct ReadyKeys {
    in_order: VecDeque<Blob>,
    members: BTreeSet<Blob>,
}

impl ReadyKeys {
    fn push(&mut self, key: &Blob) {
        if self.members.insert(key.clone()) {
            self.in_order.push_back(key.clone());
        }
    }

    fn pop(&mut self) -> Option<Blob> {
        self.in_order.pop_front().inspect(|key| _ = self.members.remove(key))
    }
}

impl Db<'_> {
    /// Carries out `pop`, unless none of its keys exists.
    pub fn try_pop(&self, pop: &Pop) -> Result<Option<Reply>> {
        for key in &pop.keys {
            if let Some(list) = self.list(key)? {
                return self.pop_from(key, list, pop).map(Some);
            }
        }
        Ok(None)
    }

    fn pop_from(&self, key: &Blob, list: &List, pop: &Pop) -> Result<Reply> {
        let reply = match &pop.take {
            Take::One => array![key, list.pop(self.tx, pop.from)],
            Take::UpTo(count) => {
                array![key, Reply::array(pop.from.pop_many(self.tx, list, *count))]
            }
            Take::MoveTo(target_key, to) => {
                let target = self.list(target_key)?;
                let item = list.pop(self.tx, pop.from).expect("a stored list is never empty");
                self.push(target_key, target, *to, slice::from_ref(&item));
                item.into()
            }
        };
        self.shrank(key, list, pop.from.pop_event());
        Ok(reply)
    }

    /// Puts `client` at the back of the line for each of the keys.
    pub fn block(&self, client: &Arc<Client>, pop: Pop, timeout: Option<Duration>) {
        let Self { tx, store, .. } = self;
        let ticket = store.next_ticket.get(tx);
        store.next_ticket.write(tx, ticket + 1);
        pop.keys.iter().for_each(|key| store.blocked.add(tx, key, ticket, client));
        let deadline = timeout.map(Deadline::after);
        client.blocked.write(tx, Some(Blocked { pop, ticket, deadline }));
    }

    /// Takes `client` out of every line and sends it `reply`. Gives false if it was not blocked.
    pub fn unblock(&self, client: &Client, reply: Reply) -> bool {
        let Some(Blocked { pop, ticket, .. }) = client.blocked.read(self.tx) else { return false };
        pop.keys.iter().for_each(|key| self.store.blocked.remove(self.tx, key, *ticket));
        client.blocked.write(self.tx, None);
        client.send(self.tx, Arc::new(reply));
        true
    }

    pub fn unblock_if_timed_out(&self, client: &Client) {
        if let Some(Blocked { deadline: Some(deadline), .. }) = client.blocked.read(self.tx)
            && deadline.reached(self.tx).is_ok()
        {
            self.unblock(client, Reply::NilArray);
        }
    }

    /// Clients block only on keys that do not exist, so only a new list can serve them.
    pub(super) fn list_appeared(&self, key: &Blob) {
        if self.store.blocked.first(self.tx, key).is_some() {
            self.ready.borrow_mut().push(key);
        }
    }

    /// Serves the clients whose lists this command or `EXEC` has made. A `BLMOVE` among them may
    /// make another list, so a whole chain runs here.
    pub fn serve_blocked_clients(&self) {
        let next_key = || self.ready.borrow_mut().pop();
        while let Some(key) = next_key() {
            while let Some(client) = self.store.blocked.first(self.tx, &key)
                && let Some(blocked) = client.blocked.read(self.tx)
                && let Ok(Some(list)) = self.list(&key)
            {
                if client.peer.has_hung_up() {
                    self.disconnect(client);
                } else {
                    let reply = self.pop_from(&key, list, &blocked.pop);
                    self.unblock(client, reply.unwrap_or_else(Reply::Error));
                }
            }
        }
    }
}
