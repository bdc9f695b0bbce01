//! Single bits of strings. Bit 0 is the highest bit of the first byte.

use super::strings::update;
use super::{Call, Command, KEY, command};
use crate::blob::Blob;
use crate::error::{Error, Result};
use crate::number::parse_integer;
use crate::protocol::Reply;
use crate::store::Text;

pub const COMMANDS: &[Command] = &[
    command("getbit", 3, "readonly fast", KEY, getbit),
    command("setbit", 4, "write denyoom", KEY, setbit),
];

/// The byte that the call's offset falls in, and the mask of its bit.
fn locate(call: &Call) -> Result<(usize, u8)> {
    parse_integer(&call.request[2])
        .and_then(|offset| usize::try_from(offset).ok())
        .map(|offset| (offset / 8, 0x80 >> (offset % 8)))
        .filter(|(index, _)| *index < call.db.settings().request_limits.argument_bytes)
        .ok_or(Error::fixed("ERR bit offset is not an integer or out of range"))
}

fn stored_byte(call: &Call, index: usize) -> Result<Option<u8>> {
    Ok(call.db.text(call.key())?.and_then(|text| text.byte(call.db.tx, index)))
}

fn getbit(call: &Call) -> Result<Reply> {
    let (index, mask) = locate(call)?;
    Ok((stored_byte(call, index)?.unwrap_or(0) & mask != 0).into())
}

fn setbit(call: &Call) -> Result<Reply> {
    let (index, mask) = locate(call)?;
    let bit = match &call.request[3][..] {
        b"0" => 0,
        b"1" => mask,
        _ => return Err(Error::fixed("ERR bit is not an integer or out of range")),
    };
    let stored = stored_byte(call, index)?;
    let old = stored.unwrap_or(0);
    let (new, old_bit) = ((old & !mask) | bit, old & mask != 0);
    if stored == Some(new) {
        return Ok(old_bit.into());
    }
    update(call, "setbit", |text| {
        Ok((
            text.unwrap_or(&Text::default()).overwrite(call.db.tx, index, &Blob::new([new])),
            old_bit.into(),
        ))
    })
}
