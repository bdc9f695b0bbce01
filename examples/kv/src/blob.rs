//! The byte string that keys, values and arguments are made of.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::ops::Deref;
use std::sync::Arc;

use bytes::Bytes;

/// The most that fits beside a length and a tag in three words.
const INLINE: usize = 22;
/// Strings of this length and more are moved or shared, never copied whole.
pub const LONG: usize = 4096;

/// Immutable bytes that are cheap to clone. Short ones need no allocation and no reference count.
#[derive(Clone, Debug)]
pub enum Blob {
    Inline {
        len: u8,
        bytes: [u8; INLINE],
    },
    Shared(Arc<[u8]>),
    /// Stays in the vector that it was read into.
    Long(Arc<Vec<u8>>),
}

impl Blob {
    pub fn new(source: impl AsRef<[u8]>) -> Self {
        let source = source.as_ref();
        if source.len() > INLINE {
            return Self::Shared(source.into());
        }
        let mut bytes = [0; INLINE];
        bytes[..source.len()].copy_from_slice(source);
        Self::Inline { len: source.len() as u8, bytes }
    }

    /// A handle to these bytes that can be sliced.
    pub fn share(&self) -> Bytes {
        Bytes::from_owner(self.clone())
    }

    /// Whether this is `keyword`, in any case.
    pub fn is(&self, keyword: &str) -> bool {
        self.eq_ignore_ascii_case(keyword.as_bytes())
    }
}

impl Default for Blob {
    fn default() -> Self {
        Self::new("")
    }
}

impl From<Vec<u8>> for Blob {
    fn from(bytes: Vec<u8>) -> Self {
        if bytes.len() < LONG { Self::new(bytes) } else { Self::Long(Arc::new(bytes)) }
    }
}

impl Deref for Blob {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Inline { len, bytes } => &bytes[..usize::from(*len)],
            Self::Shared(bytes) => bytes,
            Self::Long(bytes) => bytes,
        }
    }
}

impl AsRef<[u8]> for Blob {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl Borrow<[u8]> for Blob {
    fn borrow(&self) -> &[u8] {
        self
    }
}

impl PartialEq for Blob {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Blob {}

impl PartialOrd for Blob {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl Ord for Blob {
    fn cmp(&self, other: &Self) -> Ordering {
        (**self).cmp(other)
    }
}

impl Hash for Blob {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (**self).hash(state);
    }
}
