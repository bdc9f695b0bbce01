//! How the report shows what the library makes, and where it waits, on the user's behalf.

use std::any::type_name;
use std::collections::BTreeSet;
use std::future::pending;
use std::panic::Location;
use std::pin::pin;
use std::sync::Mutex;
use std::time::Duration;

use futures::FutureExt;
use serde::Serialize;
use serde::de::DeserializeOwned;
use tvar::actor::{Addr, AsyncActor, BoxError, Policy, Reply, Shutdown, Spec, Supervisor};
use tvar::{CancellationToken, TaskGroup, spawn, spawn_tx, try_atomically};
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

/// The report is the whole process's.
static REPORT: Mutex<()> = Mutex::new(());

#[test]
fn what_is_collected_or_deserialized_goes_by_its_name_or_else_its_type() {
    let _alone = REPORT.lock();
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

/// Checks that `wait`, which the caller has made on the same line, is reported there.
#[track_caller]
fn assert_parks_here(wait: impl Future) {
    let (mut wait, here) = (pin!(wait), Location::caller());
    assert!(wait.as_mut().now_or_never().is_none());
    let sites =
        Vec::from_iter(report().parked.iter().map(|row| (row.site.file(), row.site.line())));
    assert_eq!(sites, [(here.file(), here.line())]);
}

struct Idle;

impl AsyncActor for Idle {
    type Message = ();

    async fn handle(&mut self, (): &mut (), _: &Addr<()>) -> Result<(), BoxError> {
        Ok(())
    }
}

#[test]
fn waits_for_actors_and_tasks_go_by_the_users_line() {
    const LONG: Duration = Duration::from_secs(3600);
    let _alone = REPORT.lock();
    // It runs no task, so nothing else parks.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let _entered = runtime.enter();

    let spec = Spec::<Option<Reply<()>>>::new("unstarted", 4);
    let (to, recipient) = (spec.addr(), spec.addr().recipient(Some));
    assert_parks_here(try_atomically(|tx| to.ask_tx(tx, Some)).wait().unwrap());
    // These wait for the answer, and then the mailbox is full.
    for _ in 0..2 {
        assert_parks_here(to.ask(Some));
        assert_parks_here(to.ask_timeout(Some, LONG));
        assert_parks_here(recipient.ask(|reply| reply));
    }
    assert_parks_here(to.tell(None));
    assert_parks_here(to.tell_timeout(None, LONG));
    assert_parks_here(to.recipient(|()| None).tell(()));
    assert_parks_here(to.tell_after(LONG, None));
    assert_parks_here(atomically(|tx| Ok(to.pipe_tx(tx, async {}, |_| None))).wait());
    assert_parks_here(to.until_started(LONG));
    assert_parks_here(to.until_ended());
    assert_parks_here(to.shutdown(Shutdown::Drain, LONG));

    let tree = Supervisor::spawn("root", Policy::default());
    tree.add_async(Spec::new("child", 1), || Idle);
    assert_parks_here(tree.until_started(LONG));
    assert_parks_here(tree.until_ended());
    assert_parks_here(tree.shutdown(Shutdown::Drain, LONG));

    let group = TaskGroup::with_limit(1);
    assert_parks_here(group.spawn(pending::<()>()).now_or_never().unwrap());
    assert_parks_here(group.spawn(async {}));
    assert_parks_here(group.join_next());
    assert_parks_here((&group).into_future());
    assert_parks_here(async { group.await });
    assert_parks_here(spawn(async {}));
    assert_parks_here(atomically(|tx| Ok(spawn_tx(tx, async {}))).wait());
    assert_parks_here(CancellationToken::new().until_cancelled());
}
