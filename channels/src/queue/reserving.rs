//! Places in a queue that are set aside for items yet to come.

use super::{TQueue, Tail};
use tvar_stm::{Retry, Tx};

impl<T: Send + Sync + 'static> TQueue<T> {
    /// Sets a place aside, waiting while the queue is full.
    pub(crate) fn reserve(&self, tx: &Tx) -> Result<(), Retry> {
        let tail = *self.wait_for_room(tx)?;
        Ok(self.take_room(tx, Tail { reserved: tail.reserved + 1, limit: tail.position, ..tail }))
    }

    /// Adds an item at the back, in a place that was set aside.
    pub(crate) fn push_reserved(&self, tx: &Tx, value: T) {
        self.append(tx, &self.tail_with_one_reserved_less(tx), value);
    }

    /// Frees a place that was set aside.
    pub(crate) fn unreserve(&self, tx: &Tx) {
        self.shared.tail.write(tx, self.tail_with_one_reserved_less(tx));
        // Producers wait for room on the head.
        self.shared.head.modify(tx, |_| ());
    }

    fn tail_with_one_reserved_less(&self, tx: &Tx) -> Tail {
        let tail = *self.shared.tail.read(tx);
        Tail { reserved: tail.reserved - 1, ..tail }
    }
}
