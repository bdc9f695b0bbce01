//! Tasks, time and actors, through the public API.

mod actors;
mod ask;
mod cancel;
mod deadlock;
mod group;
mod later;
mod probes;
mod registry;
mod rings;
mod shutdown;
mod supervision;
mod support;
mod task;
mod time;
