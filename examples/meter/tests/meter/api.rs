//! The routes, on SQLite.

use tempfile::TempDir;

use crate::support::{Meter, eventually};

#[test]
fn reports_count_once_even_across_a_kill() {
    let folder = TempDir::new().unwrap();
    let meter = Meter::start(folder.path().join("meter.db"));
    let client = meter.client;
    assert!(client.address.ip().is_loopback());
    assert_eq!((client.units("/usage"), client.units("/usage/acme")), (Some(0), Some(0)));
    assert!(client.report("r1", "acme", 3) && client.report("r2", "é/'", 4));
    drop(meter);

    let meter = Meter::start(folder.path().join("meter.db"));
    let client = meter.client;
    assert!(client.report("r1", "acme", 3) && client.report("r2", "acme", 500));
    assert!(client.report("r3", "acme", 10));
    eventually(|| client.units("/usage") == Some(17));
    assert_eq!(
        (client.units("/usage/acme"), client.units("/usage/%C3%A9%2F'")),
        (Some(13), Some(4))
    );
}

#[test]
fn bad_reports_are_refused_and_large_ones_add_up() {
    let folder = TempDir::new().unwrap();
    let meter = Meter::start(folder.path().join("meter.db"));
    for (body, status, cause) in [
        (r#"{"id": "a", "customer": "c", "units": -1}"#, 422, "units"),
        (r#"{"id": "a", "customer": "c", "units": 1.5}"#, 422, "units"),
        (r#"{"id": "a", "customer": "", "units": 1}"#, 422, "customer"),
        (r#"{"id": null, "customer": "c", "units": 1}"#, 422, "id"),
        (r#"{"customer": "c", "units": 1}"#, 400, "id"),
    ] {
        let reply = meter.client.call("POST /usage", body).unwrap();
        assert!(reply.0 == status && reply.1.contains(cause), "{body} gave {reply:?}");
    }
    assert!(["a", "b", "c"].iter().all(|id| meter.client.report(id, "c", i64::MAX as u64)));
    let total = format!(r#"{{"units":{}}}"#, 3 * i64::MAX as u128);
    eventually(|| meter.client.call("GET /usage", "").unwrap().1 == total);
}
