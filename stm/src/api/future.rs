//! The three ways to run a transaction.

use super::control::{Retry, Stop};
use super::run;
use super::tx::Tx;
use crate::attempt::Progress;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};

/// Runs `transaction` as one atomic step. `.await` it, or [`wait`](Atomically::wait) for it.
///
/// The closure runs again if another commit changes what it has read, so it should have no side
/// effects; put those in [`Tx::after_commit`]. If it returns `Err(Retry)`, its writes are undone
/// and the task is parked until something that it read changes.
///
/// ```
/// # use tvar::{TVar, atomically, check};
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// let (from, to) = (TVar::new(0), TVar::new(0));
/// let transfer = atomically(|tx| {
///     check(*from.read(tx) >= 30)?;
///     from.modify(tx, |balance| *balance -= 30);
///     to.modify(tx, |balance| *balance += 30);
///     Ok(())
/// });
/// let deposit = atomically(|tx| Ok(from.write(tx, 100)));
/// tokio::join!(transfer, deposit);
/// assert_eq!((from.load(), to.load()), (70, 30));
/// # }
/// ```
///
/// # Cancel safety
///
/// The commit happens in the poll that returns `Ready`. Dropping the future commits nothing.
///
/// # Panics
///
/// If it is run inside another transaction's closure, or retries without having read anything.
/// A panic in the closure undoes the attempt and goes on to the caller.
#[inline(always)]
#[track_caller]
pub fn atomically<T, F: Fn(&Tx) -> Result<T, Retry>>(transaction: F) -> Atomically<F> {
    Atomically(State { transaction, progress: Progress::new() })
}

/// Like [`atomically`], for a transaction that can also fail, which undoes its writes.
///
/// | To | Write |
/// |---|---|
/// | Fail | [`abort(error)`](crate::abort) |
/// | Fail if a `Result` does | [`result.or_abort()?`](crate::OrAbort::or_abort) |
/// | Wait, or call a helper that returns `Result<T, Stop<E>>` | `step?` |
/// | Call such a helper with another `E` | [`step.map_err(\|stop\| stop.map_abort(Into::into))?`](Stop::map_abort) |
///
/// Never return `Ok(helper(tx))` for a helper that can fail: that commits what it has written.
///
/// ```
/// use tvar::{OrAbort, Stop, TVar, Tx, abort, check, try_atomically};
///
/// type Error = Box<dyn std::error::Error>;
///
/// fn book(seats: &TVar<u32>, tx: &Tx, order: &str) -> Result<(), Stop<Error>> {
///     let wanted: u32 = order.parse().map_err(Error::from).or_abort()?;
///     if wanted > 8 {
///         return abort("at most eight seats".into());
///     }
///     check(*seats.read(tx) >= wanted)?;
///     Ok(seats.modify(tx, |seats| *seats -= wanted))
/// }
///
/// let seats = TVar::new(5);
/// let both = try_atomically(|tx| ["2", "two"].iter().try_for_each(|order| book(&seats, tx, order)));
/// assert!(both.wait().is_err());
/// assert_eq!(seats.load(), 5);
/// ```
#[inline(always)]
#[track_caller]
pub fn try_atomically<T, E, F: Fn(&Tx) -> Result<T, Stop<E>>>(transaction: F) -> TryAtomically<F> {
    TryAtomically(State { transaction, progress: Progress::new() })
}

/// Runs `transaction` exactly once, so it may do I/O or move values in. `Err` undoes its writes.
///
/// It runs with *priority*. Until it ends, it holds up the writers of each variable that it has
/// read, and the next transaction that needs priority. Everybody else goes on. So never wait inside
/// it for another thread that may write.
///
/// ```
/// # use std::io::Write;
/// # use tvar::{TVar, irrevocably};
/// let (next_id, mut journal) = (TVar::new(7), Vec::new());
/// irrevocably(|tx| {
///     next_id.modify(tx, |id| *id += 1);
///     writeln!(journal, "issued {}", next_id.read(tx))
/// })
/// .wait()?;
/// assert_eq!(journal, b"issued 8\n");
/// # Ok::<(), std::io::Error>(())
/// ```
///
/// # Cancel safety
///
/// The closure runs in the poll that returns `Ready`. Dropping the future before does nothing.
#[inline]
#[track_caller]
pub fn irrevocably<T, E, F: FnOnce(&Tx) -> Result<T, E>>(transaction: F) -> Irrevocably<F> {
    Irrevocably(State { transaction: Some(transaction), progress: Progress::irrevocable() })
}

struct State<F> {
    transaction: F,
    progress: Progress,
}

impl<F> State<F> {
    /// Running again would commit twice.
    #[inline(always)]
    #[track_caller]
    fn assert_unfinished(&self) {
        assert!(
            !self.progress.is_finished(),
            "a finished transaction was polled again: make a new one instead"
        );
    }
}

/// Declares a future with a `wait` method. `$closure` turns the stored `$transaction` into what the
/// attempt loop calls, and `$output` turns the loop's `$result` into the future's output.
macro_rules! transaction_future {
    (
        $(#[$doc:meta])*
        $name:ident($stored:ty), impl<$($param:ident),+> for [$($bound:tt)+] -> $output_type:ty,
        |$transaction:ident| $closure:expr, |$result:pat_param| $output:expr
    ) => {
        $(#[$doc])*
        #[must_use = "a transaction does nothing until it is `.await`ed or `.wait()`ed for"]
        pub struct $name<F>(State<$stored>);

        // The closure is never pinned.
        impl<F> Unpin for $name<F> {}

        impl<$($param,)+ F: $($bound)+> $name<F> {
            /// Runs the transaction on this thread, and blocks the thread while it has to wait.
            ///
            /// # Panics
            ///
            /// Inside another transaction's closure.
            #[inline]
            #[track_caller]
            pub fn wait(mut self) -> $output_type {
                self.0.assert_unfinished();
                let State { transaction: $transaction, progress } = &mut self.0;
                let $result = run::wait(progress, $closure);
                $output
            }
        }

        impl<$($param,)+ F: $($bound)+> Future for $name<F> {
            type Output = $output_type;

            #[inline]
            #[track_caller]
            fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Self::Output> {
                self.0.assert_unfinished();
                let State { transaction: $transaction, progress } = &mut self.0;
                // Set first, because a hook or a destructor can panic after the commit.
                progress.set_finished(true);
                let Poll::Ready($result) = run::poll(progress, cx, $closure) else {
                    progress.set_finished(false);
                    return Poll::Pending;
                };
                Poll::Ready($output)
            }
        }

        impl<F> fmt::Debug for $name<F> {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write!(f, "{}({})", stringify!($name), self.0.progress.site())
            }
        }
    };
}

transaction_future! {
    /// The future of [`atomically`]. It is `Send` if the closure is.
    Atomically(F), impl<T> for [Fn(&Tx) -> Result<T, Retry>] -> T,
    |transaction| #[inline(always)] |tx| transaction(tx), |Ok(value)| value
}

transaction_future! {
    /// The future of [`try_atomically`]. It is `Send` if the closure is.
    TryAtomically(F), impl<T, E> for [Fn(&Tx) -> Result<T, Stop<E>>] -> Result<T, E>,
    |transaction| #[inline(always)] |tx| transaction(tx), |result| result
}

transaction_future! {
    /// The future of [`irrevocably`]. It is `Send` if the closure is.
    Irrevocably(Option<F>), impl<T, E> for [FnOnce(&Tx) -> Result<T, E>] -> Result<T, E>,
    |transaction| |tx| {
        let result = transaction.take().expect("it runs once")(tx);
        tx.context().refuse_to_wait();
        result.map_err(Stop::Abort)
    },
    |result| result
}
