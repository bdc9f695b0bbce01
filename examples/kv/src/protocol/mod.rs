//! RESP, the Redis wire protocol: bytes in, requests out; replies in, bytes out.

mod buffer;
mod inline;
mod output;
mod reply;
mod request;

pub use buffer::Buffer;
pub use output::Output;
pub use reply::{Reply, Version};
pub(crate) use reply::{array, map, push};
pub use request::{Parser, REQUEST_TOO_LARGE, Request, RequestLimits, footprint};

/// Makes property tests repeatable. `PROPTEST_CASES` makes them longer.
#[cfg(test)]
pub fn seeded() -> proptest::test_runner::Config {
    use proptest::test_runner::{Config, RngSeed};

    Config { rng_seed: RngSeed::Fixed(6380), failure_persistence: None, ..Config::default() }
}
