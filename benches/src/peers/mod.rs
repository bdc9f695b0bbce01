//! tvar and its peers, each as its documentation would have it used.

mod async_stm;
mod channels;
mod collections;
mod fast_stm;
mod locks;
mod messaging;
mod ours;

use crate::case::Case;

pub fn cases() -> Vec<Case> {
    [
        ours::cases(),
        async_stm::cases(),
        fast_stm::cases(),
        locks::cases(),
        channels::cases(),
        collections::cases(),
        messaging::cases(),
    ]
    .into_iter()
    .flatten()
    .collect()
}
