//! Starting, idling and stopping.

use std::process::Command;

use crate::harness::{Server, kv};

#[test]
fn a_busy_port_is_reported_plainly() {
    let server = Server::start();
    let second = kv().args(["--port", &server.port.to_string()]).output().unwrap();
    assert_eq!(second.status.code(), Some(1));
    let complaint = String::from_utf8(second.stderr).unwrap();
    assert!(complaint.contains(&format!(":{}: the port is already in use", server.port)));
}

#[test]
fn a_signal_closes_the_clients_and_ends_the_server() {
    for signal in ["INT", "TERM"] {
        let mut server = Server::start();
        let mut waiter = server.blocked("BLPOP list 0");
        let kill = format!("kill -{signal} {}", server.process.id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        assert_eq!(waiter.rest(), "");
        assert!(server.process.wait().unwrap().success());
    }
}

#[test]
#[cfg(target_os = "linux")]
fn blocked_clients_use_no_processor_time() {
    use std::fs;

    let server = Server::start();
    let _waiting: Vec<_> = (0..200).map(|_| server.blocked("BLPOP list 0")).collect();
    // A thread that spins gains ticks, and one that polls gains context switches.
    let usage = || -> Vec<String> {
        let threads = fs::read_dir(format!("/proc/{}/task", server.process.id())).unwrap();
        let of_thread = |thread: fs::DirEntry| {
            let read = |file| fs::read_to_string(thread.path().join(file)).unwrap();
            let ticks: Vec<_> =
                read("stat").split(' ').skip(13).take(2).map(String::from).collect();
            let status = read("status");
            let switches: Vec<_> = status.lines().filter(|line| line.contains("ctxt")).collect();
            format!("{ticks:?} {switches:?}")
        };
        threads.map(|thread| of_thread(thread.unwrap())).collect()
    };
    crate::harness::eventually(|| {
        let before = usage();
        std::thread::sleep(std::time::Duration::from_millis(300));
        usage() == before
    });
}
