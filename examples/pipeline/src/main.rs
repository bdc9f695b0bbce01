//! A supervised pipeline: lines are parsed, added to running totals, and printed.
//!
//! Two lines are bad: one makes the parser fail, and one makes the totals panic in mid-step.
//! Neither costs the state, the queued mail or the message itself.

use std::time::Duration;
use tvar::actor::{
    Actor, Addr, AsyncActor, BoxError, DeadLetters, Policy, Shutdown, Spec, Step, Supervisor, fail,
};
use tvar::{TMap, Tx, atomically};

const LINES: [&str; 6] =
    ["apples 3", "pears 4", "apples many", "apples 4294967295", "apples 2", "pears 1"];

struct Sale {
    item: String,
    count: u32,
}

struct Parser {
    totals: Addr<Sale>,
}

impl Actor for Parser {
    type Message = &'static str;

    fn handle(&self, tx: &Tx, line: &Self::Message, _: &Addr<Self::Message>) -> Step {
        let Some((item, count)) = line.split_once(' ') else { return fail("no count") };
        self.totals.tell_tx(tx, Sale { item: item.into(), count: count.parse().or_else(fail)? })
    }
}

struct Totals {
    sold: TMap<String, u32>,
    printer: Addr<String>,
}

impl Actor for Totals {
    type Message = Sale;

    fn handle(&self, tx: &Tx, Sale { item, count }: &Sale, _: &Addr<Sale>) -> Step {
        // If the addition panics, this send is undone with the rest of the step.
        self.printer.tell_tx(tx, format!("sold {count} {item}"))?;
        self.sold.modify_or_default(tx, item.clone(), |total| {
            *total = total.checked_add(*count).expect("a total that fits");
        });
        Ok(())
    }
}

/// I/O belongs in an async actor.
struct Printer;

impl AsyncActor for Printer {
    type Message = String;

    async fn handle(&mut self, line: &mut String, _: &Addr<String>) -> Result<(), BoxError> {
        println!("{line}");
        Ok(())
    }
}

#[tokio::main]
async fn main() -> Result<(), BoxError> {
    let (sold, dead) = (TMap::new(), DeadLetters::new(100));

    // The last stage is added first, so that it is the last to be shut down.
    let tree = Supervisor::spawn("pipeline", Policy::default().dead_letters(&dead));
    let printer = tree.add_async(Spec::new("printer", 16), || Printer);
    let totals = tree.add(Spec::new("totals", 16), Totals { sold: sold.clone(), printer });
    let parser = tree.add(Spec::new("parser", 16), Parser { totals });

    for line in LINES {
        parser.tell(line).await?;
    }
    tree.shutdown(Shutdown::Drain, Duration::from_secs(5)).await?;

    for item in ["apples", "pears"] {
        let total = atomically(|tx| Ok(sold.get(tx, item).copied())).await;
        println!("{item}: {}", total.unwrap_or(0));
    }
    while let Some(letter) = atomically(|tx| Ok(dead.try_pop(tx))).await {
        println!("dead letter for {}, {}", letter.actor(), letter.cause());
    }
    Ok(())
}
