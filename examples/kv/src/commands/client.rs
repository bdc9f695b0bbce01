//! `CLIENT`: seeing and managing connections.

use std::collections::HashSet;
use std::net::SocketAddr;
use std::sync::Arc;

use tvar::Tx;

use super::call::at_least;
use super::introspection::help;
use super::{Call, Command, NO_KEYS, command, parent};
use crate::blob::Blob;
use crate::error::{Error, Result, SYNTAX};
use crate::number::parse_integer;
use crate::protocol::Reply;
use crate::store::{Client, Topic};

const OWN: &str = "noscript loading stale";
const ADMIN: &str = "admin noscript loading stale";

pub const COMMANDS: &[Command] = &[parent("client", CLIENT)];

const CLIENT: &[Command] = &[
    command("client|id", 2, OWN, NO_KEYS, |call| Ok(Reply::Integer(call.client.id as i64))),
    command("client|getname", 2, OWN, NO_KEYS, |call| Ok(call.client.name.get(call.db.tx).into())),
    command("client|setname", 3, OWN, NO_KEYS, setname),
    command("client|info", 2, OWN, NO_KEYS, |call| {
        Ok(Reply::verbatim(describe(call, call.client)))
    }),
    command("client|list", -2, ADMIN, NO_KEYS, list),
    command("client|kill", -3, ADMIN, NO_KEYS, kill),
    command("client|unblock", -3, ADMIN, NO_KEYS, unblock),
    help("client|help"),
];

pub fn set_name(call: &Call, name: &Blob) -> Result<()> {
    if !name.iter().all(u8::is_ascii_graphic) {
        return Err(Error::fixed(
            "ERR Client names cannot contain spaces, newlines or special characters.",
        ));
    }
    call.client.name.write(call.db.tx, (!name.is_empty()).then(|| name.clone()));
    Ok(())
}

fn setname(call: &Call) -> Result<Reply> {
    set_name(call, &call.request[2]).map(|()| Reply::OK)
}

fn all_clients<'a>(call: &Call<'a>) -> Vec<&'a Arc<Client>> {
    call.db.store.clients.values(call.db.tx).collect()
}

fn by_id<'a>(call: &Call<'a>, id: i64) -> Option<&'a Arc<Client>> {
    call.db.store.clients.get(call.db.tx, &u64::try_from(id).ok()?)
}

fn keep_type(tx: &Tx, clients: &mut Vec<&Arc<Client>>, name: &Blob) -> Result<()> {
    match &name.to_ascii_lowercase()[..] {
        b"normal" => clients.retain(|client| !client.is_subscriber(tx)),
        b"pubsub" => clients.retain(|client| client.is_subscriber(tx)),
        b"master" | b"replica" | b"slave" => clients.clear(),
        _ => return Err(Error::quoting("ERR Unknown client type '", name, "'")),
    }
    Ok(())
}

/// One line of `CLIENT LIST`.
fn describe(call: &Call, client: &Client) -> String {
    let tx = call.db.tx;
    let Client { id, peer, .. } = client;
    let name = String::from_utf8_lossy(client.name.read(tx).as_deref().unwrap_or_default());
    let age = client.connected_at.elapsed().as_secs();
    let (idle, latest) = match client.activity.read(tx) {
        _ if *id == call.client.id => (0, call.command.name),
        activity => (activity.at.elapsed().as_secs(), activity.command),
    };
    let queued = client.multi.read(tx).as_ref().map(|multi| multi.queued.len(tx) as i64);
    let flags =
        [(client.is_subscriber(tx), "P"), (queued.is_some(), "x"), (client.is_blocked(tx), "b")];
    let flags: String = flags.into_iter().filter_map(|(on, flag)| on.then_some(flag)).collect();
    let flags = if flags.is_empty() { "N" } else { &flags };
    let [sub, psub, ssub] = Topic::ALL.map(|topic| client.subscription_count(tx, topic));
    format!(
        "id={id} addr={} laddr={} name={name} age={age} idle={idle} flags={flags} db=0 sub={sub} \
         psub={psub} ssub={ssub} multi={} omem={} cmd={latest} user=default resp={}\n",
        peer.address,
        peer.local_address,
        queued.unwrap_or(-1),
        client.backlog(tx),
        client.version.get(tx) as u8,
    )
}

fn list(call: &Call) -> Result<Reply> {
    let mut clients = all_clients(call);
    match &call.request[2..] {
        [] => {}
        [filter, name] if filter.is("type") => keep_type(call.db.tx, &mut clients, name)?,
        [filter, ids @ ..] if filter.is("id") && !ids.is_empty() => {
            let ids: Option<HashSet<_>> = ids.iter().map(|id| parse_integer(id)).collect();
            let ids = ids.ok_or(Error::fixed("ERR Invalid client ID"))?;
            clients.retain(|client| ids.contains(&(client.id as i64)));
        }
        _ => return Err(SYNTAX),
    }
    Ok(Reply::verbatim(clients.iter().map(|client| describe(call, client)).collect()))
}

fn kill(call: &Call) -> Result<Reply> {
    let is = |address: SocketAddr, text: &[u8]| address.to_string().as_bytes() == text;
    let mut victims = all_clients(call);
    if let [address] = &call.request[2..] {
        let victim = victims.iter().find(|client| is(client.peer.address, address));
        call.db.disconnect(victim.ok_or(Error::fixed("ERR No such client"))?);
        return Ok(Reply::OK);
    }

    let mut spare_caller = true;
    let mut filters = call.options(2);
    while let Some(filter) = filters.keyword() {
        let value = filters.value()?;
        match &filter.to_ascii_lowercase()[..] {
            b"id" => {
                let id = at_least(1, value, "ERR client-id should be greater than 0")?;
                victims.retain(|client| client.id == id as u64);
            }
            b"type" => keep_type(call.db.tx, &mut victims, value)?,
            b"addr" => victims.retain(|client| is(client.peer.address, value)),
            b"laddr" => victims.retain(|client| is(client.peer.local_address, value)),
            b"user" if &value[..] == b"default" => {}
            b"user" => return Err(Error::quoting("ERR No such user '", value, "'")),
            b"skipme" if value.is("yes") || value.is("no") => spare_caller = value.is("yes"),
            _ => return Err(SYNTAX),
        }
    }
    victims.retain(|client| !(spare_caller && client.id == call.client.id));
    victims.iter().for_each(|client| call.db.disconnect(client));
    Ok(victims.len().into())
}

fn unblock(call: &Call) -> Result<Reply> {
    let reply = match call.optional(3)? {
        Some(reason) if reason.is("error") => {
            Reply::Error(Error::fixed("UNBLOCKED client unblocked via CLIENT UNBLOCK"))
        }
        Some(reason) if !reason.is("timeout") => {
            return Err(Error::fixed("ERR CLIENT UNBLOCK reason should be TIMEOUT or ERROR"));
        }
        _ => Reply::NilArray,
    };
    let client = by_id(call, call.integer(2)?);
    Ok(client.is_some_and(|client| call.db.unblock(client, reply)).into())
}
