//! tvar's collections, and what a server would use instead.

use crate::case::Case;
use crate::workloads::collections::{
    Backlog, Data, Map, Ordered, Sessions, backlog, hashed, ordered, renew,
};
use dashmap::DashMap;
use std::borrow::Borrow;
use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap, HashMap};
use std::ops::Bound::{Included, Unbounded};
use std::sync::Arc;
use tokio::sync::{Mutex, RwLock};
use tvar::{TMap, TOrdMap, TPriorityQueue, atomically};

type Jobs = TPriorityQueue<Reverse<u64>, Arc<str>>;
type Heap = BinaryHeap<(Reverse<u64>, Arc<str>)>;

pub fn cases() -> Vec<Case> {
    let maps = [
        hashed::<TMap<String, String>, TMap<u64, u64>>("tvar"),
        hashed::<DashMap<String, String>, DashMap<u64, u64>>("dashmap"),
        hashed::<RwLock<HashMap<String, String>>, RwLock<HashMap<u64, u64>>>("tokio-rwlock"),
        ordered::<TOrdMap<String, String>, TOrdMap<u64, u64>>("tvar"),
        ordered::<RwLock<BTreeMap<String, String>>, RwLock<BTreeMap<u64, u64>>>("tokio-rwlock"),
    ];
    let others = [
        Case::new("backlog", "tvar", backlog::<Jobs>),
        Case::new("backlog", "tokio-mutex", backlog::<Mutex<Heap>>),
        Case::new("two-maps", "tvar", renew::<(TMap<u64, u64>, TOrdMap<(u64, u64), ()>)>),
        Case::new("two-maps", "tokio-mutex", renew::<Mutex<(HashMap<_, _>, BTreeMap<_, _>)>>),
    ];
    maps.into_iter().flatten().chain(others).collect()
}

fn weight<D: Data + ?Sized>(value: &D::Owned) -> u64 {
    value.borrow().weight()
}

macro_rules! transactional {
    ($map:ident) => {
        impl<D: Data + ?Sized> Map<D> for $map<D::Owned, D::Owned> {
            async fn get(&self, key: &D) -> Option<u64> {
                atomically(|tx| Ok($map::get(self, tx, key).map(weight::<D>))).await
            }

            async fn put(&self, key: &D, value: &D) {
                atomically(|tx| Ok(self.insert(tx, key.to_owned(), value.to_owned()))).await
            }

            async fn remove(&self, key: &D) {
                atomically(|tx| Ok($map::remove(self, tx, key))).await
            }
        }
    };
}

macro_rules! locked {
    ($map:ident) => {
        impl<D: Data + ?Sized> Map<D> for RwLock<$map<D::Owned, D::Owned>> {
            async fn get(&self, key: &D) -> Option<u64> {
                self.read().await.get(key).map(weight::<D>)
            }

            async fn put(&self, key: &D, value: &D) {
                let (key, value) = (key.to_owned(), value.to_owned());
                self.write().await.insert(key, value);
            }

            async fn remove(&self, key: &D) {
                self.write().await.remove(key);
            }
        }
    };
}

transactional!(TMap);
transactional!(TOrdMap);
locked!(HashMap);
locked!(BTreeMap);

impl<D: Data + ?Sized> Map<D> for DashMap<D::Owned, D::Owned> {
    async fn get(&self, key: &D) -> Option<u64> {
        DashMap::get(self, key).map(|value| weight::<D>(&value))
    }

    async fn put(&self, key: &D, value: &D) {
        self.insert(key.to_owned(), value.to_owned());
    }

    async fn remove(&self, key: &D) {
        DashMap::remove(self, key);
    }
}

impl Ordered for TOrdMap<String, String> {
    async fn scan(&self, key: &str, limit: usize) -> u64 {
        atomically(|tx| {
            let range = self.range::<str, _>(tx, (Included(key), Unbounded));
            Ok(range.take(limit).map(|(_, value)| value.weight()).sum())
        })
        .await
    }
}

impl Ordered for RwLock<BTreeMap<String, String>> {
    async fn scan(&self, key: &str, limit: usize) -> u64 {
        let map = self.read().await;
        let range = map.range::<str, _>((Included(key), Unbounded));
        range.take(limit).map(|(_, value)| value.weight()).sum()
    }
}

impl Sessions for (TMap<u64, u64>, TOrdMap<(u64, u64), ()>) {
    async fn renew(&self, session: u64, expiry: u64) -> bool {
        let (sessions, by_expiry) = self;
        atomically(|tx| {
            let old = sessions.replace(tx, session, expiry);
            old.inspect(|&&old| by_expiry.remove(tx, &(old, session)));
            by_expiry.insert(tx, (expiry, session), ());
            Ok(old.is_some())
        })
        .await
    }
}

impl Sessions for Mutex<(HashMap<u64, u64>, BTreeMap<(u64, u64), ()>)> {
    async fn renew(&self, session: u64, expiry: u64) -> bool {
        let (sessions, by_expiry) = &mut *self.lock().await;
        let old = sessions.insert(session, expiry);
        old.and_then(|old| by_expiry.remove(&(old, session)));
        by_expiry.insert((expiry, session), ());
        old.is_some()
    }
}

impl Backlog for Jobs {
    async fn push(&self, due: u64, job: Arc<str>) {
        atomically(|tx| Ok(Jobs::push(self, tx, Reverse(due), job.clone()))).await
    }

    async fn pop(&self) -> u64 {
        atomically(|tx| Jobs::pop(self, tx)).await.0.0
    }
}

impl Backlog for Mutex<Heap> {
    async fn push(&self, due: u64, job: Arc<str>) {
        self.lock().await.push((Reverse(due), job));
    }

    async fn pop(&self) -> u64 {
        self.lock().await.pop().expect("never empty").0.0
    }
}
