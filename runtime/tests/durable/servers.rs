//! URLs: finding the server, trusting it, and keeping the password.

use std::time::Duration;

use tokio::net::TcpListener;
use tvar::durable::ErrorKind::{Foreign, Incompatible, Invalid, Unavailable};
use tvar::durable::{Options, Store};

use crate::support::*;

on_postgres!(
    tls_verifies_the_certificate_and_the_name,
    silent_and_read_only_hosts_are_passed_over,
    a_unix_socket_is_a_host,
    a_wrong_password_is_not_repeated,
    foreign_tables_and_other_encodings_are_refused,
);

#[tokio::test]
async fn a_malformed_location_is_not_repeated() {
    for location in [
        "postgres://ann:sec@ret@127.0.0.1/db",
        "postgres://ann:sec?ret@127.0.0.1/db",
        "postgres://ann:secret/db",
        "postgres://127.0.0.1/db?password=sec@ret",
        "postgres://127.0.0.1/db?password=x&secret=1",
        "postgres://ann:secret@127.0.0.1/db?sslmode=secret",
        "postgres://ann:secret@/db",
        "postgress://ann:secret@127.0.0.1/db",
        "POSTGRES://ann:secret@127.0.0.1/db",
        "postgres:/ann:secret@127.0.0.1/db",
        "host=127.0.0.1 password=secret",
        "",
    ] {
        let error = Store::open(location, |_| ()).await.unwrap_err();
        let text = format!("{error:?}");
        assert!(
            error.kind() == Invalid && !text.contains("sec") && !text.contains("ret"),
            "{text}"
        );
    }
}

async fn tls_verifies_the_certificate_and_the_name(database: Database) {
    let by_name = database.location.replace("127.0.0.1", "localhost");
    let authority = format!("&sslrootcert={}", server_file("ca.pem").display());
    let open = |url: String| Store::open(url, |_| ());
    assert_fails(open(format!("{by_name}&sslmode=require")).await, Unavailable, "certificate");
    assert_fails(
        open(format!("{}{authority}", database.location)).await,
        Unavailable,
        "not valid for name",
    );
    let options = "&sslmode=verify-full&channel_binding=require&application_name=secured";
    let _store = open(format!("{by_name}{authority}{options}")).await.unwrap();
    let query = "SELECT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'secured'";
    assert_eq!(database.column(query).await, ["t"]);
}

async fn silent_and_read_only_hosts_are_passed_over(database: Database) {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let standby = std::fs::read_to_string(server_file("standby.port")).unwrap();
    let others = format!("@{},127.0.0.1:{},", silent.local_addr().unwrap(), standby.trim());
    let options = Options::new().timeout(Duration::from_secs(3));
    let (store, var) = options
        .open(database.location.replace('@', &others), |schema| schema.var("v", 0))
        .await
        .unwrap();
    store.atomically(|tx| var.write(tx, 1)).await.unwrap();
    let standby = std::fs::read_to_string(server_file("standby.url")).unwrap();
    assert_fails(Store::open(standby, |_| ()).await, Unavailable, "read-only");
}

async fn a_unix_socket_is_a_host(database: Database) {
    let folder = server_file("").display().to_string().replace('/', "%2F");
    let (store, _) =
        Store::open(database.location.replace("127.0.0.1", &folder), |schema| schema.var("v", 1))
            .await
            .unwrap();
    store.close().await.unwrap();
    assert_eq!(database.rows().await, ["v null 1"]);
}

async fn a_wrong_password_is_not_repeated(database: Database) {
    let error =
        Store::open(database.location.replace("not-for-logs", "secret"), |_| ()).await.unwrap_err();
    let text = format!("{error:?}");
    assert!(text.contains("authentication failed") && !text.contains("secret"), "{text}");
}

async fn foreign_tables_and_other_encodings_are_refused(database: Database) {
    database.run("CREATE TABLE tvar_rows (x int)").await;
    assert_fails(Store::open(&database.location, |_| ()).await, Foreign, "tvar_rows");
    let tables = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()";
    assert_eq!(database.column(tables).await, ["tvar_rows"]);

    let name = format!("latin_{}", std::process::id());
    database.run(&format!("CREATE DATABASE {name} ENCODING LATIN1 TEMPLATE template0")).await;
    let location = database.location.replace("/postgres?", &format!("/{name}?"));
    assert_fails(Store::open(location, |_| ()).await, Incompatible, "UTF8");
}
