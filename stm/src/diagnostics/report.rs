//! Sums the records up by call site.

use super::record::{CONFLICTS, PARKED};
use crate::wait::Priority;
use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::fmt;
use std::panic::Location;
use std::time::Duration;

/// What is contended, and who is parked. Print it with `{}`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// Since the process began, the most conflicts first.
    pub contended: Vec<Contention>,
    /// At this moment, the longest wait first.
    pub parked: Vec<Parked>,
    /// The transaction that holds priority at this moment.
    pub priority: Option<PriorityHolder>,
}

/// A transaction that runs with priority: an irrevocable one, or one that has failed too often.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PriorityHolder {
    /// Where it was made.
    pub site: &'static Location<'static>,
    /// How long ago it took priority.
    pub held_for: Duration,
}

/// The conflicts of one transaction over one variable, or over several of the same name.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Contention {
    /// Where the transaction that had to run again was made.
    pub site: &'static Location<'static>,
    /// The variable's name, or else where it was made.
    pub variable: String,
    /// How many attempts it has cost.
    pub conflicts: u64,
}

/// The transactions from one place that wait for the same things.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Parked {
    /// Where they were made.
    pub site: &'static Location<'static>,
    /// Up to eight of the variables; none if they wait for a priority holder.
    pub variables: Vec<String>,
    /// How many there are.
    pub transactions: usize,
    /// How long ago the oldest first had to wait.
    pub longest_wait: Duration,
}

/// Reports on contention and on parked transactions. Needs the `diagnostics` feature.
///
/// ```
/// # use tvar_stm as tvar;
/// println!("{}", tvar::report());
/// ```
pub fn report() -> Report {
    let (conflicts, waits) = (CONFLICTS.lock().clone(), PARKED.lock().clone());

    let mut totals = BTreeMap::new();
    for ((site, label), conflicts) in conflicts {
        *totals.entry((site, label.to_string())).or_default() += conflicts;
    }
    let mut contended: Vec<_> = (totals.into_iter())
        .map(|((site, variable), conflicts)| Contention { site, variable, conflicts })
        .collect();
    contended.sort_by_key(|row| Reverse(row.conflicts));

    let mut groups = BTreeMap::<_, (usize, Duration)>::new();
    for (_, wait) in waits {
        let mut variables: Vec<_> = wait.variables.iter().map(ToString::to_string).collect();
        variables.sort();
        variables.dedup();
        let group = groups.entry((wait.site, variables)).or_default();
        *group = (group.0 + 1, group.1.max(wait.since.elapsed()));
    }
    let mut parked: Vec<_> = (groups.into_iter())
        .map(|((site, variables), (transactions, longest_wait))| Parked {
            site,
            variables,
            transactions,
            longest_wait,
        })
        .collect();
    parked.sort_by_key(|row| Reverse(row.longest_wait));

    let priority =
        Priority::holder().map(|(site, since)| PriorityHolder { site, held_for: since.elapsed() });
    Report { contended, parked, priority }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let none_if = |is_empty| if is_empty { " none" } else { "" };
        writeln!(f, "contended:{}", none_if(self.contended.is_empty()))?;
        // Names are quoted and escaped, as they may come from a client.
        for Contention { site, variable, conflicts } in &self.contended {
            writeln!(f, "{conflicts:>10} conflicts at {site} over {variable:?}")?;
        }
        writeln!(f, "parked:{}", none_if(self.parked.is_empty()))?;
        for Parked { site, variables, transactions, longest_wait } in &self.parked {
            write!(f, "{transactions:>10} at {site} for up to {longest_wait:.1?} on ")?;
            if variables.is_empty() {
                writeln!(f, "a priority holder")?;
            } else {
                writeln!(f, "{variables:?}")?;
            }
        }
        match &self.priority {
            Some(PriorityHolder { site, held_for }) => {
                writeln!(f, "priority: held at {site} for {held_for:.1?}")
            }
            None => writeln!(f, "priority: free"),
        }
    }
}
