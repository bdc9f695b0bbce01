//! Prints memory over time under a mixed load. It is apart from `measure` because it counts every
//! allocation, which would slow the peers that allocate.

use cap::Cap;
use std::alloc::System;
use std::num::NonZeroU32;
use std::process::ExitCode;
use std::time::Duration;
use tvar_benches::workloads::soak;

#[global_allocator]
static HEAP: Cap<System> = Cap::new(System, usize::MAX);

const READINGS_PER_QUARTER: u32 = 3;
const MIB: f64 = (1 << 20) as f64;

fn main() -> ExitCode {
    let args: Vec<_> = std::env::args_os().skip(1).collect();
    let seconds = match &args[..] {
        [] => NonZeroU32::new(60),
        [seconds] => seconds.to_str().and_then(|text| text.parse().ok()),
        _ => None,
    };
    let Some(seconds) = seconds else {
        eprintln!("usage: soak [SECONDS]   a whole number from 1; the default is 60");
        return ExitCode::from(2);
    };
    let readings = 4 * READINGS_PER_QUARTER;
    let interval = Duration::from_secs(seconds.get().into()) / readings;

    println!("| Seconds | Live heap, MiB | Resident, MiB | Peak heap so far, MiB | Steps so far |");
    println!("| ---: | ---: | ---: | ---: | ---: |");
    let mut sizes = Vec::new();
    soak::run(readings, interval, |reading| {
        let (live, resident) = (HEAP.allocated() as f64 / MIB, reading.bytes / MIB);
        sizes.push([live, resident]);
        let elapsed = interval.as_secs_f64() * sizes.len() as f64;
        let peak = HEAP.max_allocated() as f64 / MIB;
        println!("| {elapsed:.1} | {live:.1} | {resident:.1} | {peak:.1} | {} |", reading.steps);
    });

    // The first quarter is the warm-up. A leak raises the lowest reading, and a spike does not.
    let quarters: Vec<_> = sizes.chunks(READINGS_PER_QUARTER as usize).collect();
    let [live, resident] = [0, 1].map(|column| {
        let low = |i: usize| quarters[i].iter().map(|size| size[column]).fold(f64::MAX, f64::min);
        low(3) / low(1)
    });
    println!("| Lowest of the last quarter / of the second | {live:.2} | {resident:.2} | | |");
    ExitCode::SUCCESS
}
