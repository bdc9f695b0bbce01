//! loom models of the engine.

pub(crate) mod instruments;
