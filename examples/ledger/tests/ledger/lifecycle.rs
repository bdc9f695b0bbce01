//! Starting, stopping and the limit on clients.

use serde_json::json;

use crate::support::*;

#[test]
fn listens_on_loopback_and_reports_a_busy_port() {
    let (disk, other_disk) = (Disk::new(), Disk::new());
    let first = disk.start();
    assert!(first.address.ip().is_loopback());
    let message = refusal(other_disk.command(&["--port", &first.address.port().to_string()]));
    assert!(message.contains("already in use"), "{message}");
}

#[test]
fn a_signal_answers_parked_clients_and_leaves_one_complete_file() {
    for signal in ["INT", "TERM"] {
        let disk = Disk::new();
        let ledger = disk.start_with_accounts();
        let _idle = ledger.send_raw("").unwrap();
        let parked = ledger.park("parked", "bob", "ann", 50);
        assert_eq!(ledger.transfer("t", "ann", "bob", 10).status, 200);
        ledger.signal(signal);
        parked.reply().unwrap().assert_error(503, "shutting down");
        assert_eq!(ledger.exit_status().code(), Some(0));

        let copy = Disk::new();
        std::fs::copy(disk.database(), copy.database()).unwrap();
        assert_eq!(copy.start().balances(), json!({ "ann": 90, "bob": 10 }));
    }
}

#[test]
fn a_client_over_the_limit_gets_503_until_another_leaves() {
    let disk = Disk::new();
    let ledger = Ledger::start(disk.command(&["--port", "0", "--max-clients", "2"]));
    let idle = [ledger.send_raw("").unwrap(), ledger.send_raw("GET /acc").unwrap()];
    ledger.call("GET /accounts", "").assert_error(503, "too many clients");
    drop(idle);
    eventually(|| (ledger.call("GET /accounts", "").status == 200).then_some(()));
}
