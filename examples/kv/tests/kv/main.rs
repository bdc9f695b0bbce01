//! Tests of the `kv` server, each against a process of its own on a free loopback port.

#![cfg(unix)]

mod against_redis;
mod blocking;
mod commands;
mod harness;
mod limits;
mod memory;
mod process;
mod pubsub;
mod random_commands;
mod resp3;
mod scan;
mod transactions;
mod with_redis_crate;
