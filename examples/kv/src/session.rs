//! One step of a client's conversation, as one transaction.
//!
//! A step delivers the client's mail and runs a batch of its requests. Running them together is
//! one of the orders that they could have run in anyway, and a pipeline then pays for one commit.

use std::sync::Arc;
use std::time::Instant;

use tvar::{Retry, Tx, check};

use crate::commands::{self, Call, transactions};
use crate::error::{Error, Result};
use crate::protocol::{Reply, Request};
use crate::store::{Activity, Client, Db, Store};

/// A step ends once it has this much output, which keeps its transaction short.
pub const STEP_BYTES: usize = 64 * 1024;

#[derive(Default)]
pub struct Step {
    pub output: Vec<u8>,
    /// How many of the requests have been run.
    pub requests_run: usize,
    /// The client is blocked or subscribed, so there may be work for it without a new request.
    pub expects_mail: bool,
    pub closed: bool,
}

/// Retries if there is nothing to do: the connection then sleeps until mail comes or its blocking
/// command times out. Without `wants_mail`, mail stays in the backlog until a request is due.
pub fn step(
    tx: &Tx,
    store: &Store,
    client: &Arc<Client>,
    requests: &[Request],
    wants_mail: bool,
) -> Result<Step, Retry> {
    let mut step = Step { output: Vec::with_capacity(16 * requests.len()), ..Step::default() };
    store.db(tx).unblock_if_timed_out(client);

    while step.output.len() < STEP_BYTES && !client.is_closed(tx) {
        // Mail was sent before the next request runs, so it has to go out before that reply.
        if (wants_mail || !requests.is_empty())
            && let Some(mail) = client.take_mail(tx)
        {
            mail.encode(&mut step.output);
        } else if let Some(request) = requests.get(step.requests_run)
            && !client.is_blocked(tx)
        {
            let db = store.db(tx);
            run(&db, client, request).unwrap_or_else(Reply::Error).encode(&mut step.output);
            db.serve_blocked_clients();
            step.requests_run += 1;
        } else {
            break;
        }
    }
    step.expects_mail = client.is_blocked(tx) || client.is_subscriber(tx) || client.backlog(tx) > 0;
    step.closed = client.is_closed(tx);
    check(step.requests_run > 0 || !step.output.is_empty() || step.closed)?;
    Ok(step)
}

/// Counts requests that a step has run. Inside the step, these writes would turn a batch of reads,
/// which never conflicts, into a transaction that can.
pub fn record(tx: &Tx, store: &Store, client: &Client, requests: &[Request]) {
    let Some(last) = requests.last() else { return };
    let command = commands::find(last).map_or("NULL", |command| command.name);
    client.activity.write(tx, Activity { command, at: Instant::now() });
    store.stats.commands.add(tx, requests.len() as i64);
}

/// Disconnects the client, and gives the mail that it had not been sent yet.
pub fn end(tx: &Tx, store: &Store, client: &Client) -> Vec<u8> {
    store.db(tx).disconnect(client);
    let mut output = Vec::new();
    while let Some(mail) = client.take_mail(tx) {
        mail.encode(&mut output);
    }
    output
}

fn run(db: &Db, client: &Arc<Client>, request: &Request) -> Result<Reply> {
    // A web page can make a browser send HTTP to a local port, with commands in the body.
    if request[0].is("post") || request[0].is("host:") {
        db.disconnect(client);
        return Ok(Reply::NOTHING);
    }
    let command = commands::find(request)
        .map_err(|error| transactions::refuse(db, client, request, error))?;
    if client.is_subscriber(db.tx) && !command.is_allowed_while_subscribed() {
        return Err(Error::new(format!(
            "ERR Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET \
             are allowed in this context",
            command.name
        )));
    }
    match client.multi.read(db.tx) {
        Some(multi) if command.is_queued_by_multi() => {
            transactions::enqueue(db, client, multi, request)
        }
        _ => Call { db, client, command, request, inside_exec: false }.run(),
    }
}
