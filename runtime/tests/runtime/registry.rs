use crate::probes::*;
use crate::support::*;
use tvar::actor::{self, *};
use tvar::{atomically, spawn};

#[tokio::test(start_paused = true)]
async fn name_can_be_awaited_survives_a_restart_and_ends_with_its_actor() {
    let (registry, log) = (Registry::new(), Log::default());
    let names = registry.clone();
    let waiter = spawn(atomically(move |tx| names.wait_for::<Do>(tx, "db")));
    settle().await;
    let [a, b] = probes(&Supervisor::spawn("root", Policy::default()), ["a", "b"], &log);
    look(|tx| registry.register(tx, "db", &a)).unwrap();
    assert_eq!(waiter.await.unwrap(), Ok(a.clone()));

    send_all(&a, [Do::Panic]);
    settle().await;
    assert_eq!(look(|tx| registry.register(tx, "db", &b)), Err(RegistryError::NameTaken));
    let wrong = look(|tx| registry.get::<u8>(tx, "db")).unwrap_err();
    assert!(wrong.to_string().contains("probes::Do"));

    a.shutdown(Shutdown::Now, SECOND).await.unwrap();
    assert_eq!(look(|tx| registry.get::<Do>(tx, "db")), Ok(None));
    look(|tx| registry.register(tx, "db", &b)).unwrap();
}

#[tokio::test(start_paused = true)]
async fn name_keeps_its_actor_alive_until_it_is_freed() {
    let (registry, log) = (Registry::new(), Log::default());
    let actor = actor::spawn_async(probe("a", &log));
    look(|tx| registry.register(tx, "a", &actor)).unwrap();
    drop(actor);
    settle().await;
    assert_eq!(log.take(), "+a");
    assert_eq!([(); 2].map(|()| look(|tx| registry.unregister(tx, "a"))), [true, false]);
    // Another test's attempt may hold the old entry for a moment.
    while alive_tasks() > 0 {
        settle().await;
    }
    assert_eq!(log.take(), "-a");
}
