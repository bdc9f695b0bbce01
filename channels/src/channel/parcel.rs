//! Ownership of a value that changes hands when a transaction commits.

use super::envelope::Envelope;
use std::fmt;
use std::sync::OnceLock;
use tvar_stm::{Retry, TVar, Tx, after_attempt, atomically, in_transaction};

/// Carries a value that need not be `Clone` into or out of a transaction.
///
/// A closure may run many times, so it can neither consume nor produce such a value. It handles a
/// parcel instead, and whether the parcel holds its value is transactional state:
///
/// - [`Parcel::new`] holds its value until a [`send_parcel`](super::Sender::send_parcel) commits.
/// - One from [`recv_tx`](super::Receiver::recv_tx) holds its value in the attempt that received
///   it, and afterwards only if that receive committed. It can be sent on in the same attempt.
///
/// So a value has one owner at all times, whatever is undone, cancelled or run again. Dropping a
/// parcel drops the value that it holds; inside a closure, that happens when the attempt ends.
///
/// # Examples
///
/// ```
/// use tvar::{Parcel, TVar, atomically, channel};
///
/// struct Upload(Vec<u8>); // not Clone
///
/// let (sender, receiver) = channel(4);
/// let queued_bytes = TVar::new(0);
///
/// let parcel = Parcel::new(Upload(vec![0; 512]));
/// atomically(|tx| {
///     let size = parcel.inspect(tx, |upload| upload.0.len())?;
///     let sent = sender.send_parcel(tx, &parcel)?;
///     Ok(sent.map(|()| queued_bytes.modify(tx, |bytes| *bytes += size)))
/// })
/// .wait()?;
/// assert!(parcel.into_inner().is_none());
///
/// let received = atomically(|tx| {
///     let Some(parcel) = receiver.recv_tx(tx)? else { return Ok(None) };
///     let size = parcel.inspect(tx, |upload| upload.0.len())?;
///     queued_bytes.modify(tx, |bytes| *bytes -= size);
///     Ok(Some(parcel))
/// })
/// .wait();
/// let upload: Upload = received.and_then(Parcel::into_inner).unwrap();
/// assert_eq!((upload.0.len(), queued_bytes.load()), (512, 0));
/// # Ok::<(), tvar::SendError<()>>(())
/// ```
pub struct Parcel<T> {
    /// `None` only while the parcel is being consumed.
    claim: Option<Claim<T>>,
}

struct Claim<T> {
    envelope: Envelope<T>,
    holds: TVar<bool>,
    /// An attempt has tried to send the value, and may yet commit on another thread. A write to this
    /// stops it. A write to `holds` would too, but would wake one that has made the parcel itself.
    offers: OnceLock<TVar<()>>,
    /// [`Claim::discard`], whose bounds `Drop` cannot ask for.
    discard: fn(Self),
}

impl<T: Send + 'static> Claim<T> {
    /// Left in the envelope, the value would last as long as any old snapshot of the channel.
    fn discard(self) {
        after_attempt(move || drop(self.redeem()));
    }

    fn redeem(self) -> Option<T> {
        let Claim { envelope, holds, offers, .. } = self;
        let revoke =
            |offers: &TVar<()>| atomically(|tx| Ok((holds.get(tx), offers.write(tx, ())).0)).wait();
        (holds.load() && offers.get().is_none_or(revoke)).then(|| envelope.open())
    }
}

impl<T: Send + 'static> Parcel<T> {
    /// Wraps a value, to be sent by a transaction.
    #[track_caller]
    pub fn new(value: T) -> Self {
        Self::claiming(Envelope::new(value), TVar::new(true))
    }

    #[track_caller]
    pub(super) fn received(tx: &Tx, envelope: Envelope<T>) -> Self {
        let holds = TVar::new(false);
        holds.write(tx, true);
        Self::claiming(envelope, holds)
    }

    fn claiming(envelope: Envelope<T>, holds: TVar<bool>) -> Self {
        Parcel {
            claim: Some(Claim {
                envelope,
                holds,
                offers: OnceLock::new(),
                discard: Claim::discard,
            }),
        }
    }

    /// Shows the value to `view`.
    ///
    /// Gives `Retry` if another receiver got the value first: pass it on with `?`, and the
    /// transaction runs again at once. A receiver that gets the value while a rival is still
    /// in `view` has to wait for it, so keep `view` short on a channel that has several.
    ///
    /// # Panics
    ///
    /// If the parcel [is empty](Self::is_empty).
    #[track_caller]
    #[must_use = "another receiver may have been first: pass the `Retry` on with `?`"]
    pub fn inspect<R>(&self, tx: &Tx, view: impl FnOnce(&T) -> R) -> Result<R, Retry>
    where
        T: Sync,
    {
        self.expect_value(tx);
        self.claim().envelope.inspect(view).ok_or_else(|| tx.restart())
    }

    /// Moves the value to a new parcel, which holds it only if this step commits.
    ///
    /// This passes on a parcel that the closure can only borrow, such as a field of a message.
    ///
    /// # Panics
    ///
    /// If the parcel [is empty](Self::is_empty).
    #[track_caller]
    pub fn transfer(&self, tx: &Tx) -> Self {
        self.expect_value(tx);
        Self::received(tx, self.surrender(tx))
    }

    /// Returns whether the value has been sent, or came from a receive that did not commit.
    pub fn is_empty(&self, tx: &Tx) -> bool {
        !self.claim().holds.read(tx)
    }

    /// Returns the value, or `None` if the parcel [is empty](Self::is_empty).
    ///
    /// # Panics
    ///
    /// Inside a transaction's closure, where it is not yet settled who owns the value.
    #[track_caller]
    pub fn into_inner(mut self) -> Option<T> {
        assert!(
            !in_transaction(),
            "a parcel was opened inside a transaction: use `inspect` here, \
             or return the parcel and open it after the commit"
        );
        self.claim.take()?.redeem()
    }

    #[track_caller]
    pub(super) fn expect_value(&self, tx: &Tx) {
        assert!(
            !self.is_empty(tx),
            "this parcel is empty, because it was already sent or its receive did not commit: \
             check `is_empty` first"
        );
    }

    /// Gives the value up. The caller has checked that the parcel holds it.
    pub(super) fn surrender(&self, tx: &Tx) -> Envelope<T> {
        let claim = self.claim();
        tx.unwatched(|| claim.offers.get_or_init(TVar::default).version(tx));
        claim.holds.write(tx, false);
        claim.envelope.clone()
    }

    fn claim(&self) -> &Claim<T> {
        self.claim.as_ref().expect("only consuming a parcel takes its claim")
    }
}

impl<T> Drop for Parcel<T> {
    fn drop(&mut self) {
        if let Some(claim) = self.claim.take() {
            (claim.discard)(claim);
        }
    }
}

impl<T> fmt::Debug for Parcel<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Parcel").finish_non_exhaustive()
    }
}
