//! Puts an engine through every schedule and sums up what the checker found.

use super::random::{self, Shape};
use super::scripted::Script;
use super::{Anomaly, Attempt, Level, check, full_api};
use crate::engines::{
    GlobalLock, NoRec, PerAccessLock, Replay, RingStm, RwTwoPhase, Timestamp, Tl2, TwoPhase, Vwc,
};
use crate::stm::{Stm, Tvar};
use fastrand::Rng;
use std::fmt;
use std::time::{Duration, Instant};

const THREADS: [usize; 5] = [2, 4, 8, 16, 32];
/// From nearly every pair of transactions in conflict to few.
const VARS: [usize; 3] = [3, 8, 48];
const SHUFFLES_PER_ROUND: u64 = 20;
const TRANSACTIONS_PER_RUN: usize = 320;

/// How much to run.
#[derive(Clone, Copy, Debug)]
pub struct Effort {
    /// A round is 20 shuffled scripts, a free run each on 2, 4, 8, 16 and 32 threads, and one of
    /// wide transactions. The scripts of the textbook anomalies always run.
    pub rounds: u64,
    /// No round but the first starts after this long.
    pub time_limit: Duration,
    /// Fixes the transactions, and the interleaving of the shuffled scripts.
    pub seed: u64,
}

/// The two properties, expected or found.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Verdict {
    /// Strictly serializable.
    pub serializable: bool,
    /// Opaque.
    pub opaque: bool,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let word = |holds| if holds { "yes" } else { "no" };
        write!(f, "serializable={} opaque={}", word(self.serializable), word(self.opaque))
    }
}

/// What a survey found.
#[derive(Debug, Default)]
pub struct Findings {
    /// Histories checked.
    pub histories: usize,
    /// Attempts that committed.
    pub committed: usize,
    /// Attempts that did not.
    pub abandoned: usize,
    /// The first schedule that was not strictly serializable, and the proof.
    pub not_serializable: Option<(String, Anomaly)>,
    /// The first schedule that was not opaque, and the proof.
    pub not_opaque: Option<(String, Anomaly)>,
}

impl Findings {
    /// Each property holds unless some history broke it.
    pub fn verdict(&self) -> Verdict {
        Verdict { serializable: self.not_serializable.is_none(), opaque: self.not_opaque.is_none() }
    }

    fn examine(&mut self, schedule: &str, history: &[Attempt]) {
        let committed = history.iter().filter(|attempt| attempt.committed).count();
        self.histories += 1;
        self.committed += committed;
        self.abandoned += history.len() - committed;
        for (level, found) in [
            (Level::StrictlySerializable, &mut self.not_serializable),
            (Level::Opaque, &mut self.not_opaque),
        ] {
            if found.is_none() {
                *found = check(history, level).err().map(|anomaly| (schedule.to_owned(), anomaly));
            }
        }
    }
}

type FreeRun = fn(Shape) -> Vec<Attempt>;

/// An engine to survey.
#[derive(Debug)]
pub struct Subject {
    /// The engine's name.
    pub name: &'static str,
    /// What the literature says of it. The survey does not look at this.
    pub expected: Verdict,
    scripted: fn(&Script) -> Vec<Attempt>,
    mixed: FreeRun,
    sweeps: FreeRun,
    /// Further runs, by name.
    own_runs: &'static [(&'static str, FreeRun)],
}

/// The ten classic engines and tvar.
pub const SUBJECTS: [Subject; 11] = {
    let opaque = Verdict { serializable: true, opaque: true };
    let serializable = Verdict { serializable: true, opaque: false };
    let broken = Verdict { serializable: false, opaque: false };
    let tvar_runs: &[(_, FreeRun)] =
        &[("the full API", full_api::on_variables), ("the structures", full_api::on_structures)];
    [
        Subject::new::<GlobalLock>(opaque),
        Subject::new::<TwoPhase>(opaque),
        Subject::new::<RwTwoPhase>(opaque),
        Subject::new::<Replay>(serializable),
        Subject::new::<Timestamp>(opaque),
        Subject::new::<Tl2>(opaque),
        Subject::new::<NoRec>(opaque),
        Subject::new::<Vwc>(serializable),
        Subject::new::<RingStm>(opaque),
        Subject::new::<PerAccessLock>(broken),
        Subject { own_runs: tvar_runs, ..Subject::new::<Tvar>(opaque) },
    ]
};

impl Subject {
    /// Any transactional memory, with the verdict that would be no surprise.
    pub const fn new<S: Stm>(expected: Verdict) -> Self {
        let (scripted, mixed, sweeps) = (Script::run::<S>, random::mixed::<S>, random::sweeps::<S>);
        Subject { name: S::NAME, expected, scripted, mixed, sweeps, own_runs: &[] }
    }

    /// Runs the schedules and checks each history.
    pub fn survey(&self, effort: Effort) -> Findings {
        let (mut findings, start) = (Findings::default(), Instant::now());
        let mut rng = Rng::with_seed(effort.seed);
        Script::classics().iter().for_each(|script| self.play(script, &mut findings));
        for round in 0..effort.rounds {
            self.round(round as usize, &mut rng, &mut findings);
            if start.elapsed() > effort.time_limit {
                break;
            }
        }
        findings
    }

    fn play(&self, script: &Script, findings: &mut Findings) {
        findings.examine(&format!("script \"{}\"", script.name), &(self.scripted)(script));
    }

    fn round(&self, number: usize, rng: &mut Rng, findings: &mut Findings) {
        (0..SHUFFLES_PER_ROUND).for_each(|_| self.play(&Script::shuffled(rng.u64(..)), findings));
        let sizes = VARS.into_iter().cycle().skip(number % VARS.len());
        for (threads, vars) in THREADS.into_iter().zip(sizes) {
            let transactions = TRANSACTIONS_PER_RUN / threads;
            let shape = Shape { seed: rng.u64(..), threads, vars, transactions };
            let size = format!("{threads} threads and {vars} variables");
            findings.examine(&format!("a free run on {size}"), &(self.mixed)(shape));
            for (name, run) in self.own_runs {
                findings.examine(&format!("a run of {name} on {size}"), &run(shape));
            }
        }
        let shape = Shape { seed: rng.u64(..), threads: 3, vars: 24, transactions: 200 };
        findings.examine("a free run of wide transactions", &(self.sweeps)(shape));
    }
}
