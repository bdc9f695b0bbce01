//! The meter as real processes. `.ci/cluster` runs the test that needs PostgreSQL.

mod api;
#[cfg(unix)]
mod havoc;
mod support;
