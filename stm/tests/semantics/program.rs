//! The language of the random programs.

use proptest::collection::vec;
use proptest::prelude::*;

/// A variable's index, modulo how many there are when it is used.
pub type Var = usize;

#[derive(Clone, Debug)]
pub enum Op {
    Read(Var),
    Get(Var),
    ReadUntracked(Var),
    Write(Var, u64),
    /// Writes so many variables from this one on, which can outgrow the log's linear search.
    Fill(Var, usize),
    Modify(Var, u64),
    New(u64),
    /// Retries if the variable is even.
    RetryIfEven(Var),
    Retry,
    Abort(u8),
    Panic,
    Hook(u8),
    /// Goes on, however the block ends.
    Nested(Vec<Op>),
    OrElse(Vec<Op>, Vec<Op>),
    FirstOf(Vec<Vec<Op>>),
}

/// Why a block did not reach its end.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Halt {
    Retry,
    Abort(u8),
    Panic,
}

/// Not commutative, so that the order of changes shows.
pub fn mix(value: u64, with: u64) -> u64 {
    value.wrapping_mul(31).wrapping_add(with)
}

pub fn var() -> impl Strategy<Value = Var> {
    any::<u8>().prop_map(|n| usize::from(if n < 192 { n % 3 } else { n }))
}

pub fn program() -> impl Strategy<Value = Vec<Op>> {
    let number = || 0..100_u64;
    let step = prop_oneof![
        6 => var().prop_map(Op::Read),
        3 => var().prop_map(Op::Get),
        1 => var().prop_map(Op::ReadUntracked),
        6 => (var(), number()).prop_map(|(var, n)| Op::Write(var, n)),
        2 => (var(), 1..24_usize).prop_map(|(var, count)| Op::Fill(var, count)),
        8 => (var(), number()).prop_map(|(var, n)| Op::Modify(var, n)),
        2 => number().prop_map(Op::New),
        5 => var().prop_map(Op::RetryIfEven),
        3 => any::<u8>().prop_map(Op::Hook),
        2 => prop_oneof![Just(Op::Retry), any::<u8>().prop_map(Op::Abort), Just(Op::Panic)],
    ];
    let op = step.prop_recursive(3, 12, 4, |op| {
        let block = || vec(op.clone(), 0..5);
        prop_oneof![
            2 => block().prop_map(Op::Nested),
            2 => (block(), block()).prop_map(|(first, second)| Op::OrElse(first, second)),
            1 => vec(block(), 0..4).prop_map(Op::FirstOf),
        ]
    });
    vec(op, 0..7)
}
