//! Listing a supervisor's children.

use super::{Child, Supervisor};
use crate::actor::Addr;
use crate::actor::mailbox::Mailbox;
use crate::actor::node::Stage;
use std::fmt;
use std::sync::Arc;
use tvar_stm::Tx;

/// One of a supervisor's [`children`](Supervisor::children): an actor, a pool or a supervisor.
#[derive(Clone)]
pub struct ChildInfo {
    child: Child,
    is_running: bool,
}

impl Supervisor {
    /// The children that have not ended, in the order they were added. A pool is listed once.
    pub fn children(&self, tx: &Tx) -> Vec<ChildInfo> {
        let is_running = |child: &Child| child.node().stage(tx) == Stage::Running;
        let info =
            |child: &Child| ChildInfo { child: child.clone(), is_running: is_running(child) };
        let mut children: Vec<_> = self.0.children.values(tx).map(info).collect();
        children.dedup_by(|later, first| {
            let is_same_pool = matches!(
                (&later.child, &first.child),
                (Child::Worker { actor: a, .. }, Child::Worker { actor: b, .. }) if Arc::ptr_eq(a, b)
            );
            first.is_running |= is_same_pool && later.is_running;
            is_same_pool
        });
        children
    }
}

impl ChildInfo {
    /// The name that it was added with.
    pub fn name(&self) -> &str {
        &self.child.node().name
    }

    /// Whether it had started, and was not between runs, when it was listed. For a pool, whether
    /// that was so of any worker.
    pub fn is_running(&self) -> bool {
        self.is_running
    }

    /// Its address, if it is an actor that takes messages of type `M`.
    pub fn addr<M: Send + 'static>(&self) -> Option<Addr<M>> {
        let Child::Worker { mailbox, .. } = &self.child else { return None };
        mailbox.clone().downcast::<Mailbox<M>>().ok().map(Addr::counted)
    }

    /// Its handle, if it is a supervisor.
    pub fn supervisor(&self) -> Option<Supervisor> {
        if let Child::Tree(tree) = &self.child { Some(Supervisor(tree.clone())) } else { None }
    }
}

impl fmt::Debug for ChildInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut child = f.debug_struct("ChildInfo");
        child.field("name", &self.name()).field("is_running", &self.is_running).finish()
    }
}
