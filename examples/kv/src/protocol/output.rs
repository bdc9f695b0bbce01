//! Encoded replies on their way to a socket.

use std::collections::VecDeque;
use std::io::IoSlice;

use bytes::{Buf, Bytes};

use super::{Buffer, Reply, Version};
use crate::blob::{Blob, LONG};

/// A byte queue that copies short strings and shares long ones with the store.
#[derive(Debug, Default)]
pub struct Output {
    /// How the next reply is encoded.
    version: Version,
    /// What comes before `tail`, and its total length.
    pieces: VecDeque<Bytes>,
    pieces_len: usize,
    tail: Buffer,
}

impl Output {
    pub fn new(version: Version, capacity: usize) -> Self {
        Self { version, tail: Vec::with_capacity(capacity).into(), ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.pieces_len + self.tail.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn push(&mut self, reply: &Reply) {
        match (reply, self.version) {
            (Reply::Status(text), _) => self.line(b'+', text.as_bytes()),
            (Reply::Error(error), _) => self.line(b'-', error.as_bytes()),
            (Reply::Integer(value), _) => self.number(b':', *value),
            (Reply::Bulk(bytes), _) | (Reply::Verbatim(bytes), Version::Resp2) => {
                self.string(b'$', b"", bytes);
            }
            (Reply::Verbatim(text), Version::Resp3) => self.string(b'=', b"txt:", text),
            (Reply::Pieces(pieces), _) => {
                self.number(b'$', pieces.iter().map(Bytes::len).sum::<usize>());
                pieces.iter().for_each(|piece| self.piece(piece.clone()));
                self.copy(b"\r\n");
            }
            (Reply::Nil, Version::Resp2) => self.copy(b"$-1\r\n"),
            (Reply::NilArray, Version::Resp2) => self.copy(b"*-1\r\n"),
            (Reply::Nil | Reply::NilArray, Version::Resp3) => self.copy(b"_\r\n"),
            (Reply::Array(items), _)
            | (Reply::Map(items) | Reply::Set(items) | Reply::Push(items), Version::Resp2) => {
                self.aggregate(b'*', items.len(), items);
            }
            (Reply::Map(items), Version::Resp3) => self.aggregate(b'%', items.len() / 2, items),
            (Reply::Set(items), Version::Resp3) => self.aggregate(b'~', items.len(), items),
            (Reply::Push(items), Version::Resp3) => self.aggregate(b'>', items.len(), items),
            (Reply::Several(replies), _) => replies.iter().for_each(|reply| self.push(reply)),
            (Reply::SwitchTo(version), _) => self.version = *version,
        }
    }

    pub fn append(&mut self, other: Self) {
        other.pieces.into_iter().for_each(|piece| self.piece(piece));
        self.tail.append(other.tail);
    }

    /// Points `slices` at the first bytes to send, and gives those that it has used.
    pub fn front<'a, 's>(&'a self, slices: &'s mut [IoSlice<'a>]) -> &'s [IoSlice<'a>] {
        let parts = self.pieces.iter().map(|piece| &piece[..]).chain([self.tail.pending()]);
        let used = slices.iter_mut().zip(parts).map(|(slice, part)| *slice = IoSlice::new(part));
        let used = used.count();
        &slices[..used]
    }

    pub fn consume(&mut self, mut count: usize) {
        while let Some(piece) = self.pieces.front_mut() {
            let taken = count.min(piece.len());
            piece.advance(taken);
            self.pieces_len -= taken;
            count -= taken;
            if !piece.is_empty() {
                return;
            }
            self.pieces.pop_front();
        }
        // A long reply may have grown the queue by megabytes.
        self.pieces.shrink_to_fit();
        self.tail.consume(count);
    }

    fn aggregate(&mut self, kind: u8, count: usize, items: &[Reply]) {
        self.number(kind, count);
        items.iter().for_each(|item| self.push(item));
    }

    fn string(&mut self, kind: u8, prefix: &[u8], bytes: &Blob) {
        self.number(kind, prefix.len() + bytes.len());
        self.copy(prefix);
        if bytes.len() < LONG {
            self.copy(bytes);
        } else {
            self.piece(bytes.share());
        }
        self.copy(b"\r\n");
    }

    fn number(&mut self, kind: u8, value: impl itoa::Integer) {
        self.line(kind, itoa::Buffer::new().format(value).as_bytes());
    }

    fn line(&mut self, kind: u8, text: &[u8]) {
        let tail = self.tail.back(text.len() + 3);
        tail.push(kind);
        tail.extend_from_slice(text);
        tail.extend_from_slice(b"\r\n");
    }

    fn copy(&mut self, bytes: &[u8]) {
        self.tail.back(bytes.len()).extend_from_slice(bytes);
    }

    fn piece(&mut self, piece: Bytes) {
        if piece.len() < LONG {
            return self.copy(&piece);
        }
        self.pieces_len += self.tail.len() + piece.len();
        if !self.tail.is_empty() {
            self.pieces.push_back(Bytes::copy_from_slice(self.tail.pending()));
            self.tail.consume(self.tail.len());
        }
        self.pieces.push_back(piece);
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::protocol::seeded;

    /// Takes at most `limit` bytes, as a socket would.
    fn send(output: &mut Output, limit: usize, sent: &mut Vec<u8>) {
        let mut slices = [IoSlice::new(&[]); 3];
        let before = sent.len();
        for slice in output.front(&mut slices) {
            sent.extend_from_slice(&slice[..slice.len().min(limit - (sent.len() - before))]);
        }
        output.consume(sent.len() - before);
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, ..seeded() })]

        #[test]
        fn copied_and_shared_strings_leave_in_order(
            steps in vec((vec(select(&[0, 5, LONG - 1, LONG, 3 * LONG]), 0..4), 0..4 * LONG), 0..8),
        ) {
            let (mut output, mut sent, mut expected) = (Output::default(), vec![], vec![]);
            for (lens, limit) in steps {
                let mut step = Output::default();
                for len in lens {
                    let bytes: Vec<_> = (0..len).map(|n| (n % 251) as u8).collect();
                    expected.extend([format!("${len}\r\n").as_bytes(), &bytes, b"\r\n"].concat());
                    step.push(&Reply::Bulk(bytes.into()));
                }
                output.append(step);
                send(&mut output, limit, &mut sent);
                prop_assert_eq!(sent.len() + output.len(), expected.len());
            }
            while !output.is_empty() {
                send(&mut output, LONG + 1, &mut sent);
            }
            prop_assert!(sent == expected);
        }
    }
}
