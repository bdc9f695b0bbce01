//! The retry loop around a classic engine.

use super::{Access, Halt, Stm};
use crate::engines::{Conflict, Engine, wait};

#[derive(Debug)]
pub struct Attempt<'t, E: Engine> {
    engine: &'t E,
    log: &'t mut E::Log,
}

impl From<Conflict> for Halt {
    fn from(_: Conflict) -> Self {
        Halt::Conflict
    }
}

impl<E: Engine> Access for Attempt<'_, E> {
    #[inline]
    fn read(&mut self, word: usize) -> Result<u64, Halt> {
        Ok(self.engine.read(self.log, word)?)
    }

    #[inline]
    fn write(&mut self, word: usize, value: u64) -> Result<(), Halt> {
        Ok(self.engine.write(self.log, word, value)?)
    }
}

impl<E: Engine> Stm for E {
    const NAME: &'static str = <E as Engine>::NAME;
    type Local = E::Log;
    type Tx<'t> = Attempt<'t, E>;

    fn with_words(words: usize) -> Self {
        E::new(words)
    }

    #[inline]
    fn atomically<T>(
        &self,
        log: &mut E::Log,
        body: impl Fn(&mut Attempt<'_, E>) -> Result<T, Halt>,
    ) -> Option<T> {
        let mut failures = 0u32;
        loop {
            self.begin(log);
            let outcome = body(&mut Attempt { engine: self, log });
            match outcome.and_then(|result| Ok(self.commit(log).map(|()| result)?)) {
                Ok(result) => return Some(result),
                Err(halt) => {
                    self.abort(log);
                    if halt == Halt::Abort {
                        return None;
                    }
                }
            }
            failures = failures.saturating_add(1);
            wait::back_off(failures);
        }
    }
}
