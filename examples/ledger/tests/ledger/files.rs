//! Which files the ledger opens, and which it leaves alone.

use std::fs;

use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;
use serde_json::json;

use crate::support::*;

#[track_caller]
fn assert_refused_untouched(disk: &Disk, cause: &str) {
    let contents = || ["ledger.db", "ledger.db-wal"].map(|n| fs::read(disk.0.path().join(n)).ok());
    let before = contents();
    let message = refusal(disk.command(&["--port", "0"]));
    assert!(message.contains("ledger.db") && message.contains(cause), "{message}");
    assert!(before == contents(), "the file was changed");
}

#[test]
fn a_newer_format_is_refused_untouched() {
    // The newer ledger either stopped cleanly, or crashed with its upgrade in the write-ahead log.
    for crashed in [false, true] {
        let disk = Disk::version_1();
        let newer = disk.sql();
        newer.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, crashed).unwrap();
        newer.execute_batch("PRAGMA user_version = 2").unwrap();
        drop(newer);
        assert_refused_untouched(&disk, "format version 2");
    }
}

#[test]
fn a_foreign_file_is_refused_untouched() {
    let (text, other_database) = (Disk::new(), Disk::new());
    fs::write(text.database(), "x").unwrap();
    other_database.sql().execute_batch("PRAGMA user_version = 1; CREATE TABLE t (x)").unwrap();
    for disk in [text, other_database] {
        assert_refused_untouched(&disk, "not a ledger database");
        assert_eq!(fs::read_dir(&disk.0).unwrap().count(), 1);
    }
}

#[test]
fn a_database_whose_balances_do_not_match_is_refused_untouched() {
    let disk = Disk::version_1();
    let vandal = disk.sql();
    vandal.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).unwrap();
    vandal.execute_batch("DELETE FROM transfers WHERE id = 'rent'").unwrap();
    drop(vandal);
    assert_refused_untouched(&disk, "does not match its transfers");
}

#[test]
fn a_store_that_is_damaged_newer_or_another_programs_is_refused_untouched() {
    for (change, cause) in [
        (
            "UPDATE tvar_rows SET value = replace(value, '100}', '101}')",
            "does not match its transfers",
        ),
        ("UPDATE tvar_rows SET value = '[' WHERE key = '\"bob\"'", "key \"bob\" does not decode"),
        ("PRAGMA user_version = 2", "format version 2"),
        ("UPDATE tvar_stores SET name = 'shop'", "not a ledger database"),
    ] {
        let disk = Disk::new();
        drop(disk.start_with_accounts());
        let vandal = disk.sql();
        vandal.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, true).unwrap();
        vandal.execute_batch(change).unwrap();
        drop(vandal);
        assert_refused_untouched(&disk, cause);
    }
}

#[test]
fn a_mistyped_url_is_not_repeated() {
    let message = refusal(Disk::new().command(&["--db", "postgress://ann:secret@127.0.0.1/db"]));
    assert!(message.contains("postgres://") && !message.contains("secret"), "{message}");
}

#[test]
fn a_database_that_another_ledger_has_open_is_refused_untouched() {
    let disk = Disk::new();
    let first = disk.start_with_accounts();
    assert_refused_untouched(&disk, "in use by another ledger");
    std::os::unix::fs::symlink(disk.database(), disk.0.path().join("alias")).unwrap();
    assert!(refusal(disk.command(&["--port", "0", "--db", "alias"])).contains("in use"));
    assert_eq!(first.transfer("t", "ann", "bob", 1).status, 200);
}

#[test]
fn a_path_that_cannot_be_a_database_is_reported() {
    let disk = Disk::new();
    for path in [".", "missing/ledger.db"] {
        let message = refusal(disk.command(&["--port", "0", "--db", path]));
        assert!(message.contains(&format!("cannot open {path}")), "{message}");
    }
}

#[test]
fn names_that_are_special_to_sqlite_are_ordinary_files() {
    let disk = Disk::new();
    for path in [":memory:", "file:x?mode=memory"] {
        let start = || Ledger::start(disk.command(&["--port", "0", "--db", path]));
        start().open("ann", 1);
        assert_eq!(start().balances(), json!({ "ann": 1 }));
    }
}
