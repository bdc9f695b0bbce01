-- A ledger as store format 1 holds it. Every release must open it: never edit this file.
PRAGMA application_id = 1414938962;
PRAGMA user_version = 1;
PRAGMA journal_mode = WAL;
PRAGMA foreign_keys=OFF;
BEGIN TRANSACTION;
CREATE TABLE tvar_stores (
    name        TEXT PRIMARY KEY,
    owner       INTEGER NOT NULL DEFAULT 0,
    beat        INTEGER NOT NULL DEFAULT 0,
    lease_ms    INTEGER NOT NULL DEFAULT 0,
    position    INTEGER NOT NULL DEFAULT 0,
    trimmed     INTEGER NOT NULL DEFAULT 0,
    predecessor INTEGER NOT NULL DEFAULT 0,
    handover    INTEGER NOT NULL DEFAULT 0
) STRICT, WITHOUT ROWID;
INSERT INTO tvar_stores VALUES('ledger',475941505273515431,1,0,0,0,0,0);
CREATE TABLE tvar_collections (
    store   TEXT NOT NULL,
    name    TEXT NOT NULL,
    kind    TEXT NOT NULL,
    version INTEGER NOT NULL,
    PRIMARY KEY (store, name)
) STRICT, WITHOUT ROWID;
INSERT INTO tvar_collections VALUES('ledger','accounts','map',1);
INSERT INTO tvar_collections VALUES('ledger','sequence','var',1);
INSERT INTO tvar_collections VALUES('ledger','transfers','map',1);
CREATE TABLE tvar_rows (
    store      TEXT NOT NULL,
    collection TEXT NOT NULL,
    key        TEXT NOT NULL,
    value      TEXT NOT NULL,
    position   INTEGER NOT NULL DEFAULT 0,
    PRIMARY KEY (store, collection, key)
) STRICT, WITHOUT ROWID;
INSERT INTO tvar_rows VALUES('ledger','accounts','"ann"','{"opening_balance":100,"balance":75}',0);
INSERT INTO tvar_rows VALUES('ledger','accounts','"bob"','{"opening_balance":0,"balance":20}',0);
INSERT INTO tvar_rows VALUES('ledger','accounts','"zoë"','{"opening_balance":7,"balance":12}',0);
INSERT INTO tvar_rows VALUES('ledger','sequence','null','2',0);
INSERT INTO tvar_rows VALUES('ledger','transfers','"42"','{"sequence":2,"from":"bob","to":"zoë","amount":5}',0);
INSERT INTO tvar_rows VALUES('ledger','transfers','"rent"','{"sequence":1,"from":"ann","to":"bob","amount":25}',0);
CREATE VIEW accounts AS
SELECT CAST(json_extract(key, '$') AS TEXT) AS name,
    CAST(json_extract(value, '$.opening_balance') AS INTEGER) AS opening_balance,
    CAST(json_extract(value, '$.balance') AS INTEGER) AS balance
FROM tvar_rows WHERE store = 'ledger' AND collection = 'accounts';
CREATE VIEW transfers AS
SELECT CAST(json_extract(value, '$.sequence') AS INTEGER) AS sequence,
    CAST(json_extract(key, '$') AS TEXT) AS id,
    CAST(json_extract(value, '$.from') AS TEXT) AS payer,
    CAST(json_extract(value, '$.to') AS TEXT) AS payee,
    CAST(json_extract(value, '$.amount') AS INTEGER) AS amount
FROM tvar_rows WHERE store = 'ledger' AND collection = 'transfers';
COMMIT;
