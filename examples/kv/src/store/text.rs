//! String values.
//!
//! A transaction never changes a value that an older snapshot may be reading, so editing a string
//! means copying it. A long string that gets edited is therefore cut into pages, and `APPEND`,
//! `SETRANGE` and `SETBIT` copy only the pages that they touch.

use std::ops::Range;

use tvar::{TOrdMap, Tx};

use crate::blob::Blob;

const PAGE: usize = 4096;

#[derive(Clone)]
pub enum Text {
    Whole(Blob),
    /// Page `n` holds bytes from `n * PAGE` on. A page that is missing holds zeros.
    Paged {
        len: usize,
        pages: TOrdMap<usize, Box<[u8; PAGE]>>,
    },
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

    pub fn bytes(&self, tx: &Tx) -> Blob {
        match self {
            Self::Whole(bytes) => bytes.clone(),
            Self::Paged { len, .. } => self.slice(tx, 0..*len),
        }
    }

    /// The bytes in `range`, which lies within the string.
    pub fn slice(&self, tx: &Tx, range: Range<usize>) -> Blob {
        let pages = match self {
            Self::Whole(bytes) => return Blob::new(&bytes[range]),
            Self::Paged { pages, .. } => pages,
        };
        let mut bytes = Vec::with_capacity(range.len());
        for (number, part) in parts(range) {
            bytes.extend_from_slice(&pages.get(tx, &number).map_or(&[0; PAGE], |page| page)[part]);
        }
        Blob::new(bytes)
    }

    /// Writes `patch` at `offset`, padding with zeros. The caller stores the result in place of
    /// `self`, whose pages it has taken over.
    pub fn overwrite(&self, tx: &Tx, offset: usize, mut patch: &[u8]) -> Self {
        let range = offset..offset + patch.len();
        let len = self.len().max(range.end);
        match self {
            Self::Whole(bytes) if len <= PAGE => {
                let mut bytes = bytes.to_vec();
                bytes.resize(len, 0);
                bytes[range].copy_from_slice(patch);
                Self::Whole(Blob::new(bytes))
            }
            Self::Whole(bytes) => {
                let empty = Self::Paged { len: 0, pages: TOrdMap::new() };
                empty.overwrite(tx, 0, bytes).overwrite(tx, offset, patch)
            }
            Self::Paged { pages, .. } => {
                for (number, part) in parts(range) {
                    let old = pages.get(tx, &number);
                    let mut page = old.cloned().unwrap_or_else(|| Box::new([0; PAGE]));
                    let (here, rest) = patch.split_at(part.len());
                    page[part].copy_from_slice(here);
                    pages.insert(tx, number, page);
                    patch = rest;
                }
                Self::Paged { len, pages: pages.clone() }
            }
        }
    }
}

/// Each page that `range` touches, with the part of that page that it covers.
fn parts(range: Range<usize>) -> impl Iterator<Item = (usize, Range<usize>)> {
    (range.start / PAGE..range.end.div_ceil(PAGE)).map(move |number| {
        let base = number * PAGE;
        (number, range.start.saturating_sub(base)..PAGE.min(range.end - base))
    })
}
