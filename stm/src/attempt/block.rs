//! Undoing an attempt, or a *block* of it, for `nested` and `or_else`.

use super::context::Context;
use super::turn_log::TurnLog;
use super::write_log;
use crate::memory::{Draft, Job};

impl Context {
    #[inline(always)]
    pub(crate) fn open_block(&self) -> Block<'_> {
        Block {
            context: self,
            writes: self.writes.open_block(),
            hooks: self.deferred.hook_count(),
            turns: self.extras.turns().if_used().map_or(0, TurnLog::effect_count),
            keep: false,
        }
    }

    /// Removes the writes from `start` on. Their drafts are dropped, oldest first, after the attempt.
    #[inline(always)]
    pub(super) fn undo_writes(&self, start: usize) {
        if self.writes.len() > start {
            self.undo_some_writes(start);
        }
    }

    #[inline(never)]
    fn undo_some_writes(&self, start: usize) {
        // This also keeps the attempt off the fast path, which would not trim a log that has grown.
        let items = self.extras.items().get();
        let start = items.start_of_undo(start);
        let _busy = items.enter(|| self.writes.has_list_from(start));
        self.deferred.push_reversed(|| {
            while let Some(draft) = self.undo_newest_write(start) {
                // SAFETY: references to a draft end with its attempt.
                self.deferred.push(unsafe { Job::discard(draft) });
            }
        });
    }

    /// Gives its draft, unless no write is left from `start` on.
    pub(super) fn undo_newest_write(&self, start: usize) -> Option<Draft> {
        let Context { extras, heap, deferred, .. } = self;
        let (position, write) = self.writes.pop_after(start)?;
        extras.items().if_used().inspect(|items| items.undo(position, heap, deferred));
        extras.counts().if_used().inspect(|counts| counts.undo(position, heap, deferred));
        // SAFETY: it has just left the log.
        unsafe { write.release_var(heap) }.into_iter().for_each(|job| deferred.push(job));
        // SAFETY: the write stood for this draft, and has left the log.
        Some(unsafe { Draft::from_parts(write.version, write.kind) })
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
        let Context { extras, deferred, heap, .. } = self.context;
        self.context.undo_writes(self.writes.start);
        deferred.discard_hooks(self.hooks, heap);
        extras.turns().if_used().inspect(|turns| turns.undo(self.turns));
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
