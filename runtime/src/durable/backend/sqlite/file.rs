//! What is done to the file without SQLite: checking whose it is, locking it and syncing its log.

use std::fs::{File, TryLockError};
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use super::Failure;
use crate::durable::backend::foreign;
use crate::durable::error::ErrorKind::{InUse, Invalid};

/// A process that was just killed, or a store that was just dropped, may hold the lock a little
/// longer. So it is tried this many times, 10 ms apart.
const LOCK_TRIES: usize = 100;

/// The sole right to a database file. The system ends it however the process ends.
pub(super) struct LockedFile {
    pub path: PathBuf,
    _lock: File,
}

impl LockedFile {
    /// Creates the file if it is absent. It must be empty, or have one of the `application_ids`.
    pub fn open(path: &Path, application_ids: &[i32]) -> Result<Self, Failure> {
        if !path.exists() {
            File::options().append(true).create(true).open(path)?;
        }
        let path = path.canonicalize()?;
        if !path.is_file() {
            return Err(Invalid.because("it is not a regular file").into());
        }
        let lock_path = beside(&path, "-lock");
        if !lock_path.exists() {
            // A stranger's file gets no lock beside it.
            check_header(&path, application_ids)?;
        }
        let lock = lock(&lock_path)?;
        // Not sooner: closing a file drops the locks of this process's SQLite connections to it.
        check_header(&path, application_ids)?;
        Ok(Self { path, _lock: lock })
    }

    /// Writes the write-ahead log over itself, and syncs it. Call it with SQLite's write lock.
    ///
    /// A commit whose sync failed can be visible after a restart, in pages that the system now
    /// takes for clean. A checkpoint would cure that too, but any reader can hold one up.
    pub fn sync_log(&self) -> io::Result<()> {
        let mut log = File::options().read(true).write(true).open(beside(&self.path, "-wal"))?;
        let mut block = vec![0; 1 << 16];
        loop {
            let length = log.read(&mut block)?;
            if length == 0 {
                return log.sync_all();
            }
            log.seek(SeekFrom::Current(-(length as i64)))?;
            log.write_all(&block[..length])?;
        }
    }
}

/// Reads the bytes itself, because SQLite may write to a file merely to open it.
fn check_header(path: &Path, application_ids: &[i32]) -> Result<(), Failure> {
    let mut header = Vec::new();
    File::open(path)?.take(100).read_to_end(&mut header)?;
    let is_ours = header.starts_with(b"SQLite format 3\0")
        && application_ids.iter().any(|id| header.get(68..72) == Some(&id.to_be_bytes()));
    if header.is_empty() || is_ours { Ok(()) } else { Err(foreign().into()) }
}

fn lock(path: &Path) -> Result<File, Failure> {
    let file = File::options().append(true).create(true).open(path)?;
    for _ in 0..LOCK_TRIES {
        match file.try_lock() {
            Ok(()) => return Ok(file),
            Err(TryLockError::WouldBlock) => thread::sleep(Duration::from_millis(10)),
            Err(TryLockError::Error(error)) => return Err(error.into()),
        }
    }
    Err(InUse.because("it is in use, by this process or another").into())
}

fn beside(path: &Path, suffix: &str) -> PathBuf {
    let mut path = path.as_os_str().to_owned();
    path.push(suffix);
    path.into()
}
