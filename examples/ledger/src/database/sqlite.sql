-- Runs once, in the transaction that makes the file a store. It moves a version 1 ledger's rows
-- into the store, and leaves views where its tables were. A new file is an empty version 1.
CREATE TABLE IF NOT EXISTS accounts (name, opening_balance, balance);
CREATE TABLE IF NOT EXISTS transfers (sequence, id, payer, payee, amount);

INSERT INTO tvar_collections (store, name, kind, version) VALUES
    ('ledger', 'accounts', 'map', 1),
    ('ledger', 'transfers', 'map', 1),
    ('ledger', 'sequence', 'var', 1);

INSERT INTO tvar_rows (store, collection, key, value)
SELECT 'ledger', 'accounts', json_quote(name),
    json_object('opening_balance', opening_balance, 'balance', balance)
FROM accounts;

INSERT INTO tvar_rows (store, collection, key, value)
SELECT 'ledger', 'sequence', 'null', coalesce(max(sequence), 0) FROM transfers;

INSERT INTO tvar_rows (store, collection, key, value)
SELECT 'ledger', 'transfers', json_quote(id),
    json_object('sequence', sequence, 'from', payer, 'to', payee, 'amount', amount)
FROM transfers ORDER BY id;

DROP TABLE transfers;
DROP TABLE accounts;

-- The casts give the columns their types, so that `WHERE id = 7` finds the id "7".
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
