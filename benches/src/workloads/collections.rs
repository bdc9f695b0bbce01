//! Maps that two tasks use at once, with keys drawn at random, and a backlog by priority.

use super::host::{Host, job};
use super::memory::resident_bytes;
use crate::case::{Case, Metrics, metrics, ns_per_op};
use std::hash::Hash;
use std::sync::Arc;

const KEYS: u64 = 200_000;
const FEW_KEYS: u64 = 100;
const HOT_KEYS: u64 = 4;
const TASKS: u64 = 2;
const SCAN: usize = 100;

/// The type of a map's keys and values, in its borrowed form.
pub trait Data: ToOwned<Owned: Ord + Hash + Send + Sync> + Ord + Hash + Sync + 'static {
    const VALUES: [&'static Self; 2];

    /// Writes the key for `n` into `buffer`, so that no table of keys competes for the cache.
    fn key(n: u64, buffer: &mut Buffer) -> &Self;
    /// Tells the two values apart, without following a pointer.
    fn weight(&self) -> u64;
}

#[derive(Default)]
pub struct Buffer {
    text: [u8; 19],
    number: u64,
}

impl Data for str {
    const VALUES: [&'static str; 2] =
        ["a value of thirty-two characters", "a value of thirty-one character"];

    fn key(n: u64, Buffer { text, .. }: &mut Buffer) -> &str {
        text[..5].copy_from_slice(b"user:");
        let bits = scatter(n);
        for (place, digit) in text[5..].iter_mut().enumerate() {
            *digit = b'a' + (bits >> (4 * place) & 15) as u8;
        }
        str::from_utf8(text).expect("ASCII")
    }

    fn weight(&self) -> u64 {
        self.len() as u64
    }
}

impl Data for u64 {
    const VALUES: [&'static u64; 2] = [&32, &31];

    fn key(n: u64, buffer: &mut Buffer) -> &u64 {
        buffer.number = scatter(n);
        &buffer.number
    }

    fn weight(&self) -> u64 {
        *self
    }
}

/// Each method is one atomic step.
pub trait Map<D: Data + ?Sized>: Default + Send + Sync + 'static {
    /// The weight of the key's value.
    fn get(&self, key: &D) -> impl Future<Output = Option<u64>> + Send;
    fn put(&self, key: &D, value: &D) -> impl Future<Output = ()> + Send;
    fn remove(&self, key: &D) -> impl Future<Output = ()> + Send;
}

pub trait Ordered: Map<str> {
    /// The total weight of up to `limit` values, from `key` on.
    fn scan(&self, key: &str, limit: usize) -> impl Future<Output = u64> + Send;
}

pub fn hashed<Text: Map<str>, Numbers: Map<u64>>(peer: &'static str) -> Vec<Case> {
    vec![
        Case::new("map-get", peer, |ops| get::<str, Text>(ops, KEYS)),
        Case::new("map-get-u64", peer, |ops| get::<u64, Numbers>(ops, KEYS)),
        Case::new("map-get-small", peer, |ops| get::<str, Text>(ops, FEW_KEYS)),
        Case::new("map-get-large", peer, |ops| get::<str, Text>(ops, 10 * KEYS)),
        Case::new("map-update", peer, |ops| update::<str, Text>(ops, KEYS)),
        Case::new("map-update-u64", peer, |ops| update::<u64, Numbers>(ops, KEYS)),
        Case::new("map-update-hot", peer, |ops| update::<str, Text>(ops, HOT_KEYS)),
        Case::new("map-churn", peer, churn::<Text>),
        Case::new("map-size", peer, size::<Text>).sized(2 * KEYS),
    ]
}

pub fn ordered<Text: Ordered, Numbers: Map<u64>>(peer: &'static str) -> Vec<Case> {
    vec![
        Case::new("ord-get", peer, |ops| get::<str, Text>(ops, KEYS)),
        Case::new("ord-get-u64", peer, |ops| get::<u64, Numbers>(ops, KEYS)),
        Case::new("ord-get-small", peer, |ops| get::<str, Text>(ops, FEW_KEYS)),
        Case::new("ord-get-large", peer, |ops| get::<str, Text>(ops, 10 * KEYS)),
        Case::new("ord-churn", peer, churn::<Text>),
        Case::new("ord-scan", peer, scan::<Text>),
        Case::new("ord-size", peer, size::<Text>).sized(2 * KEYS),
    ]
}

/// A cheap, repeatable scattering of the numbers.
fn scatter(n: u64) -> u64 {
    let n = (n ^ (n >> 31)).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    (n ^ (n >> 29)).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 8
}

/// The number of a key that [`filled`] has put in.
fn present(n: u64, keys: u64) -> u64 {
    scatter(n + 1) % keys
}

fn filled<D: Data + ?Sized, M: Map<D>>(keys: u64) -> &'static M {
    let map: &M = Box::leak(Box::default());
    Host::Tasks.run_one(async move {
        for n in 0..keys {
            map.put(D::key(n, &mut Buffer::default()), D::VALUES[0]).await;
        }
        0
    });
    map
}

/// Runs `step` `ops` times, with numbers that no two calls share.
fn time<F: Future<Output = ()> + Send>(
    ops: u64,
    step: impl Fn(u64) -> F + Copy + Send + 'static,
) -> Metrics {
    let each = ops.div_ceil(TASKS);
    let (elapsed, _) = Host::Tasks.run((0..TASKS).map(|task| {
        job(async move {
            for n in task * each..(task + 1) * each {
                step(n).await;
            }
            0
        })
    }));
    ns_per_op(elapsed, TASKS * each)
}

fn get<D: Data + ?Sized, M: Map<D>>(ops: u64, keys: u64) -> Metrics {
    let map = filled::<D, M>(keys);
    time(ops, move |n| async move {
        assert_eq!(map.get(D::key(present(n, keys), &mut Buffer::default())).await, Some(32));
    })
}

/// Replaces the value of a key that is there.
fn update<D: Data + ?Sized, M: Map<D>>(ops: u64, keys: u64) -> Metrics {
    let map = filled::<D, M>(keys);
    let metrics = time(ops, move |n| async move {
        map.put(D::key(present(n, keys), &mut Buffer::default()), D::VALUES[1]).await
    });
    let first = async move { map.get(D::key(present(0, keys), &mut Buffer::default())).await };
    assert_eq!(Host::Tasks.run_one(async { first.await.expect("there") }).1, 31);
    metrics
}

/// One operation adds a new key, finds it, and removes it, in three steps.
fn churn<M: Map<str>>(ops: u64) -> Metrics {
    let map = filled::<str, M>(KEYS);
    time(ops, move |n| async move {
        let buffer = &mut Buffer::default();
        let key = str::key(KEYS + n, buffer);
        map.put(key, str::VALUES[0]).await;
        assert_eq!(map.get(key).await, Some(32));
        map.remove(key).await;
    })
}

fn scan<M: Ordered>(ops: u64) -> Metrics {
    let map = filled::<str, M>(KEYS);
    time(ops, move |n| async move {
        let total = map.scan(str::key(present(n, KEYS), &mut Buffer::default()), SCAN).await;
        assert!((32..=32 * SCAN as u64).contains(&total));
    })
}

/// The keys' and values' own text is included.
fn size<M: Map<str>>(keys: u64) -> Metrics {
    filled::<str, M>(1);
    let before = resident_bytes();
    filled::<str, M>(keys);
    metrics([("bytes/key", (resident_bytes() - before) / keys as f64)])
}

/// Sessions by number, and an index of them by the time that they expire.
pub trait Sessions: Default + Send + Sync + 'static {
    /// Sets a session's expiry in both, as one step, and tells whether it had one.
    fn renew(&self, session: u64, expiry: u64) -> impl Future<Output = bool> + Send;
}

pub fn renew<S: Sessions>(ops: u64) -> Metrics {
    let sessions: &S = Box::leak(Box::default());
    Host::Tasks.run_one(async move {
        for n in 0..KEYS {
            sessions.renew(n, scatter(n)).await;
        }
        0
    });
    time(ops, move |n| async move {
        assert!(sessions.renew(present(n, KEYS), scatter(KEYS + n)).await);
    })
}

pub trait Backlog: Default + Send + Sync + 'static {
    fn push(&self, due: u64, job: Arc<str>) -> impl Future<Output = ()> + Send;
    /// Takes the job that is due first, and tells when that is.
    fn pop(&self) -> impl Future<Output = u64> + Send;
}

/// A timer queue of 100,000 jobs: one operation takes the first and puts it back for later.
pub fn backlog<B: Backlog>(ops: u64) -> Metrics {
    const JOBS: u64 = 100_000;
    let delay = |n| scatter(n) % (1 << 30);
    let backlog: &B = Box::leak(Box::default());
    let name: &Arc<str> = Box::leak(Box::new("job".into()));
    Host::Tasks.run_one(async move {
        for n in 0..JOBS {
            backlog.push(delay(n), name.clone()).await;
        }
        0
    });
    let work = async move {
        let mut now = 0;
        for n in 0..ops {
            let due = backlog.pop().await;
            assert!(due >= now);
            now = due;
            backlog.push(now + delay(JOBS + n), name.clone()).await;
        }
        0
    };
    ns_per_op(Host::Tasks.run_one(work).0, ops)
}
