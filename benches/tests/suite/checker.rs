//! The checker, on histories whose verdict is known.

use fastrand::Rng;
use tvar_benches::history::Level::{Opaque, StrictlySerializable};
use tvar_benches::history::Op::{Read, Undo, Write};
use tvar_benches::history::Reason::{ReadWrite, RealTime, WriteRead};
use tvar_benches::history::{Anomaly, Attempt, Op, Reason, check};

const X: usize = 0;
const Y: usize = 1;

fn commit(begin: u64, end: u64, ops: &[Op]) -> Attempt {
    Attempt { thread: 0, begin, ran: end, end, committed: true, ops: ops.to_vec() }
}

fn abandon(begin: u64, end: u64, ops: &[Op]) -> Attempt {
    Attempt { committed: false, ..commit(begin, end, ops) }
}

/// Transactions that all overlap in time.
fn concurrent(transactions: &[&[Op]]) -> Vec<Attempt> {
    transactions.iter().map(|ops| commit(0, 9, ops)).collect()
}

#[track_caller]
fn assert_good(history: &[Attempt]) {
    assert_eq!(check(history, StrictlySerializable), Ok(()));
    assert_eq!(check(history, Opaque), Ok(()));
}

#[track_caller]
fn cycle(result: Result<(), Anomaly>) -> Vec<Reason> {
    let Err(Anomaly::Cycle(links)) = result else { panic!("no cycle: {result:?}") };
    links.iter().map(|link| link.reason).collect()
}

#[test]
fn serial_and_empty_histories_pass() {
    assert_good(&[]);
    assert_good(&[
        commit(5, 6, &[Read(X, 2), Read(Y, 0)]),
        commit(1, 2, &[Read(X, 0), Write(X, 1), Read(X, 1)]),
        commit(3, 4, &[Write(X, 2)]),
    ]);
}

#[test]
fn a_long_reader_may_see_the_past() {
    assert_good(&[
        commit(1, 9, &[Read(X, 0), Read(Y, 0)]),
        commit(2, 3, &[Write(X, 1), Write(Y, 1)]),
    ]);
}

#[test]
fn blind_writes_may_take_effect_in_either_order() {
    for last in [1, 2] {
        let reader = commit(7, 8, &[Read(X, last)]);
        assert_good(&[commit(1, 4, &[Write(X, 1)]), commit(2, 5, &[Write(X, 2)]), reader]);
    }
}

#[test]
fn a_lost_update_is_a_cycle() {
    let history = concurrent(&[&[Read(X, 0), Write(X, 1)], &[Read(X, 0), Write(X, 2)]]);
    assert_eq!(cycle(check(&history, StrictlySerializable)), [ReadWrite(X), ReadWrite(X)]);
}

#[test]
fn write_skew_is_a_cycle() {
    let history = concurrent(&[&[Read(X, 0), Write(Y, 1)], &[Read(Y, 0), Write(X, 2)]]);
    assert_eq!(cycle(check(&history, StrictlySerializable)), [ReadWrite(X), ReadWrite(Y)]);
}

#[test]
fn a_stale_read_breaks_real_time_and_bystanders_stay_out_of_the_cycle() {
    let mut history = vec![commit(1, 2, &[Write(X, 1)]), commit(900, 901, &[Read(X, 0)])];
    history.extend((1..99).map(|i| commit(3 * i, 3 * i + 1, &[Read(Y, i - 1), Write(Y, i)])));
    assert_eq!(cycle(check(&history, StrictlySerializable)), [RealTime, ReadWrite(X)]);
}

#[test]
fn interleaved_blind_write_backs_are_a_cycle() {
    let mut history = concurrent(&[&[Write(X, 1), Write(Y, 1)], &[Write(X, 2), Write(Y, 2)]]);
    history.push(commit(10, 11, &[Read(X, 1), Read(Y, 2)]));
    assert_eq!(cycle(check(&history, StrictlySerializable)).len(), 2);
}

#[test]
fn readers_must_agree_on_the_order_of_unrelated_writes() {
    let (x_first, y_first) = ([Read(X, 1), Read(Y, 0)], [Read(X, 0), Read(Y, 1)]);
    let history = concurrent(&[&[Write(X, 1)], &[Write(Y, 1)], &x_first, &y_first]);
    assert_eq!(cycle(check(&history, StrictlySerializable)).len(), 4);
}

#[test]
fn a_torn_abandoned_attempt_breaks_opacity_alone() {
    let history =
        [abandon(1, 9, &[Read(X, 0), Read(Y, 1)]), commit(2, 3, &[Write(X, 1), Write(Y, 1)])];
    assert_eq!(check(&history, StrictlySerializable), Ok(()));
    assert_eq!(cycle(check(&history, Opaque)), [ReadWrite(X), WriteRead(Y)]);
    assert_eq!(
        check(&history, Opaque).unwrap_err().to_string(),
        "a cycle of 2
    T0 (thread 0, time 1..9, abandoned: r(x0)=0 r(x1)=1)
       read an x0 that was overwritten by T1
    T1 (thread 0, time 2..3, committed: w(x0)=1 w(x1)=1)
       wrote the x1 that was read by T0"
    );
}

#[test]
fn a_read_from_a_running_attempt_breaks_opacity_alone() {
    let history = [commit(1, 9, &[Write(X, 1)]), commit(2, 3, &[Read(X, 1)])];
    assert_eq!(check(&history, StrictlySerializable), Ok(()));
    assert!(matches!(check(&history, Opaque), Err(Anomaly::EarlyRead(..))));
}

#[test]
fn only_the_last_standing_write_of_a_commit_can_be_read() {
    for writer in [
        abandon(1, 2, &[Write(X, 1)]),
        commit(1, 2, &[Write(X, 1), Write(X, 2)]),
        commit(1, 2, &[Write(X, 1), Undo(0)]),
        commit(1, 2, &[Write(Y, 1)]),
    ] {
        let reader = commit(3, 4, &[Read(X, 1)]);
        let found = check(&[writer, reader.clone()], StrictlySerializable);
        assert_eq!(found, Err(Anomaly::UncommittedRead(reader, X, 1)));
    }
}

#[test]
fn an_attempt_reads_its_own_standing_writes() {
    assert_good(&[commit(1, 2, &[Write(X, 1), Write(X, 2), Read(X, 2), Undo(1), Read(X, 1)])]);
    let missed = commit(1, 2, &[Write(X, 1), Read(X, 0)]);
    assert_eq!(
        check(std::slice::from_ref(&missed), Opaque),
        Err(Anomaly::OwnWriteMissed(missed, X))
    );
}

#[test]
fn the_reads_of_an_undone_block_still_count() {
    let history = concurrent(&[&[Read(X, 0), Undo(0), Write(Y, 1)], &[Read(Y, 0), Write(X, 2)]]);
    assert_eq!(cycle(check(&history, StrictlySerializable)).len(), 2);
}

#[test]
#[should_panic(expected = "give each write its own value")]
fn values_must_be_unique() {
    let _ = check(&concurrent(&[&[Write(X, 1)], &[Write(X, 1)]]), Opaque);
}

/// Tries every order.
fn has_serial_order(left: &[&Attempt], memory: [u64; 3]) -> bool {
    let fits_first = |(i, first): (usize, &&Attempt)| {
        let mut after = memory;
        let replays = first.ops.iter().all(|&op| match op {
            Read(var, value) => after[var] == value,
            Write(var, value) => {
                after[var] = value;
                true
            }
            Undo(_) => unreachable!("none is generated"),
        });
        let rest = [&left[..i], &left[i + 1..]].concat();
        replays
            && rest.iter().all(|other| other.end >= first.begin)
            && has_serial_order(&rest, if first.committed { after } else { memory })
    };
    left.is_empty() || left.iter().enumerate().any(fits_first)
}

/// Mostly blind writes and overlapping times, which make the checker guess.
fn arbitrary_history(rng: &mut Rng) -> Vec<Attempt> {
    let written: Vec<Vec<usize>> =
        (0..rng.usize(3..=7)).map(|_| (0..3).filter(|_| rng.u8(..5) < 2).collect()).collect();
    let attempt = |(me, mine): (usize, &Vec<usize>)| {
        let mut ops = Vec::new();
        for var in 0..3 {
            let writers = (0..written.len()).filter(|&i| i != me && written[i].contains(&var));
            let values: Vec<u64> = writers.map(|i| i as u64 + 1).chain([0]).collect();
            ops.extend((rng.u8(..4) == 0).then(|| Read(var, values[rng.usize(..values.len())])));
        }
        ops.extend(mine.iter().map(|&var| Write(var, me as u64 + 1)));
        let begin = rng.u64(..10);
        let committed = !mine.is_empty() || rng.bool();
        Attempt { ran: 0, committed, ..commit(begin, begin + rng.u64(1..30), &ops) }
    };
    written.iter().enumerate().map(attempt).collect()
}

#[test]
fn the_verdict_is_that_of_trying_every_order() {
    let mut rng = Rng::with_seed(1);
    let mut verdicts = [0; 2];
    for _ in 0..5000 {
        let history = arbitrary_history(&mut rng);
        let expected = has_serial_order(&Vec::from_iter(&history), [0; 3]);
        assert_eq!(check(&history, Opaque).is_ok(), expected, "{history:#?}");
        verdicts[usize::from(expected)] += 1;
    }
    assert!(verdicts.iter().all(|&count| count > 500), "one-sided cases: {verdicts:?}");
}
