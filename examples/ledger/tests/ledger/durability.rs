//! Crashes and failing disks.

use serde_json::json;

use crate::history::History;
use crate::support::*;

#[test]
fn kill_9_at_random_moments_loses_doubles_and_tears_nothing() {
    let disk = Disk::new();
    let mut ledger = disk.start();
    let history = History::record(*ledger, |history| {
        for _ in 0..10 {
            history.progress(fastrand::usize(1..100));
            history.kill(&mut ledger);
            ledger = disk.start();
            history.add(*ledger);
        }
    });
    history.check(|query| disk.column(query));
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
    fn under_load_and_with_an_open_sql_reader_the_ledger_recovers_each_time() {
        let disk = Disk::new();
        let (ledger, reader) = (disk.start(), disk.sql());
        reader.execute_batch("BEGIN; SELECT count(*) FROM accounts").unwrap();
        let history = History::record(*ledger, |history| {
            for _ in 0..3 {
                limit_file_size(&ledger, "0");
                assert!(!history.probe(*ledger));
                limit_file_size(&ledger, "unlimited");
                history.progress(30);
            }
        });
        history.check(|query| disk.column(query));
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
        // This leaves the head that a batch of four rows leaves when only its sync fails.
        let unsynced = disk.sql();
        let transfer = "PRAGMA synchronous = OFF; BEGIN IMMEDIATE;
            UPDATE tvar_stores SET position = position + 4";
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
