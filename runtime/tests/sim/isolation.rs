//! A run repeats exactly, whatever else the process does.

use crate::support::{Log, set};
use std::sync::Barrier;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Duration;
use tvar::sim::{Simulator, explore};
use tvar::{TMap, TVar, atomically, channel, irrevocably};

struct Noisy(Log, u32);

impl Drop for Noisy {
    fn drop(&mut self) {
        self.0.add(format!("drop{} ", self.1));
    }
}

/// Logs the order of its closures, messages and destructors.
async fn busy_program(log: Log) {
    let (sender, receiver) = channel(1);
    let latest = TVar::new(Noisy(log.clone(), 0));
    for id in 1..=3 {
        let (log, sender, latest) = (log.clone(), sender.clone(), latest.clone());
        tvar::spawn(async move {
            atomically(|tx| Ok(latest.write(tx, Noisy(log.clone(), id)))).await;
            sender.send(id).await.unwrap();
            irrevocably(|tx| Ok::<_, ()>(latest.write(tx, Noisy(log, 10 * id)))).await.unwrap();
        });
    }
    drop((sender, latest));
    while let Some(id) = receiver.recv().await {
        log.add(format!("got{id} "));
    }
    log.add(tvar::seam::random());
}

/// Runs `work` while other threads read, replace values and take priority.
fn amid_other_threads<R>(work: impl FnOnce() -> R) -> R {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    /// Its destructor is a transaction, which no simulation may see.
    struct Chatty(TVar<u8>);
    impl Drop for Chatty {
        fn drop(&mut self) {
            self.0.store(1);
        }
    }
    let (stop, var) = (AtomicBool::new(false), TVar::new(Chatty(TVar::new(0))));
    let pause = || thread::sleep(Duration::from_micros(100));
    let neighbours: [&(dyn Fn() + Sync); 3] = [
        &|| atomically(|tx| Ok((var.read(tx), pause()).1)).wait(),
        &|| var.store(Chatty(TVar::new(0))),
        &|| irrevocably(|_| Ok::<_, ()>(pause())).wait().unwrap(),
    ];
    thread::scope(|threads| {
        let _stop = Stop(&stop);
        for neighbour in neighbours {
            threads.spawn(|| {
                while !stop.load(Relaxed) {
                    neighbour();
                    pause();
                }
            });
        }
        work()
    })
}

#[test]
fn a_seed_gives_the_same_run_on_any_thread_and_amid_others() {
    let logs = || (0..60).map(|seed| Log::of(seed, busy_program)).collect::<Vec<_>>();
    let first = logs();
    assert_ne!(first[0], first[1]);
    for again in [thread::spawn(logs).join().unwrap(), amid_other_threads(logs)] {
        again.iter().zip(&first).for_each(|(again, first)| assert_eq!(again, first));
    }
}

#[test]
fn a_destructor_that_the_program_waits_for_is_not_left_to_another_thread() {
    amid_other_threads(|| {
        explore(200, || async {
            let (sender, receiver) = channel::<()>(1);
            let holder = TVar::new(Some(sender));
            set(&holder, None).await;
            assert_eq!(receiver.recv().await, None);
        });
    });
}

#[test]
fn other_threads_are_neither_simulated_nor_blamed() {
    let (started, finished) = (Barrier::new(2), Barrier::new(2));
    thread::scope(|threads| {
        threads.spawn(|| {
            started.wait();
            let is_simulated = tvar::seam::is_simulating();
            let panicked = std::panic::catch_unwind(|| panic!("another test fails")).is_err();
            finished.wait();
            assert!(panicked && !is_simulated);
        });
        let program = || async {
            started.wait();
            finished.wait();
        };
        assert_eq!(Simulator::new().check([0], program), Ok(()));
    });
    assert_ne!(tvar::seam::random(), tvar::seam::random());
}

#[test]
fn the_order_of_a_map_follows_the_seed() {
    let program = |log: Log| async move {
        let map: TMap<u8, ()> = (0..40).map(|key| (key, ())).collect();
        log.add(atomically(|tx| Ok(format!("{:?}", Vec::from_iter(map.keys(tx))))).await);
    };
    assert_eq!(Log::of(1, program), Log::of(1, program));
    assert_ne!(Log::of(1, program), Log::of(2, program));
}
