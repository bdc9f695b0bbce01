//! One interface to every transactional memory here, so that a workload is written once.

mod classic;
mod ours;
mod peers;

pub use ours::Tvar;
pub(crate) use peers::{AsyncStm, FastStm, Sequential};

/// Why a transaction's body stopped early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Halt {
    /// The engine gave the attempt up, and will run the body again.
    Conflict,
    /// The body gives the transaction up.
    Abort,
}

/// The memory, from inside an attempt.
pub trait Access {
    /// The word's value.
    fn read(&mut self, word: usize) -> Result<u64, Halt>;
    /// Sets the word's value.
    fn write(&mut self, word: usize, value: u64) -> Result<(), Halt>;

    /// Adds to the word, wrapping around.
    #[inline]
    fn add(&mut self, word: usize, amount: i64) -> Result<(), Halt> {
        let old = self.read(word)?;
        self.write(word, old.wrapping_add_signed(amount))
    }
}

/// An array of `u64` words with blocking transactions. Every [`Engine`](crate::engines::Engine)
/// is one.
pub trait Stm: Send + Sync + 'static {
    /// The name in reports.
    const NAME: &'static str;
    /// What a thread keeps between transactions.
    type Local: Default;
    /// An attempt.
    type Tx<'t>: Access;

    /// A memory of `words` zeros.
    fn with_words(words: usize) -> Self;

    /// Runs `body` until it commits, or gives `None` if it aborts.
    fn atomically<T>(
        &self,
        local: &mut Self::Local,
        body: impl Fn(&mut Self::Tx<'_>) -> Result<T, Halt>,
    ) -> Option<T>;

    /// The values of the first `words` words, read in one transaction.
    fn snapshot(&self, words: usize) -> Vec<u64> {
        self.atomically(&mut Self::Local::default(), |tx| (0..words).map(|i| tx.read(i)).collect())
            .expect("the body never aborts")
    }
}
