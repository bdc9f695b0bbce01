//! Several ledgers on a real PostgreSQL with a synchronous standby, under load, while things fail.

use std::process::Command;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::history::History;
use crate::support::*;

/// A primary and its standby, which end when this is dropped.
struct Servers(Disk);

impl Servers {
    fn start() -> Self {
        let servers = Self(Disk::new());
        servers.control(&["start"]);
        servers
    }

    fn script(&self, arguments: &[&str]) -> Command {
        let mut script = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../../.ci/postgres"));
        script.arg(arguments[0]).arg(self.0.0.path()).args(&arguments[1..]);
        script
    }

    #[track_caller]
    fn control(&self, arguments: &[&str]) {
        assert!(self.script(arguments).status().unwrap().success(), "{arguments:?} failed");
    }

    fn read(&self, file: &str) -> String {
        std::fs::read_to_string(self.0.0.path().join(file)).unwrap()
    }

    fn ledger(&self) -> Ledger {
        let url = self.read("url").replace(":not-for-logs", "");
        let mut command = self.0.command(&["--port", "0", "--db", &url]);
        command.env("PGPASSWORD", "not-for-logs");
        Ledger::start(command)
    }

    fn column(&self, server: &str, query: &str) -> Vec<String> {
        let url = self.read(&format!("{server}.url"));
        let output = Command::new("psql").args(["-XAt", &url, "-c", query]).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap().lines().map(String::from).collect()
    }

    /// Runs `faults` under load on an owner and a follower, and checks the history on `survivor`.
    fn survive(&self, survivor: &str, faults: impl FnOnce(&History, &mut [Ledger; 2])) {
        let mut ledgers = [self.ledger(), self.ledger()];
        let history = History::record(*ledgers[0], |history| {
            history.add(*ledgers[1]);
            faults(history, &mut ledgers);
        });
        history.check(|query| self.column(survivor, query));
        eventually(|| (ledgers[0].balances() == ledgers[1].balances()).then_some(()));
    }
}

impl Drop for Servers {
    fn drop(&mut self) {
        _ = self.script(&["stop"]).status();
    }
}

#[track_caller]
fn assert_takes_over(history: &History, follower: &Ledger) {
    let start = Instant::now();
    eventually(|| history.probe(**follower).then_some(()));
    assert!(start.elapsed() < Duration::from_secs(10), "it took {:?}", start.elapsed());
}

#[test]
#[ignore = "needs PostgreSQL: run .ci/durable"]
fn a_follower_answers_reads_and_takes_over_from_an_owner_that_stops() {
    let servers = Servers::start();
    let log = servers.0.0.path().join("ledger.log");
    let mut command = servers.0.command(&["--port", "0", "--db", &servers.read("url")]);
    command.env("RUST_LOG", "trace").stderr(std::fs::File::create(log).unwrap());
    let (owner, follower) = (Ledger::start(command), servers.ledger());
    owner.open("ann", 100);
    owner.open("zo%C3%AB%22", 0);
    assert_eq!(owner.transfer("t", "ann", "zoë\"", 30).status, 200);
    eventually(|| (follower.find("t").status == 200).then_some(()));
    assert_eq!(follower.balances(), json!({ "ann": 70, "zoë\"": 30 }));
    for (id, amount) in [("t", 30), ("u", 1), ("v", 1000)] {
        follower.transfer(id, "ann", "zoë\"", amount).assert_error(503, "follower");
    }
    follower.call("PUT /accounts/cy", r#"{"balance": 1}"#).assert_error(503, "follower");
    assert_eq!(servers.column("primary", "SELECT * FROM transfers"), ["1|t|ann|zoë\"|30"]);
    assert_eq!(servers.column("primary", "SELECT * FROM accounts"), ["ann|100|70", "zoë\"|0|30"]);

    owner.signal("TERM");
    assert_eq!(owner.exit_status().code(), Some(0));
    eventually(|| (follower.transfer("u", "ann", "zoë\"", 1).status == 200).then_some(()));
    let log = servers.read("ledger.log");
    assert!(log.contains("owns the database") && !log.contains("not-for-logs"));
}

#[test]
#[ignore = "needs PostgreSQL: run .ci/durable"]
fn owners_are_killed_at_random_moments() {
    let servers = Servers::start();
    servers.survive("primary", |history, ledgers| {
        for (owner, follower) in [(0, 1), (1, 0), (0, 1)] {
            history.progress(fastrand::usize(1..100));
            history.kill(&mut ledgers[owner]);
            assert_takes_over(history, &ledgers[follower]);
            ledgers[owner] = servers.ledger();
            history.add(*ledgers[owner]);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL: run .ci/durable"]
fn a_frozen_owner_wakes_up_as_a_follower() {
    Servers::start().survive("primary", |history, [first, second]| {
        for (owner, follower) in [(&*first, &*second), (&*second, &*first)] {
            owner.signal("STOP");
            assert_takes_over(history, follower);
            let stale = owner.begin_transfer("stale", "a", "b", 1, 0).unwrap();
            owner.signal("CONT");
            assert_eq!(stale.reply().unwrap().status, 503);
            let refusal = || owner.transfer("stale", "a", "b", 1).body.to_string();
            eventually(|| refusal().contains("follower").then_some(()));
            history.progress(50);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL: run .ci/durable"]
fn sessions_are_cut_and_the_database_restarts() {
    let servers = Servers::start();
    servers.survive("primary", |history, [owner, _]| {
        for _ in 0..10 {
            // Among them are sessions that have committed, and wait for the standby to reply.
            let cut = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'tvar'";
            servers.column("primary", cut);
            history.progress(fastrand::usize(1..20));
        }
        for _ in 0..2 {
            servers.control(&["crash", "primary"]);
            assert!(!history.probe(**owner));
            assert_eq!(owner.call("GET /accounts", "").status, 200);
            servers.control(&["resume", "primary"]);
            history.progress(50);
        }
    });
}

#[test]
#[ignore = "needs PostgreSQL: run .ci/durable"]
fn the_standby_is_promoted() {
    let servers = Servers::start();
    servers.survive("standby", |history, _| {
        history.progress(fastrand::usize(1..100));
        servers.control(&["crash", "primary"]);
        servers.control(&["promote"]);
    });
}

#[test]
#[ignore = "needs PostgreSQL: run .ci/durable"]
fn a_commit_that_the_standby_lacks_is_never_acknowledged() {
    let servers = Servers::start();
    servers.survive("standby", |history, [owner, _]| {
        servers.control(&["crash", "standby"]);
        // PostgreSQL answers a cancelled wait with success.
        let cancel =
            "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
        thread::scope(|threads| {
            let probe = threads.spawn(|| history.probe(**owner));
            let mut cancelled = 0;
            eventually(|| {
                cancelled += servers.column("primary", cancel).len();
                (cancelled >= 3 && probe.is_finished()).then_some(())
            });
            assert!(!probe.join().unwrap());
        });
        servers.control(&["crash", "primary"]);
        servers.control(&["resume", "standby"]);
        servers.control(&["promote"]);
    });
}

#[test]
#[ignore = "needs PostgreSQL: run .ci/durable"]
fn the_databases_disk_fills_up() {
    let servers = Servers::start();
    servers.survive("primary", |history, [owner, _]| {
        servers.control(&["fill", "primary"]);
        assert!(!history.probe(**owner));
        servers.control(&["crash", "primary"]);
        servers.control(&["resume", "primary"]);
    });
}
