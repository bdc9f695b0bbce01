//! Clusters through their public API. `.ci/cluster` runs the tests that need PostgreSQL.

#[allow(dead_code, reason = "it is shared with the tests of durable stores")]
#[path = "../durable/proxy.rs"]
mod proxy;
#[allow(dead_code, unused_macros, reason = "it is shared with the tests of durable stores")]
#[path = "../durable/support.rs"]
mod support;

#[macro_use]
mod script;

mod backlogs;
mod failures;
mod format;
mod members;
mod messages;
mod scheduling;
