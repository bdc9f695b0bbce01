//! What the example servers share.

#![forbid(unsafe_code)]

pub mod serve;

#[cfg(doctest)]
mod manual;
