//! Transactional queues, channels and collections.

#![forbid(unsafe_code)]

mod counter;
mod map;
mod ord_map;
mod set;
mod trie;

pub use counter::TCounter;
pub use map::TMap;
pub use ord_map::TOrdMap;
pub use set::TSet;
