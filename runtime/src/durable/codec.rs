//! Names, keys and values as text that any database holds. JSON escapes NUL, which SQL cannot.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::Error;
use super::error::ErrorKind::{Corrupt, Invalid, TooLarge, Unstorable};

/// The most bytes in the name of a store or a collection.
pub const MAX_NAME_BYTES: usize = 128;
/// The most bytes in a key's JSON.
pub const MAX_KEY_BYTES: usize = 1024;
/// The most bytes in a value's JSON.
pub const MAX_VALUE_BYTES: usize = 8 << 20;

/// What a store can hold as a key or a value. Every type with these traits has it.
///
/// It is stored as JSON. Each write decodes its own JSON and compares, and aborts with
/// [`Unstorable`](super::ErrorKind::Unstorable) unless the two are equal. So nothing comes back
/// different after a restart. That refuses NaN, the infinities, `Some(None)`, an inner map with
/// tuple keys, a skipped field that is not its default, and nesting 128 deep.
///
/// A key's JSON names its row, so the key that is read back must give the same text again. A write
/// checks that too, but cannot catch an order that varies by chance: keep `HashSet` out of keys.
pub trait Data: Serialize + DeserializeOwned + PartialEq + Clone + Send + Sync + 'static {}

impl<T: Serialize + DeserializeOwned + PartialEq + Clone + Send + Sync + 'static> Data for T {}

/// A name as it is stored: a JSON string without its quotes, so that a plain name stays plain.
pub(crate) fn encode_name(name: &str) -> Result<String, Error> {
    if !(1..=MAX_NAME_BYTES).contains(&name.len()) {
        let length = name.len();
        return Err(
            Invalid.because(format!("a name has 1 to {MAX_NAME_BYTES} bytes, not {length}"))
        );
    }
    let quoted = serde_json::Value::from(name).to_string();
    Ok(quoted[1..quoted.len() - 1].to_owned())
}

pub(crate) fn encode_key<K: Data>(key: &K) -> Result<String, Error> {
    let (text, decoded) = encode("key", key, MAX_KEY_BYTES)?;
    // `decode_key` would refuse it, and with it the whole store.
    if !is_written_as(&decoded, &text) {
        return Err(Unstorable.because("the key would be written differently once it is read back"));
    }
    Ok(text)
}

pub(crate) fn encode_value<V: Data>(value: &V) -> Result<String, Error> {
    encode("value", value, MAX_VALUE_BYTES).map(|(text, _)| text)
}

/// Gives the text, and what it reads back as.
fn encode<T: Data>(what: &str, data: &T, limit: usize) -> Result<(String, T), Error> {
    let refuse = |cause: &dyn std::fmt::Display| {
        Unstorable.because(format!("the {what} cannot be stored as JSON: {cause}"))
    };
    let text = serde_json::to_string(data).map_err(|error| refuse(&error))?;
    if text.len() > limit {
        let length = text.len();
        return Err(
            TooLarge.because(format!("the {what} takes {length} bytes; the limit is {limit}"))
        );
    }
    match serde_json::from_str::<T>(&text) {
        Ok(decoded) if decoded == *data => Ok((text, decoded)),
        Ok(_) => Err(refuse(&"it would read back as something else")),
        Err(error) => Err(refuse(&format_args!("it would not read back ({error})"))),
    }
}

/// Accepts only the text that the key would be written as: under any other, later changes to the
/// key would miss its row.
pub(crate) fn decode_key<K: Data>(text: &str) -> Result<K, Error> {
    let key = serde_json::from_str(text).map_err(|error| Corrupt.because(error))?;
    if !is_written_as(&key, text) {
        return Err(Corrupt.because("this program would write that key differently"));
    }
    Ok(key)
}

fn is_written_as<K: Data>(key: &K, text: &str) -> bool {
    serde_json::to_string(key).is_ok_and(|written| written == text)
}
