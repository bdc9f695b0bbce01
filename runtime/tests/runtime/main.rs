//! Tasks, time and actors, through the public API.

mod cancel;
mod group;
mod support;
mod task;
mod time;
