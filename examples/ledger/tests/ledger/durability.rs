//! Crashes and failing disks.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::mpsc;
use std::thread;

use serde_json::json;

use crate::support::*;

const NAMES: [&str; 4] = ["a", "b", "c", "d"];
const OPENING_BALANCE: i64 = 1000;

/// The payer, payee and amount of the transfer with the id `n`.
fn planned(n: usize) -> (&'static str, &'static str, i64) {
    (NAMES[n % 4], NAMES[(n + 1 + n / 4 % 3) % 4], 1 + n as i64 % 17)
}

/// Makes transfers until the ledger dies. Reports each id with whether it was acknowledged.
fn make_transfers(
    ledger: &Ledger,
    ids: impl Iterator<Item = usize>,
    report: mpsc::Sender<(usize, bool)>,
) {
    for n in ids {
        let (from, to, amount) = planned(n);
        let reply = ledger.begin_transfer(&n.to_string(), from, to, amount, 0);
        let reply = reply.and_then(Pending::reply);
        report.send((n, reply.as_ref().is_ok_and(|reply| reply.status == 200))).unwrap();
        if reply.is_err() {
            return;
        }
    }
}

#[test]
fn after_kill_9_every_acknowledged_transfer_is_there_and_the_balances_match() {
    const CLIENTS: usize = 8;
    let disk = Disk::new();
    let mut ledger = disk.start();
    NAMES.iter().for_each(|name| ledger.open(name, OPENING_BALANCE));
    let mut expected = BTreeMap::from(NAMES.map(|name| (name, OPENING_BALANCE)));
    for round in 0..10 {
        let (report, reports) = mpsc::channel();
        let mut attempts = Vec::new();
        thread::scope(|threads| {
            for client in 0..CLIENTS {
                let (ledger, report) = (&ledger, report.clone());
                let ids = (round * 1_000_000 + client..).step_by(CLIENTS);
                threads.spawn(move || make_transfers(ledger, ids, report));
            }
            drop(report);
            attempts.extend(reports.iter().take(1 + round * 13));
            ledger.signal("KILL");
            attempts.extend(reports);
        });
        drop(ledger);
        ledger = disk.start();
        let acknowledged: BTreeSet<_> = attempts.iter().filter(|a| a.1).map(|a| a.0).collect();
        assert!(!acknowledged.is_empty());
        for (n, _) in attempts {
            if ledger.find(&n.to_string()).status == 200 {
                let (from, to, amount) = planned(n);
                *expected.get_mut(from).unwrap() -= amount;
                *expected.get_mut(to).unwrap() += amount;
            } else {
                assert!(!acknowledged.contains(&n), "transfer {n} was acknowledged and lost");
            }
        }
        assert_eq!(ledger.balances(), json!(expected));
    }
}

#[test]
fn an_id_is_remembered_across_a_crash() {
    let disk = Disk::new();
    assert_eq!(disk.start_with_accounts().transfer("t", "ann", "bob", 10).status, 200);
    let ledger = disk.start();
    assert_eq!(ledger.transfer("t", "ann", "bob", 10).status, 200);
    assert_eq!(ledger.balances(), json!({ "ann": 90, "bob": 10 }));
}

#[test]
fn no_reply_shows_what_is_not_on_disk() {
    let disk = Disk::new();
    let ledger = disk.start_with_accounts();
    let blocker = disk.sql();
    blocker.execute_batch("BEGIN IMMEDIATE").unwrap();
    ledger.transfer("t", "ann", "bob", 100).assert_error(503, "disk");

    assert_eq!(ledger.balances(), json!({ "ann": 100, "bob": 0 }));
    ledger.find("t").assert_error(503, "disk");
    ledger.transfer("t", "ann", "bob", 100).assert_error(503, "disk");
    // These refusals would give the unsaved transfer away.
    ledger.transfer("t", "ann", "bob", 1).assert_error(503, "disk");
    ledger.transfer("other", "ann", "bob", 1).assert_error(503, "disk");

    drop(blocker);
    eventually(|| (ledger.transfer("t", "ann", "bob", 100).status == 200).then_some(()));
    assert_eq!(ledger.balances(), json!({ "ann": 0, "bob": 100 }));
}

#[test]
fn balances_come_from_one_snapshot() {
    let disk = Disk::new();
    let ledger = disk.start();
    NAMES.iter().for_each(|name| ledger.open(name, OPENING_BALANCE));
    let (report, _reports) = mpsc::channel();
    thread::scope(|threads| {
        let clients = [0..80, 80..160].map(|ids| {
            let (ledger, report) = (&ledger, report.clone());
            threads.spawn(move || make_transfers(ledger, ids, report))
        });
        while !clients.iter().all(|client| client.is_finished()) {
            let balances = ledger.balances();
            let total: i64 = NAMES.iter().map(|name| balances[name].as_i64().unwrap()).sum();
            assert_eq!(total, 4 * OPENING_BALANCE);
        }
    });
}

/// The kernel refuses the ledger's writes past a size, as it would on a full disk.
#[cfg(target_os = "linux")]
mod full_disk {
    use std::fs::File;
    use std::process::Command;

    use super::*;

    fn limit_file_size(ledger: &Ledger, bytes: &str) {
        let arguments = ["--pid", &ledger.pid(), &format!("--fsize={bytes}:")];
        assert!(Command::new("prlimit").args(arguments).status().unwrap().success());
    }

    #[test]
    fn gives_503_and_loses_nothing_acknowledged() {
        let disk = Disk::new();
        let ledger = disk.start_with_accounts();
        limit_file_size(&ledger, "200000");
        let pay = |n: i64| ledger.transfer(&n.to_string(), "ann", "bob", 1);
        let (acknowledged, refusal) =
            (0..100).map(|n| (n, pay(n))).find(|(_, reply)| reply.status != 200).unwrap();
        refusal.assert_error(503, "disk");
        assert!(acknowledged > 0);
        drop(ledger);

        let ledger = disk.start();
        assert!((0..acknowledged).all(|n| ledger.find(&n.to_string()).status == 200));
        let moved = acknowledged + i64::from(ledger.find(&acknowledged.to_string()).status == 200);
        assert_eq!(ledger.balances(), json!({ "ann": 100 - moved, "bob": moved }));
    }

    #[test]
    fn reads_go_on_and_writes_resume_once_there_is_room() {
        let disk = Disk::new();
        // The log is on the full disk too.
        let mut command = disk.command(&["--port", "0"]);
        command.env("RUST_LOG", "info").stderr(File::create(disk.0.path().join("log")).unwrap());
        let ledger = Ledger::start(command);
        ledger.open("ann", 100);
        ledger.open("bob", 0);
        assert_eq!(ledger.transfer("before", "ann", "bob", 1).status, 200);
        let parked = ledger.park("parked", "bob", "ann", 50);

        limit_file_size(&ledger, "0");
        ledger.transfer("in doubt", "ann", "bob", 2).assert_error(503, "disk");
        parked.reply().unwrap().assert_error(503, "disk");
        ledger.transfer("refused", "ann", "bob", 4).assert_error(503, "disk");
        ledger.call("PUT /accounts/cy", r#"{"balance": 1}"#).assert_error(503, "disk");
        assert_eq!(ledger.transfer("before", "ann", "bob", 1).status, 200);
        assert_eq!(ledger.balances(), json!({ "ann": 99, "bob": 1 }));
        assert!(refusal(disk.command(&["--port", "0"])).contains("in use"));

        limit_file_size(&ledger, "unlimited");
        eventually(|| (ledger.transfer("in doubt", "ann", "bob", 2).status == 200).then_some(()));
        drop(ledger);
        assert_eq!(disk.start().balances(), json!({ "ann": 97, "bob": 3 }));
    }

    #[test]
    fn a_commit_that_is_visible_but_was_never_synced_is_not_acknowledged() {
        let disk = Disk::new();
        let ledger = disk.start_with_accounts();
        // This leaves what a commit leaves when its writes succeed and its sync fails.
        let unsynced = disk.sql();
        let transfer = "PRAGMA synchronous = OFF; BEGIN IMMEDIATE;
            UPDATE accounts SET balance = 50; INSERT INTO transfers VALUES (1, 't', 'ann', 'bob', 50)";
        unsynced.execute_batch(transfer).unwrap();
        let pay = || ledger.transfer("t", "ann", "bob", 50);
        pay().assert_error(503, "locked");
        limit_file_size(&ledger, "0");
        unsynced.execute_batch("COMMIT").unwrap();

        eventually(|| Some(pay()).filter(|reply| !reply.body.to_string().contains("locked")))
            .assert_error(503, "disk");
        limit_file_size(&ledger, "unlimited");
        eventually(|| (pay().status == 200).then_some(()));
        assert_eq!(ledger.balances(), json!({ "ann": 50, "bob": 50 }));
    }

    #[test]
    fn does_not_prevent_a_stop_but_shows_in_the_exit_status() {
        let disk = Disk::new();
        drop(disk.start_with_accounts());
        // Its last words cannot be written either.
        let mut command = disk.command(&["--port", "0"]);
        command.stderr(File::create(disk.0.path().join("log")).unwrap());
        let ledger = Ledger::start(command);
        limit_file_size(&ledger, "0");
        ledger.transfer("t", "ann", "bob", 1).assert_error(503, "disk");
        ledger.signal("TERM");
        assert_eq!(ledger.exit_status().code(), Some(1));
        assert_eq!(disk.start().balances(), json!({ "ann": 100, "bob": 0 }));
    }
}
