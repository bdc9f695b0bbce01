//! State that outlives the process: in an SQLite file, or in PostgreSQL with standby processes.
//!
//! A [`Store`] has named [`Var`]s, [`Map`]s, [`OrdMap`]s and [`Queue`]s of serde types. They live
//! in memory, take a [`Tx`](crate::Tx), and mix with ordinary variables in one transaction. Memory
//! decides, and the database keeps the result: [`Store::atomically`] returns once all that the
//! transaction wrote or saw is saved, and many transactions share each sync.
//!
//! ```
//! use tvar::durable::Store;
//!
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let folder = tempfile::tempdir()?;
//! # let path = folder.path().join("shop.db");
//! let (store, (stock, orders)) = Store::open(path, |schema| {
//!     (schema.var("stock", 10_u32), schema.queue::<String>("orders"))
//! })
//! .await?;
//!
//! store
//!     .atomically(|tx| {
//!         tvar::check(*stock.read(tx) > 0)?;
//!         stock.modify(tx, |stock| *stock -= 1)?;
//!         orders.push(tx, "one teapot".to_owned())
//!     })
//!     .await?;
//! // Both changes are on disk.
//! store.close().await?;
//! # Ok(()) }
//! ```
//!
//! The feature `durable` gives SQLite, and `postgres` adds PostgreSQL.
//!
//! # Writes
//!
//! A write returns `Result<_, Stop<E>>`, for any `E` that an [`Error`] converts to, so `?` passes
//! it up. It aborts, having changed nothing, if the value [cannot be stored](Data) or the store
//! [takes no writes](Store::check_writable).
//!
//! While the [backlog](Options::backlog) is full, a write makes its whole transaction wait, even
//! inside `or_else` or `nested`. In `irrevocably`, which cannot wait, it gives `Stop::Retry`.

// Each of these uses only those after it: `options`, `store`, `keeper`, `schema`, `collections`,
// `memory`, `backend`, `codec`, `error`.
pub(crate) mod backend;
pub(crate) mod codec;
mod collections;
mod error;
mod keeper;
mod memory;
mod options;
mod schema;
mod store;

pub use backend::is_postgres;
pub use codec::{Data, MAX_KEY_BYTES, MAX_NAME_BYTES, MAX_VALUE_BYTES};
pub use collections::{Map, OrdMap, Queue, Spec, Var};
pub use error::{Error, ErrorKind};
pub use memory::{MAX_TRANSACTION_BYTES, Role};
pub use options::Options;
pub use schema::{Collection, Schema};
pub use store::Store;
