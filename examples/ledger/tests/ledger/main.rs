//! Tests of the `ledger` program, run as a child process on a loopback port.

#![cfg(unix)]

mod api;
mod durability;
mod files;
mod history;
mod lifecycle;
mod migration;
mod postgres;
mod support;
