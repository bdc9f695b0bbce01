//! serde for variables.
//!
//! `Serialize` has no argument for a transaction, so a variable finds the running one through its
//! thread.

use super::{TVar, Tx, atomically};
use crate::name_by_type;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::cell::Cell;

/// Serializes a value with all its variables and collections read from one snapshot.
///
/// Inside a transaction's closure they are read through that transaction, with or without this
/// wrapper. Outside one and without it, **each field of a struct is read at a different moment**,
/// as if by [`load`](TVar::load).
///
/// ```
/// use serde::{Deserialize, Serialize};
/// use tvar::{Snapshot, TOrdMap, TVar, atomically};
///
/// #[derive(Default, Serialize, Deserialize)]
/// struct Shop {
///     sold: TVar<u32>,
///     stock: TOrdMap<String, u32>,
/// }
///
/// let shop = Shop::default();
/// atomically(|tx| Ok(shop.stock.insert(tx, "pears".into(), 3))).wait();
///
/// let saved = serde_json::to_string(&Snapshot(&shop))?;
/// assert_eq!(saved, r#"{"sold":0,"stock":{"pears":3}}"#);
/// let restored: Shop = serde_json::from_str(&saved)?;
/// assert_eq!(restored.sold.load(), 0);
/// # Ok::<(), serde_json::Error>(())
/// ```
///
/// The value is serialized once and holds up no writer, so the serializer may write to a file. Old
/// values stay in memory until it has finished.
///
/// As with `Arc`, sharing is not saved: two handles to one variable come back as two variables, and
/// a cycle overflows the stack.
///
/// # Panics
///
/// If the value's `Serialize`, or the serializer, starts a transaction of its own, as `load` does.
/// Suspending them in a stackful coroutine past the end of a transaction's closure aborts the
/// process.
#[derive(Clone, Copy, Debug)]
pub struct Snapshot<T>(pub T);

impl<T: Serialize> Serialize for Snapshot<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        read_once(|_| self.0.serialize(serializer))
    }
}

/// Runs `read`, which writes nothing, in the running transaction or else in one of its own.
#[doc(hidden)]
pub fn read_once<R>(read: impl FnOnce(&Tx) -> R) -> R {
    let tx = Tx::for_this_thread();
    if let Some(_loan) = tx.context().lending.borrow() {
        return read(&tx);
    }
    let read = Cell::new(Some(read));
    atomically(|tx| Ok(read.take().expect("a transaction that writes nothing runs once")(tx)))
        .wait()
}

/// As its value. See [`Snapshot`] for when that is read.
impl<T: Serialize + Send + Sync + 'static> Serialize for TVar<T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        read_once(|tx| self.read(tx).serialize(serializer))
    }
}

impl<'de, T: Deserialize<'de> + Send + Sync + 'static> Deserialize<'de> for TVar<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        T::deserialize(deserializer).map(|value| name_by_type::<Self, _>(|| TVar::new(value)))
    }
}
