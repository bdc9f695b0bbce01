//! The usual outbox, at its best: each transaction is one prepared statement, and keeps no order.

use std::time::Duration;

use anyhow::Result;
use tokio::task::JoinSet;
use tvar::TVar;

use crate::{IN_FLIGHT, KEYS, connect, rate};

const STEP: &str = "
    WITH taken AS (
        DELETE FROM outbox WHERE id = (SELECT id FROM outbox ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED)
        RETURNING key
    ), changed AS (
        UPDATE states SET state = state + 1 WHERE key = (SELECT key FROM taken)
    )
    INSERT INTO outbox (key) SELECT $1 FROM taken";

pub async fn run(url: &str, connections: usize, time: Duration) -> Result<f64> {
    let sql = connect(url).await?;
    let tables = format!(
        "CREATE TABLE states (key int PRIMARY KEY, state bigint) WITH (fillfactor = 70);
         CREATE TABLE outbox (id bigserial PRIMARY KEY, key int);
         INSERT INTO states SELECT generate_series(0, {KEYS} - 1), 0;
         INSERT INTO outbox (key) SELECT generate_series(0, {IN_FLIGHT} - 1);
         ANALYZE states, outbox"
    );
    sql.batch_execute(&tables).await?;
    let mut clients = Vec::new();
    for _ in 0..connections {
        clients.push(connect(url).await?);
    }
    let (mut relays, is_over) = (JoinSet::new(), TVar::new(false));
    for client in clients {
        let is_over = is_over.clone();
        relays.spawn(async move {
            let step = client.prepare(STEP).await?;
            while !is_over.load() {
                client.execute(&step, &[&fastrand::i32(0..KEYS as i32)]).await?;
            }
            anyhow::Ok(())
        });
    }
    tokio::time::sleep(time / 4).await;
    let rate = rate(&sql, "SELECT sum(state)::bigint FROM states", time).await;
    is_over.store(true);
    relays.join_all().await.into_iter().collect::<Result<()>>().and(rate)
}
