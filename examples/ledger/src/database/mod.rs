//! Opening the ledger's store, with the SQL views and the migration that go with its creation.

mod version_1;

use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
use tvar::durable::{ErrorKind, Options, Store, is_postgres};

use crate::books::Tables;

const NOT_A_LEDGER: &str = "it is not a ledger database";

pub async fn open(location: &Path) -> Result<(Store, Tables)> {
    let options = Options::new().name("ledger").backlog(1 << 20).timeout(Duration::from_secs(10));
    if is_postgres(location) {
        let options = options.on_create(include_str!("postgres.sql"));
        return Ok(options.open(location, Tables::declare).await?);
    }
    let context = || format!("cannot open {}", location.display());
    version_1::check(location).with_context(context)?;
    let options = options.adopt(version_1::APPLICATION_ID).on_create(include_str!("sqlite.sql"));
    options.open(location, Tables::declare).await.map_err(|error| match error.kind() {
        ErrorKind::InUse => anyhow!("it is in use by another ledger").context(context()),
        ErrorKind::Foreign => anyhow!(NOT_A_LEDGER).context(context()),
        _ => error.into(),
    })
}
