//! Durable actors, addressed by key, in any number of processes that share a PostgreSQL database.
//!
//! An [`Actor`] exists for every key, with no spawning. A step takes one message, changes the
//! actor's state and sends to other actors, and one database transaction saves all of that or none.
//! So each message takes effect exactly once, through any crash. With a path in place of a URL, the
//! same program runs in one process on SQLite.
//!
//! ```
//! use std::time::Duration;
//! use tvar::cluster::{Actor, BoxError, Cluster, Context};
//!
//! struct Visits;
//!
//! impl Actor for Visits {
//!     const NAME: &str = "visits";
//!     type Key = String;
//!     type State = u64;
//!     type Message = u64;
//!     type Reply = u64;
//!
//!     async fn handle(&self, count: &mut u64, more: &u64, _: &mut Context<Self>) -> Result<u64, BoxError> {
//!         *count += more;
//!         Ok(*count)
//!     }
//! }
//!
//! # #[tokio::main] async fn main() -> Result<(), BoxError> {
//! # let folder = tempfile::tempdir()?;
//! # let location = folder.path().join("visits.db");
//! let cluster = Cluster::builder().actor(Visits).open(location).await?;
//! let home = Visits::at("/home".into());
//! cluster.send(&home, 2).id("request 17").await?;
//! cluster.send(&home, 2).id("request 17").await?; // A repeat is harmless.
//! assert_eq!(cluster.ask(&home, 1, Duration::from_secs(30)).await?, 3);
//! assert_eq!(cluster.state(&home).await?, Some(3));
//! cluster.close().await?;
//! # Ok(()) }
//! ```

// Each of these uses only those after it: `builder`, `handle`, `sending`, `process`, `actor`,
// `backend`, `message`, `status`.
mod actor;
mod backend;
mod builder;
mod handle;
mod message;
mod process;
mod sending;
#[cfg(all(test, feature = "sim"))]
mod simulation;
mod status;

pub use actor::{Actor, Addr, Context, MAX_STEP_BYTES};
pub use builder::Builder;
pub use handle::Cluster;
pub use sending::Sending;
pub use status::{DeadLetter, Member, Partition, Status};

pub use crate::actor::BoxError;
pub use crate::durable::{Data, Error, ErrorKind};

type BoxFuture<'a, T> = std::pin::Pin<Box<dyn Future<Output = T> + Send + 'a>>;
