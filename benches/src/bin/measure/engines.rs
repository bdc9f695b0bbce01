//! tvar beside the classic engines.

use crate::driver::Driver;
use crate::markdown::{self, number};
use crate::{Result, check_names};
use tvar_benches::workloads::words::{SOUND_ENGINES, Workload};

/// tvar, then the engines named or the usual rivals.
fn lineup(named: &[String]) -> Result<Vec<&str>> {
    check_names(named, &SOUND_ENGINES.map(|engine| engine.0))?;
    if named.is_empty() {
        return Ok(vec!["tvar", "tl2", "norec", "ringstm"]);
    }
    let rivals = named.iter().map(String::as_str).filter(|&name| name != "tvar");
    Ok(["tvar"].into_iter().chain(rivals).collect())
}

pub fn compare(driver: &Driver, named: &[String]) -> Result {
    let engines = lineup(named)?;
    let workloads =
        Workload::ALL.map(|(name, _)| [1, 2].map(|threads| format!("{name}/{threads}")));
    let workloads: Vec<&str> = workloads.iter().flatten().map(String::as_str).collect();
    let medians = driver.measure(&workloads, &engines)?;
    let table = |title: &str, rows: &[&str], cell: &dyn Fn(&str, &str) -> String| {
        markdown::header(1, [title].iter().chain(&engines).copied());
        for &workload in rows {
            let cells = engines.iter().map(|engine| cell(workload, engine));
            markdown::row([workload.to_owned()].into_iter().chain(cells));
        }
    };

    println!("Rows are workload/threads. In brackets: tvar's time divided by the engine's.");
    table("ns per transaction", &workloads, &|workload, engine| {
        let (ours, theirs) = (medians.time(workload, "tvar"), medians.time(workload, engine));
        match engine {
            "tvar" => number(ours),
            _ => format!("{} ({})", number(theirs), number(ours / theirs)),
        }
    });
    let contended: Vec<&str> =
        workloads.iter().copied().filter(|name| name.ends_with("/2")).collect();
    table("% of attempts aborted", &contended, &|workload, engine| {
        number(medians.get(workload, engine, "% aborted"))
    });
    table(
        "Throughput, 2 threads / 1",
        &Workload::ALL.map(|workload| workload.0),
        &|name, engine| {
            let time = |threads| medians.time(&format!("{name}/{threads}"), engine);
            number(time(1) / time(2))
        },
    );
    Ok(())
}

pub fn oversubscribe(driver: &Driver, named: &[String]) -> Result {
    let engines = lineup(named)?;
    let medians = driver.measure(&["timed-bank/2", "timed-bank/32"], &engines)?;
    markdown::header(1, ["Bank", "2 threads, ns/op", "32 threads, ns/op", "Throughput, 32 / 2"]);
    for engine in engines {
        let (few, many) =
            (medians.time("timed-bank/2", engine), medians.time("timed-bank/32", engine));
        markdown::row([engine.to_owned(), number(few), number(many), number(few / many)]);
    }
    Ok(())
}
