//! List values. A list in the keyspace is never empty.

use tvar::{TDeque, Tx};

use super::{Db, Entry, Event, Value};
use crate::blob::Blob;

pub type List = TDeque<Blob>;

#[derive(Clone, Copy)]
pub enum End {
    Left,
    Right,
}

impl End {
    pub fn push(self, tx: &Tx, list: &List, item: Blob) {
        match self {
            Self::Left => list.push_front(tx, item),
            Self::Right => list.push_back(tx, item),
        }
    }

    pub fn pop(self, tx: &Tx, list: &List) -> Option<Blob> {
        match self {
            Self::Left => list.try_pop_front(tx),
            Self::Right => list.try_pop_back(tx),
        }
    }

    pub fn pop_many(self, tx: &Tx, list: &List, count: usize) -> Vec<Blob> {
        (0..count).map_while(|_| self.pop(tx, list)).collect()
    }

    /// The positions of `wanted` among the `depth` items nearest to this end, nearest first.
    pub fn find(
        self,
        tx: &Tx,
        list: &List,
        wanted: &Blob,
        depth: usize,
    ) -> impl Iterator<Item = usize> {
        let mut items = list.iter(tx).enumerate();
        let inwards = std::iter::from_fn(move || match self {
            Self::Left => items.next(),
            Self::Right => items.next_back(),
        });
        inwards.take(depth).filter_map(move |(position, item)| (item == wanted).then_some(position))
    }

    pub fn push_event(self) -> Event {
        Event::List(if matches!(self, Self::Left) { "lpush" } else { "rpush" })
    }

    pub fn pop_event(self) -> Event {
        Event::List(if matches!(self, Self::Left) { "lpop" } else { "rpop" })
    }
}

impl Db<'_> {
    /// Pushes `items` to `list`, which is what `key` holds, or to a new list. Gives the length.
    pub fn push(&self, key: &Blob, list: Option<&List>, end: End, items: &[Blob]) -> usize {
        let Some(list) = list else {
            let list = List::new();
            self.put(key, Entry { value: Value::List(list.clone()), expires_at: None });
            return self.push(key, Some(&list), end, items);
        };
        items.iter().for_each(|item| end.push(self.tx, list, item.clone()));
        self.changed(key, end.push_event());
        list.len(self.tx)
    }

    /// Reports that items have left `list`, and deletes its key if they were the last.
    pub fn shrank(&self, key: &Blob, list: &List, event: Event) {
        self.changed(key, event);
        if list.len(self.tx) == 0 {
            self.delete(key);
        }
    }
}
