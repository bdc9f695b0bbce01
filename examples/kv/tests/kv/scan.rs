//! `SCAN` and `RANDOMKEY`, which look at a few keys however many there are.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::harness::{Client, Server};

fn names(prefix: &str, numbers: Range<usize>) -> Vec<String> {
    numbers.map(|number| format!("{prefix}{number:05}")).collect()
}

fn set(client: &mut Client, keys: &[String]) {
    assert_eq!(client.call(&format!("MSET {} v", keys.join(" v "))), "+OK");
}

/// The pages of a whole scan. `between` runs after each.
fn scan(client: &mut Client, options: &str, mut between: impl FnMut()) -> Vec<Vec<String>> {
    let (mut cursor, mut pages) = ("0".to_string(), Vec::new());
    while pages.is_empty() || cursor != "0" {
        let reply = client.call(format!("SCAN {cursor} {options}").trim());
        let mut words = reply.split([' ', '[', ']']).filter(|word| !word.is_empty());
        cursor = words.next().unwrap().into();
        pages.push(words.map(String::from).collect());
        between();
    }
    pages
}

fn sorted(pages: &[Vec<String>]) -> Vec<String> {
    let mut keys = pages.concat();
    keys.sort();
    keys
}

#[test]
fn a_scan_comes_in_pages_of_about_its_count() {
    let server = Server::start();
    let (mut client, keys) = (server.client(), names("k", 0..2000));
    set(&mut client, &keys);
    for (options, most) in [("", 50), ("COUNT 200", 250), ("COUNT 9223372036854775807", 2000)] {
        let pages = scan(&mut client, options, || ());
        assert_eq!(sorted(&pages), keys);
        let longest = pages.iter().map(Vec::len).max().unwrap();
        assert!((most / 5..=most).contains(&longest), "{longest} keys for {options}");
    }
    client.expect("RPUSH k0001x item => :1");
    assert_eq!(sorted(&scan(&mut client, "MATCH k0001? TYPE string", || ())), keys[10..20]);
    assert!(client.call("SCAN 18446744073709551615").starts_with("[0 ["));
}

#[test]
fn a_key_that_stays_is_found_once_while_the_others_come_and_go() {
    let server = Server::start();
    let (mut client, mut other, stayers) = (server.client(), server.client(), names("k", 0..300));
    set(&mut client, &stayers);
    let mut round = 0;
    let churn = || {
        let keys = names("other", round % 8 * 500..round % 8 * 500 + 500);
        if round % 16 < 8 {
            set(&mut other, &keys);
        } else {
            assert_eq!(other.call(&format!("DEL {}", keys.join(" "))), ":500");
        }
        round += 1;
    };
    assert_eq!(sorted(&scan(&mut client, "MATCH k* COUNT 50", churn)), stayers);
    assert!(round > 16);
}

#[test]
fn a_random_key_may_be_any_that_has_not_expired() {
    let server = Server::start();
    let mut client = server.client();
    client.expect("RANDOMKEY => (nil)");
    let keys = names("k", 0..15);
    set(&mut client, &keys);
    client.write("SET gone v PXAT 1\nRANDOMKEY\n".repeat(2000));
    let seen: BTreeSet<_> = (0..2000).map(|_| (client.reply(), client.reply()).1).collect();
    assert_eq!(Vec::from_iter(seen), keys);
}
