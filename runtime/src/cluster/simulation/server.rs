//! A database that processes share over a bad network: the real SQL, on SQLite in memory.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use fastrand::Rng;
use rusqlite::Connection;
use tokio::time::{Instant, sleep, sleep_until};

use crate::cluster::backend::sqlite::{Host, TABLES, Transaction};
use crate::cluster::backend::{Call, creation};
use crate::cluster::message::micros;
use crate::cluster::process::Hints;
use crate::cluster::{BoxFuture, ErrorKind};
use crate::util::lock;

pub(super) struct Server {
    sql: Mutex<Connection>,
    started: Instant,
    pub random: Mutex<Rng>,
    /// Of a hundred calls, how many go wrong.
    pub faults: Mutex<u32>,
    /// How far its clock has jumped.
    pub skew: Mutex<i64>,
    pub listeners: Mutex<Vec<Arc<Hints>>>,
}

impl Server {
    pub fn new(partitions: u32) -> Arc<Self> {
        let sql = Connection::open_in_memory().unwrap();
        sql.execute_batch(&creation(TABLES, Some(partitions))).unwrap();
        sql.set_prepared_statement_cache_capacity(32);
        Arc::new(Self {
            sql: Mutex::new(sql),
            started: Instant::now(),
            random: Mutex::new(Rng::with_seed(tvar_stm::seam::random())),
            faults: Mutex::new(0),
            skew: Mutex::new(0),
            listeners: Mutex::default(),
        })
    }

    pub fn below(&self, limit: u32) -> u32 {
        lock(&self.random).u32(..limit)
    }

    /// A time under `limit` milliseconds, with short ones as likely as long ones.
    pub fn pause(&self, limit: u32) -> Duration {
        Duration::from_millis((self.below(limit) >> self.below(limit.ilog2())).into())
    }

    fn goes_wrong(&self) -> bool {
        self.below(100) < *lock(&self.faults)
    }

    fn apply<T>(&self, work: impl FnOnce(&Transaction) -> rusqlite::Result<T>) -> T {
        let now = micros(self.started.elapsed()) + *lock(&self.skew);
        Transaction::run(&lock(&self.sql), now, work).unwrap()
    }
}

/// One process's way to the server.
pub(super) struct Link {
    pub server: Arc<Server>,
    /// Nothing passes before then, as if the process were stopped.
    pub thaws: Mutex<Instant>,
}

impl Link {
    async fn travel(&self) {
        let thaws = *lock(&self.thaws);
        sleep_until(thaws.max(Instant::now() + self.server.pause(30))).await;
    }
}

impl Host for Link {
    const IS_SHARED: bool = true;

    fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Transaction) -> rusqlite::Result<T> + Send + 'static,
    ) -> Call<'_, T> {
        Box::pin(async move {
            let server = Arc::clone(&self.server);
            self.travel().await;
            if !server.goes_wrong() {
                let outcome = server.apply(work);
                self.travel().await;
                return Ok(outcome);
            }
            match server.below(3) {
                // The request is lost; or the reply is; or the request arrives after its error.
                0 => {}
                1 => drop(server.apply(work)),
                _ => drop(tokio::spawn(async move {
                    sleep(server.pause(8000)).await;
                    server.apply(work);
                })),
            }
            Err(ErrorKind::Unavailable.because("the connection broke"))
        })
    }

    fn broadcast(&self, hint: String) {
        for listener in lock(&self.server.listeners).iter().filter(|_| !self.server.goes_wrong()) {
            listener.hear(&hint);
        }
    }

    fn disconnect(&self) -> BoxFuture<'_, ()> {
        Box::pin(async {})
    }
}
