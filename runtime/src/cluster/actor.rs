//! What users write: an actor, its addresses, and what a step can do.

use std::fmt;
use std::time::{Duration, SystemTime};

use super::message::{Address, Due, Outgoing};
use super::{BoxError, BoxFuture, Data, Error, ErrorKind};
use crate::durable::codec::{encode_key, encode_value};

/// The most that one step may send. A message counts for its JSON, its receiver's name and key, and
/// 128 bytes more.
pub const MAX_STEP_BYTES: usize = 16 << 20;

/// A type of durable actor. There is one actor for each key, with a state of its own.
///
/// The value that implements this is shared by all keys and is not saved: it is the place for
/// settings and clients. See the [module](super) for an example.
pub trait Actor: Sized + Send + Sync + 'static {
    /// Stands for this type in the database, so it must never change. It has 1 to 128 bytes, and no
    /// control characters.
    const NAME: &str;

    /// Tells the actors of this type apart, by its JSON. Equal keys must have equal JSON, so a key
    /// holds no `HashMap` or `HashSet`.
    type Key: Data;
    /// What an actor remembers. It starts as the default.
    type State: Data + Default;
    /// What an actor receives.
    type Message: Data;
    /// What [`ask`](super::Cluster::ask) gives.
    type Reply: Data;

    /// Handles one message. An actor's steps run one at a time, and other actors' meanwhile.
    ///
    /// After `Ok`, the taking of the message, the new state, the sends and the reply are saved
    /// together. An error, a panic or the [step timeout](super::Builder::step_timeout) undoes the
    /// step, and after some [attempts](super::Builder::attempts) makes the message a dead letter.
    ///
    /// It may await, but must not block its thread. A step that was not saved runs again, and may
    /// have been dropped at any `await`: what it does outside the cluster happens at least once.
    fn handle(
        &self,
        state: &mut Self::State,
        message: &Self::Message,
        context: &mut Context<Self>,
    ) -> impl Future<Output = Result<Self::Reply, BoxError>> + Send;

    /// The address of the actor with this key.
    fn at(key: Self::Key) -> Addr<Self> {
        Addr { key }
    }
}

/// The address of one actor, from [`Actor::at`]. To pass one in a message, pass its key.
pub struct Addr<A: Actor> {
    key: A::Key,
}

impl<A: Actor> Addr<A> {
    /// The actor's key.
    pub fn key(&self) -> &A::Key {
        &self.key
    }

    pub(super) fn encode(&self) -> Result<Address, Error> {
        check_name("an actor's name", A::NAME)?;
        Ok(Address { actor: A::NAME.to_owned(), key: encode_key(&self.key)? })
    }

    pub(super) fn outgoing(
        &self,
        message: &A::Message,
        partitions: u32,
    ) -> Result<Outgoing, Error> {
        let (to, body) = (self.encode()?, encode_value(message)?);
        Ok(Outgoing { partition: to.partition(partitions), to, body, due: None, ticket: None })
    }
}

pub(super) fn check_name(what: &str, name: &str) -> Result<(), Error> {
    if (1..=128).contains(&name.len()) && !name.contains(char::is_control) {
        return Ok(());
    }
    Err(ErrorKind::Invalid.because(format!("{what} has 1 to 128 bytes, and no control characters")))
}

/// What a step can do besides changing its state. None of it happens unless the step is saved.
pub struct Context<A: Actor> {
    me: Addr<A>,
    partitions: u32,
    sends: Vec<Outgoing>,
    sent_bytes: usize,
    deletes_state: bool,
}

impl<A: Actor> Context<A> {
    /// This actor's key.
    pub fn key(&self) -> &A::Key {
        &self.me.key
    }

    /// This actor's address.
    pub fn me(&self) -> Addr<A> {
        self.me.clone()
    }

    /// Sends a message, which arrives after those that this actor has sent to `to` before.
    ///
    /// # Errors
    ///
    /// The key or the message [cannot be stored](Data) or is too large, or the step is past
    /// [`MAX_STEP_BYTES`].
    pub fn send<B: Actor>(&mut self, to: &Addr<B>, message: B::Message) -> Result<(), Error> {
        self.push(to.outgoing(&message, self.partitions)?)
    }

    /// Like [`send`](Self::send), for `delay` after this step is saved.
    pub fn send_after<B: Actor>(
        &mut self,
        to: &Addr<B>,
        message: B::Message,
        delay: Duration,
    ) -> Result<(), Error> {
        self.push(Outgoing {
            due: Some(Due::after(delay)),
            ..to.outgoing(&message, self.partitions)?
        })
    }

    /// Like [`send`](Self::send), for when the database's clock reaches `time`.
    pub fn send_at<B: Actor>(
        &mut self,
        to: &Addr<B>,
        message: B::Message,
        time: SystemTime,
    ) -> Result<(), Error> {
        self.push(Outgoing { due: Some(Due::at(time)), ..to.outgoing(&message, self.partitions)? })
    }

    /// Removes this actor's state from the database, in place of saving it. Its next message finds
    /// the default.
    pub fn delete_state(&mut self) {
        self.deletes_state = true;
    }

    fn push(&mut self, message: Outgoing) -> Result<(), Error> {
        if self.sent_bytes + message.bytes() > MAX_STEP_BYTES {
            let cause = format!("the step sends more than {MAX_STEP_BYTES} bytes");
            return Err(ErrorKind::TooLarge.because(cause));
        }
        self.sent_bytes += message.bytes();
        Ok(self.sends.push(message))
    }
}

/// What a step starts from, as JSON.
#[derive(Clone, Copy)]
pub(super) struct Input<'a> {
    pub key: &'a str,
    pub state: Option<&'a str>,
    pub message: &'a str,
    pub is_asked: bool,
    pub partitions: u32,
}

/// What a step that succeeded leaves.
pub(super) struct Output {
    pub state: Option<String>,
    pub sends: Vec<Outgoing>,
    pub reply: Option<String>,
}

/// An [`Actor`] without its types.
pub(super) trait Handler: Send + Sync {
    fn step<'a>(&'a self, input: Input<'a>) -> BoxFuture<'a, Result<Output, BoxError>>;
}

impl<A: Actor> Handler for A {
    fn step<'a>(&'a self, input: Input<'a>) -> BoxFuture<'a, Result<Output, BoxError>> {
        Box::pin(async move {
            let message = decode("message", input.message)?;
            let mut state = input
                .state
                .map_or_else(|| Ok(A::State::default()), |state| decode("state", state))?;
            let mut context = Context {
                me: Addr { key: decode("key", input.key)? },
                partitions: input.partitions,
                sends: Vec::new(),
                sent_bytes: 0,
                deletes_state: false,
            };
            let reply = self.handle(&mut state, &message, &mut context).await?;
            Ok(Output {
                state: (!context.deletes_state).then(|| encode_value(&state)).transpose()?,
                sends: context.sends,
                reply: input.is_asked.then(|| encode_value(&reply)).transpose()?,
            })
        })
    }
}

pub(super) fn decode<T: Data>(what: &str, json: &str) -> Result<T, Error> {
    serde_json::from_str(json)
        .map_err(|error| ErrorKind::Corrupt.because(format!("the {what} does not decode: {error}")))
}

impl<A: Actor> Clone for Addr<A> {
    fn clone(&self) -> Self {
        Self { key: self.key.clone() }
    }
}

impl<A: Actor> PartialEq for Addr<A> {
    fn eq(&self, other: &Self) -> bool {
        self.key == other.key
    }
}

impl<A: Actor<Key: fmt::Debug>> fmt::Debug for Addr<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple(A::NAME).field(&self.key).finish()
    }
}

impl<A: Actor> fmt::Debug for Context<A> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Context").field("actor", &A::NAME).finish_non_exhaustive()
    }
}
