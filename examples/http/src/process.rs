//! The system's limits on the process.

use std::io;

use crate::MAX_REFUSALS;

/// Raises the limit on open files to suit `clients`, and returns how many of them fit under it.
/// From now on a write past `ulimit -f` fails like one to a full disk, and does not end the process.
pub fn prepare_process(clients: usize) -> io::Result<usize> {
    #[cfg(unix)]
    {
        use tokio::signal::unix::{SignalKind, signal};

        drop(signal(SignalKind::from_raw(libc::SIGXFSZ))?);
    }
    // Clients must not take the files that the store needs to reach its database again.
    let reserved = MAX_REFUSALS as u64 + 32;
    let files = rlimit::increase_nofile_limit((clients as u64).saturating_add(reserved))?;
    Ok(files.saturating_sub(reserved).clamp(1, clients as u64) as usize)
}
