//! How the time to open a store grows with its keys.

use std::ffi::OsStr;
use std::time::Instant;

use anyhow::{Result, ensure};
use tvar::durable::{Error, Options, Schema};
use tvar::{atomically, try_atomically};

const KEYS_PER_TRANSACTION: u64 = 1000;

pub async fn measure(keys: u64, location: &OsStr) -> Result<()> {
    let options = Options::new().name(format!("o{}", fastrand::u32(..)));
    let open = || options.open(location, |schema: &mut Schema| schema.map::<u64, u64>("keys"));
    let (mut store, mut map) = open().await?;
    println!("| Keys | Seconds to open | µs a key |\n|---:|---:|---:|");
    for (present, size) in [(0, keys / 10), (keys / 10, keys)] {
        for first in (present..size).step_by(KEYS_PER_TRANSACTION as usize) {
            let some = first..size.min(first + KEYS_PER_TRANSACTION);
            try_atomically::<_, Error, _>(|tx| {
                some.clone().try_for_each(|key| map.insert(tx, key, key))
            })
            .await?;
        }
        store.close().await?;
        drop((store, map));
        let start = Instant::now();
        (store, map) = open().await?;
        let seconds = start.elapsed().as_secs_f64();
        ensure!(atomically(|tx| Ok(map.len(tx))).await as u64 == size);
        println!("| {size} | {seconds:.2} | {:.2} |", seconds * 1e6 / size as f64);
    }
    Ok(store.close().await?)
}
