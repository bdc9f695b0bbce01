//! Back-off.

#[derive(Default)]
pub(crate) struct Pacer {}

impl Pacer {
    pub(crate) fn note_commits_by_others(&self, _: u64) {}
}
