//! A cluster in PostgreSQL.

mod statements;

use std::sync::Arc;
use std::time::{Duration, SystemTime};

use tokio_postgres::Row;
use tokio_postgres::error::SqlState;
use tokio_postgres::types::ToSql;

use self::statements as sql;
use super::{
    Backend, Batch, Call, FETCH_BYTES, Fetch, Lease, Listener, PAGE_ROWS, REPLY_LIFETIME, STORE,
    answer, check_partitions, check_version, creation, in_doubt,
};
use crate::cluster::message::{Address, Answer, Incoming, Outgoing, PartitionId, duration, micros};
use crate::cluster::status::{DeadLetter, Member};
use crate::cluster::{BoxFuture, Error};
use crate::durable::backend::postgres::Url;
use crate::durable::backend::postgres::failure::{Failure, within};
use crate::durable::backend::postgres::pool::{Pool, Session};
use crate::durable::backend::{self as store, Backend as _};

type Parameters<'a> = [&'a (dyn ToSql + Sync)];

/// The pools are apart so that saves and sends never queue behind each other, or behind reads.
struct Postgres {
    serving: Pool,
    posting: Pool,
    listening: Pool,
    reading: Pool,
    channel: String,
    timeout: Duration,
}

pub(super) async fn open(
    url: Url,
    partitions: Option<u32>,
    timeout: Duration,
    listener: Listener,
) -> Result<(Arc<dyn Backend>, u32), Error> {
    let creation = creation(include_str!("format.sql"), partitions);
    store::Postgres::new(url.clone(), 1, timeout)?.create(STORE, &creation).await?;
    let pool = |size| {
        let mut pool = Pool::new(url.clone(), size, timeout)?;
        pool.setup = sql::SETUP.to_owned();
        Ok::<_, Error>(pool)
    };
    let mut this = Postgres {
        serving: pool(1)?,
        posting: pool(1)?,
        listening: pool(1)?,
        reading: pool(2)?,
        channel: String::new(),
        timeout,
    };
    let version = "SELECT coalesce(max(version), 0) FROM tvar_cluster";
    check_version(this.read(version, &[], |row| row.try_get(0)).await?[0])?;
    // Channels belong to the database, and a cluster to one schema.
    let settings = "SELECT max(partitions), 'tvar_' || max(tableoid) FROM tvar_cluster";
    let (recorded, channel) =
        this.read(settings, &[], |row| Ok((row.try_get(0)?, row.try_get(1)?))).await?.remove(0);
    let partitions = check_partitions(recorded, partitions)?;
    this.listening.setup = format!("LISTEN {channel}");
    this.listening.listener = Some(listener);
    this.channel = channel;
    Ok((Arc::new(this), partitions))
}

impl Postgres {
    async fn session<'p>(&self, pool: &'p Pool) -> Result<Session<'p>, Error> {
        // This bounds the wait for a turn. It leaves the time to try each server, and name its fault.
        Ok(within(pool.connect_limit().saturating_add(self.timeout / 10), pool.session()).await?)
    }

    /// Runs a statement. It gets a second more than the timeout for each MiB of `bytes`.
    async fn run(
        &self,
        mut session: Session<'_>,
        sql: &'static str,
        parameters: &Parameters<'_>,
        bytes: usize,
    ) -> Result<Vec<Row>, Error> {
        let statement = session.prepared(sql).await?;
        let limit = self.timeout + Duration::from_micros(bytes as u64);
        match within(limit, session.client().query(&statement, parameters)).await {
            Ok(rows) => {
                session.finish();
                Ok(rows)
            }
            Err(failure) => {
                if failure.is(&SqlState::LOCK_NOT_AVAILABLE) {
                    _ = within(self.timeout, session.client().batch_execute(sql::UNBLOCK)).await;
                }
                Err(failure.into())
            }
        }
    }

    async fn serve(
        &self,
        sql: &'static str,
        parameters: &Parameters<'_>,
    ) -> Result<Vec<Row>, Error> {
        self.run(self.session(&self.serving).await?, sql, parameters, 0).await
    }

    async fn read<T>(
        &self,
        sql: &'static str,
        parameters: &Parameters<'_>,
        parse: impl Fn(&Row) -> Result<T, tokio_postgres::Error>,
    ) -> Result<Vec<T>, Error> {
        parse_all(&self.run(self.session(&self.reading).await?, sql, parameters, 0).await?, parse)
    }

    async fn fetch_rows(
        &self,
        Fetch { partitions, busy, limit }: Fetch,
    ) -> Result<Vec<Row>, Failure> {
        let (actors, keys) = (column(&busy, |to| &to.actor), column(&busy, |to| &to.key));
        let parameters: &Parameters =
            &[&partitions, &actors, &keys, &(limit as i64), &(FETCH_BYTES as i64)];
        let mut session = self.session(&self.serving).await?;
        let statement = session.prepared(sql::FETCH).await?;
        let fetching = session.client().query_raw(&statement, parameters.iter().copied());
        let mut stream = std::pin::pin!(within(self.timeout, fetching).await?);
        let mut rows = Vec::new();
        // Its size is unknown, so the time limit is on silence.
        while let Some(row) =
            within(self.timeout, store::postgres::next_row(stream.as_mut())).await?
        {
            rows.push(row);
        }
        session.finish();
        Ok(rows)
    }
}

impl Backend for Postgres {
    fn is_shared(&self) -> bool {
        true
    }

    fn join(&self, lease: Lease, name: String) -> Call<'_, ()> {
        Box::pin(async move {
            let parameters: &Parameters =
                &[&lease.member, &name, &lease.turn, &micros(lease.length)];
            self.serve(sql::JOIN, parameters).await.map(drop)
        })
    }

    fn save(&self, batch: Batch) -> Call<'_, bool> {
        Box::pin(async move {
            let Batch { lease, claims, releases, taken, states, sends, replies, dead, bytes } =
                &batch;
            let rest: &Parameters = &[
                &lease.member,
                &lease.turn,
                &micros(lease.length),
                claims,
                releases,
                &column(taken, |(partition, _)| partition),
                &column(taken, |(_, id)| id),
                &column(states, |(of, _)| &of.actor),
                &column(states, |(of, _)| &of.key),
                &column(states, |(_, state)| state),
                &column(replies, |(ticket, _)| ticket),
                &column(replies, |(_, Ok(text) | Err(text))| text),
                &column(replies, |(_, answer)| answer.is_err()),
                &micros(REPLY_LIFETIME),
                &column(dead, |(message, _)| message.partition),
                &column(dead, |(message, _)| &message.to.actor),
                &column(dead, |(message, _)| &message.to.key),
                &column(dead, |(message, _)| &message.body),
                &column(dead, |(_, cause)| cause),
            ];
            let (sends, session) = (Sends::new(sends), self.session(&self.serving).await?);
            Ok(self.run(session, sql::SAVE, &sends.before(rest), *bytes).await?.len() == 1)
        })
    }

    fn leave(&self, member: i64) -> Call<'_, ()> {
        Box::pin(async move { self.serve(sql::LEAVE, &[&member]).await.map(drop) })
    }

    fn evict(&self, member: i64) -> Call<'_, ()> {
        Box::pin(async move {
            // It is refused if the session is another role's, which then has to time out.
            _ = self.serve(sql::UNBLOCK, &[]).await;
            self.serve(sql::EVICT, &[&member]).await.map(drop)
        })
    }

    fn members(&self) -> Call<'_, Vec<(Member, Vec<PartitionId>)>> {
        Box::pin(async move {
            parse_all(&self.serve(sql::MEMBERS, &[]).await?, |row| {
                let id = row.try_get::<_, i64>(0)? as u64;
                Ok((
                    Member { id, name: row.try_get(1)?, is_overdue: row.try_get(2)? },
                    row.try_get(3)?,
                ))
            })
        })
    }

    fn fetch(&self, fetch: Fetch) -> Call<'_, Vec<(Incoming, Option<String>)>> {
        Box::pin(async move {
            parse_all(&self.fetch_rows(fetch).await?, |row| {
                let message = Incoming {
                    partition: row.try_get(0)?,
                    id: row.try_get(1)?,
                    to: Address { actor: row.try_get(2)?, key: row.try_get(3)? },
                    body: row.try_get(4)?,
                    ticket: row.try_get(5)?,
                };
                Ok((message, row.try_get(6)?))
            })
        })
    }

    fn deliver_due(&self, of: Vec<PartitionId>) -> Call<'_, (Vec<PartitionId>, Option<Duration>)> {
        Box::pin(async move {
            let rows = self.serve(sql::DELIVER_DUE, &[&of, &(PAGE_ROWS as i64)]).await?;
            let (moved, next): (Vec<_>, Option<i64>) =
                parse_all(&rows, |row| Ok((row.try_get(0)?, row.try_get(1)?)))?.remove(0);
            let next = if moved.len() == PAGE_ROWS { Some(0) } else { next };
            Ok((moved, next.map(duration)))
        })
    }

    fn post(&self, messages: Vec<(Outgoing, Option<String>)>, remember: Duration) -> Call<'_, ()> {
        Box::pin(async move {
            let (messages, ids): (Vec<_>, Vec<_>) = messages.into_iter().unzip();
            let (bytes, remember) = (messages.iter().map(Outgoing::bytes).sum(), micros(remember));
            let (sends, session) = (Sends::new(&messages), self.session(&self.posting).await?);
            let parameters = sends.before(&[&ids, &remember]);
            self.run(session, sql::POST, &parameters, bytes).await.map(drop).map_err(in_doubt)
        })
    }

    fn remembered(&self, ids: Vec<String>) -> Call<'_, Vec<String>> {
        Box::pin(async move { self.read(sql::REMEMBERED, &[&ids], |row| row.try_get(0)).await })
    }

    fn backlogs(&self, of: Vec<PartitionId>) -> Call<'_, Vec<(PartitionId, u64, Duration)>> {
        let parse = |row: &Row| Ok((row.try_get(0)?, count(row, 1)?, duration(row.try_get(2)?)));
        Box::pin(async move { self.read(sql::BACKLOGS, &[&of], parse).await })
    }

    fn long_mailboxes(&self, of: Vec<PartitionId>, least: u64) -> Call<'_, Vec<(Address, u64)>> {
        let parse = |row: &Row| {
            Ok((Address { actor: row.try_get(0)?, key: row.try_get(1)? }, count(row, 2)?))
        };
        Box::pin(
            async move { self.read(sql::LONG_MAILBOXES, &[&of, &(least as i64)], parse).await },
        )
    }

    fn replies(&self, tickets: Vec<i64>) -> Call<'_, Vec<(i64, Answer)>> {
        let parse = |row: &Row| Ok((row.try_get(0)?, answer(row.try_get(1)?, row.try_get(2)?)));
        Box::pin(async move { self.read(sql::REPLIES, &[&tickets], parse).await })
    }

    fn state(&self, of: Address) -> Call<'_, Option<String>> {
        Box::pin(async move {
            Ok(self.read(sql::STATE, &[&of.actor, &of.key], |row| row.try_get(0)).await?.pop())
        })
    }

    fn counts(&self) -> Call<'_, (u64, u64)> {
        let parse = |row: &Row| Ok((count(row, 0)?, count(row, 1)?));
        Box::pin(async move { Ok(self.read(sql::COUNTS, &[], parse).await?[0]) })
    }

    fn dead_letters(&self, after: i64, limit: i64) -> Call<'_, Vec<DeadLetter>> {
        let parse = |row: &Row| {
            Ok(DeadLetter {
                id: count(row, 0)?,
                actor: row.try_get(1)?,
                key: row.try_get(2)?,
                message: row.try_get(3)?,
                cause: row.try_get(4)?,
                died: SystemTime::UNIX_EPOCH + duration(row.try_get(5)?),
            })
        };
        Box::pin(async move { self.read(sql::DEAD_LETTERS, &[&after, &limit], parse).await })
    }

    fn remove_dead_letter(&self, id: i64, resend: bool) -> Call<'_, Option<PartitionId>> {
        Box::pin(async move {
            let session = self.session(&self.posting).await?;
            let rows = self.run(session, sql::REMOVE_DEAD_LETTER, &[&id, &resend], 0).await;
            Ok(parse_all(&rows.map_err(in_doubt)?, |row| row.try_get(0))?.pop())
        })
    }

    fn sweep(&self) -> Call<'_, bool> {
        Box::pin(async move {
            Ok(self.read(sql::SWEEP, &[&(PAGE_ROWS as i64)], |row| row.try_get(0)).await?[0])
        })
    }

    fn vacuum(&self) -> Call<'_, ()> {
        Box::pin(async move { self.read(sql::VACUUM, &[], |_| Ok(())).await.map(drop) })
    }

    fn announce(&self, hint: String) -> Call<'_, ()> {
        Box::pin(async move {
            let session = self.session(&self.listening).await?;
            self.run(session, sql::ANNOUNCE, &[&self.channel, &hint], 0).await.map(drop)
        })
    }

    fn close(&self) -> BoxFuture<'_, ()> {
        let pools = [&self.serving, &self.posting, &self.listening, &self.reading];
        Box::pin(async move { pools.into_iter().for_each(Pool::disconnect) })
    }
}

/// Messages as the arrays `$1` to `$7`.
struct Sends<'a>([Box<dyn ToSql + Send + Sync + 'a>; 7]);

impl<'a> Sends<'a> {
    fn new(messages: &'a [Outgoing]) -> Self {
        Self([
            Box::new(column(messages, |message| message.partition)),
            Box::new(column(messages, |message| &message.to.actor)),
            Box::new(column(messages, |message| &message.to.key)),
            Box::new(column(messages, |message| &message.body)),
            Box::new(column(messages, |message| message.ticket)),
            Box::new(column(messages, |message| message.due.map(|due| due.micros))),
            Box::new(column(messages, |message| message.due.map(|due| due.is_delay))),
        ])
    }

    fn before(&'a self, rest: &Parameters<'a>) -> Vec<&'a (dyn ToSql + Sync)> {
        self.0.iter().map(|array| &**array as _).chain(rest.iter().copied()).collect()
    }
}

fn column<'a, R, T>(rows: &'a [R], field: impl Fn(&'a R) -> T) -> Vec<T> {
    rows.iter().map(field).collect()
}

fn count(row: &Row, column: usize) -> Result<u64, tokio_postgres::Error> {
    row.try_get(column).map(i64::unsigned_abs)
}

fn parse_all<T>(
    rows: &[Row],
    parse: impl Fn(&Row) -> Result<T, tokio_postgres::Error>,
) -> Result<Vec<T>, Error> {
    Ok(rows.iter().map(parse).collect::<Result<_, _>>().map_err(Failure::from)?)
}
