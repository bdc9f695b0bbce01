//! Telling a path from a URL.

use std::ffi::OsStr;
use std::fmt;
use std::path::PathBuf;

use crate::durable::error::Error;
use crate::durable::error::ErrorKind::Invalid;

/// Whether a store at `location` would be in PostgreSQL, and not in an SQLite file. Such a
/// location may hold a password, so do not log it.
pub fn is_postgres(location: impl AsRef<OsStr>) -> bool {
    let text = location.as_ref().as_encoded_bytes();
    text.starts_with(b"postgres://") || text.starts_with(b"postgresql://")
}

/// Where a store is. It displays without a password.
pub(crate) enum Location {
    File(PathBuf),
    #[cfg(feature = "postgres")]
    Server(Box<super::postgres::Url>),
}

impl Location {
    /// Its errors never quote `location`.
    pub fn parse(location: &OsStr) -> Result<Self, Error> {
        let text = location.to_string_lossy();
        if is_postgres(location) {
            #[cfg(feature = "postgres")]
            return text.parse().map(|url| Self::Server(Box::new(url)));
            #[cfg(not(feature = "postgres"))]
            return Err(Invalid.because("a postgres:// URL needs tvar's feature `postgres`"));
        }
        // Taken for a path, a mistyped URL would put its password in a message or a file's name.
        let text = text.to_ascii_lowercase();
        let signs = ["://", "postgres:", "postgresql:", "password="];
        if text.is_empty() || signs.iter().any(|sign| text.contains(sign)) {
            return Err(
                Invalid.because("a store is at a path, or a URL that starts with postgres://")
            );
        }
        Ok(Self::File(location.into()))
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            #[cfg(feature = "postgres")]
            Self::Server(url) => url.fmt(f),
        }
    }
}
