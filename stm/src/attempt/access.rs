//! An attempt's reads and writes of one variable, with their types.

use super::context::Context;
use super::found::Found;
use super::item_log::{Busy, ItemChange};
use crate::memory::{Draft, Owner, Var, Version};
use crate::ring::Stamp;
use crate::sync::prefetch_for_write;
use std::marker::PhantomData;

/// A walk back of more steps than this is remembered.
const SHORT_WALK: usize = 4;

impl Context {
    /// Logs a read of the variable, and gives the version that the attempt sees.
    #[inline(always)]
    pub(super) fn read_committed(&self, var: &Var) -> Version {
        self.reads.push(var);
        self.version_of(var)
    }

    /// The value of the result lasts until the attempt ends.
    #[inline(always)]
    fn version_of(&self, var: &Var) -> Version {
        self.view.newest_if_seen(var).unwrap_or_else(|| self.search(var))
    }

    #[cold]
    fn search(&self, var: &Var) -> Version {
        let version = match self.view.has_priority() {
            true => self.extras.view().get().mark(var),
            false => self.walk_back(var),
        };
        // SAFETY: it dies, if ever, after the announced snapshot.
        if unsafe { version.stamp() } > self.view.snapshot() {
            self.heap.announcer().note_reading_ahead();
        }
        version
    }

    fn walk_back(&self, var: &Var) -> Version {
        if let Some(version) = self.extras.view().if_used().and_then(|log| log.earlier_walk(var)) {
            return version;
        }
        let (version, steps) = self.view.walk_back(var);
        if steps > SHORT_WALK {
            self.extras.view().get().remember_walk(var, version);
        }
        version
    }
}

/// A variable of type `T`, in an attempt that lasts for `'t`. The announcement keeps each value
/// that the attempt sees alive for that long, and the write log each draft.
pub(crate) struct Access<'t, 'v, T> {
    context: &'t Context,
    var: &'v Var,
    owner: Option<&'v Owner>,
    value: PhantomData<fn(T) -> T>,
}

impl<'t, 'v, T: Send + Sync + 'static> Access<'t, 'v, T> {
    /// # Safety
    ///
    /// All versions of the variable hold a `T`, and an attempt runs on `context` throughout `'t`.
    #[inline(always)]
    pub(crate) unsafe fn owned(context: &'t Context, owner: &'v Owner) -> Self {
        Access { context, var: owner.var(), owner: Some(owner), value: PhantomData }
    }

    /// # Safety
    ///
    /// As for [`owned`](Self::owned), and the variable stays in place until the attempt has ended.
    #[inline(always)]
    pub(crate) unsafe fn embedded(context: &'t Context, var: &'v Var) -> Self {
        Access { context, var, owner: None, value: PhantomData }
    }

    /// Like [`read`](Self::read), for a value whose own variables the attempt may go on to use. It
    /// logs a read even if the attempt has written the variable.
    #[inline(always)]
    pub(crate) fn enter(&self) -> &'t T {
        let Context { extras, writes, .. } = self.context;
        let mut version = self.context.read_committed(self.var);
        if let Some(draft) = writes.find(self.var) {
            extras.view().get().note_entered_draft();
            version = draft.lend();
        }
        // SAFETY: a draft that is lent is never changed in place.
        unsafe { Self::value(version) }
    }

    /// # Safety
    ///
    /// The attempt has found `version` for this variable, and it has no editor during `'a`.
    #[inline(always)]
    unsafe fn value<'a>(version: Version) -> &'a T {
        // SAFETY: the caller's promise, and that of the type.
        unsafe { version.value::<T>().as_ref() }
    }

    #[inline(always)]
    #[track_caller]
    fn read_draft_or(&self, committed: impl FnOnce() -> Version) -> &'t T {
        let version = match self.context.writes.find(self.var) {
            Some(draft) => draft.lend(),
            None => committed(),
        };
        // SAFETY: a draft that is lent is never changed in place.
        unsafe { Self::value(version) }
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn read(&self) -> &'t T {
        self.read_draft_or(|| self.context.read_committed(self.var))
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn read_unwatched(&self) -> &'t T {
        self.read_draft_or(|| {
            self.context.reads.push_unwatched(self.var);
            self.context.version_of(self.var)
        })
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn read_untracked(&self) -> &'t T {
        self.read_draft_or(|| self.context.version_of(self.var))
    }

    /// Reads the variable, and gives its value before the attempt's own writes.
    #[inline(always)]
    pub(crate) fn committed(&self) -> &'t T {
        // SAFETY: a committed version has no editor.
        unsafe { Self::value(self.context.read_committed(self.var)) }
    }

    /// Reads the variable, and gives the stamp of the committed version.
    #[inline(always)]
    pub(crate) fn stamp(&self) -> Stamp {
        // SAFETY: see the type.
        unsafe { self.context.read_committed(self.var).stamp() }
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn get(&self) -> T
    where
        T: Clone,
    {
        self.clone_value(self.context.writes.find(self.var))
    }

    #[inline(always)]
    fn clone_value(&self, draft: Option<Found>) -> T
    where
        T: Clone,
    {
        // SAFETY: a committed version has no editor, and neither has a draft while it is lent.
        let clone = |version| unsafe { Self::value(version) }.clone();
        match draft {
            Some(draft) => draft.lend_during(|| clone(draft.version)),
            None => clone(self.context.read_committed(self.var)),
        }
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn write(&self, value: T) {
        if self.context.writes.has_editors() {
            self.context.writes.refuse_if_edited(self.var);
        }
        // SAFETY: the draft holds a `T`.
        unsafe { self.write_draft(Draft::new(value, self.context.pool())) };
    }

    /// Like [`write`](Self::write), and shows `then` the value in its place.
    #[inline(always)]
    pub(crate) fn write_then(&self, value: T, then: impl FnOnce(&T)) {
        let draft = Draft::new(value, self.context.pool());
        prefetch_for_write(self.var);
        // SAFETY: the draft holds a `T`, and one that is lent is never changed in place.
        then(unsafe { Self::value(self.log(draft).lend()) });
    }

    /// # Safety
    ///
    /// The draft holds a `T`.
    #[inline(always)]
    pub(crate) unsafe fn write_draft(&self, draft: Draft) {
        prefetch_for_write(self.var);
        if draft.kind().has_destructor() {
            // The commit goes on to drop that value.
            prefetch_for_write(self.var.newest().0.as_ptr());
        }
        // SAFETY: the caller's promise.
        unsafe { self.log(draft) };
    }

    /// # Safety
    ///
    /// The draft holds a `T`.
    #[inline(always)]
    unsafe fn log(&self, draft: Draft) -> Found {
        let owner = self.owner.filter(|_| draft.kind().has_destructor()).map(Owner::share);
        // SAFETY: the caller's promise, and that of the type.
        unsafe { self.context.writes.push(self.var, owner, draft) }
    }

    #[inline(always)]
    #[track_caller]
    pub(crate) fn modify<R>(&self, change: impl FnOnce(&mut T) -> R) -> R
    where
        T: Clone,
    {
        // Before the read, or the line would come from another core twice: to share, then to own.
        prefetch_for_write(self.var);
        let writes = &self.context.writes;
        let draft = match writes.find(self.var) {
            Some(draft) if writes.may_edit(draft) => draft,
            // SAFETY: the draft holds a `T`.
            old => unsafe { self.log(Draft::new(self.clone_value(old), self.context.pool())) },
        };
        // SAFETY: nobody refers to the draft, and while it is edited nobody can find it.
        writes.edit(draft, || change(unsafe { draft.version.value::<T>().as_mut() }))
    }
}

/// A variable whose versions are [lists](crate::memory::slots), in an attempt that lasts for `'t`.
#[derive(Clone, Copy)]
pub(crate) struct ListAccess<'t> {
    context: &'t Context,
    var: &'t Var,
}

impl<'t> ListAccess<'t> {
    /// # Safety
    ///
    /// An attempt runs on `context` throughout `'t`, and the variable stays until it has ended.
    #[inline(always)]
    pub(crate) unsafe fn new(context: &'t Context, var: &'t Var) -> Self {
        ListAccess { context, var }
    }

    #[inline(always)]
    pub(crate) fn log_read(self) {
        self.context.reads.push(self.var);
    }

    /// The version that the attempt sees, which lasts until that ends.
    #[inline(always)]
    pub(crate) fn current(self) -> Version {
        match self.context.writes.find(self.var) {
            Some(draft) => draft.version,
            None => self.context.version_of(self.var),
        }
    }

    /// Hold the result from the [`current`](Self::current) that a change rests on to its last write.
    #[inline(always)]
    pub(crate) fn begin_change(self) -> Busy<'t> {
        self.context.extras.items().get().enter(|| true)
    }

    /// Gives the position of the write.
    ///
    /// # Safety
    ///
    /// The draft has this list's type of slot, and the attempt has logged a read of the list. The
    /// draft adds or removes no item but that of `change`, or those that the next write moves. A
    /// change has begun.
    #[inline(always)]
    pub(crate) unsafe fn write(self, draft: Draft, change: Option<ItemChange>) -> usize {
        let Context { writes, extras, .. } = self.context;
        prefetch_for_write(self.var);
        // SAFETY: the caller's promise; such a draft has no destructor.
        unsafe {
            let write = writes.push(self.var, None, draft);
            change.into_iter().for_each(|change| extras.items().get().push(write.position, change));
            write.position
        }
    }
}
