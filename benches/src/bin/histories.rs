//! Checks recorded runs of every engine for strict serializability and opacity.

use std::error::Error;
use std::process::ExitCode;
use std::time::Duration;
use tvar_benches::history::{Effort, Findings, SUBJECTS, Subject};

const USAGE: &str = "\
usage: histories [--rounds N] [--seed N] [ENGINE...]

Prints a verdict for each engine, and the evidence on standard error.
Exits 1 if a verdict is not the expected one.

  --rounds N  how long to run (default: 30, or fewer on a busy machine); tvar runs ten
              times as many
  --seed N    which transactions to run (default 1)

Build with `--features tiny-ring` to give tvar a ring that laps and collides all the time.";

/// The classic engines only calibrate the checker, so most of the time goes to tvar.
const TVAR_SHARE: u32 = 10;
/// For each classic engine, unless the rounds are given. It keeps the whole run under a minute.
const TIME_LIMIT: Duration = Duration::from_millis(1500);

fn main() -> ExitCode {
    let mut args = pico_args::Arguments::from_env();
    if args.contains(["-h", "--help"]) {
        println!("{USAGE}");
        return ExitCode::SUCCESS;
    }
    let (effort, subjects) = match parse(args) {
        Ok(parsed) => parsed,
        Err(error) => {
            eprintln!("histories: {error}\n\n{USAGE}");
            return ExitCode::from(2);
        }
    };
    let mut status = ExitCode::SUCCESS;
    for subject in subjects {
        let share = if subject.name == "tvar" { TVAR_SHARE } else { 1 };
        let rounds = effort.rounds.saturating_mul(share.into());
        let time_limit = effort.time_limit.saturating_mul(share);
        let findings = subject.survey(Effort { rounds, time_limit, ..effort });
        println!("{} {}", subject.name, findings.verdict());
        print_evidence(&findings);
        if findings.verdict() != subject.expected {
            eprintln!("  SURPRISE: expected {}", subject.expected);
            status = ExitCode::FAILURE;
        }
    }
    status
}

fn parse(
    mut args: pico_args::Arguments,
) -> Result<(Effort, Vec<&'static Subject>), Box<dyn Error>> {
    let given = args.opt_value_from_str("--rounds")?;
    let (rounds, time_limit) = given.map_or((30, TIME_LIMIT), |rounds| (rounds, Duration::MAX));
    let seed = args.opt_value_from_str("--seed")?.unwrap_or(1);
    let mut subjects = Vec::new();
    for name in args.finish() {
        subjects.push(SUBJECTS.iter().find(|subject| name == subject.name).ok_or_else(|| {
            let known = SUBJECTS.map(|subject| subject.name).join(", ");
            format!("{name:?} is neither an option nor one of the engines: {known}")
        })?);
    }
    if subjects.is_empty() {
        subjects.extend(&SUBJECTS);
    }
    Ok((Effort { rounds, time_limit, seed }, subjects))
}

fn print_evidence(findings: &Findings) {
    let Findings { histories, committed, abandoned, .. } = findings;
    eprintln!("  {histories} histories, {committed} commits, {abandoned} abandoned attempts");
    if let Some((schedule, anomaly)) = &findings.not_serializable {
        eprintln!("  not serializable: {schedule} gave {anomaly}");
    } else if let Some((schedule, anomaly)) = &findings.not_opaque {
        eprintln!("  not opaque: {schedule} gave {anomaly}");
    }
}
