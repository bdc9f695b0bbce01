//! Three meters under load, while all that can happen to them and their database does.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::process::Command;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::TempDir;

use crate::support::{Client, Meter, eventually};

const CUSTOMERS: usize = 50;

/// A primary and its synchronous standby.
struct Servers(TempDir);

impl Servers {
    fn run(&self, action: &str, server: &[&str]) {
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/../../.ci/postgres");
        let status = Command::new(script).arg(action).arg(self.0.path()).args(server).status();
        assert!(status.unwrap().success() || thread::panicking(), "cannot {action}");
    }

    fn file(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap().trim().to_owned()
    }
}

impl Drop for Servers {
    fn drop(&mut self) {
        self.run("stop", &[]);
    }
}

/// Gives a URL that leads to the primary through a relay. While `is_cut`, that holds all bytes back,
/// and afterwards it delivers them late.
fn relayed(servers: &Servers, is_cut: &Arc<AtomicBool>) -> String {
    let primary = format!("127.0.0.1:{}", servers.file("primary.port"));
    let (listener, is_cut) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::clone(is_cut));
    let url =
        servers.file("primary.url").replace(&primary, &listener.local_addr().unwrap().to_string());
    thread::spawn(move || {
        for client in listener.incoming().flatten() {
            let Ok(server) = TcpStream::connect(&primary) else { continue };
            for (from, to) in [(&client, &server), (&server, &client)] {
                let (mut from, mut to) = (from.try_clone().unwrap(), to.try_clone().unwrap());
                let (is_cut, mut buffer) = (Arc::clone(&is_cut), vec![0; 1 << 16]);
                _ = to.set_nodelay(true);
                thread::spawn(move || {
                    loop {
                        let length = from.read(&mut buffer).unwrap_or(0);
                        eventually(|| !is_cut.load(SeqCst));
                        if length == 0 || to.write_all(&buffer[..length]).is_err() {
                            return to.shutdown(Shutdown::Write);
                        }
                    }
                });
            }
        }
    });
    url
}

fn signal(meter: &Meter, name: &str) {
    let kill = ["-c", r#"kill -s "$0" "$1""#, name, &meter.process.id().to_string()];
    assert!(Command::new("sh").args(kill).status().unwrap().success());
}

/// Clients that repeat each report, to any meter, until it is acknowledged.
struct Load {
    meters: Mutex<[Client; 3]>,
    acknowledged: [AtomicU64; CUSTOMERS],
    is_over: AtomicBool,
}

impl Load {
    fn any_meter(&self) -> Client {
        Client {
            patience: Duration::from_millis(300),
            ..self.meters.lock().unwrap()[fastrand::usize(..3)]
        }
    }

    fn report_until_over(&self, name: usize) {
        for number in (0..).take_while(|_| !self.is_over.load(SeqCst)) {
            let (id, customer) = (format!("{name}-{number}"), fastrand::usize(..CUSTOMERS));
            let units = fastrand::u64(1..1000);
            eventually(|| self.any_meter().report(&id, &customer.to_string(), units));
            self.acknowledged[customer].fetch_add(units, SeqCst);
            // Other units, so that a repeat cannot make up for a report that was lost.
            if number % 4 == 0 {
                self.any_meter().report(&id, &customer.to_string(), 1_000_000);
            }
        }
    }

    /// Waits until every customer has a new report, and all up to those have taken effect.
    fn catch_up(&self, meter: &Meter, event: &str) {
        let (start, mut sum) = (Instant::now(), 0);
        for (customer, acknowledged) in self.acknowledged.iter().enumerate() {
            eventually(|| {
                meter.client.report(&format!("{event} {customer}"), &customer.to_string(), 1)
            });
            acknowledged.fetch_add(1, SeqCst);
        }
        for (customer, units) in
            self.acknowledged.each_ref().map(|units| units.load(SeqCst)).into_iter().enumerate()
        {
            eventually(|| meter.client.units(&format!("/usage/{customer}")) >= Some(units));
            sum += units;
        }
        eventually(|| meter.client.units("/usage") >= Some(sum));
        println!("{event}: all served after {:.1?}", start.elapsed());
    }
}

/// Ends the load even if the test fails.
struct Ending<'a>(&'a Load);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, SeqCst);
    }
}

#[test]
#[ignore = "needs PostgreSQL: run .ci/cluster"]
fn every_acknowledged_report_counts_once() {
    let servers = Servers(TempDir::new().unwrap());
    servers.run("start", &[]);
    let (url, is_cut) = (servers.file("primary.url"), Arc::new(AtomicBool::new(false)));
    let mut meters = [url.clone(), url.clone(), relayed(&servers, &is_cut)].map(Meter::start);
    let load = &Load {
        meters: Mutex::new(meters.each_ref().map(|meter| meter.client)),
        acknowledged: std::array::from_fn(|_| AtomicU64::new(0)),
        is_over: AtomicBool::new(false),
    };
    let replace = |meters: &mut [Meter; 3], index: usize| {
        meters[index] = Meter::start(&url);
        load.meters.lock().unwrap()[index] = meters[index].client;
    };
    // A meter that has ended is taken off the list, since its port may become somebody else's.
    let withdraw =
        |meters: &[Meter; 3], index: usize| load.meters.lock().unwrap()[index] = meters[2].client;

    thread::scope(|scope| {
        let _ending = Ending(load);
        for name in 0..8 {
            scope.spawn(move || load.report_until_over(name));
        }
        load.catch_up(&meters[0], "start");

        withdraw(&meters, 0);
        meters[0].process.kill().unwrap();
        load.catch_up(&meters[1], "kill");
        replace(&mut meters, 0);
        load.catch_up(&meters[0], "join");

        signal(&meters[1], "STOP");
        load.catch_up(&meters[0], "freeze");
        signal(&meters[1], "CONT");
        load.catch_up(&meters[1], "thaw");

        is_cut.store(true, SeqCst);
        load.catch_up(&meters[0], "cut");
        is_cut.store(false, SeqCst);
        load.catch_up(&meters[2], "reconnect");

        servers.run("crash", &["primary"]);
        servers.run("resume", &["primary"]);
        load.catch_up(&meters[1], "database restart");

        withdraw(&meters, 1);
        signal(&meters[1], "TERM");
        assert!(meters[1].process.wait().unwrap().success());
        load.catch_up(&meters[0], "stop");
        replace(&mut meters, 1);
    });

    load.catch_up(&meters[1], "end");
    let acknowledged = load.acknowledged.each_ref().map(|units| units.load(SeqCst));
    for (customer, units) in acknowledged.into_iter().enumerate() {
        assert_eq!(meters[customer % 3].client.units(&format!("/usage/{customer}")), Some(units));
    }
    assert_eq!(meters[0].client.units("/usage"), Some(acknowledged.iter().sum()));
}
