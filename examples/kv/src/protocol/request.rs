//! The request parser.
//!
//! A request is a flat array of bulk strings, or one inline line, so nothing nests. The parser
//! resumes where the input ran out, and allocates only for bytes that have arrived.

use super::{Buffer, inline};
use crate::blob::Blob;
use crate::error::{Error, Result};
use crate::number::parse_integer;

const MAX_LINE: usize = 64 * 1024;
const MAX_ARGUMENTS: usize = 4 * 1024 * 1024;

pub const REQUEST_TOO_LARGE: Error = Error::fixed(
    "ERR Protocol error: request exceeds maximum allowed size (client-query-buffer-limit)",
);

/// A command's name, then its arguments. Never empty.
pub type Request = Vec<Blob>;

#[derive(Clone, Copy, Debug)]
pub struct RequestLimits {
    pub argument_bytes: usize,
    pub request_bytes: usize,
}

/// What an argument of this length counts against [`RequestLimits::request_bytes`].
pub fn footprint(len: usize) -> usize {
    size_of::<Blob>() + len
}

#[derive(Debug, Default)]
pub struct Parser {
    /// The part of an array that has been read, and its footprint.
    arguments: Request,
    bytes: usize,
    /// How many arguments that array still lacks.
    missing: usize,
}

impl Parser {
    /// Takes the next whole request from `input`. After an error the stream cannot be trusted.
    pub fn next(&mut self, input: &mut Buffer, limits: RequestLimits) -> Result<Option<Request>> {
        while let Some(&first) = input.pending().first() {
            let used = match (self.missing, first) {
                (0, b'*') => self.array_header(input.pending())?,
                (0, _) => self.inline(input.pending())?,
                _ => self.argument(input.pending(), limits)?,
            };
            let Some(used) = used else { break };
            input.consume(used);
            if self.missing == 0 && !self.arguments.is_empty() {
                return Ok(Some(std::mem::take(self).arguments));
            }
        }
        Ok(None)
    }

    // Each of the next three gives the number of bytes it used, or `None` if it needs more.

    fn array_header(&mut self, input: &[u8]) -> Result<Option<usize>> {
        let Some((count, used)) = header(input, "too big mbulk count string")? else {
            return Ok(None);
        };
        self.missing = count
            .and_then(|count| usize::try_from(count.max(0)).ok())
            .filter(|&count| count <= MAX_ARGUMENTS)
            .ok_or_else(|| malformed("invalid multibulk length"))?;
        self.arguments = Vec::with_capacity(self.missing.min(16));
        Ok(Some(used))
    }

    fn argument(&mut self, input: &[u8], limits: RequestLimits) -> Result<Option<usize>> {
        if input[0] != b'$' {
            return Err(Error::quoting(
                "ERR Protocol error: expected '$', got '",
                &input[..1],
                "'",
            ));
        }
        let Some((len, start)) = header(input, "too big bulk count string")? else {
            return Ok(None);
        };
        let len = len
            .and_then(|len| usize::try_from(len).ok())
            .filter(|&len| len <= limits.argument_bytes)
            .ok_or_else(|| malformed("invalid bulk length"))?;
        if self.bytes + footprint(len) > limits.request_bytes {
            return Err(REQUEST_TOO_LARGE);
        }
        // Like Redis, skip the two bytes that end the argument without looking at them.
        let used = start + len + 2;
        if input.len() < used {
            return Ok(None);
        }
        self.arguments.push(Blob::new(&input[start..start + len]));
        self.bytes += footprint(len);
        self.missing -= 1;
        Ok(Some(used))
    }

    fn inline(&mut self, input: &[u8]) -> Result<Option<usize>> {
        let Some(end) = line_end(input, b'\n', "too big inline request")? else {
            return Ok(None);
        };
        if input[..end].contains(&0) {
            return Err(malformed("NUL byte in inline request"));
        }
        self.arguments = inline::split(&input[..end])
            .ok_or_else(|| malformed("unbalanced quotes in request"))?;
        Ok(Some(end + 1))
    }
}

/// Once a line such as `$5\r\n` is whole: its number, if valid, and its length.
fn header(input: &[u8], too_long: &str) -> Result<Option<(Option<i64>, usize)>> {
    if let [_, digit @ b'0'..=b'9', b'\r', _, ..] = input {
        return Ok(Some((Some((digit - b'0').into()), 4)));
    }
    let end = line_end(input, b'\r', too_long)?.filter(|end| end + 2 <= input.len());
    Ok(end.map(|end| (parse_integer(&input[1..end]), end + 2)))
}

fn line_end(input: &[u8], terminator: u8, too_long: &str) -> Result<Option<usize>> {
    match input.iter().take(MAX_LINE + 1).position(|&byte| byte == terminator) {
        None if input.len() > MAX_LINE => Err(malformed(too_long)),
        end => Ok(end),
    }
}

fn malformed(cause: &str) -> Error {
    Error::new(format!("ERR Protocol error: {cause}"))
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::sample::select;

    use super::*;
    use crate::protocol::{Reply, seeded};

    const LIMITS: RequestLimits = RequestLimits { argument_bytes: 64, request_bytes: 1024 };

    /// The requests in `stream`, fed `chunk` bytes at a time, and the error that ended them.
    fn parse(stream: &[u8], chunk: usize) -> (Vec<Request>, Option<Error>) {
        let (mut parser, mut input, mut requests) = (Parser::default(), Buffer::default(), vec![]);
        for bytes in stream.chunks(chunk) {
            input.append(bytes.to_vec());
            while let Some(parsed) = parser.next(&mut input, LIMITS).transpose() {
                match parsed {
                    Ok(request) => requests.push(request),
                    Err(error) => return (requests, Some(error)),
                }
            }
        }
        (requests, None)
    }

    fn requests() -> impl Strategy<Value = Vec<Request>> {
        vec(vec(vec(any::<u8>(), 0..40).prop_map(Blob::new), 1..6), 0..6)
    }

    /// Pieces of the protocol in any order, mixed with random bytes.
    fn noise() -> impl Strategy<Value = Vec<u8>> {
        let pieces: Vec<_> = "*|$|*2\r\n|$1\r\n|$1\r\na\r\n|\r\n|\r|\n|-|0|65|4194305|\
                              9223372036854775807|\"|'|\\|\\x4| |a"
            .split('|')
            .map(|piece| piece.as_bytes().to_vec())
            .collect();
        vec(prop_oneof![9 => select(pieces), 1 => vec(any::<u8>(), 1)], 0..40)
            .prop_map(|pieces| pieces.concat())
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn arrays_survive_any_chunking(requests in requests(), chunk in 1..50_usize) {
            let mut stream = Vec::new();
            requests.iter().for_each(|request| Reply::array(request).encode(&mut stream));
            prop_assert_eq!(parse(&stream, chunk), (requests, None));
        }

        #[test]
        fn quoted_inline_words_survive_any_chunking(requests in requests(), chunk in 1..50_usize) {
            let mut stream = String::new();
            for request in &requests {
                stream.extend(request.iter().map(|word| format!("\"{}\" ", word.escape_ascii())));
                stream.push_str("\r\n");
            }
            prop_assert_eq!(parse(stream.as_bytes(), chunk), (requests, None));
        }

        #[test]
        fn noise_is_read_the_same_however_it_arrives(stream in noise(), chunk in 1..9_usize) {
            let whole = parse(&stream, usize::MAX);
            prop_assert!(whole.0.iter().all(|request| !request.is_empty()));
            prop_assert_eq!(parse(&stream, chunk), whole);
        }
    }

    #[test]
    fn empty_arguments_count_against_the_request_limit() {
        let stream = format!("*1000\r\n{}", "$0\r\n\r\n".repeat(50));
        assert_eq!(parse(stream.as_bytes(), 7), (vec![], Some(REQUEST_TOO_LARGE)));
    }
}
