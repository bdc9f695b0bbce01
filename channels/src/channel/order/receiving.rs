//! The receivers' steps. Each that waits gives nothing if the channel is closed and empty.

use super::{Head, Jump, Order, Ticket};
use crate::waiting::{ONLY_LINE, find_in_turn, read_progress, read_watched};
use tvar_stm::{Retry, Tx};

impl Order {
    /// Waits for a ticket, and takes it.
    #[inline]
    pub fn recv(&self, tx: &Tx) -> Result<Option<Ticket>, Retry> {
        Ok(self.wait_for_value(tx)?.map(|head| self.take(tx, head)))
    }

    /// Like `recv`, for up to `limit` tickets.
    pub fn recv_many(&self, tx: &Tx, limit: usize) -> Result<Vec<Ticket>, Retry> {
        if limit == 0 {
            return Ok(Vec::new());
        }
        let first = self.recv(tx)?;
        Ok(first.into_iter().chain(self.take_all(tx)).take(limit).collect())
    }

    /// Takes tickets as it is advanced, without waiting.
    pub fn take_all(&self, tx: &Tx) -> impl Iterator<Item = Ticket> {
        std::iter::from_fn(|| Some(self.take(tx, self.head_unless_waiting(tx)??)))
    }

    /// Like `recv`, but leaves the ticket there.
    pub fn peek(&self, tx: &Tx) -> Result<Option<Ticket>, Retry> {
        let offset_at = |head: &Head| match self.next_jump(tx, head) {
            Some(jump) if jump.position == head.position => jump.offset,
            _ => head.offset,
        };
        Ok(self.wait_for_value(tx)?.map(|head| Head { offset: offset_at(head), ..*head }.ticket()))
    }

    #[inline(always)]
    fn wait_for_value<'t>(&self, tx: &'t Tx) -> Result<Option<&'t Head>, Retry> {
        find_in_turn(&self.tail, tx, ONLY_LINE, || self.head_unless_waiting(tx))
            .inspect_err(|_| self.warn_if_hopeless(tx))
    }

    /// Watches the head, since every receive changes which value is first.
    #[inline(always)]
    fn head_unless_waiting<'t>(&self, tx: &'t Tx) -> Option<Option<&'t Head>> {
        let head = read_watched(&self.head, tx);
        if head.position < head.limit || head.position < read_progress(&self.tail, tx).position {
            return Some(Some(head));
        }
        self.tail.read(tx).closed.then_some(None)
    }

    #[inline(always)]
    fn take(&self, tx: &Tx, &(mut head): &Head) -> Ticket {
        if head.position >= head.limit {
            let tail = self.tail.read_untracked(tx);
            head.limit = tail.position;
            if head.jumps_passed < tail.jumps_made {
                self.stop_at_jump(tx, &mut head);
            }
        }
        let next = head.position + 1;
        self.head.write(tx, Head { position: next, ..head });
        self.tail.end_turn(tx, ONLY_LINE, || next == self.tail.read_untracked(tx).position);
        head.ticket()
    }

    /// Passes a jump that is at the head, and keeps the limit from going past the next.
    #[cold]
    fn stop_at_jump(&self, tx: &Tx, head: &mut Head) {
        while let Some(jump) = self.next_jump(tx, head) {
            if jump.position > head.position {
                return head.limit = jump.position;
            }
            tx.unwatched(|| self.jumps().try_pop(tx));
            (head.offset, head.jumps_passed) = (jump.offset, head.jumps_passed + 1);
        }
    }

    fn next_jump(&self, tx: &Tx, head: &Head) -> Option<Jump> {
        let is_any = head.jumps_passed < self.tail.read_untracked(tx).jumps_made;
        is_any.then(|| *tx.unwatched(|| self.jumps().try_peek(tx)).expect("it has been made"))
    }
}
