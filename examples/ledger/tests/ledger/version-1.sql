-- A database as format version 1 wrote it. Every release must open it: never edit this file.
PRAGMA application_id = 1414941767;
PRAGMA user_version = 1;
PRAGMA journal_mode = WAL;

CREATE TABLE accounts (
    name            TEXT PRIMARY KEY,
    opening_balance INTEGER NOT NULL CHECK (opening_balance >= 0),
    balance         INTEGER NOT NULL CHECK (balance >= 0)
) STRICT, WITHOUT ROWID;

CREATE TABLE transfers (
    sequence INTEGER PRIMARY KEY,
    id       TEXT NOT NULL UNIQUE,
    payer    TEXT NOT NULL REFERENCES accounts,
    payee    TEXT NOT NULL REFERENCES accounts,
    amount   INTEGER NOT NULL CHECK (amount > 0)
) STRICT;

INSERT INTO accounts VALUES ('ann', 100, 75), ('bob', 0, 20), ('zoë', 7, 12);
INSERT INTO transfers VALUES (1, 'rent', 'ann', 'bob', 25), (2, '42', 'bob', 'zoë', 5);
