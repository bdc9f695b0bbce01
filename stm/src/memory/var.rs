//! The shared part of a variable, with its type erased.
//!
//! A variable outlives its last handle until every attempt that was running then has ended (see
//! `heap`). That is what lets an attempt log a plain [`VarRef`] and touch no reference count.

use super::pool::{Pool, SizeClass};
use super::version::{Draft, Header, Version};
use crate::diagnostics::Label;
use crate::ring::Stamp;
use crate::sync::Ordering::{AcqRel, Acquire, Relaxed, Release};
use crate::sync::{AtomicPtr, AtomicUsize, Identity, Probe, fence};
use crate::wait::Waiters;
use std::ptr::{self, NonNull};
use std::sync::Arc;

#[repr(C)]
pub(crate) struct Var {
    /// First, so that a variable's key is its address.
    identity: Identity,
    /// Never null. `Release`/`Acquire` hands over the version and those before it.
    newest: AtomicPtr<Header>,
    /// Null until somebody waits, then from `Arc::into_raw`. `Release`/`Acquire` hands it over.
    waiters: AtomicPtr<Waiters>,
    /// [`OWNER`] for each handle and each logged write of a value with a destructor, ordered as in
    /// `Arc`; plus [`MARK`]. The ring's head publishes a mark. Taking it off is `Release` and
    /// looking for it `Acquire`, so a commit that finds none follows all that the holder did.
    state: AtomicUsize,
    label: Label,
    probe: Probe,
}

/// The priority holder has read the variable, so nobody else may write it.
const MARK: usize = 1;
const OWNER: usize = 2;

const CLASS: SizeClass = SizeClass::fitting(size_of::<Var>());

impl Var {
    /// A variable without owners.
    #[inline(always)]
    pub(crate) fn new(first: Version, label: Label) -> Self {
        Var {
            newest: AtomicPtr::new(first.0.as_ptr()),
            waiters: AtomicPtr::new(ptr::null_mut()),
            state: AtomicUsize::new(0),
            label,
            identity: Identity::new(),
            probe: Probe::new(),
        }
    }

    pub(crate) fn label(&self) -> &Label {
        &self.label
    }

    pub(crate) fn mark(&self) {
        self.state.fetch_or(MARK, Relaxed);
    }

    pub(crate) fn unmark(&self) {
        self.state.fetch_and(!MARK, Release);
    }

    pub(crate) fn is_marked(&self) -> bool {
        self.state.load(Acquire) & MARK != 0
    }

    #[inline(always)]
    pub(crate) fn key(&self) -> usize {
        self.identity.key()
    }

    /// Its header lasts as long as any attempt that was running when it was loaded.
    #[inline(always)]
    pub(crate) fn newest(&self) -> Version {
        // SAFETY: only pointers to versions are stored there.
        Version(unsafe { NonNull::new_unchecked(self.newest.load(Acquire)) })
    }

    /// Publishes `draft` and gives the version that it replaces.
    ///
    /// # Safety
    ///
    /// The draft has this variable's type. The caller has claimed `stamp`, and has waited for earlier commits that write this variable.
    #[inline(always)]
    pub(crate) unsafe fn publish(&self, draft: Draft, stamp: Stamp) -> Version {
        let replaced = self.newest();
        self.newest.store(draft.seal(stamp, Some(replaced)).0.as_ptr(), Release);
        replaced
    }

    #[inline(always)]
    pub(crate) fn waiters(&self) -> Option<&Waiters> {
        // SAFETY: the variable owns one count of the `Arc` until it is freed.
        unsafe { self.waiters.load(Acquire).as_ref() }
    }

    /// The waiters, made on first use, in a form that can outlive the variable.
    #[inline(always)]
    pub(crate) fn share_waiters(&self, pool: &Pool) -> Arc<Waiters> {
        let mut waiters = self.waiters.load(Acquire);
        if waiters.is_null() {
            waiters = self.make_waiters(pool);
        }
        // SAFETY: it came from `into_raw`, and the variable's own count keeps it alive.
        unsafe {
            Arc::increment_strong_count(waiters);
            Arc::from_raw(waiters)
        }
    }

    #[cold]
    fn make_waiters(&self, pool: &Pool) -> *mut Waiters {
        let new = Arc::into_raw(pool.take_waiters()).cast_mut();
        match self.waiters.compare_exchange(ptr::null_mut(), new, AcqRel, Acquire) {
            Ok(_) => new,
            Err(theirs) => {
                // SAFETY: `new` came from `into_raw` and was not shared.
                drop(unsafe { Arc::from_raw(new) });
                theirs
            }
        }
    }

    /// Takes the variable's own count of its waiters.
    #[inline(always)]
    fn take_waiters(&mut self) -> Option<Arc<Waiters>> {
        let waiters = NonNull::new(self.waiters.load(Acquire))?;
        self.waiters.store(ptr::null_mut(), Relaxed);
        // SAFETY: it came from `into_raw`, and is not there to be taken again.
        Some(unsafe { Arc::from_raw(waiters.as_ptr()) })
    }
}

/// Leaves the newest version alone.
impl Drop for Var {
    #[inline]
    fn drop(&mut self) {
        self.probe.kill();
        self.take_waiters();
    }
}

/// A pointer to a variable that does not keep it alive.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct VarRef(NonNull<Var>);

impl From<&Var> for VarRef {
    #[inline(always)]
    fn from(var: &Var) -> Self {
        VarRef(NonNull::from(var))
    }
}

impl From<NonNull<Var>> for VarRef {
    #[inline(always)]
    fn from(var: NonNull<Var>) -> Self {
        VarRef(var)
    }
}

impl VarRef {
    /// # Safety
    ///
    /// Throughout `'a` the variable has an owner, or an attempt is running in which it had one.
    #[inline(always)]
    pub(crate) unsafe fn get<'a>(self) -> &'a Var {
        // SAFETY: the caller's promise, and `heap`'s.
        let var = unsafe { self.0.as_ref() };
        var.probe.read();
        var
    }

    /// Frees the variable but not its newest version.
    ///
    /// # Safety
    ///
    /// Called once, when nobody can reach the variable any more.
    pub(super) unsafe fn free(self, pool: &Pool) {
        // SAFETY: the caller's promise; `Owner::new` took the block with this class.
        unsafe {
            let waiters = (*self.0.as_ptr()).take_waiters();
            self.0.drop_in_place();
            pool.give(self.0.cast(), CLASS);
            waiters.into_iter().for_each(|waiters| pool.give_waiters(waiters));
        }
    }
}

/// One count of a variable's owners. It leaks unless released.
#[must_use]
pub(crate) struct Owner(VarRef);

impl Owner {
    /// Makes a variable. `now` is any stamp that is already complete.
    #[inline]
    pub(crate) fn new(first: Draft, now: Stamp, label: Label, pool: &Pool) -> Self {
        let block = pool.take(CLASS).cast::<Var>();
        let mut var = Var::new(first.seal(now, None), label);
        var.state = AtomicUsize::new(OWNER);
        // SAFETY: the block is ours and fits a `Var`.
        unsafe { block.write(var) };
        Owner(VarRef(block))
    }

    /// Takes back a count that was leaked for `var`.
    ///
    /// # Safety
    ///
    /// There is such a count, and it is taken once.
    #[inline(always)]
    pub(crate) unsafe fn adopt(var: VarRef) -> Self {
        Owner(var)
    }

    #[inline(always)]
    pub(crate) fn var(&self) -> &Var {
        // SAFETY: `self` is an owner.
        unsafe { self.0.get() }
    }

    #[inline(always)]
    pub(crate) fn as_ref(&self) -> VarRef {
        self.0
    }

    #[inline]
    pub(crate) fn share(&self) -> Self {
        if self.var().state.fetch_add(OWNER, Relaxed) > isize::MAX as usize {
            std::process::abort();
        }
        Owner(self.0)
    }

    /// Gives the variable if this was its last owner.
    #[inline]
    pub(crate) fn release(self) -> Option<Orphan> {
        if self.var().state.fetch_sub(OWNER, Release) & !MARK != OWNER {
            return None;
        }
        fence(Acquire);
        Some(Orphan(self.0))
    }
}

/// A variable without owners, which only running attempts can still reach.
#[must_use]
pub(crate) struct Orphan(VarRef);

impl Orphan {
    pub(super) fn into_ref(self) -> VarRef {
        self.0
    }
}
