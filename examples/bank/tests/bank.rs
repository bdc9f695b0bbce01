//! The README's first command.

use std::process::Command;

#[test]
fn every_transfer_is_made_and_the_total_holds() {
    let output = Command::new(env!("CARGO_BIN_EXE_bank")).output().unwrap();
    let report = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(report.starts_with("500300 transfers by 5003 tasks"), "{report}");
    assert!(report.ends_with("right total of 125100\n"), "{report}");
    assert!(!report.contains("\n0 waits"), "{report}");
}
