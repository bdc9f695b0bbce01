//! Tests on several threads. They have a process of their own because their conflicts take the
//! engine's priority token, and paused time would run on while another test waited for it.

#![allow(dead_code, unused_imports, unused_macros, reason = "only some shared helpers are used")]

mod chaos;
#[path = "../runtime/probes.rs"]
mod probes;
mod races;
#[path = "../runtime/rings.rs"]
mod rings;
#[path = "../runtime/support.rs"]
mod support;
