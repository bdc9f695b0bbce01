CREATE TABLE tvar_format (version bigint NOT NULL);
INSERT INTO tvar_format VALUES (1);

CREATE TABLE tvar_stores (
    name        text COLLATE "C" PRIMARY KEY,
    owner       bigint NOT NULL DEFAULT 0,
    beat        bigint NOT NULL DEFAULT 0,
    lease_ms    bigint NOT NULL DEFAULT 0,
    position    bigint NOT NULL DEFAULT 0,
    trimmed     bigint NOT NULL DEFAULT 0,
    predecessor bigint NOT NULL DEFAULT 0,
    handover    bigint NOT NULL DEFAULT 0
);

CREATE TABLE tvar_collections (
    store   text COLLATE "C" NOT NULL,
    name    text COLLATE "C" NOT NULL,
    kind    text NOT NULL,
    version bigint NOT NULL,
    PRIMARY KEY (store, name)
);

CREATE TABLE tvar_rows (
    store      text COLLATE "C" NOT NULL,
    collection text COLLATE "C" NOT NULL,
    key        text COLLATE "C" NOT NULL,
    value      text,
    position   bigint NOT NULL DEFAULT 0,
    PRIMARY KEY (store, collection, key)
);
CREATE INDEX tvar_rows_by_position ON tvar_rows (store, position);
