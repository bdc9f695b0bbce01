//! String values.
//!
//! A transaction never changes a value that an older snapshot may be reading, so editing a string
//! means copying it. A long string that gets edited is therefore cut into pages, and `APPEND`,
//! `SETRANGE` and `SETBIT` copy only the pages that they touch.

use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use tvar::{TOrdMap, Tx};

use crate::blob::{Blob, LONG};
use crate::protocol::Reply;

/// Long enough that a reply shares a page instead of copying it.
const PAGE: usize = LONG;
static ZEROS: [u8; PAGE] = [0; PAGE];

/// Page `n` holds the `PAGE` bytes from `n * PAGE` on. A page that is missing holds zeros.
type Pages = TOrdMap<usize, Bytes>;

#[derive(Clone)]
pub enum Text {
    Whole(Blob),
    Paged { len: usize, pages: Arc<Pages> },
}

impl Default for Text {
    fn default() -> Self {
        Self::Whole(Blob::default())
    }
}

impl Text {
    pub fn len(&self) -> usize {
        match self {
            Self::Whole(bytes) => bytes.len(),
            Self::Paged { len, .. } => *len,
        }
    }

    pub fn reply(&self, tx: &Tx) -> Reply {
        match self {
            Self::Whole(bytes) => bytes.into(),
            Self::Paged { len, .. } => Reply::Pieces(self.pieces(tx, 0..*len)),
        }
    }

    /// The whole string in one place, which for a paged one is a copy.
    pub fn bytes(&self, tx: &Tx) -> Blob {
        match self {
            Self::Whole(bytes) => bytes.clone(),
            Self::Paged { len, .. } => self.pieces(tx, 0..*len).concat().into(),
        }
    }

    pub fn byte(&self, tx: &Tx, index: usize) -> Option<u8> {
        (index < self.len()).then(|| match self {
            Self::Whole(bytes) => bytes[index],
            Self::Paged { pages, .. } => page(tx, pages, index / PAGE)[index % PAGE],
        })
    }

    /// The bytes in `range`, which lies within the string. None of them is copied.
    pub fn pieces(&self, tx: &Tx, range: Range<usize>) -> Vec<Bytes> {
        match self {
            Self::Whole(bytes) => vec![bytes.share().slice(range)],
            Self::Paged { pages, .. } => {
                parts(range).map(|(number, part)| page(tx, pages, number).slice(part)).collect()
            }
        }
    }

    /// An equal string that can be edited apart from this one.
    pub fn duplicate(&self, tx: &Tx) -> Self {
        let Self::Paged { len, pages } = self else { return self.clone() };
        let pages = pages.iter(tx).map(|(number, page)| (*number, page.clone())).collect();
        Self::Paged { len: *len, pages: Arc::new(pages) }
    }

    /// Writes `patch` at `offset`, padding with zeros. The caller stores the result in place of
    /// `self`, whose pages it has taken over.
    pub fn overwrite(&self, tx: &Tx, offset: usize, patch: &Blob) -> Self {
        let range = offset..offset + patch.len();
        let len = self.len().max(range.end);
        let pages = match self {
            _ if patch.len() == len => return Self::Whole(patch.clone()),
            Self::Whole(bytes) if len <= PAGE => {
                let mut bytes = bytes.to_vec();
                bytes.resize(len, 0);
                bytes[range].copy_from_slice(patch);
                return Self::Whole(bytes.into());
            }
            Self::Whole(bytes) => Arc::new(cut_into_pages(bytes)),
            Self::Paged { pages, .. } => Arc::clone(pages),
        };
        let mut patch = &patch[..];
        for (number, part) in parts(range) {
            let mut bytes = page(tx, &pages, number).to_vec();
            let (here, rest) = patch.split_at(part.len());
            bytes[part].copy_from_slice(here);
            pages.insert(tx, number, bytes.into());
            patch = rest;
        }
        Self::Paged { len, pages }
    }
}

fn page(tx: &Tx, pages: &Pages, number: usize) -> Bytes {
    pages.get(tx, &number).cloned().unwrap_or(Bytes::from_static(&ZEROS))
}

/// The full pages point into `whole`, which stays in memory until the last of them is replaced.
fn cut_into_pages(whole: &Blob) -> Pages {
    let whole = whole.share();
    let page = |bytes: &[u8]| match bytes.len() {
        PAGE => whole.slice_ref(bytes),
        short => [bytes, &ZEROS[short..]].concat().into(),
    };
    whole.chunks(PAGE).map(page).enumerate().collect()
}

/// Each page that `range` touches, with the part of that page that it covers.
fn parts(range: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
    (range.start / PAGE..range.end.div_ceil(PAGE)).map(move |number| {
        let base = number * PAGE;
        (number, range.start.saturating_sub(base)..PAGE.min(range.end - base))
    })
}
