//! List values. A list in the keyspace is never empty.

use tvar::Tx;

use super::{Db, End, Entry, Event, List, Value};
use crate::blob::Blob;

impl End {
    pub fn pop_many(self, tx: &Tx, list: &List, count: usize) -> Vec<Blob> {
        (0..count).map_while(|_| list.pop(tx, self)).collect()
    }

    /// Takes off the `count` outermost items, and puts back what `edit` leaves of them. It is given
    /// them outermost first.
    pub fn rework(self, tx: &Tx, list: &List, count: usize, edit: impl FnOnce(&mut Vec<Blob>)) {
        let mut items = self.pop_many(tx, list, count);
        edit(&mut items);
        items.into_iter().rev().for_each(|item| list.push(tx, self, item));
    }

    /// The positions of `wanted` among the `depth` items nearest to this end, nearest first.
    pub fn find(
        self,
        tx: &Tx,
        list: &List,
        wanted: &Blob,
        depth: usize,
    ) -> impl Iterator<Item = usize> {
        let (mut items, mut positions) = (list.iter_from(tx, 0), 0..list.len(tx));
        let inwards = std::iter::from_fn(move || match self {
            Self::Left => positions.next().zip(items.next()),
            Self::Right => positions.next_back().zip(items.next_back()),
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
            let list = List::default();
            self.put(key, Entry::new(Value::List(list.clone()), None));
            return self.push(key, Some(&list), end, items);
        };
        items.iter().for_each(|item| list.push(self.tx, end, item.clone()));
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
