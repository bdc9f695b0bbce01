//! Error replies. Clients match on their text, so it is Redis's, word for word.

use std::borrow::Cow;

/// The most of a client's own bytes that an error repeats.
pub const MAX_QUOTED: usize = 128;

pub const SYNTAX: Error = Error::fixed("ERR syntax error");
pub const NOT_AN_INTEGER: Error = Error::fixed("ERR value is not an integer or out of range");
pub const NO_SUCH_KEY: Error = Error::fixed("ERR no such key");
pub const WRONG_TYPE: Error =
    Error::fixed("WRONGTYPE Operation against a key holding the wrong kind of value");
pub const REPLY_TOO_LARGE: Error =
    Error::fixed("ERR reply exceeds maximum allowed size (client-output-buffer-limit)");

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The text of an error reply, starting with its code. It never holds a line break.
#[derive(Clone, Debug, PartialEq)]
pub struct Error(Cow<'static, [u8]>);

impl Error {
    pub const fn fixed(text: &'static str) -> Self {
        Self(Cow::Borrowed(text.as_bytes()))
    }

    pub fn new(text: impl Into<Vec<u8>>) -> Self {
        let mut text = text.into();
        // A line break from a client would end the reply early and forge another.
        text.iter_mut().filter(|byte| matches!(byte, b'\r' | b'\n')).for_each(|byte| *byte = b' ');
        Self(Cow::Owned(text))
    }

    /// An error that repeats something the client sent.
    pub fn quoting(before: &str, quoted: &[u8], after: &str) -> Self {
        Self::new([before.as_bytes(), excerpt(quoted, MAX_QUOTED), after.as_bytes()].concat())
    }

    pub fn wrong_arity(command: &str) -> Self {
        Self::new(format!("ERR wrong number of arguments for '{command}' command"))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}

/// At most `limit` bytes of `text`, ending before any NUL, as C's `printf` would show it.
pub fn excerpt(text: &[u8], limit: usize) -> &[u8] {
    let len = text.iter().take(limit).take_while(|&&byte| byte != 0).count();
    &text[..len]
}
