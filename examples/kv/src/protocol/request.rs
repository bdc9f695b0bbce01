//! The request parser.
//!
//! A request is a flat array of bulk strings, or one inline line, so nothing nests. The parser
//! resumes where the input ran out, and fills memory only with bytes that have arrived.

use super::{Buffer, inline};
use crate::blob::{Blob, LONG};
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
    arriving: Option<LongArgument>,
}

/// An argument that is gathered in the memory where it will stay, so that it is never there twice.
#[derive(Debug)]
struct LongArgument {
    bytes: Vec<u8>,
    len: usize,
}

impl LongArgument {
    /// Takes what belongs to the argument from the start of `input`, and says how much that was.
    fn fill(&mut self, input: &[u8]) -> Result<usize> {
        /// The last move then copies a sixteenth of the argument, and a client that only claims a
        /// length reserves at most sixteen times the addresses that it has filled.
        const GROWTH: usize = 16;

        let input = &input[..input.len().min(self.len - self.bytes.len())];
        let needed = self.bytes.len() + input.len();
        if needed > self.bytes.capacity() {
            let mut capacity = self.len;
            while capacity / GROWTH >= needed {
                capacity /= GROWTH;
            }
            let reserved = self.bytes.try_reserve_exact(capacity - self.bytes.len());
            reserved.map_err(|_| Error::fixed("OOM not enough memory for the request"))?;
        }
        self.bytes.extend_from_slice(input);
        Ok(input.len())
    }
}

impl Parser {
    /// Takes the next whole request from `input`. After an error the stream cannot be trusted.
    pub fn next(&mut self, input: &mut Buffer, limits: RequestLimits) -> Result<Option<Request>> {
        while let Some(&first) = input.pending().first() {
            let used = match (self.missing, first) {
                (0, b'*') => self.array_header(input.pending())?,
                (0, _) => self.inline(input.pending())?,
                _ if self.arriving.is_some() => self.long_argument(input.pending())?,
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

    // Each of the next four gives the number of bytes it used, or `None` if it needs more.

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
        if len >= LONG {
            self.arriving = Some(LongArgument { bytes: Vec::new(), len });
            return Ok(Some(start));
        }
        // Like Redis, skip the two bytes that end the argument without looking at them.
        let used = start + len + 2;
        if input.len() < used {
            return Ok(None);
        }
        self.accept(Blob::new(&input[start..start + len]));
        Ok(Some(used))
    }

    fn long_argument(&mut self, input: &[u8]) -> Result<Option<usize>> {
        if let Some(argument) = &mut self.arriving
            && argument.bytes.len() < argument.len
        {
            return argument.fill(input).map(Some);
        }
        let Some(argument) = self.arriving.take_if(|_| input.len() >= 2) else { return Ok(None) };
        self.accept(argument.bytes.into());
        Ok(Some(2))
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

    fn accept(&mut self, argument: Blob) {
        self.bytes += footprint(argument.len());
        self.missing -= 1;
        self.arguments.push(argument);
    }
}

/// Once a line such as `$5\r\n` is whole: its number, if valid, and its length.
fn header(input: &[u8], too_long: &str) -> Result<Option<(Option<i64>, usize)>> {
    // Nearly every header has one digit or two.
    let value = |digit: u8| i64::from(digit - b'0');
    match *input {
        [_, ones @ b'0'..=b'9', b'\r', _, ..] => return Ok(Some((Some(value(ones)), 4))),
        [_, tens @ b'1'..=b'9', ones @ b'0'..=b'9', b'\r', _, ..] => {
            return Ok(Some((Some(10 * value(tens) + value(ones)), 5)));
        }
        _ => {}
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
    use crate::protocol::seeded;

    const LIMITS: RequestLimits =
        RequestLimits { argument_bytes: 2 * LONG, request_bytes: 4 * LONG };

    /// The requests in `stream`, fed `chunk` bytes at a time, and the error that ended them.
    fn parse(stream: &[u8], chunk: usize) -> (Vec<Request>, Option<Error>) {
        let (mut parser, mut input, mut requests) = (Parser::default(), Buffer::default(), vec![]);
        for bytes in stream.chunks(chunk) {
            input.append(bytes.to_vec().into());
            while let Some(parsed) = parser.next(&mut input, LIMITS).transpose() {
                match parsed {
                    Ok(request) => requests.push(request),
                    Err(error) => return (requests, Some(error)),
                }
            }
        }
        (requests, None)
    }

    fn encode(requests: &[Request]) -> Vec<u8> {
        let mut stream = Vec::new();
        for request in requests {
            stream.extend(format!("*{}\r\n", request.len()).bytes());
            for word in request {
                stream.extend([format!("${}\r\n", word.len()).as_bytes(), word, b"\r\n"].concat());
            }
        }
        stream
    }

    fn requests() -> impl Strategy<Value = Vec<Request>> {
        vec(vec(vec(any::<u8>(), 0..40).prop_map(Blob::new), 1..6), 0..6)
    }

    /// Pieces of the protocol in any order, mixed with random bytes.
    fn noise() -> impl Strategy<Value = Vec<u8>> {
        let pieces: Vec<_> = "*|$|*2\r\n|$1\r\n|$1\r\na\r\n|\r\n|\r|\n|-|0|8193|4194305|\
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
            prop_assert_eq!(parse(&encode(&requests), chunk), (requests, None));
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
    fn long_arguments_survive_any_chunking() {
        let word = |len| Blob::from((0..len).map(|n| (n % 251) as u8).collect::<Vec<_>>());
        let requests = vec![vec![word(LONG), word(3), word(LONG - 1)], vec![word(2 * LONG)]];
        for chunk in [1, 2, 7, LONG, LONG + 12, usize::MAX] {
            assert!(parse(&encode(&requests), chunk) == (requests.clone(), None), "{chunk}");
        }
    }

    #[test]
    fn a_claimed_length_reserves_little_until_the_bytes_come() {
        let mut argument = LongArgument { bytes: Vec::new(), len: 1 << 29 };
        for _ in 0..1000 {
            assert_eq!(argument.fill(&[0; 100]), Ok(100));
            assert!(argument.bytes.capacity() <= 16 * argument.bytes.len());
        }
    }

    #[test]
    fn empty_arguments_count_against_the_request_limit() {
        let stream = format!("*1000\r\n{}", "$0\r\n\r\n".repeat(700));
        assert_eq!(parse(stream.as_bytes(), 7), (vec![], Some(REQUEST_TOO_LARGE)));
    }
}
