//! Replies, as commands give them. [`Output`](super::Output) encodes them.

use bytes::Bytes;

use crate::blob::Blob;
use crate::error::{Error, REPLY_TOO_LARGE, Result};

/// The protocol that a client has chosen with `HELLO`. Requests are the same in both.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Version {
    #[default]
    Resp2 = 2,
    Resp3 = 3,
}

/// RESP2 has fewer types: it sends a map, a set or a push as an array, and verbatim text as bulk.
#[derive(Clone, Debug)]
pub enum Reply {
    Status(&'static str),
    Error(Error),
    Integer(i64),
    Bulk(Blob),
    /// One bulk string that is kept in several places.
    Pieces(Vec<Bytes>),
    /// Text to be shown to a person as it is.
    Verbatim(Blob),
    Nil,
    Array(Vec<Reply>),
    NilArray,
    /// Keys and values in turn.
    Map(Vec<Reply>),
    Set(Vec<Reply>),
    /// A message to a subscriber, or the confirmation of a change to its subscriptions.
    Push(Vec<Reply>),
    /// Replies one after another, with no header: `SUBSCRIBE a b` answers twice.
    Several(Vec<Reply>),
    /// No bytes, but what follows is encoded in this version, even halfway through an `EXEC`.
    SwitchTo(Version),
}

impl Reply {
    pub const OK: Self = Self::Status("OK");
    /// No bytes at all, as for a command that has blocked.
    pub const NOTHING: Self = Self::Several(Vec::new());

    pub fn array(items: impl IntoIterator<Item: Into<Self>>) -> Self {
        Self::Array(items.into_iter().map(Into::into).collect())
    }

    pub fn verbatim(text: String) -> Self {
        Self::Verbatim(text.into_bytes().into())
    }

    /// The items of a reply that can dwarf both the request and the data, such as `MGET` of one
    /// large key a million times. It stops taking them once they pass `max_size`.
    pub fn bounded(items: impl IntoIterator<Item = Self>, max_size: usize) -> Result<Vec<Self>> {
        let mut size = 0;
        let counted = items.into_iter().map(|item| {
            size += item.size();
            if size > max_size { Err(REPLY_TOO_LARGE) } else { Ok(item) }
        });
        counted.collect()
    }

    /// About how many bytes this takes, in memory or on the wire.
    pub fn size(&self) -> usize {
        let contents = match self {
            Self::Bulk(bytes) | Self::Verbatim(bytes) => bytes.len(),
            Self::Pieces(pieces) => pieces.iter().map(Bytes::len).sum(),
            Self::Error(error) => error.as_bytes().len(),
            Self::Array(items)
            | Self::Map(items)
            | Self::Set(items)
            | Self::Push(items)
            | Self::Several(items) => items.iter().map(Self::size).sum(),
            _ => 0,
        };
        size_of::<Self>() + contents
    }
}

impl From<i64> for Reply {
    fn from(value: i64) -> Self {
        Self::Integer(value)
    }
}

impl From<usize> for Reply {
    fn from(count: usize) -> Self {
        Self::Integer(count as i64)
    }
}

impl From<bool> for Reply {
    fn from(done: bool) -> Self {
        Self::Integer(done.into())
    }
}

impl From<Blob> for Reply {
    fn from(bytes: Blob) -> Self {
        Self::Bulk(bytes)
    }
}

impl From<&Blob> for Reply {
    fn from(bytes: &Blob) -> Self {
        Self::Bulk(bytes.clone())
    }
}

impl From<&str> for Reply {
    fn from(text: &str) -> Self {
        Self::Bulk(Blob::new(text))
    }
}

impl From<String> for Reply {
    fn from(text: String) -> Self {
        Self::Bulk(Blob::new(text))
    }
}

impl<T: Into<Reply>> From<Option<T>> for Reply {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Nil, Into::into)
    }
}

/// An array reply of items of different types.
macro_rules! array {
    ($($item:expr),* $(,)?) => {
        $crate::protocol::Reply::Array(vec![$($item.into()),*])
    };
}

/// A map reply of `key => value` pairs.
macro_rules! map {
    ($($key:expr => $value:expr),* $(,)?) => {
        $crate::protocol::Reply::Map(vec![$($key.into(), $value.into()),*])
    };
}

/// Like [`array!`], for a push.
macro_rules! push {
    ($($item:expr),* $(,)?) => {
        $crate::protocol::Reply::Push(vec![$($item.into()),*])
    };
}

pub(crate) use {array, map, push};
