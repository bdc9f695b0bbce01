use super::{Access, Halt, Stm};
use tvar::{Stop, TVar, Tx, try_atomically};

/// tvar, with a variable for each word.
#[derive(Debug)]
pub struct Tvar(Box<[TVar<u64>]>);

#[derive(Debug)]
pub struct Attempt<'t>(&'t [TVar<u64>], &'t Tx);

impl Access for Attempt<'_> {
    #[inline(always)]
    fn read(&mut self, word: usize) -> Result<u64, Halt> {
        Ok(*self.0[word].read(self.1))
    }

    #[inline]
    fn write(&mut self, word: usize, value: u64) -> Result<(), Halt> {
        Ok(self.0[word].write(self.1, value))
    }
}

impl Stm for Tvar {
    const NAME: &'static str = "tvar";
    type Local = ();
    type Tx<'t> = Attempt<'t>;

    fn with_words(words: usize) -> Self {
        Tvar((0..words).map(|_| TVar::new(0)).collect())
    }

    #[inline]
    fn atomically<T>(
        &self,
        (): &mut (),
        body: impl Fn(&mut Attempt<'_>) -> Result<T, Halt>,
    ) -> Option<T> {
        try_atomically(|tx| body(&mut Attempt(&self.0, tx)).map_err(Stop::Abort)).wait().ok()
    }
}
