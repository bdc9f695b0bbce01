//! Seeded random commands, mostly valid, over a few keys so that they meet.

/// In these templates a lower-case word is a kind of argument, `a|b` is a choice, `a+b` is two
/// words, and `a?` is there half the time. A `crowd` is enough items to fill a page of a list.
pub const DATA: &[&str] = &[
    "SET key value NX|XX? GET? EX+ttl|PX+ttl|EXAT+time|PXAT+time|KEEPTTL?",
    "SET key value NX|XX|GET|KEEPTTL|PERSIST|EX+ttl NX|XX|EX+ttl|PX+ttl",
    "SET|SETNX|GETSET|APPEND key value|number|float",
    "SETEX|PSETEX key ttl value",
    "GET|GETDEL|STRLEN|TYPE|PERSIST|INCR|DECR key",
    "GETEX key EX+ttl|PX+ttl|EXAT+time|PXAT+time|PXAT+1|EX+0|PERSIST? PERSIST|NX?",
    "MSET|MSETNX key value key+value?",
    "MGET|EXISTS|TOUCH|DEL|UNLINK key key?",
    "GETRANGE|SUBSTR key index|offset index|offset",
    "SETRANGE key index|offset value",
    "SETBIT key index|offset 0|1",
    "GETBIT key index|offset",
    "INCRBY|DECRBY key number",
    "INCRBYFLOAT key float|number",
    "LCS key key LEN? IDX? MINMATCHLEN+index? WITHMATCHLEN?",
    "RENAME|RENAMENX key key",
    "COPY key key REPLACE? DB+0?",
    "EXPIRE|PEXPIRE key ttl|ttl|ttl|0|-1 NX|XX|GT|LT? XX|LT?",
    "EXPIREAT|PEXPIREAT key time|time|time|1 NX|XX|GT|LT?",
    "LPUSH|RPUSH key item item? item+item+item?",
    "LPUSH|RPUSH key item item?",
    "LPUSHX|RPUSHX key item item?",
    "LPOP|RPOP key index?",
    "LPUSH|RPUSH key crowd crowd crowd? crowd?",
    "LINDEX|LPOP|RPOP key far",
    "LSET|LREM key far item",
    "LRANGE|LTRIM key far far",
    "LLEN key",
    "LINDEX key index",
    "LSET|LREM key index item",
    "LRANGE|LTRIM key index index",
    "LINSERT key BEFORE|AFTER item item",
    "LPOS key item RANK+index? COUNT+index? MAXLEN+index?",
    "LMOVE key key end end",
    "RPOPLPUSH key key",
    "LMPOP 1+key|2+key+key|index+key end COUNT+index?",
    "PUBLISH|SPUBLISH channel item",
    "PUBSUB NUMPAT|NUMSUB+channel+channel|SHARDNUMSUB+channel",
    "DBSIZE|PING|ECHO+value|SELECT+0|UNWATCH|CLIENT+GETNAME|CLIENT+SETNAME+item|NOPE+item",
];

/// These keep lists short and keys free, so that several clients often wait for one key.
pub const QUEUEING: &[&str] = &[
    "LPUSH|RPUSH key item item?",
    "LPOP|RPOP key 9",
    "LMOVE key key end end",
    "RENAME|COPY key key",
    "DEL key key",
];

pub const BLOCKING: &[&str] = &[
    "BLPOP|BRPOP key key? 0|1000",
    "BLMOVE key key end end 0",
    "BRPOPLPUSH key key 0",
    "BLMPOP 0 1+key|2+key+key end COUNT+index?",
];

pub const TRANSACTION: &[&str] =
    &["WATCH key key?", "MULTI", "MULTI", "EXEC", "EXEC", "EXEC", "DISCARD|RESET"];

/// Commands whose replies come in any order, or move with the clock.
pub const INEXACT: &[&str] = &[
    "KEYS pattern",
    "PUBSUB CHANNELS|SHARDCHANNELS pattern?",
    "TTL|PTTL|EXPIRETIME|PEXPIRETIME key",
];

pub const SUBSCRIBER: &[&str] = &[
    "SUBSCRIBE|UNSUBSCRIBE|SSUBSCRIBE|SUNSUBSCRIBE channel channel?",
    "PSUBSCRIBE|PUNSUBSCRIBE pattern",
    "PING|GET+key|RESET",
];

/// No small positive number is here, so that damage never makes a key expire in mid-test.
const JUNK: &[&str] = &["", "junk", "-1", "0", "1.5", "007", "9223372036854775808", "NX", "COUNT"];

pub type Words = Vec<Vec<u8>>;

pub struct Generator {
    random: fastrand::Rng,
    expiries: u64,
}

impl Generator {
    pub fn new(seed: u64) -> Self {
        Self { random: fastrand::Rng::with_seed(seed), expiries: 0 }
    }

    pub fn below(&mut self, limit: usize) -> usize {
        self.random.usize(..limit)
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    pub fn command(&mut self, templates: &[&str]) -> Words {
        let mut words = Vec::new();
        for part in self.pick(templates).split(' ') {
            if part.ends_with('?') && self.random.bool() {
                continue;
            }
            let choice = self.pick(&part.trim_end_matches('?').split('|').collect::<Vec<_>>());
            let choice = choice.replace("crowd", &["item"; 19].join("+"));
            words.extend(choice.split('+').map(|word| self.word(word)));
        }
        words
    }

    /// A command that now and then has an argument missing, added or wrong.
    pub fn damaged_command(&mut self, templates: &[&str]) -> Words {
        let mut words = self.command(templates);
        let position = self.random.usize(1..=words.len());
        match self.below(40) {
            0 if words.len() > 1 => drop(words.pop()),
            1 => words.push(self.pick(JUNK).into()),
            2 | 3 if position < words.len() => words[position] = self.pick(JUNK).into(),
            _ => {}
        }
        words
    }

    fn word(&mut self, kind: &str) -> Vec<u8> {
        match kind {
            "key" => self.pick(&[&b"a"[..], b"b", b"ab", b"list", b"\xff\0\r\n", b""]).into(),
            "item" => self.pick(&["x", "y", "z", "an item too long to be held inline"]).into(),
            "value" => (0..self.below(30)).map(|_| self.pick(b"abc1 \0\xff")).collect(),
            "channel" => self.pick(&["a", "b", "ab", "]", "-", ""]).into(),
            "pattern" => (0..=self.below(4)).map(|_| self.pick(b"ab***?[]^-\\")).collect(),
            "end" => self.pick(&["LEFT", "right"]).into(),
            "index" => self.random.i64(-6..=6).to_string().into(),
            "far" => self.random.i64(-70..=70).to_string().into(),
            "offset" => {
                self.pick(&["-5000", "100", "4090", "4096", "9000", "9223372036854775807"]).into()
            }
            "number" => {
                let (small, any) = (self.random.i64(-99..=99), self.random.i64(..));
                self.pick(&[small, small, small, any, i64::MAX, i64::MIN]).to_string().into()
            }
            "float" => {
                let (digits, exponent) = (self.random.i32(..), self.random.i32(-30..20));
                let random = format!("{digits}e{exponent}");
                self.pick(&[
                    &random, &random, &random, "0.1", "-.5", "0x1.8p2", "inf", "1e4932", " 1",
                ])
                .into()
            }
            // Far off, and far apart, so that the two servers' clocks cannot change a comparison.
            "ttl" | "time" => {
                self.expiries += 1;
                let base = if kind == "ttl" { 1_000_000_000 } else { 9_000_000_000_000 };
                (base + self.expiries * 7919 % 100_003 * 1_000_000).to_string().into()
            }
            literal => literal.into(),
        }
    }
}
