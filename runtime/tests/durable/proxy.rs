//! A network between a store and its server, which a test can break.

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};
use tvar::{TVar, atomically, check};

use crate::support::Database;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Network {
    Working,
    /// Nothing passes, and nobody is told.
    Frozen,
    /// The next reply is thrown away with its connection. Then it works again.
    LosingAReply,
    /// It freezes when a client sends `COMMIT`, which is held back.
    FreezingAtCommit,
}

pub struct Proxy {
    pub location: String,
    pub network: TVar<Network>,
}

impl Proxy {
    pub async fn to(database: &Database) -> Self {
        let server = database.location.split(['@', '/']).nth(3).unwrap().to_owned();
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let location =
            database.location.replace(&server, &listener.local_addr().unwrap().to_string());
        let proxy = Self { location, network: TVar::new(Network::Working) };
        let network = proxy.network.clone();
        tokio::spawn(async move {
            loop {
                let (client, server) = (
                    listener.accept().await.unwrap().0,
                    TcpStream::connect(&server).await.unwrap(),
                );
                client.set_nodelay(true).and(server.set_nodelay(true)).unwrap();
                let ((from_client, to_client), (from_server, to_server)) =
                    (client.into_split(), server.into_split());
                tokio::spawn(relay(from_client, to_server, network.clone(), false));
                tokio::spawn(relay(from_server, to_client, network.clone(), true));
            }
        });
        proxy
    }

    pub async fn until(&self, state: Network) {
        atomically(|tx| check(*self.network.read(tx) == state)).await;
    }
}

async fn relay(
    mut from: OwnedReadHalf,
    mut to: OwnedWriteHalf,
    network: TVar<Network>,
    is_reply: bool,
) {
    let mut buffer = vec![0; 1 << 16];
    loop {
        let length = from.read(&mut buffer).await.unwrap_or(0);
        let bytes = &buffer[..length];
        let is_commit = !is_reply && bytes.windows(6).any(|word| word == b"COMMIT");
        // A claim's has a comment before it, unlike a read's.
        if is_commit && bytes.contains(&b'*') && network.load() == Network::FreezingAtCommit {
            network.store(Network::Frozen);
        }
        let is_lost = atomically(|tx| {
            check(*network.read(tx) != Network::Frozen)?;
            let is_lost = is_reply && length > 0 && *network.read(tx) == Network::LosingAReply;
            if is_lost {
                network.write(tx, Network::Working);
            }
            Ok(is_lost)
        });
        if is_lost.await || length == 0 || to.write_all(bytes).await.is_err() {
            return;
        }
    }
}
