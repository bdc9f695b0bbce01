//! The SQL, for any [`Host`] of an SQLite connection.

use std::collections::BTreeSet;
use std::time::{Duration, SystemTime};

use rusqlite::{Connection, Params, Result, Row};

use crate::cluster::BoxFuture;
use crate::cluster::backend::{
    Backend, Batch, Call, FETCH_BYTES, Fetch, Lease, PAGE_ROWS, REPLY_LIFETIME, answer, in_doubt,
};
use crate::cluster::message::{Address, Answer, Incoming, Outgoing, PartitionId, duration, micros};
use crate::cluster::status::{DeadLetter, Member};

/// Has the connection and the clock: a file, or the simulated server of the tests.
pub(in crate::cluster) trait Host: Send + Sync {
    const IS_SHARED: bool;

    fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Transaction) -> Result<T> + Send + 'static,
    ) -> Call<'_, T>;

    fn broadcast(&self, hint: String);

    fn disconnect(&self) -> BoxFuture<'_, ()>;
}

pub(in crate::cluster) struct Transaction<'c> {
    sql: rusqlite::Transaction<'c>,
    now: i64,
}

impl Transaction<'_> {
    pub fn run<T>(
        sql: &Connection,
        now: i64,
        work: impl FnOnce(&Transaction) -> Result<T>,
    ) -> Result<T> {
        let transaction = Transaction { sql: sql.unchecked_transaction()?, now };
        let outcome = work(&transaction)?;
        transaction.sql.commit().map(|()| outcome)
    }

    fn execute(&self, sql: &str, parameters: impl Params) -> Result<usize> {
        self.sql.prepare_cached(sql)?.execute(parameters)
    }

    fn query<T>(
        &self,
        sql: &str,
        parameters: impl Params,
        parse: impl FnMut(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        self.sql.prepare_cached(sql)?.query_map(parameters, parse)?.collect()
    }

    fn after(&self, time: Duration) -> i64 {
        self.now + micros(time)
    }

    fn send(&self, Outgoing { partition, to, body, due, ticket }: &Outgoing) -> Result<usize> {
        match due {
            None => self.execute(
                "INSERT INTO tvar_messages VALUES (NULL, ?, ?, ?, ?, ?, ?)",
                (partition, &to.actor, &to.key, body, ticket, self.now),
            ),
            Some(due) => self.execute(
                "INSERT INTO tvar_scheduled VALUES (NULL, ?, ?, ?, ?, ?)",
                (
                    due.micros + i64::from(due.is_delay) * self.now,
                    partition,
                    &to.actor,
                    &to.key,
                    body,
                ),
            ),
        }
    }

    fn save(&self, batch: &Batch) -> Result<bool> {
        let Lease { member, turn, length } = batch.lease;
        let fence =
            "UPDATE tvar_members SET turn = ?2, expires = ?3 WHERE id = ?1 AND turn = ?2 - 1";
        if self.execute(fence, (member, turn, self.after(length)))? == 0 {
            return Ok(false);
        }
        for partition in &batch.claims {
            self.execute("INSERT OR IGNORE INTO tvar_owners VALUES (?, ?)", (partition, member))?;
        }
        for partition in &batch.releases {
            let release = "DELETE FROM tvar_owners WHERE partition = ? AND member = ?";
            self.execute(release, (partition, member))?;
        }
        for (_, id) in &batch.taken {
            self.execute("DELETE FROM tvar_messages WHERE id = ?", [id])?;
        }
        for (Address { actor, key }, state) in &batch.states {
            match state {
                Some(state) => {
                    self.execute("REPLACE INTO tvar_states VALUES (?, ?, ?)", (actor, key, state))
                }
                None => self
                    .execute("DELETE FROM tvar_states WHERE actor = ? AND key = ?", (actor, key)),
            }?;
        }
        for message in &batch.sends {
            self.send(message)?;
        }
        for (ticket, answer @ (Ok(text) | Err(text))) in &batch.replies {
            let row = (ticket, text, answer.is_err(), self.after(REPLY_LIFETIME));
            self.execute("INSERT OR IGNORE INTO tvar_replies VALUES (?, ?, ?, ?)", row)?;
        }
        for (Incoming { partition, to, body, .. }, cause) in &batch.dead {
            let row = (partition, &to.actor, &to.key, body, cause, self.now);
            self.execute("INSERT INTO tvar_dead_letters VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)?;
        }
        Ok(true)
    }

    fn fetch(&self, fetch: Fetch) -> Result<Vec<(Incoming, Option<String>)>> {
        let busy = BTreeSet::from_iter(fetch.busy);
        let mut oldest = Vec::new();
        let addresses = "SELECT id, actor, key FROM tvar_messages WHERE partition = ? ORDER BY id";
        for partition in fetch.partitions {
            let mut addresses = self.sql.prepare_cached(addresses)?;
            let rows = addresses
                .query_map([partition], |row| Ok((row.get::<_, i64>(0)?, address(row, 1)?)))?;
            for row in rows
                .filter(|row| !matches!(row, Ok((_, to)) if busy.contains(to)))
                .take(fetch.limit)
            {
                oldest.push((row?, partition));
            }
        }
        oldest.sort_unstable_by_key(|((id, _), _)| *id);

        let (mut fetched, mut loaded, mut bytes) = (Vec::new(), BTreeSet::new(), 0);
        for ((id, to), partition) in oldest {
            let contents = "SELECT message, ticket FROM tvar_messages WHERE id = ?";
            let (body, ticket): (String, _) =
                self.query(contents, [id], |row| Ok((row.get(0)?, row.get(1)?)))?.remove(0);
            let state = if loaded.insert(to.clone()) { self.state(&to)? } else { None };
            bytes += body.len() + state.as_ref().map_or(0, String::len);
            fetched.push((Incoming { partition, id, to, body, ticket }, state));
            if bytes >= FETCH_BYTES {
                break;
            }
        }
        Ok(fetched)
    }

    fn state(&self, of: &Address) -> Result<Option<String>> {
        let state = "SELECT state FROM tvar_states WHERE actor = ? AND key = ?";
        Ok(self.query(state, (&of.actor, &of.key), |row| row.get(0))?.pop())
    }

    fn deliver_due(&self, of: &[PartitionId]) -> Result<(Vec<PartitionId>, Option<Duration>)> {
        let earliest = "SELECT id, partition, due FROM tvar_scheduled
                        WHERE partition IN (SELECT value FROM json_each(?)) ORDER BY due, id LIMIT 1";
        let (of, mut moved) = (format!("{of:?}"), Vec::new());
        loop {
            let parse = |row: &Row| Ok((row.get::<_, i64>(0)?, row.get(1)?, row.get::<_, i64>(2)?));
            match self.query(earliest, [&of], parse)?.pop() {
                Some((id, partition, due)) if due <= self.now && moved.len() < PAGE_ROWS => {
                    self.queue_from("tvar_scheduled", id)?;
                    self.execute("DELETE FROM tvar_scheduled WHERE id = ?", [id])?;
                    moved.push(partition);
                }
                next => return Ok((moved, next.map(|(_, _, due)| duration(due - self.now)))),
            }
        }
    }

    /// Copies a row of `table` to the end of its backlog.
    fn queue_from(&self, table: &str, id: i64) -> Result<usize> {
        let copy = format!(
            "INSERT INTO tvar_messages SELECT NULL, partition, actor, key, message, NULL, ?
             FROM {table} WHERE id = ?"
        );
        self.execute(&copy, (self.now, id))
    }
}

impl<H: Host> Backend for H {
    fn is_shared(&self) -> bool {
        H::IS_SHARED
    }

    fn join(&self, lease: Lease, name: String) -> Call<'_, ()> {
        let join = "INSERT INTO tvar_members VALUES (?1, ?2, ?3, ?4)
                    ON CONFLICT DO UPDATE SET turn = ?3, expires = ?4 WHERE turn < ?3";
        self.run(move |db| {
            db.execute(join, (lease.member, name, lease.turn, db.after(lease.length))).map(drop)
        })
    }

    fn save(&self, batch: Batch) -> Call<'_, bool> {
        self.run(move |db| db.save(&batch))
    }

    fn leave(&self, member: i64) -> Call<'_, ()> {
        self.run(move |db| db.execute("DELETE FROM tvar_members WHERE id = ?", [member]).map(drop))
    }

    fn evict(&self, member: i64) -> Call<'_, ()> {
        let evict = "DELETE FROM tvar_members WHERE id <> ? AND expires < ?";
        self.run(move |db| db.execute(evict, (member, db.now)).map(drop))
    }

    fn members(&self) -> Call<'_, Vec<(Member, Vec<PartitionId>)>> {
        self.run(|db| {
            db.query(
                "SELECT id, name, expires < ? FROM tvar_members ORDER BY id",
                [db.now],
                |row| {
                    let id: i64 = row.get(0)?;
                    let owned =
                        "SELECT partition FROM tvar_owners WHERE member = ? ORDER BY partition";
                    let member =
                        Member { id: id as u64, name: row.get(1)?, is_overdue: row.get(2)? };
                    Ok((member, db.query(owned, [id], |row| row.get(0))?))
                },
            )
        })
    }

    fn fetch(&self, fetch: Fetch) -> Call<'_, Vec<(Incoming, Option<String>)>> {
        self.run(|db| db.fetch(fetch))
    }

    fn deliver_due(&self, of: Vec<PartitionId>) -> Call<'_, (Vec<PartitionId>, Option<Duration>)> {
        self.run(move |db| db.deliver_due(&of))
    }

    fn post(&self, messages: Vec<(Outgoing, Option<String>)>, remember: Duration) -> Call<'_, ()> {
        let record = "INSERT INTO tvar_ids VALUES (?1, 0, ?2) ON CONFLICT DO UPDATE
                      SET repeats = repeats + 1, expires = max(expires, ?2) RETURNING repeats = 0";
        let posting = self.run(move |db| {
            for (message, id) in &messages {
                if id.is_none() || db.query(record, (id, db.after(remember)), |row| row.get(0))?[0]
                {
                    db.send(message)?;
                }
            }
            Ok(())
        });
        Box::pin(async { posting.await.map_err(in_doubt) })
    }

    fn remembered(&self, ids: Vec<String>) -> Call<'_, Vec<String>> {
        self.run(move |db| {
            let mut found = Vec::new();
            for id in ids {
                found.extend(db.query("SELECT id FROM tvar_ids WHERE id = ?", [id], |row| {
                    row.get::<_, String>(0)
                })?);
            }
            Ok(found)
        })
    }

    fn backlogs(&self, of: Vec<PartitionId>) -> Call<'_, Vec<(PartitionId, u64, Duration)>> {
        let backlogs = "SELECT value, count(m.id), coalesce(? - min(queued), 0)
                        FROM json_each(?) LEFT JOIN tvar_messages m ON partition = value GROUP BY value";
        let parse = |row: &Row| Ok((row.get(0)?, count(row, 1)?, duration(row.get(2)?)));
        self.run(move |db| db.query(backlogs, (db.now, format!("{of:?}")), parse))
    }

    fn long_mailboxes(&self, of: Vec<PartitionId>, least: u64) -> Call<'_, Vec<(Address, u64)>> {
        let long = "SELECT actor, key, count(*) FROM tvar_messages
                    WHERE partition IN (SELECT value FROM json_each(?))
                    GROUP BY actor, key HAVING count(*) >= ?";
        let parse = |row: &Row| Ok((address(row, 0)?, count(row, 2)?));
        self.run(move |db| db.query(long, (format!("{of:?}"), least as i64), parse))
    }

    fn replies(&self, tickets: Vec<i64>) -> Call<'_, Vec<(i64, Answer)>> {
        let replies = "SELECT ticket, reply, is_failure FROM tvar_replies
                       WHERE ticket IN (SELECT value FROM json_each(?))";
        let parse = |row: &Row| Ok((row.get(0)?, answer(row.get(1)?, row.get(2)?)));
        self.run(move |db| db.query(replies, [format!("{tickets:?}")], parse))
    }

    fn state(&self, of: Address) -> Call<'_, Option<String>> {
        self.run(move |db| db.state(&of))
    }

    fn counts(&self) -> Call<'_, (u64, u64)> {
        let counts = "SELECT (SELECT count(*) FROM tvar_scheduled), (SELECT count(*) FROM tvar_dead_letters)";
        self.run(|db| Ok(db.query(counts, (), |row| Ok((count(row, 0)?, count(row, 1)?)))?[0]))
    }

    fn dead_letters(&self, after: i64, limit: i64) -> Call<'_, Vec<DeadLetter>> {
        let page = "SELECT id, actor, key, message, cause, died FROM tvar_dead_letters
                    WHERE id > ? ORDER BY id LIMIT ?";
        let parse = |row: &Row| {
            Ok(DeadLetter {
                id: count(row, 0)?,
                actor: row.get(1)?,
                key: row.get(2)?,
                message: row.get(3)?,
                cause: row.get(4)?,
                died: SystemTime::UNIX_EPOCH + duration(row.get(5)?),
            })
        };
        self.run(move |db| db.query(page, (after, limit), parse))
    }

    fn remove_dead_letter(&self, id: i64, resend: bool) -> Call<'_, Option<PartitionId>> {
        let removing = self.run(move |db| {
            if resend {
                db.queue_from("tvar_dead_letters", id)?;
            }
            let remove = "DELETE FROM tvar_dead_letters WHERE id = ? RETURNING partition";
            Ok(db.query(remove, [id], |row| row.get(0))?.pop())
        });
        Box::pin(async { removing.await.map_err(in_doubt) })
    }

    fn sweep(&self) -> Call<'_, bool> {
        let ids =
            "DELETE FROM tvar_ids WHERE id IN (SELECT id FROM tvar_ids WHERE expires < ? LIMIT ?)";
        let replies = "DELETE FROM tvar_replies
                       WHERE ticket IN (SELECT ticket FROM tvar_replies WHERE expires < ? LIMIT ?)";
        self.run(|db| {
            let page = (db.now, PAGE_ROWS as i64);
            Ok(db.execute(ids, page)?.max(db.execute(replies, page)?) == PAGE_ROWS)
        })
    }

    /// SQLite reuses the room at once.
    fn vacuum(&self) -> Call<'_, ()> {
        Box::pin(async { Ok(()) })
    }

    fn announce(&self, hint: String) -> Call<'_, ()> {
        Box::pin(async { Ok(self.broadcast(hint)) })
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        self.disconnect()
    }
}

fn address(row: &Row, first: usize) -> Result<Address> {
    Ok(Address { actor: row.get(first)?, key: row.get(first + 1)? })
}

fn count(row: &Row, column: usize) -> Result<u64> {
    row.get(column).map(i64::unsigned_abs)
}
