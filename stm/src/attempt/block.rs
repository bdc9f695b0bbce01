//! A part of an attempt that can be undone by itself, for `nested` and `or_else`.

use super::context::Context;
use super::write_log;

impl Context {
    #[inline(always)]
    pub(crate) fn open_block(&self) -> Block<'_> {
        Block {
            context: self,
            writes: self.writes.open_block(),
            hooks: self.deferred.hook_count(),
            turns: self.turns.note_count(),
            keep: false,
        }
    }
}

/// It is undone when dropped, unless it has been told to stay.
pub(crate) struct Block<'c> {
    context: &'c Context,
    writes: write_log::Block,
    hooks: usize,
    turns: usize,
    keep: bool,
}

impl Block<'_> {
    #[inline(always)]
    pub(crate) fn keep_if(&mut self, keep: bool) {
        self.keep = keep;
    }

    fn undo(&self) {
        let Context { writes, deferred, turns, heap, .. } = self.context;
        writes.undo(self.writes, heap, deferred);
        deferred.discard_hooks(self.hooks, heap);
        turns.undo(self.turns);
    }
}

impl Drop for Block<'_> {
    #[inline]
    fn drop(&mut self) {
        self.context.writes.close_block(self.writes);
        if !self.keep {
            self.undo();
        }
    }
}
