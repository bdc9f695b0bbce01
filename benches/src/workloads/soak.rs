//! A long run of everything that allocates, to show that memory stays flat.

use super::distinct_pair;
use super::host::RUNTIME;
use super::memory::resident_bytes;
use fastrand::Rng;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;
use tokio::task::JoinSet;
use tvar::{TMap, TQueue, TVar, atomically, check, irrevocably};

const ACCOUNTS: usize = 1000;
const LIVE_KEYS: u64 = 5000;
const BURST: usize = 500;

/// The process at one moment of a soak.
#[derive(Clone, Copy, Debug)]
pub struct Reading {
    /// The size of the resident set.
    pub bytes: f64,
    /// Steps finished since the start. A step is one transaction or a burst of them.
    pub steps: u64,
}

#[derive(Clone, Copy)]
enum Role {
    Transfer,
    Audit,
    Mail,
    Index,
    Rebuild,
    GiveUp,
    Visit,
}

struct World {
    accounts: Vec<TVar<i64>>,
    mail: TQueue<String>,
    index: TMap<u64, String>,
    chain: TVar<Link>,
    never: TVar<bool>,
    steps: AtomicU64,
    stop: AtomicBool,
}

#[derive(Clone)]
struct Link {
    next: Option<TVar<Link>>,
}

impl World {
    async fn step(self: &Arc<Self>, role: Role, serial: u64, rng: &mut Rng) {
        match role {
            Role::Transfer => {
                let (from, to) = distinct_pair(rng, ACCOUNTS);
                atomically(|tx| {
                    self.accounts[from].modify(tx, |balance| *balance -= 1);
                    Ok(self.accounts[to].modify(tx, |balance| *balance += 1))
                })
                .await;
            }
            Role::Audit => {
                let sum =
                    atomically(|tx| Ok(self.accounts.iter().map(|a| a.read(tx)).sum::<i64>()));
                assert_eq!(sum.await, 0);
            }
            Role::Mail => self.burst_of_mail(rng.usize(1..BURST)).await,
            // Every key is new, so the map must free what it removes.
            Role::Index => {
                atomically(|tx| {
                    self.index.insert(tx, serial + LIVE_KEYS, serial.to_string());
                    self.index.remove(tx, &serial);
                    Ok(())
                })
                .await;
            }
            Role::Rebuild => {
                let grow = |link, _| Link { next: Some(TVar::new(link)) };
                self.chain.store((0..BURST).fold(Link { next: None }, grow));
                assert!(self.chain.load().next.is_some());
                tokio::task::yield_now().await;
            }
            // Waiters that are cancelled, on a variable that is never written.
            Role::GiveUp => {
                let wait = atomically(|tx| check(*self.never.read(tx)));
                tokio::time::timeout(Duration::from_millis(1), wait).await.expect_err("never set");
            }
            // A thread that comes, takes priority, and goes.
            Role::Visit => {
                let world = self.clone();
                let visit = move || {
                    let touch = |tx: &_| Ok::<_, ()>(world.accounts[0].modify(tx, |_| ()));
                    irrevocably(touch).wait()
                };
                let visitor = tokio::task::spawn_blocking(|| std::thread::spawn(visit).join());
                visitor.await.expect("task").expect("thread").expect("no abort");
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        }
    }

    /// Consumers park, and are then served.
    async fn burst_of_mail(self: &Arc<Self>, letters: usize) {
        let mut consumers = JoinSet::new();
        for _ in 0..letters {
            let world = self.clone();
            consumers.spawn(async move { atomically(|tx| world.mail.pop(tx)).await.len() });
        }
        tokio::task::yield_now().await;
        for length in 0..letters {
            atomically(|tx| self.mail.push(tx, "x".repeat(length))).await;
        }
        let received: usize = consumers.join_all().await.iter().sum();
        assert_eq!(received, (0..letters).sum::<usize>());
    }
}

/// Runs the mix for `readings` intervals, and reports after each.
pub fn run(readings: u32, interval: Duration, mut report: impl FnMut(Reading)) {
    use Role::*;
    let world = Arc::new(World {
        accounts: (0..ACCOUNTS).map(|_| TVar::new(0)).collect(),
        mail: TQueue::new(),
        index: TMap::new(),
        chain: TVar::new(Link { next: None }),
        never: TVar::new(false),
        steps: AtomicU64::new(0),
        stop: AtomicBool::new(false),
    });
    let crew =
        [(Transfer, 8), (Audit, 1), (Mail, 1), (Index, 1), (Rebuild, 1), (GiveUp, 50), (Visit, 1)];
    let mut tasks = JoinSet::new();
    let roles = crew.into_iter().flat_map(|(role, count)| std::iter::repeat_n(role, count));
    for (seed, role) in (0..).zip(roles) {
        let world = world.clone();
        let work = async move {
            let mut rng = Rng::with_seed(seed);
            for serial in (0..).take_while(|_| !world.stop.load(Relaxed)) {
                world.step(role, serial, &mut rng).await;
                world.steps.fetch_add(1, Relaxed);
            }
        };
        tasks.spawn_on(work, RUNTIME.handle());
    }
    for _ in 0..readings {
        std::thread::sleep(interval);
        report(Reading { bytes: resident_bytes(), steps: world.steps.load(Relaxed) });
    }
    world.stop.store(true, Relaxed);
    RUNTIME.block_on(tasks.join_all());
    assert!(atomically(|tx| Ok(world.index.len(tx))).wait() as u64 <= LIVE_KEYS);
}
