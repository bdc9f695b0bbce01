//! Looks for the serial orders that explain a few overlapping polls.

use crate::job::Polled;
use crate::structure::{Models, Seen};

/// The final state of each order that respects real time, in which each job that ended saw what the
/// model shows, and each abandoned attempt saw one of the states on the way.
pub fn explanations(polls: &[Polled], before: &Models) -> Vec<Models> {
    let mut found = Vec::new();
    let ended: Vec<usize> = (0..polls.len()).filter(|&at| polls[at].last.is_some()).collect();
    extend(polls, &ended, &mut vec![before.clone()], &mut found);
    found
}

fn extend(polls: &[Polled], left: &[usize], states: &mut Vec<Models>, found: &mut Vec<Models>) {
    let now = states[states.len() - 1].clone();
    if left.is_empty() && polls.iter().all(|poll| is_opaque(poll, states)) {
        return found.push(now);
    }
    for &next in left.iter().filter(|&&next| left.iter().all(|&other| other >= polls[next].after)) {
        let expected = polls[next].job.expect(&now);
        if !expected.waits && polls[next].last.as_ref() == Some(&expected.seen) {
            let rest: Vec<usize> = left.iter().copied().filter(|&other| other != next).collect();
            states.push(expected.models);
            extend(polls, &rest, states, found);
            states.pop();
        }
    }
}

fn is_opaque(poll: &Polled, states: &[Models]) -> bool {
    let fits = |seen| states.iter().any(|state| agrees(seen, &poll.job.expect(state).seen));
    poll.abandoned.iter().map(Vec::as_slice).all(fits)
}

/// A step may give up with a retry, as it does if a later commit has moved a value away. What the
/// attempt does after that is void.
fn agrees(seen: &[Seen], expected: &[Seen]) -> bool {
    match seen.iter().zip(expected).find(|(seen, expected)| seen != expected) {
        Some((first_difference, _)) => first_difference.is_err(),
        None => true,
    }
}
