//! Tests that need the process to themselves: events, totals, and the exact time of a drop.

use std::io::{self, Write};
use std::sync::{Arc, LazyLock, Mutex};
use std::time::Duration;
use tokio::time::Instant;
use tracing::{Instrument, Level, info, info_span};
use tvar::actor::*;
use tvar::{Deadline, Interval, Tx};

static ALONE: LazyLock<futures::lock::Mutex<()>> = LazyLock::new(Default::default);

#[derive(Clone, Default)]
struct Output(Arc<Mutex<Vec<u8>>>);

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

struct Relay(Addr<&'static str>);

impl Actor for Relay {
    type Message = &'static str;

    fn handle(&self, tx: &Tx, text: &&'static str, _: &Addr<&'static str>) -> Step {
        self.0.tell_tx(tx, text)
    }
}

struct Picky;

impl AsyncActor for Picky {
    type Message = &'static str;

    async fn handle(
        &mut self,
        text: &mut &'static str,
        _: &Addr<&'static str>,
    ) -> Result<(), BoxError> {
        tokio::task::yield_now().await;
        info!(target: "picky", "got it");
        if text.contains('\n') { Err((*text).into()) } else { Ok(()) }
    }
}

#[tokio::test(start_paused = true)]
async fn spans_travel_and_failures_are_logged_and_counted() {
    let _alone = ALONE.lock().await;
    let output = Output::default();
    let writer = output.clone();
    let subscriber = tracing_subscriber::fmt().with_max_level(Level::INFO).without_time();
    subscriber.with_ansi(false).with_writer(move || writer.clone()).init();

    let tree = Supervisor::spawn("root", Policy::default().restart_limit(1, Duration::MAX));
    let picky = tree.add_async(Spec::new("picky", 4), || Picky);
    let relay = tree.add(Spec::new("relay", 4), Relay(picky.clone()));
    relay.tell("two\nlines").instrument(info_span!("request", id = 7)).await.unwrap();
    relay.tell("fine").await.unwrap();
    tokio::time::sleep(Duration::from_secs(1)).await;
    let running = totals();
    assert_eq!((running.alive, running.restarts, running.dead_letters), (2, 1, 1));

    picky.stop();
    tvar::atomically(|tx| tree.ended(tx)).await.unwrap_err();
    assert_eq!(totals().alive, 0);
    let log = String::from_utf8(output.0.lock().unwrap().clone()).unwrap();
    let expected = [
        r#"INFO request{id=7}: picky: got it"#,
        r#"WARN request{id=7}: tvar::actor: dead letter actor="picky" message_type="&str" cause="failed: two\nlines""#,
        r#"WARN tvar::actor: restart supervisor="root" child="picky" cause="failed: two\nlines" delay=0ns"#,
        r#"INFO picky: got it"#,
        r#"ERROR tvar::actor: supervisor gave up supervisor="root" cause="too many restarts""#,
    ];
    assert_eq!(log.lines().map(str::trim).collect::<Vec<_>>(), expected);
}

#[tokio::test(start_paused = true)]
async fn dropped_timers_are_gone() {
    let _alone = ALONE.lock().await;
    let start = Instant::now();
    drop((Deadline::after(Duration::from_secs(1)), Interval::every(Duration::from_secs(1))));
    // An idle runtime moves paused time to its next timer, if it has one.
    let (wake, woken) = futures::channel::oneshot::channel();
    std::thread::spawn(move || {
        std::thread::sleep(Duration::from_millis(50));
        wake.send(())
    });
    woken.await.unwrap();
    assert_eq!(start.elapsed(), Duration::ZERO);
}
