//! Files of format version 1 become stores.

use std::process::Stdio;
use std::thread;
use std::time::{Duration, Instant};

use serde_json::json;

use crate::support::*;

fn tables(disk: &Disk) -> [Vec<String>; 2] {
    [
        "SELECT json_array(name, opening_balance, balance) FROM accounts ORDER BY name",
        "SELECT json_array(sequence, id, payer, payee, amount) FROM transfers ORDER BY sequence",
    ]
    .map(|query| disk.column(query))
}

#[test]
fn format_version_1_opens_and_sql_clients_see_the_same() {
    let disk = Disk::version_1();
    let odd = r#"INSERT INTO accounts VALUES ('"\/'' 🦀', 9223372036854775807, 9223372036854775807), ('null', 0, 0)"#;
    disk.sql().execute_batch(odd).unwrap();
    let before = tables(&disk);
    let reader = disk.sql();
    reader.execute_batch("BEGIN; SELECT count(*) FROM accounts").unwrap();
    let ledger = disk.start();
    assert_eq!(tables(&disk), before);
    assert_eq!(disk.column("SELECT payee FROM transfers WHERE id = 42"), ["zoë"]);
    assert_eq!(ledger.find("rent").body["amount"], 25);
    assert_eq!(ledger.transfer("42", "bob", "zoë", 5).status, 200);
    assert_eq!(ledger.transfer("new", "zoë", "ann", 2).status, 200);
    assert_eq!(ledger.transfer("odd", "\"\\/' 🦀", "null", i64::MAX).status, 200);
    drop(ledger);
    let balances = json!({ "ann": 77, "bob": 20, "zoë": 10, "\"\\/' 🦀": 0, "null": i64::MAX });
    assert_eq!(disk.start().balances(), balances);
    assert_eq!(tables(&disk)[1][2], r#"[3,"new","zoë","ann",2]"#);
}

#[test]
fn a_kill_at_any_moment_of_the_migration_loses_nothing() {
    let original = Disk::version_1();
    let more = "WITH RECURSIVE ids (n) AS (SELECT 3 UNION ALL SELECT n + 1 FROM ids WHERE n < 2002)
        INSERT INTO transfers SELECT n, 'id' || n, iif(n % 2, 'ann', 'bob'), iif(n % 2, 'bob', 'ann'), 1 FROM ids";
    original.sql().execute_batch(more).unwrap();
    let before = tables(&original);
    let copy = || {
        let disk = Disk::new();
        std::fs::copy(original.database(), disk.database()).unwrap();
        disk
    };
    let (disk, start) = (copy(), Instant::now());
    disk.start();
    let whole: Duration = start.elapsed();
    for twelfths in 0..12 {
        let disk = copy();
        let mut ledger = disk.command(&["--port", "0"]).stdout(Stdio::null()).spawn().unwrap();
        thread::sleep(whole * twelfths / 12);
        ledger.kill().and_then(|()| ledger.wait()).unwrap();
        assert_eq!(disk.start().balances(), json!({ "ann": 75, "bob": 20, "zoë": 12 }));
        assert_eq!(tables(&disk), before);
    }
}

#[test]
fn the_first_format_of_the_store_opens() {
    let disk = Disk::new();
    disk.sql().execute_batch(include_str!("store-1.sql")).unwrap();
    let ledger = disk.start();
    assert_eq!(ledger.transfer("42", "bob", "zoë", 5).status, 200);
    assert_eq!(ledger.balances(), json!({ "ann": 75, "bob": 20, "zoë": 12 }));
    assert_eq!(tables(&disk), tables(&Disk::version_1()));
}
