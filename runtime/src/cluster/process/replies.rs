//! The asks of this process that await their replies.

use std::collections::BTreeMap;
use std::sync::Mutex;

use tokio::sync::oneshot;

use super::random_id;
use crate::cluster::message::Answer;
use crate::util::lock;

#[derive(Default)]
pub(in crate::cluster) struct Replies(Mutex<BTreeMap<i64, oneshot::Sender<Answer>>>);

/// One ask's place, until it is dropped.
pub(in crate::cluster) struct Ticket<'r> {
    pub number: i64,
    pub answer: oneshot::Receiver<Answer>,
    replies: &'r Replies,
}

impl Replies {
    pub fn expect(&self) -> Ticket<'_> {
        let (number, (sender, answer)) = (random_id(), oneshot::channel());
        lock(&self.0).insert(number, sender);
        Ticket { number, answer, replies: self }
    }

    pub(super) fn awaited(&self) -> Vec<i64> {
        lock(&self.0).keys().copied().collect()
    }

    /// Gives whether it was awaited here.
    pub(super) fn deliver(&self, ticket: i64, answer: Answer) -> bool {
        let asker = lock(&self.0).remove(&ticket);
        asker.is_some_and(|asker| asker.send(answer).is_ok())
    }

    pub(super) fn abandon_all(&self) {
        lock(&self.0).clear();
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        lock(&self.replies.0).remove(&self.number);
    }
}
