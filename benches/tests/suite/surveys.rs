//! The short form of the `histories` binary.

use std::process::Command;
use std::time::Duration;
use tvar_benches::history::{Effort, SUBJECTS};

#[test]
fn every_engine_gets_its_expected_verdict() {
    let _exclusive = crate::exclusive();
    for subject in &SUBJECTS {
        let rounds = if subject.name == "tvar" { 6 } else { 1 };
        let findings = subject.survey(Effort { rounds, time_limit: Duration::MAX, seed: 1 });
        assert_eq!(findings.verdict(), subject.expected, "{}: {findings:#?}", subject.name);
        assert!(findings.committed > 500 && findings.abandoned > 50, "{findings:?}");
    }
}

fn histories(args: &[&str]) -> (Option<i32>, String, String) {
    crate::run(Command::new(env!("CARGO_BIN_EXE_histories")).args(args))
}

#[test]
fn the_scripts_alone_expose_the_weak_engines() {
    let (code, verdicts, evidence) =
        histories(&["--rounds", "0", "tl2", "replay", "vwc", "per-access-lock"]);
    assert_eq!(
        verdicts,
        "tl2 serializable=yes opaque=yes\n\
         replay serializable=yes opaque=no\n\
         vwc serializable=yes opaque=no\n\
         per-access-lock serializable=no opaque=no\n"
    );
    for proof in ["torn snapshot\" gave a cycle of 2", "writers\" gave a cycle of 3", "lost update"]
    {
        assert!(evidence.contains(proof), "{evidence}");
    }
    assert_eq!(code, Some(0));
}

#[test]
fn an_unknown_engine_is_refused() {
    let (code, verdicts, error) = histories(&["tl3"]);
    assert_eq!((code, verdicts.as_str()), (Some(2), ""));
    assert!(error.contains("\"tl3\"") && error.contains("tl2"), "{error}");
}
