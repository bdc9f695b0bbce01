//! Tests of `tvar::durable`. Those on PostgreSQL are ignored unless asked for: `.ci/durable` starts
//! a server and runs them.

#[macro_use]
mod support;

mod collections;
mod failures;
mod files;
mod followers;
mod proxy;
mod servers;
mod values;
mod versions;
