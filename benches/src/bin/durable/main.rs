//! Durable stores beside plain SQL, with full syncing. `.ci/durable-benchmark` runs it.

mod banks;
mod opening;
mod transfers;

use anyhow::{Result, bail};

const USAGE: &str = "usage: durable transfers [URL]   a store beside one SQL transaction a transfer
       durable opening KEYS [URL]   the time to open a tenth of KEYS, and all of them
Without a URL it uses SQLite, in the temporary folder. It leaves its tables in a URL's database.";

#[tokio::main]
async fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let arguments: Vec<&str> = arguments.iter().map(String::as_str).collect();
    let folder = tempfile::tempdir()?;
    match arguments[..] {
        ["transfers"] => transfers::compare(banks::on_sqlite(folder.path()).await?).await,
        ["transfers", url] => transfers::compare(banks::on_postgres(url).await?).await,
        ["opening", keys] => {
            opening::measure(keys.parse()?, folder.path().join("keys.db").as_os_str()).await
        }
        ["opening", keys, url] => opening::measure(keys.parse()?, url.as_ref()).await,
        _ => bail!(USAGE),
    }
}
