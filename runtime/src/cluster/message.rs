//! Messages as the database holds them, and the partition that each belongs to.

use std::time::{Duration, SystemTime};

/// A partition's number.
pub(super) type PartitionId = i32;

/// One actor: the name of its type, and its key as JSON.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Address {
    pub actor: String,
    pub key: String,
}

impl Address {
    /// Part of the format: 64-bit FNV-1a of the name, a zero byte and the key, then SplitMix64's
    /// finalizer, since FNV's low bits depend only on the low bits of each byte.
    pub fn partition(&self, partitions: u32) -> PartitionId {
        let bytes = self.actor.bytes().chain([0]).chain(self.key.bytes());
        let mut hash = bytes.fold(0xcbf2_9ce4_8422_2325_u64, |hash, byte| {
            (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3)
        });
        hash = (hash ^ (hash >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        hash = (hash ^ (hash >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((hash ^ (hash >> 31)) % u64::from(partitions)) as PartitionId
    }

    pub fn bytes(&self) -> usize {
        self.actor.len() + self.key.len()
    }
}

/// When a scheduled message is due, in microseconds on the database's clock.
#[derive(Clone, Copy, Debug)]
pub(super) struct Due {
    pub micros: i64,
    /// Whether it counts from when it is saved, and not from 1970.
    pub is_delay: bool,
}

impl Due {
    pub fn after(delay: Duration) -> Self {
        Self { micros: micros(delay), is_delay: true }
    }

    pub fn at(time: SystemTime) -> Self {
        let since_1970 = time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        Self { micros: micros(since_1970), is_delay: false }
    }
}

/// A message that is yet to be saved.
#[derive(Debug)]
pub(super) struct Outgoing {
    pub partition: PartitionId,
    pub to: Address,
    pub body: String,
    pub due: Option<Due>,
    /// The number under which an asker awaits the reply.
    pub ticket: Option<i64>,
}

impl Outgoing {
    /// Its size, with an allowance for the rest of its row.
    pub fn bytes(&self) -> usize {
        self.to.bytes() + self.body.len() + 128
    }
}

/// A saved message that is yet to take effect.
#[derive(Debug)]
pub(super) struct Incoming {
    pub partition: PartitionId,
    /// Orders the messages of a partition.
    pub id: i64,
    pub to: Address,
    pub body: String,
    pub ticket: Option<i64>,
}

/// A reply as JSON, or why the message became a dead letter.
pub(super) type Answer = Result<String, String>;

/// Rounds up, so that nothing is early, and leaves room to add the present time.
pub(super) fn micros(duration: Duration) -> i64 {
    duration.as_nanos().div_ceil(1000).min(1 << 62) as i64
}

/// A negative time is zero.
pub(super) fn duration(micros: i64) -> Duration {
    Duration::from_micros(micros.max(0).unsigned_abs())
}
