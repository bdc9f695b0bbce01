CREATE TABLE tvar_cluster (version INTEGER NOT NULL, partitions INTEGER NOT NULL) STRICT;

CREATE TABLE tvar_members (
    id      INTEGER PRIMARY KEY,
    name    TEXT NOT NULL,
    turn    INTEGER NOT NULL,
    expires INTEGER NOT NULL
) STRICT;

CREATE TABLE tvar_owners (partition INTEGER PRIMARY KEY, member INTEGER NOT NULL) STRICT;
CREATE TRIGGER tvar_free_partitions AFTER DELETE ON tvar_members
BEGIN DELETE FROM tvar_owners WHERE member = old.id; END;

CREATE TABLE tvar_states (
    actor TEXT NOT NULL,
    key   TEXT NOT NULL,
    state TEXT NOT NULL,
    PRIMARY KEY (actor, key)
) STRICT, WITHOUT ROWID;

CREATE TABLE tvar_messages (
    id        INTEGER PRIMARY KEY,
    partition INTEGER NOT NULL,
    actor     TEXT NOT NULL,
    key       TEXT NOT NULL,
    message   TEXT NOT NULL,
    ticket    INTEGER,
    queued    INTEGER NOT NULL
) STRICT;
CREATE INDEX tvar_messages_by_partition ON tvar_messages (partition);

CREATE TABLE tvar_scheduled (
    id        INTEGER PRIMARY KEY,
    due       INTEGER NOT NULL,
    partition INTEGER NOT NULL,
    actor     TEXT NOT NULL,
    key       TEXT NOT NULL,
    message   TEXT NOT NULL
) STRICT;
CREATE INDEX tvar_scheduled_by_time ON tvar_scheduled (due);

CREATE TABLE tvar_dead_letters (
    id        INTEGER PRIMARY KEY AUTOINCREMENT,
    partition INTEGER NOT NULL,
    actor     TEXT NOT NULL,
    key       TEXT NOT NULL,
    message   TEXT NOT NULL,
    cause     TEXT NOT NULL,
    died      INTEGER NOT NULL
) STRICT;

CREATE TABLE tvar_replies (
    ticket     INTEGER PRIMARY KEY,
    reply      TEXT NOT NULL,
    is_failure INTEGER NOT NULL,
    expires    INTEGER NOT NULL
) STRICT;
CREATE INDEX tvar_replies_by_expiry ON tvar_replies (expires);

CREATE TABLE tvar_ids (
    id      TEXT PRIMARY KEY,
    repeats INTEGER NOT NULL DEFAULT 0,
    expires INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX tvar_ids_by_expiry ON tvar_ids (expires);
