//! What users call.

mod control;
mod future;
mod outside;
mod poller;
mod retain;
mod run;
#[cfg(feature = "serde")]
mod serialize;
mod turn;
mod tvar;
mod tx;

pub use control::{Interrupt, OrAbort, Retry, Stop, abort, check, retry};
pub use future::{Atomically, Irrevocably, TryAtomically, atomically, irrevocably, try_atomically};
pub use outside::{after_attempt, in_transaction};
pub use poller::Poller;
pub use retain::on_commit;
#[cfg(feature = "serde")]
pub use serialize::{Snapshot, read_once};
pub use tvar::TVar;
pub use tx::Tx;
