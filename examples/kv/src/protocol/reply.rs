//! Replies and their encoding.

use crate::blob::Blob;
use crate::error::{Error, REPLY_TOO_LARGE, Result};

#[derive(Clone, Debug)]
pub enum Reply {
    Status(&'static str),
    Error(Error),
    Integer(i64),
    Bulk(Blob),
    Nil,
    Array(Vec<Reply>),
    NilArray,
    /// Replies one after another, with no header: `SUBSCRIBE a b` answers twice.
    Several(Vec<Reply>),
}

impl Reply {
    pub const OK: Self = Self::Status("OK");
    /// No bytes at all, as for a command that has blocked.
    pub const NOTHING: Self = Self::Several(Vec::new());

    pub fn array(items: impl IntoIterator<Item: Into<Self>>) -> Self {
        Self::Array(items.into_iter().map(Into::into).collect())
    }

    /// An array for commands whose reply can dwarf both the request and the data, such as `MGET`
    /// of one large key a million times. It stops taking items once they pass `max_size`.
    pub fn bounded_array(items: impl IntoIterator<Item = Self>, max_size: usize) -> Result<Self> {
        let mut size = 0;
        let counted = items.into_iter().map(|item| {
            size += item.size();
            if size > max_size { Err(REPLY_TOO_LARGE) } else { Ok(item) }
        });
        counted.collect::<Result<_>>().map(Self::Array)
    }

    /// About how many bytes this takes, in memory or on the wire.
    pub fn size(&self) -> usize {
        let contents = match self {
            Self::Bulk(bytes) => bytes.len(),
            Self::Error(error) => error.as_bytes().len(),
            Self::Array(items) | Self::Several(items) => items.iter().map(Self::size).sum(),
            _ => 0,
        };
        size_of::<Self>() + contents
    }

    pub fn encode(&self, out: &mut Vec<u8>) {
        match self {
            Self::Status(text) => line(out, b'+', text.as_bytes()),
            Self::Error(error) => line(out, b'-', error.as_bytes()),
            Self::Integer(value) => number(out, b':', *value),
            Self::Bulk(bytes) => {
                number(out, b'$', bytes.len());
                out.reserve(bytes.len() + 2);
                out.extend_from_slice(bytes);
                out.extend_from_slice(b"\r\n");
            }
            Self::Nil => out.extend_from_slice(b"$-1\r\n"),
            Self::Array(items) => {
                number(out, b'*', items.len());
                items.iter().for_each(|item| item.encode(out));
            }
            Self::NilArray => out.extend_from_slice(b"*-1\r\n"),
            Self::Several(replies) => replies.iter().for_each(|reply| reply.encode(out)),
        }
    }
}

fn line(out: &mut Vec<u8>, kind: u8, text: &[u8]) {
    out.push(kind);
    out.extend_from_slice(text);
    out.extend_from_slice(b"\r\n");
}

fn number(out: &mut Vec<u8>, kind: u8, value: impl itoa::Integer) {
    line(out, kind, itoa::Buffer::new().format(value).as_bytes());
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

pub(crate) use array;
