//! Keeps handles whose drop has an effect, such as permits, so that a test decides when it has.

use std::sync::{Arc, RwLock};
use tvar_stm::{Retry, TVar, Tx, atomically};

pub const SLOTS: usize = 3;

type Shared<H> = Arc<RwLock<Option<H>>>;

pub struct Slots<H>([TVar<Option<Shared<H>>>; SLOTS]);

impl<H: Send + Sync + 'static> Slots<H> {
    pub fn new() -> Self {
        Slots([(); SLOTS].map(|()| TVar::new(None)))
    }

    /// Fills a slot if it is empty and `make` gives a handle. Tells whether it did.
    pub fn fill(
        &self,
        tx: &Tx,
        slot: usize,
        make: impl FnOnce() -> Result<Option<H>, Retry>,
    ) -> Result<bool, Retry> {
        let handle = if self.0[slot].read(tx).is_none() { make()? } else { None };
        let put = |handle| self.0[slot].write(tx, Some(Arc::new(RwLock::new(Some(handle)))));
        Ok(handle.map(put).is_some())
    }

    /// Gives `None` if the slot is empty.
    pub fn with<R>(
        &self,
        tx: &Tx,
        slot: usize,
        call: impl FnOnce(&H) -> Result<R, Retry>,
    ) -> Result<Option<R>, Retry> {
        let Some(shared) = self.0[slot].read(tx) else { return Ok(None) };
        call(shared.read().unwrap().as_ref().ok_or_else(|| tx.restart())?).map(Some)
    }

    /// Takes a slot's handle out, away from any running attempt too.
    pub fn take(&self, slot: usize) -> Option<H> {
        let shared = atomically(|tx| Ok(self.0[slot].replace(tx, None).clone())).wait()?;
        shared.write().unwrap().take()
    }
}

/// The model of [`Slots::fill`].
pub fn fill<M>(
    slot: &mut Option<M>,
    make: impl FnOnce() -> Result<Option<M>, Retry>,
) -> Result<bool, Retry> {
    if slot.is_some() {
        return Ok(false);
    }
    *slot = make()?;
    Ok(slot.is_some())
}
