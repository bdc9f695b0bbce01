//! The statements that write. Each starts with a comment, by which `EVICT` knows its session.

/// One statement, so that no lock is held while the server waits for the client.
pub(super) const SAVE: &str = "/* tvar */
    WITH head AS (
        UPDATE tvar_stores SET position = $4, beat = beat + 1
        WHERE name = $1 AND owner = $2 AND position IN ($3, $4) RETURNING 1
    ), saved AS (
        INSERT INTO tvar_rows SELECT $1, collection, key, value, $4
        FROM head, unnest($5::text[], $6::text[], $7::text[]) AS batch (collection, key, value)
        ON CONFLICT (store, collection, key)
        DO UPDATE SET value = excluded.value, position = excluded.position
    )
    SELECT FROM head";

pub(super) const CLAIM: &str = "/* tvar */
    UPDATE tvar_stores SET predecessor = owner, handover = position,
        owner = $5, lease_ms = $6, beat = beat + 1
    WHERE name = $1 AND owner = $2 AND beat = $3 AND position = $4";

pub(super) const DESCRIBE: &str = "/* tvar */
    INSERT INTO tvar_collections VALUES ($1, $2, $3, $4)
    ON CONFLICT (store, name) DO UPDATE SET kind = excluded.kind, version = excluded.version";

pub(super) const TRIM: &str = "/* tvar */
    WITH head AS (
        UPDATE tvar_stores SET trimmed = $3 WHERE name = $1 AND owner = $2 AND trimmed < $3
        RETURNING 1
    )
    DELETE FROM tvar_rows WHERE store = $1 AND value IS NULL AND position <= $3
        AND position > (SELECT trimmed FROM tvar_stores, head WHERE name = $1)";

pub(super) const RELEASE: &str =
    "/* tvar */ UPDATE tvar_stores SET lease_ms = 0 WHERE name = $1 AND owner = $2";

/// A client that froze or was cut off in mid-transaction keeps its lock on the store's row. This
/// ends its session. One that waits for a standby is spared, or its commit would show too soon.
pub(super) const EVICT: &str = "
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE backend_xid = (SELECT xmax FROM tvar_stores WHERE name = $1)
        AND query LIKE '/* tvar */%' AND wait_event_type = 'Client'
        AND state_change < now() - interval '2 seconds'";
