//! Tests of the maps, the set and the counter.

mod counter;
mod edges;
mod map;
mod maps;
mod ord_map;
mod set;
mod support;
mod waking;
