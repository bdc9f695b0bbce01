use crate::probes::*;
use crate::rings::*;
use crate::support::*;
use tokio::time::timeout;
use tvar::actor::*;
use tvar::{TVar, atomically};

#[tokio::test(start_paused = true)]
async fn rings_of_full_mailboxes_keep_moving() {
    for (size, capacity) in [(1, 1), (2, 1), (2, 4), (3, 1), (3, 5), (20, 2)] {
        let ring = ring(size, capacity, 50);
        until(|tx| *ring.finished.read(tx) == size * capacity).await;
        assert!(ring.peak.load() <= size * capacity);
    }
    assert!(totals().overdrafts > 0);
}

#[tokio::test(start_paused = true)]
async fn flooded_ring_stays_within_its_capacity() {
    for size in 1..=4 {
        flood(size, 1).await;
        flood(size, 3).await;
    }
}

/// Overlapping rings, pools and steps that send twice. No restart may hide a lost wake-up.
#[tokio::test(start_paused = true)]
async fn random_networks_finish_all_their_work() {
    const DEPTH: u32 = 4;
    for seed in 0..25 {
        let size = 2 + roll(seed, 0, 0) % 7;
        let spec =
            |n| Spec::new("node", 1 + roll(seed, n, 1) % 3).workers(1 + roll(seed, n, 2) % 4 / 3);
        let specs: Vec<_> = (0..size as u32).map(spec).collect();
        let nodes: Vec<Addr<(u32, u32)>> = specs.iter().map(Spec::addr).collect();
        let (tree, unfinished) = (Supervisor::spawn("root", Policy::default()), TVar::new(40));
        for spec in specs {
            let (nodes, unfinished) = (nodes.clone(), unfinished.clone());
            let node = steps(move |tx, &(id, depth): &(u32, u32), _| {
                let dice = roll(seed, id, depth);
                let children = if depth == DEPTH { 0 } else { 1 + dice % 2 };
                for child in 0..children {
                    nodes[(dice / 2 + child) % size]
                        .tell_tx(tx, (2 * id + child as u32, depth + 1))?;
                }
                Ok(unfinished.modify(tx, |count| *count = *count + children - 1))
            });
            tree.add(spec, node);
        }
        for id in 0..40 {
            let to = nodes[id as usize % size].clone();
            tvar::spawn(async move { to.tell((id, 0)).await });
        }
        until(|tx| *unfinished.read(tx) == 0).await;
        tree.shutdown(Shutdown::Now, SECOND).await.unwrap();
    }
}

#[tokio::test(start_paused = true)]
async fn chain_without_a_ring_keeps_exact_capacities() {
    let sink = Spec::new("sink", 3);
    let next = sink.addr();
    let relay = Spec::new("relay", 2).spawn(steps(move |tx, (), _| next.tell_tx(tx, ())));
    while timeout(SECOND, relay.tell(())).await.is_ok() {}
    assert_eq!(look(|tx| (relay.len(tx), sink.addr().len(tx))), (2, 3));
}

#[tokio::test(start_paused = true)]
async fn fan_out_and_back_under_load_loses_nothing() {
    let (front, back) = (Spec::<Option<()>>::new("front", 4), Spec::new("back", 4));
    let (to_front, to_back, done) = (front.addr(), back.addr(), TVar::new(0));
    let results = done.clone();
    back.spawn(steps(move |tx, (), _| to_front.tell_tx(tx, None)));
    let front = front.spawn(steps(move |tx, request: &Option<()>, _| match request {
        Some(()) => (0..3).try_for_each(|_| to_back.tell_tx(tx, ())),
        None => Ok(results.modify(tx, |count| *count += 1)),
    }));
    for _ in 0..500 {
        timeout(SECOND, front.tell(Some(()))).await.unwrap().unwrap();
    }
    until(|tx| *done.read(tx) == 1500).await;
}

#[tokio::test(start_paused = true)]
async fn endless_multiplying_hits_the_ceiling_and_fails_the_step() {
    let (dead, peak) = (DeadLetters::new(1), TVar::new(0));
    let most = peak.clone();
    let rabbits = Spec::new("rabbits", 4).dead_letters(&dead).spawn(steps(move |tx, (), me| {
        me.tell_tx(tx, ())?;
        me.tell_tx(tx, ())?;
        Ok(most.write(tx, me.len(tx).max(*most.read(tx))))
    }));
    send_all(&rabbits, [()]);
    assert_matches!(atomically(|tx| dead.pop(tx)).await.cause(), Fault::Deadlock);
    until(|tx| dead.total(tx) > 100).await;
    rabbits.shutdown(Shutdown::Now, SECOND).await.unwrap();
    assert_eq!(peak.load(), 1024);
}

#[tokio::test(start_paused = true)]
async fn async_actors_are_freed_in_the_same_way() {
    let log = Log::default();
    let (a, b) = (Spec::new("a", 2), Spec::new("b", 2));
    send_all(&a.addr(), [1, 2].map(|n| Do::Pass(b.addr(), n)));
    send_all(&b.addr(), [1, 2].map(|n| Do::Pass(a.addr(), n)));
    let (to_a, to_b) = (a.addr(), b.addr());
    // Each takes the place that the other's first step frees.
    let refill = async { tokio::join!(to_a.tell(Do::Note(0)), to_b.tell(Do::Note(0))) };
    let start = async {
        send_all(&a.spawn_async(probe("a", &log)), []);
        settle().await;
        b.spawn_async(probe("b", &log));
    };
    let (_, ()) = tokio::join!(refill, start);
    settle().await;
    assert_eq!((to_a.stats().handled, to_b.stats().handled), (5, 5));

    let alone = Spec::new("c", 1).spawn_async(Echo);
    send_all(&alone, [3]);
    settle().await;
    assert_eq!(alone.stats().handled, 1 + 2 + 4 + 8);
}

#[tokio::test(start_paused = true)]
async fn transaction_that_could_never_fit_fails_and_one_that_could_waits() {
    let spec = Spec::new("small", 2);
    let to = spec.addr();
    let send = |count| {
        let all = move |tx: &_, to: &Addr<u8>| (0..count).try_for_each(|n| to.tell_tx(tx, n));
        let to = to.clone();
        timeout(SECOND, tvar::try_atomically(move |tx| all(tx, &to)))
    };
    assert_matches!(send(3).await, Ok(Err(Fault::Deadlock)));
    assert_matches!(send(2).await, Ok(Ok(())));
    assert_matches!(send(1).await, Err(_));
    assert_eq!(to.stats().accepted, 2);
}

/// Sends itself two of the next lower number.
struct Echo;

impl AsyncActor for Echo {
    type Message = u8;

    async fn handle(&mut self, n: &mut u8, me: &Addr<u8>) -> Result<(), BoxError> {
        if let Some(lower) = n.checked_sub(1) {
            me.tell(lower).await?;
            me.tell(lower).await?;
        }
        Ok(())
    }
}
