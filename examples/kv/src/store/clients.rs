//! Connected clients.
//!
//! A client's own state is transactional too. Other clients change it (`PUBLISH`, `CLIENT KILL`),
//! and what its own commands do to it must be undone when their attempt is run again.

use std::net::SocketAddr;
use std::sync::{Arc, Weak};
use std::time::Instant;

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tokio::net::TcpStream;
use tokio::net::tcp::OwnedWriteHalf;
use tvar::{TDeque, TOrdMap, TVar, Tx};

use super::blocking::Blocked;
use super::{Db, Topic};
use crate::blob::Blob;
use crate::protocol::{Reply, Request, Version};

pub struct Client {
    pub id: u64,
    pub peer: Peer,
    pub connected_at: Instant,
    pub activity: TVar<Activity>,
    pub name: TVar<Option<Blob>>,
    pub version: TVar<Version>,
    /// Present between `MULTI` and `EXEC`.
    pub multi: TVar<Option<Multi>>,
    pub(super) blocked: TVar<Option<Blocked>>,
    pub(super) watched: TOrdMap<Blob, ()>,
    pub(super) watch_broken: TVar<bool>,
    /// Names and their number, for each kind of [`Topic`].
    pub(super) subscriptions: [TOrdMap<Blob, ()>; 3],
    pub(super) subscription_counts: TVar<[usize; 3]>,
    /// What other clients' transactions have for this one, and its size in bytes.
    mail: TDeque<Arc<Reply>>,
    backlog: TVar<usize>,
    closed: TVar<bool>,
}

/// The client's latest command, and when it ran.
#[derive(Clone, Copy)]
pub struct Activity {
    pub command: &'static str,
    pub at: Instant,
}

#[derive(Clone, Default)]
pub struct Multi {
    pub queued: TDeque<Request>,
    pub bytes: usize,
    /// A command could not be queued, so `EXEC` will refuse.
    pub failed: bool,
}

/// The far end of a connection.
#[derive(Clone)]
pub struct Peer {
    pub address: SocketAddr,
    pub local_address: SocketAddr,
    pub socket: Weak<OwnedWriteHalf>,
}

impl Peer {
    /// Asks the kernel, which knows of a hang-up before the connection's task does. Asking
    /// neither waits nor changes anything, so it is safe in a transaction that may run again.
    pub fn has_hung_up(&self) -> bool {
        #[cfg(target_os = "linux")]
        const HUNG_UP: PollFlags = PollFlags::RDHUP;
        #[cfg(not(target_os = "linux"))]
        const HUNG_UP: PollFlags = PollFlags::HUP;

        let Some(writer) = self.socket.upgrade() else { return true };
        let socket: &TcpStream = (*writer).as_ref();
        poll(&mut [PollFd::new(socket, HUNG_UP)], Some(&Timespec::default())) == Ok(1)
    }
}

impl Client {
    fn new(id: u64, peer: Peer) -> Self {
        let now = Instant::now();
        Self {
            id,
            peer,
            connected_at: now,
            activity: TVar::new(Activity { command: "NULL", at: now }),
            name: TVar::default(),
            version: TVar::default(),
            multi: TVar::default(),
            blocked: TVar::default(),
            watched: TOrdMap::new(),
            watch_broken: TVar::new(false),
            subscriptions: Default::default(),
            subscription_counts: TVar::default(),
            mail: TDeque::new(),
            backlog: TVar::new(0),
            closed: TVar::new(false),
        }
    }

    pub fn is_blocked(&self, tx: &Tx) -> bool {
        self.blocked.read(tx).is_some()
    }

    pub fn is_closed(&self, tx: &Tx) -> bool {
        self.closed.get(tx)
    }

    pub fn is_subscriber(&self, tx: &Tx) -> bool {
        self.subscription_counts.get(tx) != [0; 3]
    }

    /// RESP2 cannot tell a message from a reply, so a subscriber that speaks it may do little else.
    pub fn only_listens(&self, tx: &Tx) -> bool {
        self.is_subscriber(tx) && self.version.get(tx) == Version::Resp2
    }

    pub fn subscription_count(&self, tx: &Tx, topic: Topic) -> usize {
        self.subscription_counts.read(tx)[topic as usize]
    }

    pub fn backlog(&self, tx: &Tx) -> usize {
        self.backlog.get(tx)
    }

    pub(super) fn send(&self, tx: &Tx, reply: Arc<Reply>) {
        self.backlog.modify(tx, |bytes| *bytes += reply.size());
        self.mail.push_back(tx, reply);
    }

    pub fn take_mail(&self, tx: &Tx) -> Option<Arc<Reply>> {
        if self.backlog(tx) == 0 {
            return None;
        }
        let reply = self.mail.try_pop_front(tx)?;
        self.backlog.modify(tx, |bytes| *bytes -= reply.size());
        Some(reply)
    }

    pub(super) fn discard_mail(&self, tx: &Tx) {
        self.mail.clear(tx);
        self.backlog.write(tx, 0);
    }
}

impl Db<'_> {
    /// Admits a client, unless the server is full.
    pub fn connect(&self, peer: Peer) -> Option<Arc<Client>> {
        let Self { tx, store, .. } = self;
        if store.clients.len(tx) >= self.settings().max_clients {
            store.stats.rejected_connections.add(tx, 1);
            return None;
        }
        let id = store.next_client_id.get(tx);
        store.next_client_id.write(tx, id + 1);
        store.stats.connections.add(tx, 1);
        let client = Arc::new(Client::new(id, peer));
        store.clients.insert(tx, id, Arc::clone(&client));
        Some(client)
    }

    /// Clears a client's name, transaction, watches and subscriptions.
    pub fn reset(&self, client: &Client) {
        client.name.write(self.tx, None);
        client.multi.write(self.tx, None);
        self.unwatch(client);
        for topic in Topic::ALL {
            for name in self.subscriptions(client, topic) {
                self.unsubscribe(client, topic, &name);
            }
        }
    }

    /// Removes every trace of a client. Its connection sends what is left, then closes.
    pub fn disconnect(&self, client: &Client) {
        if self.store.clients.take(self.tx, &client.id).is_some() {
            self.unblock(client, Reply::NOTHING);
            self.reset(client);
            client.closed.write(self.tx, true);
        }
    }

    pub fn disconnect_all(&self) {
        let clients: Vec<_> = self.store.clients.values(self.tx).collect();
        clients.into_iter().for_each(|client| self.disconnect(client));
    }
}
