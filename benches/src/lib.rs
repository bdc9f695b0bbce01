//! Benchmarks, reference engines and the history checker.

#![forbid(unsafe_code)]
