//! The SQL. Each call is one statement, so no lock is held while the server waits for the client.

/// The database's clock, in microseconds since 1970.
macro_rules! now {
    () => {
        " (SELECT (extract(epoch FROM now()) * 1000000)::bigint) "
    };
}

/// A statement that writes. It starts with a comment, by which `UNBLOCK` knows its session.
macro_rules! writing {
    ($($part:expr),+) => { concat!("/* tvar cluster */ ", $($part),+) };
}

/// Saves the rows of `outgoing`. Ids are drawn in the order of `n`.
macro_rules! send {
    () => {
        concat!(
            "queued AS (
                INSERT INTO tvar_messages (partition, actor, key, message, ticket, queued)
                SELECT partition, actor, key, message, ticket,",
            now!(),
            "
                FROM outgoing WHERE due IS NULL ORDER BY n
            ), scheduled AS (
                INSERT INTO tvar_scheduled (due, partition, actor, key, message)
                SELECT due + is_delay::int *",
            now!(),
            ", partition, actor, key, message
                FROM outgoing WHERE due IS NOT NULL ORDER BY n
            )"
        )
    };
}

/// The tables swing between empty and large faster than their statistics follow, so a plan must not
/// depend on those. Every statement here is written for index scans and nested loops.
pub(super) const SETUP: &str = "
    SET plan_cache_mode = force_generic_plan;
    SET enable_seqscan = off; SET enable_bitmapscan = off;
    SET enable_hashjoin = off; SET enable_mergejoin = off; SET enable_material = off;
    SET jit = off; SET max_parallel_workers_per_gather = 0;";

pub(super) const JOIN: &str = writing!(
    "INSERT INTO tvar_members VALUES ($1, $2, $3, $4 +",
    now!(),
    ")
    ON CONFLICT (id) DO UPDATE SET turn = excluded.turn, expires = excluded.expires
    WHERE tvar_members.turn < excluded.turn"
);

pub(super) const SAVE: &str = writing!(
    "WITH fence AS (
        UPDATE tvar_members SET turn = $9, expires = $10 +", now!(), "
        WHERE id = $8 AND turn = $9::bigint - 1 RETURNING 1
    ), claimed AS (
        INSERT INTO tvar_owners SELECT partition, $8 FROM fence, unnest($11::int[]) AS partition
        ON CONFLICT DO NOTHING
    ), released AS (
        DELETE FROM tvar_owners USING fence WHERE partition = ANY($12) AND member = $8
    ), taken AS (
        DELETE FROM tvar_messages WHERE ctid = ANY(ARRAY(
            SELECT (SELECT ctid FROM tvar_messages m WHERE (m.partition, m.id) = (t.partition, t.id))
            FROM fence, unnest($13::int[], $14::bigint[]) AS t (partition, id)
        ))
    ), states AS (
        SELECT s.* FROM fence, unnest($15::text[], $16::text[], $17::text[]) AS s (actor, key, state)
    ), written AS (
        INSERT INTO tvar_states SELECT * FROM states WHERE state IS NOT NULL
        ON CONFLICT (actor, key) DO UPDATE SET state = excluded.state
    ), deleted AS (
        DELETE FROM tvar_states WHERE ctid = ANY(ARRAY(
            SELECT (SELECT ctid FROM tvar_states t WHERE (t.actor, t.key) = (s.actor, s.key))
            FROM states s WHERE state IS NULL
        ))
    ), replied AS (
        INSERT INTO tvar_replies SELECT r.*, $21 +", now!(), "
        FROM fence, unnest($18::bigint[], $19::text[], $20::boolean[]) AS r ON CONFLICT DO NOTHING
    ), dead AS (
        INSERT INTO tvar_dead_letters (partition, actor, key, message, cause, died)
        SELECT d.*,", now!(), "
        FROM fence, unnest($22::int[], $23::text[], $24::text[], $25::text[], $26::text[]) AS d
    ), outgoing AS (
        SELECT o.* FROM fence, unnest(
            $1::int[], $2::text[], $3::text[], $4::text[], $5::bigint[], $6::bigint[], $7::boolean[]
        ) WITH ORDINALITY AS o (partition, actor, key, message, ticket, due, is_delay, n)
    ),", send!(), "SELECT FROM fence"
);

/// A repeat writes its id's row, so that its success proves the first as safe as any commit. Ids
/// are locked in order, so that two batches cannot deadlock.
pub(super) const POST: &str = writing!(
    "WITH ids AS (
        INSERT INTO tvar_ids SELECT id, 0, $9 +", now!(), "
        FROM unnest($8::text[]) AS id WHERE id IS NOT NULL ORDER BY id COLLATE \"C\"
        ON CONFLICT (id) DO UPDATE
        SET repeats = tvar_ids.repeats + 1, expires = greatest(tvar_ids.expires, excluded.expires)
        RETURNING id, repeats
    ), outgoing AS (
        SELECT * FROM unnest(
            $1::int[], $2::text[], $3::text[], $4::text[], $5::bigint[], $6::bigint[], $7::boolean[], $8
        ) WITH ORDINALITY AS o (partition, actor, key, message, ticket, due, is_delay, id, n)
        WHERE id IS NULL OR id NOT IN (SELECT id FROM ids WHERE repeats > 0)
    ),", send!(), "SELECT"
);

pub(super) const REMEMBERED: &str = "SELECT id FROM tvar_ids WHERE id = ANY($1)";

pub(super) const LEAVE: &str = writing!("DELETE FROM tvar_members WHERE id = $1");

pub(super) const EVICT: &str = writing!(
    "DELETE FROM tvar_members WHERE id = ANY(ARRAY(
        SELECT id FROM tvar_members WHERE id <> $1 AND expires <",
    now!(),
    "FOR UPDATE SKIP LOCKED
    ))"
);

/// A client that is cut off between a statement and its end keeps its locks. This ends its session.
/// One that waits for a standby is spared, or its commit would show too soon.
pub(super) const UNBLOCK: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE datname = current_database() AND backend_xid IS NOT NULL
        AND query LIKE '/* tvar cluster */%' AND wait_event_type = 'Client'
        AND state_change < now() - interval '2 seconds'";

pub(super) const MEMBERS: &str = concat!(
    "SELECT id, name, expires <",
    now!(),
    ",
        ARRAY(SELECT partition FROM tvar_owners WHERE member = id ORDER BY partition)
    FROM tvar_members ORDER BY id"
);

pub(super) const FETCH: &str = "
    WITH oldest AS (
        SELECT m.*, row_number() OVER (PARTITION BY actor, key ORDER BY id) = 1 AS is_first
        FROM unnest($1::int[]) AS p, LATERAL (
            SELECT partition, id, actor, key, message, ticket FROM tvar_messages
            WHERE partition = p AND (actor, key) NOT IN (SELECT * FROM unnest($2::text[], $3::text[]))
            ORDER BY id LIMIT $4
        ) AS m
    ), loaded AS MATERIALIZED (
        SELECT *, CASE WHEN is_first THEN
            (SELECT state FROM tvar_states s WHERE (s.actor, s.key) = (o.actor, o.key))
        END AS state FROM oldest o
    )
    SELECT partition, id, actor, key, message, ticket, state FROM (
        SELECT *, sum(bytes) OVER (ORDER BY id ROWS UNBOUNDED PRECEDING) - bytes AS bytes_before
        FROM loaded, LATERAL (SELECT octet_length(message) + coalesce(octet_length(state), 0)) AS b (bytes)
    ) AS sized WHERE bytes_before < $5 ORDER BY id";

pub(super) const DELIVER_DUE: &str = writing!(
    "WITH moved AS (
        DELETE FROM tvar_scheduled WHERE ctid = ANY(ARRAY(
            SELECT ctid FROM tvar_scheduled WHERE due <=",
    now!(),
    "AND partition = ANY($1)
            ORDER BY due, id LIMIT $2
        )) RETURNING *
    ), queued AS (
        INSERT INTO tvar_messages (partition, actor, key, message, queued)
        SELECT partition, actor, key, message, ",
    now!(),
    "FROM moved ORDER BY due, id
    )
    SELECT ARRAY(SELECT partition FROM moved), (
        SELECT due -",
    now!(),
    "FROM tvar_scheduled
        WHERE due >",
    now!(),
    "AND partition = ANY($1) ORDER BY due LIMIT 1
    )"
);

pub(super) const BACKLOGS: &str = concat!(
    "SELECT p, b.* FROM unnest($1::int[]) AS p, LATERAL (
        SELECT count(*), coalesce(",
    now!(),
    "- min(queued), 0) FROM tvar_messages WHERE partition = p
    ) AS b"
);

pub(super) const LONG_MAILBOXES: &str = "
    SELECT actor, key, count(*) FROM tvar_messages WHERE partition = ANY($1)
    GROUP BY actor, key HAVING count(*) >= $2";

pub(super) const REPLIES: &str =
    "SELECT ticket, reply, is_failure FROM tvar_replies WHERE ticket = ANY($1)";

pub(super) const STATE: &str = "SELECT state FROM tvar_states WHERE actor = $1 AND key = $2";

pub(super) const COUNTS: &str =
    "SELECT (SELECT count(*) FROM tvar_scheduled), (SELECT count(*) FROM tvar_dead_letters)";

pub(super) const DEAD_LETTERS: &str = "
    SELECT id, actor, key, message, cause, died FROM tvar_dead_letters
    WHERE id > $1 ORDER BY id LIMIT $2";

pub(super) const REMOVE_DEAD_LETTER: &str = writing!(
    "WITH removed AS (DELETE FROM tvar_dead_letters WHERE id = $1 RETURNING *), queued AS (
        INSERT INTO tvar_messages (partition, actor, key, message, queued)
        SELECT partition, actor, key, message,",
    now!(),
    "FROM removed WHERE $2
    )
    SELECT partition FROM removed"
);

pub(super) const SWEEP: &str = writing!(
    "WITH ids AS (
        DELETE FROM tvar_ids WHERE ctid = ANY(ARRAY(
            SELECT ctid FROM tvar_ids WHERE expires <",
    now!(),
    "
            ORDER BY expires LIMIT $1 FOR UPDATE SKIP LOCKED
        )) RETURNING 1
    ), replies AS (
        DELETE FROM tvar_replies WHERE ctid = ANY(ARRAY(
            SELECT ctid FROM tvar_replies WHERE expires <",
    now!(),
    "
            ORDER BY expires LIMIT $1 FOR UPDATE SKIP LOCKED
        )) RETURNING 1
    )
    SELECT $1 IN ((SELECT count(*) FROM ids), (SELECT count(*) FROM replies))"
);

/// Each fetch walks over the index entries of taken messages, and autovacuum comes once a minute.
pub(super) const VACUUM: &str = "VACUUM (SKIP_LOCKED) tvar_messages";

/// In a transaction of its own: one that notifies holds a server-wide lock while it commits.
pub(super) const ANNOUNCE: &str = "SELECT pg_notify($1, $2) WHERE $2 <> ''";
