//! What a command is given, and the ways to read its arguments.

use std::ops::Range;
use std::sync::Arc;

use tvar::{Stop, abort};

use super::Command;
use crate::blob::Blob;
use crate::error::{Error, NOT_AN_INTEGER, Result, SYNTAX};
use crate::number::parse_integer;
use crate::protocol::Reply;
use crate::store::{Client, Db, End};

#[derive(Clone, Copy)]
pub struct Call<'a> {
    pub db: &'a Db<'a>,
    pub client: &'a Arc<Client>,
    pub command: &'static Command,
    /// The name at 0, then the arguments. There are as many as the command's arity promises.
    pub request: &'a [Blob],
    pub inside_exec: bool,
}

impl<'a> Call<'a> {
    pub fn run(&self) -> Result<Reply> {
        (self.command.handler)(self)
    }

    /// The first argument, which for most commands is their key.
    pub fn key(&self) -> &'a Blob {
        &self.request[1]
    }

    pub fn integer(&self, position: usize) -> Result<i64> {
        integer(&self.request[position])
    }

    pub fn end(&self, position: usize) -> Result<End> {
        match self.request.get(position) {
            Some(word) if word.is("left") => Ok(End::Left),
            Some(word) if word.is("right") => Ok(End::Right),
            _ => Err(SYNTAX),
        }
    }

    /// The arguments from `position` on, as options.
    pub fn options(&self, position: usize) -> Options<'a> {
        Options(self.request[position..].iter())
    }

    /// The last argument of a command that takes one there or none.
    pub fn optional(&self, position: usize) -> Result<Option<&'a Blob>> {
        if self.request.len() <= position + 1 {
            Ok(self.request.get(position))
        } else if let Some((parent, _)) = self.command.name.split_once('|') {
            let before = "ERR unknown subcommand or wrong number of arguments for '";
            let after = format!("'. Try {} HELP.", parent.to_uppercase());
            Err(Error::quoting(before, &self.request[1], &after))
        } else {
            Err(self.wrong_arity())
        }
    }

    pub fn wrong_arity(&self) -> Error {
        Error::wrong_arity(self.command.name)
    }

    /// Runs `block`, and undoes its writes if it fails.
    pub fn all_or_nothing(&self, block: impl FnOnce() -> Result<Reply>) -> Result<Reply> {
        self.db.tx.nested(|| block().or_else(abort)).map_err(|stop| match stop {
            Stop::Abort(error) => error,
            Stop::Retry => unreachable!("no command retries"),
        })
    }

    /// An array reply that is refused if it grows past the limit on replies.
    pub fn bounded_array(&self, items: impl IntoIterator<Item = Reply>) -> Result<Reply> {
        Reply::bounded(items, self.db.settings().reply_bytes).map(Reply::Array)
    }
}

/// Keywords in any order, some followed by a value.
pub struct Options<'a>(std::slice::Iter<'a, Blob>);

impl<'a> Options<'a> {
    pub fn keyword(&mut self) -> Option<&'a Blob> {
        self.0.next()
    }

    pub fn value(&mut self) -> Result<&'a Blob> {
        self.0.next().ok_or(SYNTAX)
    }
}

pub fn integer(word: &[u8]) -> Result<i64> {
    parse_integer(word).ok_or(NOT_AN_INTEGER)
}

/// An integer no smaller than `least`. Anything else gives the error `complaint`.
pub fn at_least(least: usize, word: &[u8], complaint: &'static str) -> Result<usize> {
    let value = parse_integer(word).and_then(|value| usize::try_from(value).ok());
    value.filter(|&value| value >= least).ok_or(Error::fixed(complaint))
}

/// A negative index counts from the end. The result may still be out of range.
pub fn from_start(index: i64, len: usize) -> i64 {
    if index < 0 { index + len as i64 } else { index }
}

/// The part of `0..len` that lies between two indexes, both included.
pub fn span(start: i64, end: i64, len: usize) -> Range<usize> {
    let clamp = |index: i64| index.clamp(0, len as i64) as usize;
    let range = clamp(from_start(start, len))..clamp(from_start(end, len).saturating_add(1));
    if range.is_empty() { 0..0 } else { range }
}
