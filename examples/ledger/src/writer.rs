//! The supervised actor that saves the journal, a batch at a time.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::timeout;
use tvar::actor::{Addr, AsyncActor, BoxError, Exit, Policy, Spec, Strategy, Supervisor};
use tvar::atomically;

use crate::books::Books;
use crate::database::{Claim, Database};
use crate::journal::Save;
use crate::model::Change;

/// A disk that takes longer than this over a batch counts as failing, until it finishes.
const DISK_TIMEOUT: Duration = Duration::from_secs(10);

/// Starts the writer. After a failure it is restarted, with a new connection, for as long as it
/// takes: somebody may yet make room on the disk.
pub fn supervise(mailbox: Spec<Save>, books: Books, claim: Claim) -> Supervisor {
    let policy = Policy::new(Strategy::OneForOne)
        .restart_limit(usize::MAX, Duration::from_secs(10))
        .backoff(Duration::from_millis(50), Duration::from_secs(1));
    let supervisor = Supervisor::spawn("ledger", policy);
    let claim = Arc::new(claim);
    supervisor.add_async(mailbox, move || Writer {
        books: books.clone(),
        claim: Arc::clone(&claim),
        database: None,
    });
    supervisor
}

struct Writer {
    books: Books,
    claim: Arc<Claim>,
    database: Option<Database>,
}

impl AsyncActor for Writer {
    type Message = Save;

    /// Takes up the batch that an earlier run failed to save.
    async fn started(&mut self, _: &Addr<Save>) -> Result<(), BoxError> {
        self.save_journal().await
    }

    async fn handle(&mut self, _: &mut Save, _: &Addr<Save>) -> Result<(), BoxError> {
        self.save_journal().await
    }

    /// Closing the database writes to it, so that blocks too.
    async fn stopped(&mut self, _: &Exit) {
        let database = self.database.take();
        let _ = spawn_blocking(|| drop(database)).await;
    }
}

impl Writer {
    async fn save_journal(&mut self) -> Result<(), BoxError> {
        let books = self.books.clone();
        while let Some(batch) = atomically(|tx| Ok(books.journal.next_batch(tx))).await {
            if let Err(error) = self.save(batch).await {
                books.journal.report_fault(error.to_string());
                return Err(error.into());
            }
            atomically(|tx| Ok(books.mark_saved(tx))).await;
        }
        Ok(())
    }

    async fn save(&mut self, batch: Arc<[Change]>) -> anyhow::Result<()> {
        let (claim, database) = (Arc::clone(&self.claim), self.database.take());
        let mut saving = spawn_blocking(move || {
            let mut database = database.map_or_else(|| claim.connect(), Ok)?;
            database.save(&batch)?;
            anyhow::Ok(database)
        });
        let saved = match timeout(DISK_TIMEOUT, &mut saving).await {
            Ok(saved) => saved,
            Err(_) => {
                self.books.journal.report_fault("it is not responding".into());
                saving.await
            }
        };
        self.database = Some(saved??);
        Ok(())
    }
}
