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
