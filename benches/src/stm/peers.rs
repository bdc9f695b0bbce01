//! The two STM crates that tvar is compared with, and no STM at all.

use super::{Access, Halt, Stm};
use crate::workloads::host::run_blocking;
use std::sync::Mutex;

/// The async-stm crate, with a variable for each word.
pub(crate) struct AsyncStm(Box<[async_stm::TVar<u64>]>);

impl Access for &AsyncStm {
    #[inline(always)]
    fn read(&mut self, word: usize) -> Result<u64, Halt> {
        self.0[word].read().map(|value| *value).map_err(|_| Halt::Conflict)
    }

    #[inline]
    fn write(&mut self, word: usize, value: u64) -> Result<(), Halt> {
        self.0[word].write(value).map_err(|_| Halt::Conflict)
    }
}

impl Stm for AsyncStm {
    const NAME: &'static str = "async-stm";
    type Local = ();
    type Tx<'t> = &'t AsyncStm;

    fn with_words(words: usize) -> Self {
        AsyncStm((0..words).map(|_| async_stm::TVar::new(0)).collect())
    }

    fn atomically<T>(
        &self,
        (): &mut (),
        body: impl Fn(&mut Self::Tx<'_>) -> Result<T, Halt>,
    ) -> Option<T> {
        use async_stm::{StmControl, StmError, atomically_or_err};
        let translate = |halt| match halt {
            Halt::Conflict => StmError::Control(StmControl::Failure),
            Halt::Abort => StmError::Abort(()),
        };
        run_blocking(atomically_or_err(|| body(&mut &*self).map_err(translate))).ok()
    }
}

/// The fast-stm crate, with a variable for each word.
pub(crate) struct FastStm(Box<[fast_stm::TVar<u64>]>);

pub(crate) struct FastAttempt<'t>(&'t FastStm, &'t mut fast_stm::Transaction);

impl Access for FastAttempt<'_> {
    #[inline(always)]
    fn read(&mut self, word: usize) -> Result<u64, Halt> {
        self.0.0[word].read(self.1).map_err(|_| Halt::Conflict)
    }

    #[inline]
    fn write(&mut self, word: usize, value: u64) -> Result<(), Halt> {
        self.0.0[word].write(self.1, value).map_err(|_| Halt::Conflict)
    }
}

impl Stm for FastStm {
    const NAME: &'static str = "fast-stm";
    type Local = ();
    type Tx<'t> = FastAttempt<'t>;

    fn with_words(words: usize) -> Self {
        FastStm((0..words).map(|_| fast_stm::TVar::new(0)).collect())
    }

    fn atomically<T>(
        &self,
        (): &mut (),
        body: impl Fn(&mut FastAttempt<'_>) -> Result<T, Halt>,
    ) -> Option<T> {
        use fast_stm::{StmError, TransactionError, atomically_with_err};
        let translate = |halt| match halt {
            Halt::Conflict => TransactionError::Stm(StmError::Failure),
            Halt::Abort => TransactionError::Abort(()),
        };
        atomically_with_err(|tx| body(&mut FastAttempt(self, tx)).map_err(translate)).ok()
    }
}

/// A plain array, locked once for each transaction: the cost of sequential code. It keeps no log,
/// so a body must abort before it writes.
pub(crate) struct Sequential(Mutex<Box<[u64]>>);

impl Access for &mut [u64] {
    #[inline(always)]
    fn read(&mut self, word: usize) -> Result<u64, Halt> {
        Ok(self[word])
    }

    #[inline]
    fn write(&mut self, word: usize, value: u64) -> Result<(), Halt> {
        self[word] = value;
        Ok(())
    }
}

impl Stm for Sequential {
    const NAME: &'static str = "sequential";
    type Local = ();
    type Tx<'t> = &'t mut [u64];

    fn with_words(words: usize) -> Self {
        Sequential(Mutex::new(vec![0; words].into()))
    }

    fn atomically<T>(
        &self,
        (): &mut (),
        body: impl Fn(&mut Self::Tx<'_>) -> Result<T, Halt>,
    ) -> Option<T> {
        body(&mut &mut **self.0.lock().expect("no body panics")).ok()
    }
}
