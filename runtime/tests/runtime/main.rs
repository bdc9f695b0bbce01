//! Tasks, time and actors, through the public API.

mod actors;
mod addresses;
mod ask;
mod bots;
mod cancel;
mod cycles;
mod deadlock;
mod drains;
mod ends;
mod group;
mod later;
mod limits;
mod probes;
mod registry;
mod replies;
mod rings;
mod shutdown;
mod startup;
mod supervision;
mod support;
mod task;
mod time;
