//! Tasks, time and actors, through the public API.

mod actors;
mod ask;
mod cancel;
mod chaos;
mod deadlock;
mod group;
mod later;
mod probes;
mod registry;
mod shutdown;
mod supervision;
mod support;
mod task;
mod time;
