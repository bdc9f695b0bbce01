//! The kinds of value that a parameter can take.

use std::ops::RangeInclusive;

use super::{Refusal, Settings};
use crate::number::parse_integer;

pub enum Format {
    YesOrNo,
    Integer(RangeInclusive<i64>),
    /// A number of bytes, such as `100` or `2gb`.
    Memory,
    OneOf(&'static [&'static str]),
    Any,
}

impl Format {
    /// Checks `value`, and gives it as `CONFIG GET` will show it.
    pub fn normalize(&self, value: &str) -> Result<String, Refusal> {
        let lower = value.to_ascii_lowercase();
        match self {
            Self::YesOrNo if lower == "yes" || lower == "no" => Ok(lower),
            Self::YesOrNo => Err("argument must be 'yes' or 'no'".into()),
            Self::Integer(range) => Ok(integer(value, range.clone())?.to_string()),
            Self::Memory => Ok(memory(value, 0)?.to_string()),
            Self::OneOf(choices) if choices.contains(&lower.as_str()) => Ok(lower),
            Self::OneOf(choices) => {
                Err(format!("argument(s) must be one of the following: {}", choices.join(", ")))
            }
            Self::Any => Ok(value.into()),
        }
    }
}

fn within(value: i64, range: RangeInclusive<i64>) -> Result<i64, Refusal> {
    if range.contains(&value) {
        Ok(value)
    } else {
        Err(format!("argument must be between {} and {} inclusive", range.start(), range.end()))
    }
}

pub fn integer(value: &str, range: RangeInclusive<i64>) -> Result<i64, Refusal> {
    let value = parse_integer(value.as_bytes());
    within(value.ok_or("argument couldn't be parsed into an integer")?, range)
}

pub fn memory(value: &str, least: usize) -> Result<usize, Refusal> {
    let digits = value.bytes().take_while(u8::is_ascii_digit).count();
    let unit = match &value[digits..].to_ascii_lowercase()[..] {
        "" | "b" => Some(1),
        "k" => Some(1000),
        "m" => Some(1_000_000),
        "g" => Some(1_000_000_000),
        "kb" => Some(1 << 10),
        "mb" => Some(1 << 20),
        "gb" => Some(1 << 30),
        _ => None,
    };
    let bytes = unit.and_then(|unit| value[..digits].parse::<i64>().ok()?.checked_mul(unit));
    let bytes = bytes.ok_or("argument must be a memory value")?;
    Ok(within(bytes, least as i64..=isize::MAX as i64)? as usize)
}

pub fn show_output_limits(settings: &Settings) -> String {
    let show = |limit| if limit == usize::MAX { 0 } else { limit };
    let (normal, pubsub) = (show(settings.reply_bytes), show(settings.backlog_bytes));
    format!("normal {normal} 0 0 slave 0 0 0 pubsub {pubsub} 0 0")
}

/// Reads groups of `class hard-limit soft-limit seconds`. Only the hard limits are used.
pub fn set_output_limits(settings: &mut Settings, value: &str) -> Result<(), Refusal> {
    let words: Vec<_> = value.split(' ').collect();
    let (groups, []) = words.as_chunks() else {
        return Err("Wrong number of arguments in buffer limit configuration.".into());
    };
    for [class, hard, soft, seconds] in groups {
        let limit = match &class.to_ascii_lowercase()[..] {
            "normal" => &mut settings.reply_bytes,
            "pubsub" => &mut settings.backlog_bytes,
            "replica" | "slave" => &mut 0,
            _ => return Err("Invalid client class specified in buffer limit configuration.".into()),
        };
        let (Ok(hard), Ok(_), Ok(_)) = (memory(hard, 0), memory(soft, 0), seconds.parse::<u32>())
        else {
            return Err(
                "Error in hard, soft or soft_seconds setting in buffer limit configuration.".into(),
            );
        };
        *limit = if hard == 0 { usize::MAX } else { hard };
    }
    Ok(())
}
