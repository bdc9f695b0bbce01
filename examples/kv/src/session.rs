//! One step of a client's conversation, as one transaction.
//!
//! A step delivers the client's mail and runs a batch of its requests. Running them together is
//! one of the orders that they could have run in anyway, and a pipeline then pays for one commit.
//!
//! A long read, such as `KEYS`, gets a step to itself. A transaction that writes nothing runs once,
//! whereas one that also wrote would repeat the read whenever another client changed a key.

use std::sync::Arc;
use std::time::Instant;

use tvar::{Retry, Tx, check};

use crate::commands::{self, Call, Command, transactions};
use crate::error::{Error, Result};
use crate::protocol::{Output, Reply, Request};
use crate::store::{Activity, Client, Db, Store};

/// A step ends once it has this much output, which keeps its transaction short.
pub const STEP_BYTES: usize = 64 * 1024;

#[derive(Default)]
pub struct Step {
    pub output: Output,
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
    let output = Output::new(client.version.get(tx), 16 * requests.len());
    let mut step = Step { output, ..Step::default() };
    store.db(tx).unblock_if_timed_out(client);

    while step.output.len() < STEP_BYTES && !client.is_closed(tx) {
        // Mail was sent before the next request runs, so it has to go out before that reply.
        if (wants_mail || !requests.is_empty())
            && let Some(mail) = client.take_mail(tx)
        {
            step.output.push(&mail);
        } else if let Some(request) = requests.get(step.requests_run)
            && !client.is_blocked(tx)
        {
            let command = commands::find(request);
            let is_long_read = command.as_ref().is_ok_and(|command| command.is_long_read());
            // A subscriber's mail may never end, so its reads do not wait for a step without any.
            let may_have_written =
                step.requests_run > 0 || !(step.output.is_empty() || client.is_subscriber(tx));
            if is_long_read && may_have_written {
                break;
            }
            let db = store.db(tx);
            step.output.push(&run(&db, client, command, request).unwrap_or_else(Reply::Error));
            db.serve_blocked_clients();
            step.requests_run += 1;
            if is_long_read {
                break;
            }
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
pub fn end(tx: &Tx, store: &Store, client: &Client) -> Output {
    store.db(tx).disconnect(client);
    let mut output = Output::new(client.version.get(tx), 0);
    while let Some(mail) = client.take_mail(tx) {
        output.push(&mail);
    }
    output
}

fn run(
    db: &Db,
    client: &Arc<Client>,
    command: Result<&'static Command>,
    request: &Request,
) -> Result<Reply> {
    // A web page can make a browser send HTTP to a local port, with commands in the body.
    if request[0].is("post") || request[0].is("host:") {
        db.disconnect(client);
        return Ok(Reply::NOTHING);
    }
    let command = command.map_err(|error| transactions::refuse(db, client, request, error))?;
    if client.only_listens(db.tx) && !command.is_allowed_while_subscribed() {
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

#[cfg(test)]
mod tests {
    use std::cell::Cell;
    use std::net::{Ipv4Addr, SocketAddr};
    use std::sync::Weak;

    use tvar::atomically;

    use super::*;
    use crate::blob::Blob;
    use crate::settings::Settings;
    use crate::store::Peer;

    /// Runs the first step of `pipeline`, while another client changes a key during each of its
    /// first attempts. Gives the number of requests run, and of attempts.
    fn disturbed_step(pipeline: &[&str]) -> (usize, usize) {
        let address = SocketAddr::from((Ipv4Addr::LOCALHOST, 0));
        let store = Store::new(address, Settings::new(2));
        let peer = Peer { address, local_address: address, socket: Weak::new() };
        let connect = || atomically(|tx| Ok(store.db(tx).connect(peer.clone()))).wait().unwrap();
        let (client, other) = (connect(), connect());
        let parse = |line: &&str| line.split(' ').map(Blob::new).collect::<Request>();
        let (requests, write): (Vec<_>, _) =
            (pipeline.iter().map(parse).collect(), [parse(&"INCR n")]);
        let disturb = || drop(atomically(|tx| step(tx, &store, &other, &write, true)).wait());

        disturb();
        let attempts = Cell::new(0);
        let step = atomically(|tx| {
            let step = step(tx, &store, &client, &requests, true);
            attempts.set(attempts.get() + 1);
            if attempts.get() <= 3 {
                std::thread::scope(|scope| drop(scope.spawn(disturb)));
            }
            step
        })
        .wait();
        (step.requests_run, attempts.get())
    }

    #[test]
    fn a_walk_of_the_keys_is_not_repeated_for_a_pipelined_write() {
        assert_eq!(disturbed_step(&["SET a 1", "SET b 2", "KEYS *"]), (2, 1));
        assert_eq!(disturbed_step(&["KEYS *", "SET a 1"]), (1, 1));
        assert_eq!(disturbed_step(&["SCAN 0 COUNT 1000", "SET a 1"]), (1, 1));
        // What the disturbance does to a step that both reads the key and writes.
        assert_eq!(disturbed_step(&["GET n", "SET a 1"]), (2, 4));
    }
}
