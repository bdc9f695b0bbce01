//! How the report shows what no line of the user's has made.

use std::any::type_name;
use std::collections::BTreeSet;
use std::pin::pin;

use futures::FutureExt;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tvar::{TCounter, TDeque, TMVar, TMap, TOrdMap, TPriorityQueue, TPromise, TQueue, TSet, TVar};
use tvar::{atomically, name_variables, report, retry};

/// What a transaction that has read all of `value` is parked on.
fn labels(value: &impl Serialize) -> BTreeSet<String> {
    let mut waiting = pin!(atomically(|_| {
        serde_json::to_string(value).unwrap();
        retry::<(), _>()
    }));
    assert_eq!(waiting.as_mut().now_or_never(), None);
    report().parked.into_iter().flat_map(|row| row.variables).collect()
}

fn assert_labelled<T: Serialize>(make: impl Fn() -> T) {
    assert_eq!(labels(&make()), [type_name::<T>().to_owned()].into());
    assert_eq!(labels(&name_variables("mine", make)), ["mine".to_owned()].into());
}

fn assert_restored<T: Serialize + DeserializeOwned>(json: &str) {
    assert_labelled::<T>(|| serde_json::from_str(json).unwrap());
}

// One test, since the report is the whole process's.
#[test]
fn what_is_collected_or_deserialized_goes_by_its_name_or_else_its_type() {
    assert_labelled::<TMap<u8, u8>>(|| (0..99).zip(0..99).collect());
    assert_labelled::<TOrdMap<u8, u8>>(|| (0..99).zip(0..99).collect());
    assert_labelled::<TPriorityQueue<u8, u8>>(|| (0..99).zip(0..99).collect());
    assert_labelled::<TSet<u8>>(|| (0..99).collect());
    assert_labelled::<TDeque<u8>>(|| (0..99).collect());
    assert_labelled::<TQueue<u8>>(|| (0..99).collect());

    assert_restored::<TVar<u8>>("1");
    assert_restored::<TCounter>("1");
    assert_restored::<TMap<u8, u8>>(r#"{"1":2}"#);
    assert_restored::<TOrdMap<u8, u8>>(r#"{"1":2}"#);
    assert_restored::<TPriorityQueue<u8, u8>>("[[1,2]]");
    assert_restored::<TSet<u8>>("[1]");
    assert_restored::<TDeque<u8>>("[1]");
    assert_restored::<TQueue<u8>>("[2,[1]]");
    assert_restored::<TMVar<u8>>("[1]");
    assert_restored::<TPromise<u8>>("[]");

    // The items are the user's own.
    let inner: TDeque<TVar<u8>> = (0..1).map(|_| TVar::new(0)).collect();
    assert!(labels(&inner).iter().any(|label| label.contains(file!())));
}
