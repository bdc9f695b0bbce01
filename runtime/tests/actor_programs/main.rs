//! Random actor programs under the simulator: trees, pools, cycles, pipes, timers, forwarded asks,
//! failures and every kind of stop. Every run checks that
//!
//! - each accepted message is handled once or reported once,
//! - each ask ends, and none fails that is answered later,
//! - each shutdown ends within its limit, and a drain gives `Ok` only if nothing was lost,
//! - a program in which no code hangs comes to rest with empty mailboxes,
//! - nothing is left running, parked or allocated.
//!
//! The last needs the process to itself. `TVAR_SIM_RUNS` sets the number of seeds.

mod actor;
mod client;
mod world;

use cap::Cap;
use std::alloc::System;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::sleep;
use tvar::actor::{Shutdown, totals};
use tvar::sim::Simulator;
use tvar::spawn;
use world::{World, look};

#[global_allocator]
static ALLOCATOR: Cap<System> = Cap::new(System, usize::MAX);

const HOUR: Duration = Duration::from_secs(3600);

async fn program() {
    let world = World::random(tvar::seam::random());
    let clients = Vec::from_iter((0..12).map(|id| spawn(client::act(world.clone(), id))));
    if world.dice(0, "rests").bool() {
        sleep(HOUR).await;
        if !world.has_hangs {
            assert!(
                look(|tx| clients.iter().all(|client| client.is_finished(tx))),
                "a client is stuck"
            );
            assert!(
                look(|tx| world.actors.iter().all(|actor| actor.is_empty(tx))),
                "mail is stuck"
            );
        }
    } else {
        sleep(world.pause(0)).await;
    }

    let how = if world.dice(0, "how").u8(..4) == 0 { Shutdown::Now } else { Shutdown::Drain };
    client::shut_down_tree(&world, 0, how, world.limit(0)).await;
    for index in 0..world.actors.len() {
        client::shut_down_actor(&world, index, how, world.limit(1)).await;
    }
    for client in clients {
        client.await.unwrap();
    }
    sleep(HOUR).await;
    world.audit();

    assert_eq!(tokio::runtime::Handle::current().metrics().num_alive_tasks(), 0, "tasks are left");
    assert_eq!((totals().alive, tvar::report().parked.len()), (0, 0), "(alive, parked)");
    assert!(Arc::into_inner(world).is_some(), "an actor's state is left");
}

#[test]
fn random_programs_keep_every_promise() {
    let runs = std::env::var("TVAR_SIM_RUNS").map_or(1000, |runs| runs.parse().expect("a number"));
    let simulator = Simulator::new().step_limit(20_000);
    simulator.explore(runs, program);

    let before = ALLOCATOR.allocated();
    simulator.explore(100, program);
    let growth = ALLOCATOR.allocated().saturating_sub(before);
    assert!(growth < 32 * 1024, "100 more runs left {growth} bytes");
}
