//! An address that does not keep its actor alive.

use super::Addr;
use super::mailbox::Mailbox;
use std::fmt;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};

/// An address that does not keep its actor alive, from [`Addr::downgrade`]. It suits an actor that
/// refers back to the one that holds it.
///
/// ```
/// use tvar::actor::Spec;
///
/// let spec = Spec::<u8>::new("parent", 8);
/// let weak = spec.addr().downgrade();
/// assert_eq!(weak.upgrade(), Some(spec.addr()));
/// drop(spec);
/// assert_eq!(weak.upgrade(), None);
/// ```
pub struct WeakAddr<M>(Weak<Mailbox<M>>);

impl<M: Send + 'static> Addr<M> {
    /// An address that does not keep the actor alive.
    pub fn downgrade(&self) -> WeakAddr<M> {
        WeakAddr(Arc::downgrade(&self.mailbox))
    }
}

impl<M: Send + 'static> WeakAddr<M> {
    /// The address, unless every [`Addr`] has been dropped. A supervisor holds one for each child
    /// until it has ended.
    pub fn upgrade(&self) -> Option<Addr<M>> {
        let mailbox = self.0.upgrade()?;
        // A count that has reached zero has told the actor to end, so it must stay there.
        let add = |count: usize| (count > 0).then_some(count + 1);
        mailbox.core.addresses.fetch_update(Relaxed, Relaxed, add).ok()?;
        Some(Addr { mailbox, counted: true })
    }
}

impl<M> Clone for WeakAddr<M> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<M> fmt::Debug for WeakAddr<M> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WeakAddr").finish_non_exhaustive()
    }
}
