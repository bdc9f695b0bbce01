use crate::support::{Count, Task, alone, elsewhere, eventually, while_irrevocable};
use std::sync::{Arc, Mutex};
use tracing::field::Field;
use tracing::{Event, Metadata, Subscriber, span};
use tvar_stm::{TVar, atomically, check, irrevocably, stats};

fn conflict_once(var: &TVar<u32>) {
    let runs = Count::default();
    atomically(|tx| {
        var.modify(tx, |n| *n += 1);
        Ok((runs.bump() == 1).then(|| elsewhere(|| var.store(0))))
    })
    .wait();
}

/// One conflict, one park with its wake-up, and two holders of priority, one of them elsewhere.
fn one_of_each() {
    let (var, task) = (TVar::new(0), Task::default());
    conflict_once(&var);
    let _parked = task.park(atomically(|tx| check(*var.read(tx) == 9)));
    irrevocably(|tx| Ok::<_, ()>(var.write(tx, 9))).wait().unwrap();
    while_irrevocable(
        |tx| _ = var.read(tx),
        || drop(task.park(atomically(|tx| Ok(var.write(tx, 0))))),
    );
}

#[test]
fn counters_count_each_event() {
    let _alone = alone();
    let before = stats();
    one_of_each();
    let now = stats();
    assert_eq!((now.commits - before.commits, now.conflicts - before.conflicts), (3, 1));
    assert_eq!((now.parks - before.parks, now.wakes - before.wakes), (1, 1));
    assert_eq!((now.priorities - before.priorities, now.gave_way - before.gave_way), (2, 1));
}

#[derive(Clone, Default)]
struct Messages(Arc<Mutex<Vec<String>>>);

impl Subscriber for Messages {
    fn event(&self, event: &Event<'_>) {
        event.record(&mut |field: &Field, value: &dyn std::fmt::Debug| match field.name() {
            "message" => self.0.lock().unwrap().push(format!("{value:?}")),
            "site" => assert!(format!("{value:?}").starts_with(file!())),
            _ => {}
        });
    }

    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.target() == "tvar"
    }

    fn new_span(&self, _: &span::Attributes<'_>) -> span::Id {
        span::Id::from_u64(1)
    }

    fn record(&self, _: &span::Id, _: &span::Record<'_>) {}
    fn record_follows_from(&self, _: &span::Id, _: &span::Id) {}
    fn enter(&self, _: &span::Id) {}
    fn exit(&self, _: &span::Id) {}
}

#[test]
fn each_event_is_traced_with_its_call_site() {
    let _alone = alone();
    let messages = Messages::default();
    // With one subscriber only, a thread without it would switch a call site off for all.
    let _second = tracing::Dispatch::new(Messages::default());
    tracing::subscriber::with_default(messages.clone(), one_of_each);
    let expected = ["conflict", "park", "wake", "ran with priority", "gave way to priority"];
    assert_eq!(*messages.0.lock().unwrap(), expected);
}

#[test]
fn a_wait_that_parks_warns_once_and_only_on_a_runtime_thread() {
    let _alone = alone();
    let _second = tracing::Dispatch::new(Messages::default());
    let warnings = || {
        let (messages, open) = (Messages::default(), TVar::new(false));
        tracing::subscriber::with_default(messages.clone(), || {
            for _ in 0..2 {
                open.store(false);
                let parks = stats().parks;
                std::thread::scope(|scope| {
                    scope.spawn(|| (eventually(|| stats().parks > parks), open.store(true)));
                    atomically(|tx| check(*open.read(tx))).wait();
                });
            }
        });
        messages.0.lock().unwrap().iter().filter(|text| text.contains("runtime thread")).count()
    };
    assert_eq!(warnings(), 0);
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    assert_eq!(runtime.block_on(runtime.spawn_blocking(warnings)).unwrap(), 0);
    assert_eq!(runtime.block_on(runtime.spawn(async move { warnings() })).unwrap(), 1);
}

#[test]
#[cfg(feature = "diagnostics")]
fn the_report_tells_what_is_contended_and_who_is_parked() {
    let _alone = alone();
    let hot = TVar::named("hot\nname", 0);
    let (jobs, unnamed) = (tvar_stm::name_variables("jobs", || TVar::new(false)), TVar::new(false));
    (0..3).for_each(|_| conflict_once(&hot));
    let task = Task::default();
    let parked =
        [(); 2].map(|()| task.park(atomically(|tx| check(jobs.read(tx) | unnamed.read(tx)))));

    let report = tvar_stm::report();
    let row = report.contended.iter().find(|row| row.variable == "hot\nname").unwrap();
    assert_eq!((row.conflicts, row.site.file()), (3, file!()));
    let [row] = &report.parked[..] else { panic!("{report}") };
    assert_eq!((row.transactions, row.site.file(), &*row.variables[0]), (2, file!(), "jobs"));
    assert!(row.variables[1].starts_with(concat!("made at ", file!())), "{report}");
    assert!(report.to_string().contains(r#"over "hot\nname""#), "{report}");

    assert!(report.priority.is_none());
    let look = || assert!(tvar_stm::report().priority.unwrap().site.file().ends_with("support.rs"));
    while_irrevocable(|_| (), look);

    drop(parked);
    assert!(tvar_stm::report().parked.is_empty());
}
