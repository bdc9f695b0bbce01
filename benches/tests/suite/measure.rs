//! The measuring tools run and report. No test here looks at how long anything took.

use std::process::Command;
use tvar_benches::workloads::words::{SOUND_ENGINES, Until, Workload};

fn measure(args: &[&str]) -> (Option<i32>, String, String) {
    crate::run(Command::new(env!("CARGO_BIN_EXE_measure")).args(args))
}

/// Each workload asserts that no update was lost.
#[test]
fn every_sound_engine_runs_every_workload() {
    let _exclusive = crate::exclusive();
    for (name, workload) in Workload::ALL {
        for (engine, run) in SOUND_ENGINES {
            assert_eq!(run(workload, 3, Until::Commits(299)).commits, 300, "{name} on {engine}");
        }
    }
}

#[test]
fn the_table_has_a_figure_for_every_peer_and_a_chart() {
    let chart = concat!(env!("CARGO_TARGET_TMPDIR"), "/chart.svg");
    let _ = std::fs::remove_file(chart);
    let (code, table, errors) =
        measure(&["table", "bank2,mpmc", "--samples", "1", "--millis", "1", "--chart", chart]);
    assert_eq!(code, Some(0), "{errors}");
    for (workload, peers) in [("`bank2`", 6), ("`mpmc`", 4)] {
        let row = table.lines().find(|line| line.contains(workload)).expect(workload);
        assert_eq!(row.matches(") |").count(), 1 + peers, "{row}");
    }
    let svg = std::fs::read_to_string(chart).unwrap();
    assert_eq!(svg.matches(r#"class="win""#).count() + svg.matches(r#"class="loss""#).count(), 6);
}

#[test]
fn the_tails_account_for_every_task() {
    let (code, figures, errors) = measure(&["sample", "bank64-tails", "tvar", "500"]);
    assert_eq!(code, Some(0), "{errors}");
    let shares = figures.lines().filter_map(|line| line.split_once(" share"));
    let shares: Vec<f64> = shares.map(|(value, _)| value.parse().unwrap()).collect();
    assert_eq!((shares.len(), shares.iter().sum::<f64>().round()), (64, 100.0));
}

#[test]
fn a_short_soak_keeps_its_invariants() {
    let (code, report, errors) = crate::run(Command::new(env!("CARGO_BIN_EXE_soak")).arg("1"));
    assert_eq!(code, Some(0), "{errors}");
    assert_eq!(report.lines().filter(|line| line.starts_with('|')).count(), 15, "{report}");
}

#[test]
fn bad_arguments_are_refused_before_any_measuring() {
    let folder = env!("CARGO_TARGET_TMPDIR");
    for (args, expected) in [
        (&["tabel"][..], "no command \"tabel\""),
        (&["table", "incr2"], "\"incr2\" is not one of: incr1"),
        (&["table", "--samples", "0"], "--samples"),
        (&["table", "--chart", folder], "cannot write"),
        (&["tails", "--fast"], "unexpected argument"),
        (&["lee", "no-such-board.txt"], "no-such-board.txt: "),
    ] {
        let (code, output, error) = measure(args);
        assert_eq!((code, output.as_str()), (Some(1), ""), "{args:?}");
        assert!(error.contains(expected), "{args:?} gave: {error}");
    }
}
