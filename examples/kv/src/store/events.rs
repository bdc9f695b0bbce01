//! Keyspace notifications: changes to keys, published as messages. They are off by default.

use std::fmt::{self, Write};

use super::Db;
use crate::blob::Blob;

/// The letters of `notify-keyspace-events`, in the order that Redis prints them.
const LETTERS: &str = "g$lshzxetdnKEm";
/// `A` stands for the first ten.
const ALL: u16 = (1 << 10) - 1;

/// Something that happened to a key, with the name that subscribers see.
#[derive(Clone, Copy)]
pub enum Event {
    Generic(&'static str),
    Text(&'static str),
    List(&'static str),
    Expired,
    NewKey,
}

/// Which events are published, and on which channels: a bit for each of [`LETTERS`].
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Notifications(u16);

impl Notifications {
    pub fn parse(letters: &str) -> Option<Self> {
        let bits =
            |letter| if letter == 'A' { Some(ALL) } else { Some(1 << LETTERS.find(letter)?) };
        letters.chars().try_fold(0, |all, letter| Some(all | bits(letter)?)).map(Self)
    }

    fn has(self, letter: char) -> bool {
        LETTERS.find(letter).is_some_and(|bit| self.0 & (1 << bit) != 0)
    }
}

impl fmt::Display for Notifications {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = *self;
        if self.0 & ALL == ALL {
            f.write_char('A')?;
            rest.0 &= !ALL;
        }
        LETTERS.chars().filter(|&letter| rest.has(letter)).try_for_each(|c| f.write_char(c))
    }
}

impl Db<'_> {
    pub fn notify(&self, key: &Blob, event: Event) {
        let wanted = self.settings().notifications;
        let (class, name) = match event {
            Event::Generic(name) => ('g', name),
            Event::Text(name) => ('$', name),
            Event::List(name) => ('l', name),
            Event::Expired => ('x', "expired"),
            Event::NewKey => ('n', "new"),
        };
        if wanted == Notifications::default() || !wanted.has(class) {
            return;
        }
        if wanted.has('K') {
            self.publish(&Blob::new([b"__keyspace@0__:", &key[..]].concat()), &Blob::new(name));
        }
        if wanted.has('E') {
            self.publish(&Blob::new(format!("__keyevent@0__:{name}")), key);
        }
    }
}
