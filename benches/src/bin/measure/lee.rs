//! Circuit routing on each engine.

use crate::driver::median;
use crate::markdown::{self, number};
use crate::{Result, check_names};
use std::path::Path;
use tvar_benches::lee::{Board, SOLVERS, verify};

pub fn run(path: Option<&Path>, only: Option<&str>, samples: usize) -> Result {
    let known = SOLVERS.map(|solver| solver.0);
    let engines = only.map_or(known.to_vec(), |names| names.split(',').collect());
    check_names(&engines, &known)?;
    let board = match path {
        Some(path) => read(path).map_err(|error| format!("{}: {error}", path.display()))?,
        None => Board::generated(),
    };

    // For each engine and number of workers, the milliseconds and reruns of each sample.
    let mut runs = Vec::new();
    for (engine, solve) in SOLVERS.into_iter().filter(|solver| engines.contains(&solver.0)) {
        let most = if engine == "sequential" { 1 } else { 2 };
        runs.extend((1..=most).map(|workers| (engine, workers, solve, Vec::new())));
    }
    for _ in 0..samples {
        for (engine, workers, solve, taken) in &mut runs {
            let solution = solve(&board, *workers)?;
            verify(&board, &solution).map_err(|error| format!("on {engine}, {error}"))?;
            taken.push([solution.elapsed.as_secs_f64() * 1e3, solution.reruns as f64]);
        }
    }
    let figure = |engine: &str, workers: usize, which: usize| {
        let matching = runs.iter().filter(|run| run.0 == engine && run.1 == workers);
        median(matching.flat_map(|run| &run.3).map(|sample| sample[which]).collect())
    };

    println!("{board}. Every route was verified.");
    markdown::header(1, ["Engine", "1 worker, ms", "2 workers, ms", "Reruns with 2"]);
    for engine in engines {
        let cells = [figure(engine, 1, 0), figure(engine, 2, 0), figure(engine, 2, 1)];
        markdown::row([engine.to_owned()].into_iter().chain(cells.map(number)));
    }
    let ratio = |n| figure("tvar", n, 0) / figure("async-stm", n, 0).min(figure("fast-stm", n, 0));
    markdown::row(["tvar / the better STM", &number(ratio(1)), &number(ratio(2)), ""]);
    Ok(())
}

fn read(path: &Path) -> Result<Board> {
    Ok(Board::parse(&std::fs::read(path)?)?)
}
