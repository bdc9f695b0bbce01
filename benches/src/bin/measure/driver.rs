//! Sizes, interleaves and summarises samples. Each sample is a child process with a time-out, so
//! none inherits another's heap, and a peer that hangs or panics loses only its own figure.

use crate::Result;
use std::io::read_to_string;
use std::process::{Command, Stdio};
use std::sync::mpsc;
use std::time::Duration;
use tvar_benches::case::{self, Case, Metrics, NS_PER_OP};

const TIME_OUT: Duration = Duration::from_secs(15);

pub struct Driver {
    cases: Vec<Case>,
    samples: usize,
    sample_time: Duration,
}

/// The median of each figure, for each case that gave one.
#[derive(Default)]
pub struct Medians(Vec<(String, &'static str, Metrics)>);

impl Medians {
    pub fn all(&self, workload: &str, peer: &str) -> &[(String, f64)] {
        self.0.iter().find(|row| row.0 == workload && row.1 == peer).map_or(&[], |row| &row.2)
    }

    /// NaN if there is no such figure, which carries through any ratio and prints as a dash.
    pub fn get(&self, workload: &str, peer: &str, unit: &str) -> f64 {
        self.all(workload, peer).iter().find(|figure| figure.0 == unit).map_or(f64::NAN, |f| f.1)
    }

    pub fn time(&self, workload: &str, peer: &str) -> f64 {
        self.get(workload, peer, NS_PER_OP)
    }

    pub fn extend(&mut self, more: Medians) {
        self.0.extend(more.0);
    }
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values.get(values.len() / 2).copied().unwrap_or(f64::NAN)
}

impl Driver {
    pub fn new(samples: usize, millis: u64) -> Self {
        Driver { cases: case::all(), samples, sample_time: Duration::from_millis(millis) }
    }

    pub fn sample_here(&self, workload: &str, peer: &str, size: u64) -> Result {
        let case = self.cases.iter().find(|case| case.workload == workload && case.peer == peer);
        let case =
            case.ok_or(format!("there is no {workload:?} on {peer:?}; see `measure list`"))?;
        Ok(case.sample(size).iter().for_each(|(unit, value)| println!("{value} {unit}")))
    }

    /// Takes one sample of each of these cases in turn, again and again, so that a slow spell of
    /// the machine falls on all alike. Only a failure of tvar is an error.
    pub fn measure(&self, workloads: &[&str], peers: &[&str]) -> Result<Medians> {
        eprintln!("measuring {}", workloads.join(", "));
        let chosen =
            |case: &&Case| workloads.contains(&&*case.workload) && peers.contains(&case.peer);
        let start = |case| (case, self.size(case).map(|size| (size, Vec::new())));
        let mut rows: Vec<_> = self.cases.iter().filter(chosen).map(start).collect();
        for _ in 0..self.samples {
            for (case, row) in &mut rows {
                let Ok((size, samples)) = row else { continue };
                match self.sample(case, *size) {
                    Ok(sample) => samples.push(sample),
                    Err(error) => *row = Err(error),
                }
            }
        }
        let mut medians = Medians::default();
        for (case, row) in rows {
            match row {
                Ok((_, samples)) => {
                    let middle =
                        |i: usize| median(samples.iter().map(|sample| sample[i].1).collect());
                    let units = samples[0].iter().enumerate();
                    let figures = units.map(|(i, (unit, _))| (unit.clone(), middle(i))).collect();
                    medians.0.push((case.workload.clone(), case.peer, figures));
                }
                Err(error) if case.peer == "tvar" => {
                    return Err(format!("{case:?}: {error}").into());
                }
                Err(error) => eprintln!("no figure for {case:?}: {error}"),
            }
        }
        Ok(medians)
    }

    /// How many operations fill a sample.
    fn size(&self, case: &Case) -> Result<u64> {
        if let Some(size) = case.fixed_size {
            return Ok(size);
        }
        let mut size = 16;
        loop {
            let wanted =
                (self.sample_time.as_nanos() as f64 / self.sample(case, size)?[0].1) as u64;
            // A short trial says little: contention has hardly begun.
            if wanted < size * 5 {
                return Ok(wanted.max(1));
            }
            size = (wanted / 3).min(size * 100);
        }
    }

    fn sample(&self, case: &Case, size: u64) -> Result<Metrics> {
        let mut child = Command::new(std::env::current_exe()?)
            .args(["sample", &case.workload, case.peer, &size.to_string()])
            .stdout(Stdio::piped())
            .spawn()?;
        let (stdout, (done, output)) = (child.stdout.take().expect("piped"), mpsc::channel());
        std::thread::spawn(move || done.send(read_to_string(stdout)));
        let limit = TIME_OUT + 10 * self.sample_time;
        let Ok(output) = output.recv_timeout(limit) else {
            child.kill().and_then(|()| child.wait())?;
            return Err(format!("a sample took over {limit:?}").into());
        };
        let status = child.wait()?;
        if !status.success() {
            return Err(format!("a sample failed ({status})").into());
        }
        let parse = |line: &str| {
            let (value, unit) = line.split_once(' ').ok_or("a figure has no unit")?;
            Ok((unit.to_owned(), value.parse()?))
        };
        output?.lines().map(parse).collect()
    }
}
