//! Takes the figures of the performance page, and prints them as Markdown.

mod ceiling;
mod chart;
mod driver;
mod engines;
mod lee;
mod markdown;
mod scale;
mod table;
mod tails;

use driver::Driver;
use pico_args::Arguments;
use std::ffi::OsString;
use std::num::{NonZeroU64, NonZeroUsize};
use std::path::PathBuf;
use std::process::{ExitCode, exit};
use tvar_benches::case;

const USAGE: &str = "\
usage: measure COMMAND [--samples N] [--millis N]

  table [WORKLOAD..] [--chart FILE.svg]  tvar beside its peers, and the chart of it
  lee [BOARD] [--only ENGINE,..]         circuit routing, on a board file or a generated board
  engines [ENGINE..]                     tvar beside tl2, norec and ringstm, or those named
  threads [ENGINE..]                     the bank on 32 threads against 2
  tails                                  latency and fairness beside tokio's Mutex
  scale                                  very many tasks and variables against a tenth as many
  ceiling                                the cost of a commit, and an estimate for many cores
  list                                   every workload and peer
  sample WORKLOAD PEER SIZE              one sample in this process, for a profiler

  --samples N  samples behind each median (default 5; 3 for lee)
  --millis N   length of a sample that is sized by time (default 100)";

type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> ExitCode {
    // A panic in any task must end the run, not leave its partner waiting.
    std::panic::set_hook(Box::new(|panic| {
        eprintln!("{panic}");
        exit(101);
    }));
    run(Arguments::from_env()).map_or_else(
        |error| {
            eprintln!("measure: {error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn run(mut args: Arguments) -> Result {
    if args.contains(["-h", "--help"]) {
        return Ok(println!("{USAGE}"));
    }
    let command = args.subcommand()?.ok_or(format!("name a command\n\n{USAGE}"))?;
    if cfg!(debug_assertions) && command != "sample" {
        eprintln!("measure: this is a debug build; use --release for figures that mean something");
    }
    let samples = option(&mut args, "--samples")?.map(NonZeroUsize::get);
    let millis = option(&mut args, "--millis")?.map(NonZeroU64::get);
    let driver = Driver::new(samples.unwrap_or(5), millis.unwrap_or(100));
    match command.as_str() {
        "table" => {
            let chart: Option<PathBuf> = option(&mut args, "--chart")?;
            table::run(&driver, &names(args)?, chart.as_deref())
        }
        "lee" => {
            let only: Option<String> = option(&mut args, "--only")?;
            let board = operands(args, 1)?.pop().map(PathBuf::from);
            lee::run(board.as_deref(), only.as_deref(), samples.unwrap_or(3))
        }
        "engines" => engines::compare(&driver, &names(args)?),
        "threads" => engines::oversubscribe(&driver, &names(args)?),
        "tails" => operands(args, 0).and_then(|_| tails::run(&driver)),
        "scale" => operands(args, 0).and_then(|_| scale::run(&driver)),
        "ceiling" => operands(args, 0).and_then(|_| ceiling::run(&driver)),
        "list" => operands(args, 0).map(|_| {
            case::all().iter().for_each(|case| println!("{} {}", case.workload, case.peer));
        }),
        "sample" => match &names(args)?[..] {
            [workload, peer, size] => {
                let size: NonZeroU64 = size.parse().map_err(|e| format!("SIZE {size:?}: {e}"))?;
                driver.sample_here(workload, peer, size.get())
            }
            _ => Err("expected `sample WORKLOAD PEER SIZE`".into()),
        },
        _ => Err(format!("there is no command {command:?}\n\n{USAGE}").into()),
    }
}

fn option<T>(args: &mut Arguments, name: &'static str) -> Result<Option<T>>
where
    T: std::str::FromStr<Err: std::fmt::Display>,
{
    Ok(args.opt_value_from_str(name).map_err(|error| format!("{name}: {error}"))?)
}

/// What is left once the options are taken.
fn operands(args: Arguments, most: usize) -> Result<Vec<OsString>> {
    let rest = args.finish();
    match rest.iter().find(|arg| arg.as_encoded_bytes().starts_with(b"-")).or(rest.get(most)) {
        Some(arg) => Err(format!("unexpected argument {arg:?}; see --help").into()),
        None => Ok(rest),
    }
}

fn names(args: Arguments) -> Result<Vec<String>> {
    let rest = operands(args, usize::MAX)?;
    let split = |arg: &OsString| Vec::from_iter(arg.to_string_lossy().split(',').map(String::from));
    Ok(rest.iter().flat_map(split).collect())
}

/// Refuses a name that is not among the known ones.
fn check_names(names: &[impl AsRef<str>], known: &[&str]) -> Result {
    match names.iter().map(AsRef::as_ref).find(|name| !known.contains(name)) {
        Some(name) => Err(format!("{name:?} is not one of: {}", known.join(", ")).into()),
        None => Ok(()),
    }
}
