CREATE TABLE tvar_cluster (version integer NOT NULL, partitions integer NOT NULL);

CREATE TABLE tvar_members (
    id      bigint PRIMARY KEY,
    name    text NOT NULL,
    turn    bigint NOT NULL,
    expires bigint NOT NULL
);

CREATE TABLE tvar_owners (
    partition integer PRIMARY KEY,
    member    bigint NOT NULL REFERENCES tvar_members ON DELETE CASCADE
);

CREATE TABLE tvar_states (
    actor text COLLATE "C" NOT NULL,
    key   text COLLATE "C" NOT NULL,
    state text NOT NULL,
    PRIMARY KEY (actor, key)
) WITH (fillfactor = 70);

CREATE TABLE tvar_messages (
    id        bigint GENERATED ALWAYS AS IDENTITY,
    partition integer NOT NULL,
    actor     text COLLATE "C" NOT NULL,
    key       text COLLATE "C" NOT NULL,
    message   text NOT NULL,
    ticket    bigint,
    queued    bigint NOT NULL,
    PRIMARY KEY (partition, id)
) WITH (vacuum_truncate = false, vacuum_index_cleanup = on);

CREATE TABLE tvar_scheduled (
    id        bigint GENERATED ALWAYS AS IDENTITY,
    due       bigint NOT NULL,
    partition integer NOT NULL,
    actor     text COLLATE "C" NOT NULL,
    key       text COLLATE "C" NOT NULL,
    message   text NOT NULL,
    PRIMARY KEY (due, id)
) WITH (vacuum_truncate = false);

CREATE TABLE tvar_dead_letters (
    id        bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    partition integer NOT NULL,
    actor     text COLLATE "C" NOT NULL,
    key       text COLLATE "C" NOT NULL,
    message   text NOT NULL,
    cause     text NOT NULL,
    died      bigint NOT NULL
);

CREATE TABLE tvar_replies (
    ticket     bigint PRIMARY KEY,
    reply      text NOT NULL,
    is_failure boolean NOT NULL,
    expires    bigint NOT NULL
) WITH (vacuum_truncate = false);
CREATE INDEX tvar_replies_by_expiry ON tvar_replies (expires);

CREATE TABLE tvar_ids (
    id      text COLLATE "C" PRIMARY KEY,
    repeats bigint NOT NULL DEFAULT 0,
    expires bigint NOT NULL
) WITH (vacuum_truncate = false);
CREATE INDEX tvar_ids_by_expiry ON tvar_ids (expires);
