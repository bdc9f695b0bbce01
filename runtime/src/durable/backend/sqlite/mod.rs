//! Stores in an SQLite file, which one process has to itself. Nobody follows, so a deletion
//! leaves no row.

mod database;
mod file;

use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use self::database::Database;
use super::{Backend, Batch, Claim, Head, Reader};
use crate::durable::error::Error;
use crate::durable::error::ErrorKind::{Closed, Corrupt, Unavailable};

pub(crate) struct Sqlite(Arc<Mutex<Option<Database>>>);

impl Sqlite {
    /// Opens or creates the file. One whose `application_id` is `adopted` is accepted too.
    pub async fn open(path: PathBuf, adopted: Option<i32>) -> Result<Self, Error> {
        let database = blocking(move || Database::open(&path, adopted)).await?;
        Ok(Self(Arc::new(Mutex::new(Some(database)))))
    }

    /// The names of the stores in the file.
    pub async fn stores(&self) -> Result<Vec<String>, Error> {
        self.call("", |database, _| database.stores()).await
    }

    /// Runs `work`, which may block, for tables beside the store's own.
    #[cfg(feature = "cluster")]
    pub async fn with_connection<T: Send + 'static>(
        &self,
        work: impl FnOnce(&rusqlite::Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, Error> {
        self.call("", |database, _| Ok(work(&database.connection)?)).await
    }

    async fn call<T: Send + 'static>(
        &self,
        store: &str,
        work: impl FnOnce(&mut Database, &str) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Error> {
        let (database, store) = (Arc::clone(&self.0), store.to_owned());
        blocking(move || match &mut *database.lock().unwrap_or_else(PoisonError::into_inner) {
            Some(database) => work(database, &store),
            None => Err(Closed.because("the file is closed").into()),
        })
        .await
    }
}

impl Backend for Sqlite {
    const IS_SHARED: bool = false;

    async fn create(&self, store: &str, setup: &str) -> Result<(), Error> {
        let setup = setup.to_owned();
        self.call(store, move |database, store| database.create(store, &setup)).await
    }

    async fn head(&self, store: &str) -> Result<Head, Error> {
        self.call(store, |database, store| database.head(store)).await
    }

    async fn read<R: Reader>(&self, store: &str, reader: R) -> Result<R, Error> {
        self.call(store, |database, store| database.read(store, reader)).await
    }

    async fn claim(&self, store: &str, claim: Arc<Claim>) -> Result<bool, Error> {
        self.call(store, move |database, store| database.claim(store, &claim)).await
    }

    async fn save(&self, store: &str, batch: Arc<Batch>) -> Result<bool, Error> {
        self.call(store, move |database, store| database.save(store, &batch)).await
    }

    async fn trim(&self, _: &str, _: i64, _: i64) -> Result<(), Error> {
        Ok(())
    }

    async fn release(&self, _: &str, _: i64) -> Result<(), Error> {
        Ok(())
    }

    async fn close(&self) {
        let database = Arc::clone(&self.0);
        let close =
            move || Ok(drop(database.lock().unwrap_or_else(PoisonError::into_inner).take()));
        _ = blocking(close).await;
    }
}

async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, Failure> + Send + 'static,
) -> Result<T, Error> {
    super::off_runtime(work).await?.map_err(|Failure(error)| error)
}

/// An [`Error`] that `?` makes of SQLite's and the system's, which the public type must not name.
struct Failure(Error);

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self(error)
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self(Unavailable.because(error))
    }
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Self {
        use rusqlite::ErrorCode::{DatabaseCorrupt, NotADatabase};

        Self(match error.sqlite_error_code() {
            Some(DatabaseCorrupt | NotADatabase) => Corrupt.because(error),
            _ => Unavailable.because(error),
        })
    }
}
