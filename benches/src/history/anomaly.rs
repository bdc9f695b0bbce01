//! What the checker can find, and how it is printed.

use super::Attempt;
use std::fmt;

/// Why one attempt must come before another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// It ended before the other began.
    RealTime,
    /// The other read its write to this variable.
    WriteRead(usize),
    /// It read a value of this variable that the other overwrote.
    ReadWrite(usize),
    /// The other overwrote its write to this variable.
    WriteWrite(usize),
}

/// An attempt in a cycle, and why it must come before the next.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    /// The attempt.
    pub attempt: Attempt,
    /// Its tie to the next one.
    pub reason: Reason,
}

/// Proof that a history is wrong.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Anomaly {
    /// Each attempt must come before the next, and the last before the first.
    Cycle(Vec<Link>),
    /// The attempt read from this variable a value that no commit left there: it was never
    /// written, or was abandoned, undone or overwritten by its own writer.
    UncommittedRead(Attempt, usize, u64),
    /// The attempt read this variable and did not get its own latest write.
    OwnWriteMissed(Attempt, usize),
    /// The first attempt read a write of the second before the second had asked to commit.
    EarlyRead(Attempt, Box<Attempt>),
}

impl fmt::Display for Reason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Reason::RealTime => write!(f, "ended before the start of"),
            Reason::WriteRead(var) => write!(f, "wrote the x{var} that was read by"),
            Reason::ReadWrite(var) => write!(f, "read an x{var} that was overwritten by"),
            Reason::WriteWrite(var) => write!(f, "wrote an x{var} that was overwritten by"),
        }
    }
}

impl fmt::Display for Anomaly {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Anomaly::Cycle(links) => {
                write!(f, "a cycle of {}", links.len())?;
                for (i, Link { attempt, reason }) in links.iter().enumerate() {
                    let next = (i + 1) % links.len();
                    write!(f, "\n    T{i} ({attempt})\n       {reason} T{next}")?;
                }
                Ok(())
            }
            Anomaly::UncommittedRead(reader, var, value) => {
                write!(f, "a read of x{var}={value}, which no commit wrote\n    {reader}")
            }
            Anomaly::OwnWriteMissed(reader, var) => {
                write!(f, "a read of x{var} that missed the attempt's own write\n    {reader}")
            }
            Anomaly::EarlyRead(reader, writer) => {
                write!(f, "a read from an attempt that was still running")?;
                write!(f, "\n    reader: {reader}\n    writer: {writer}")
            }
        }
    }
}
