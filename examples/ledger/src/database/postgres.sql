-- Runs once, in the transaction that creates the store.
CREATE VIEW accounts AS
SELECT key::json #>> '{}' AS name,
    (value::json ->> 'opening_balance')::bigint AS opening_balance,
    (value::json ->> 'balance')::bigint AS balance
FROM (
    -- The offset keeps a reader's conditions off other collections' rows, where a cast could fail.
    SELECT key, value FROM tvar_rows
    WHERE store = 'ledger' AND collection = 'accounts' AND value IS NOT NULL OFFSET 0
) AS present;

CREATE VIEW transfers AS
SELECT (value::json ->> 'sequence')::bigint AS sequence,
    key::json #>> '{}' AS id,
    value::json ->> 'from' AS payer,
    value::json ->> 'to' AS payee,
    (value::json ->> 'amount')::bigint AS amount
FROM (
    SELECT key, value FROM tvar_rows
    WHERE store = 'ledger' AND collection = 'transfers' AND value IS NOT NULL OFFSET 0
) AS present;
