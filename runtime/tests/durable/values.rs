//! What can be stored, and what fails its own transaction.

use std::collections::{BTreeMap, HashMap};
use std::hash::{Hash, Hasher};

use serde::{Deserialize, Serialize};
use tvar::durable::ErrorKind::{Invalid, TooLarge, Unstorable};
use tvar::durable::{Data, MAX_KEY_BYTES, MAX_VALUE_BYTES, Options, Schema, Store};

use crate::support::*;

on_both_databases!(
    any_text_stays_data,
    numbers_come_back_exactly,
    a_value_that_would_change_fails_only_its_transaction,
    sizes_are_limited,
    a_key_that_would_be_rewritten_fails_only_its_transaction,
    a_key_may_give_way_to_an_equal_one,
);

const TEXTS: [&str; 7] = [
    "\0",
    "a\0b",
    "\\u0000",
    "'); DROP TABLE tvar_rows; --",
    "\"{,}\\",
    "NULL",
    "é\u{301}🦀\u{ffff}\u{10ffff}\r\n",
];

async fn any_text_stays_data(database: Database) {
    let options = || Options::new().name(TEXTS.concat());
    let maps = |schema: &mut Schema| TEXTS.map(|name| schema.ord_map::<String, String>(name));
    let (store, written) = database.open_with(options(), maps).await;
    for (map, name) in written.iter().zip(TEXTS) {
        let fill = |tx: &_| {
            TEXTS.iter().try_for_each(|key| map.insert(tx, key.to_string(), format!("{name}{key}")))
        };
        store.atomically(fill).await.unwrap();
    }
    store.close().await.unwrap();
    let (_store, read) = database.open_with(options(), maps).await;
    for (map, name) in read.iter().zip(TEXTS) {
        let entries = peek(|tx| {
            map.iter(tx).map(|(k, v)| (k.clone(), v.clone())).collect::<BTreeMap<_, _>>()
        });
        assert_eq!(entries.await, TEXTS.map(|key| (key.to_owned(), format!("{name}{key}"))).into());
    }
}

async fn numbers_come_back_exactly(database: Database) {
    let mut random = fastrand::Rng::with_seed(2);
    let floats =
        (0..2000).map(|_| f64::from_bits(random.u64(..))).filter(|float| float.is_finite());
    let numbers =
        (floats.chain([-0.0, f64::MAX]).collect::<Vec<_>>(), u128::MAX, i64::MIN, 0.1_f32);
    let (store, _) = database.open(|schema| schema.var("v", numbers.clone())).await;
    store.close().await.unwrap();
    let (_store, var) =
        database.open(|schema| schema.var("v", (Vec::<f64>::new(), 0_u128, 0_i64, 0_f32))).await;
    assert_eq!(format!("{:?}", peek(|tx| var.get(tx)).await), format!("{numbers:?}"));
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Forgetful {
    #[serde(skip)]
    forgotten: u8,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Chain(Vec<Chain>);

async fn a_value_that_would_change_fails_only_its_transaction(database: Database) {
    async fn refuse<T: Data + Default>(database: &Database, name: &str, bad: T) {
        let (store, (var, log)) = database
            .open(|schema| (schema.var(name, T::default()), schema.queue::<bool>("log")))
            .await;
        let both = store.atomically(|tx| {
            log.push(tx, false)?;
            var.write(tx, bad.clone())
        });
        assert_fails(both.await, Unstorable, name);
        store.atomically(|tx| log.push(tx, true)).await.unwrap();
        assert!(peek(|tx| log.iter(tx).all(|good| *good) && *var.read(tx) == T::default()).await);
        store.close().await.unwrap();
    }
    refuse(&database, "nan", f64::NAN).await;
    refuse(&database, "infinity", Some(f32::INFINITY)).await;
    refuse(&database, "some none", Some(None::<u8>)).await;
    refuse(&database, "tuple keys", HashMap::from([((1, 2), 3)])).await;
    refuse(&database, "skipped", Forgetful { forgotten: 1 }).await;
    refuse(&database, "deep", (0..200).fold(Chain::default(), |inner, _| Chain(vec![inner]))).await;
    database.assert_refused(|schema| schema.var("initial", f64::NAN), Unstorable, "initial").await;
}

/// Keeps its case, which does not count.
#[derive(Clone, Debug, Serialize, Deserialize)]
struct Caseless(char);

impl PartialEq for Caseless {
    fn eq(&self, other: &Self) -> bool {
        self.0.eq_ignore_ascii_case(&other.0)
    }
}

impl Eq for Caseless {}

impl Hash for Caseless {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.0.to_ascii_lowercase().hash(hasher);
    }
}

/// Is read in lower case.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "char")]
struct Lowered(Caseless);

impl From<char> for Lowered {
    fn from(letter: char) -> Self {
        Self(Caseless(letter.to_ascii_lowercase()))
    }
}

async fn a_key_that_would_be_rewritten_fails_only_its_transaction(database: Database) {
    let declare = |schema: &mut Schema| schema.map::<Lowered, ()>("m");
    let (store, map) = database.open(declare).await;
    let insert = |letter| {
        let map = &map;
        store.atomically(move |tx| map.insert(tx, Lowered(Caseless(letter)), ()))
    };
    assert_fails(insert('A').await, Unstorable, "written differently");
    insert('b').await.unwrap();
    store.close().await.unwrap();
    let (_store, map) = database.open(declare).await;
    assert_eq!(peek(|tx| map.len(tx)).await, 1);
}

async fn a_key_may_give_way_to_an_equal_one(database: Database) {
    let declare = |schema: &mut Schema| {
        let map = schema.map::<Caseless, ()>("m");
        (schema.saved_copy(&map), map)
    };
    let (store, (copy, map)) = database.open(declare).await;
    for letter in ['a', 'A', 'a'] {
        let respell = store.atomically(|tx| {
            map.remove(tx, &Caseless(letter))?;
            map.insert(tx, Caseless(letter), ())
        });
        respell.await.unwrap();
        assert_eq!(peek(|tx| Vec::from_iter(copy.keys(tx).map(|key| key.0))).await, [letter]);
    }
}

async fn sizes_are_limited(database: Database) {
    let (store, map) = database.open(|schema| schema.map::<String, String>("m")).await;
    // The quotes count.
    let insert = |key: usize, value: usize| {
        let (map, key, value) = (&map, "k".repeat(key - 2), "v".repeat(value - 2));
        store.atomically(move |tx| map.insert(tx, key.clone(), value.clone()))
    };
    assert_fails(insert(MAX_KEY_BYTES + 1, 2).await, TooLarge, "the key takes 1025 bytes");
    assert_fails(insert(2, MAX_VALUE_BYTES + 1).await, TooLarge, "the value takes");
    insert(MAX_KEY_BYTES, MAX_VALUE_BYTES).await.unwrap();
    assert_eq!(database.rows().await.len(), 1);
}

#[tokio::test]
async fn wrong_declarations_and_options_are_refused_before_a_file_is_made() {
    let Database { location, folder } = Database::sqlite();
    let twice = |schema: &mut Schema| (schema.var("a", 0), schema.queue::<u8>("a"));
    assert_fails(Store::open(&location, twice).await, Invalid, r#""a" is declared twice"#);
    assert_fails(
        Store::open(&location, |schema| schema.var("", 0)).await,
        Invalid,
        "1 to 128 bytes",
    );
    for (options, cause) in [
        (Options::new().backlog(0), "backlog"),
        (Options::new().lease(std::time::Duration::ZERO), "lease"),
        (Options::new().timeout(std::time::Duration::MAX), "timeout"),
        (Options::new().name("n".repeat(129)), "1 to 128 bytes"),
        (Options::new().follow_only(), "PostgreSQL"),
    ] {
        assert_fails(options.open(&location, |_| ()).await, Invalid, cause);
    }
    assert_eq!(std::fs::read_dir(folder.as_ref().unwrap()).unwrap().count(), 0);
}
