//! A message, with what travels beside it.

use super::reply::Asked;
use super::scope;
use std::sync::Arc;
use tracing::Span;
use tracing::level_filters::LevelFilter;

pub(super) struct Letter<M> {
    pub message: M,
    /// The sender's span, entered while the message is handled.
    pub span: Option<Box<Span>>,
    /// The ask whose reply handle is inside the message.
    pub ask: Option<Arc<dyn Asked>>,
    pub marks: Marks,
}

/// Flags in one word. Narrow fields would stall each copy of a letter that has just been written.
#[derive(Clone, Copy)]
pub(super) struct Marks(usize);

impl Marks {
    const FORWARDED: usize = 1;
    const RELEASED: usize = 2;

    /// Whether `ask` is a guess, from the handle having been cloned just before the send.
    #[inline]
    pub fn is_forwarded(self) -> bool {
        self.0 & Self::FORWARDED != 0
    }

    /// Whether its place in the mailbox has been freed.
    #[inline]
    pub fn is_released(self) -> bool {
        self.0 & Self::RELEASED != 0
    }

    #[inline]
    pub fn set_released(&mut self) {
        self.0 |= Self::RELEASED;
    }
}

impl<M> Letter<M> {
    #[inline(always)]
    pub fn new(message: M) -> Self {
        let ask = scope::with(|scope| scope.forwarding.take()).flatten();
        Self { message, span: current_span(), ask, marks: Marks(Marks::FORWARDED) }
    }

    #[inline(always)]
    pub fn asking(message: M, ask: Arc<dyn Asked>) -> Self {
        Self { message, span: current_span(), ask: Some(ask), marks: Marks(0) }
    }
}

#[inline(always)]
fn current_span() -> Option<Box<Span>> {
    #[inline(never)]
    fn boxed() -> Option<Box<Span>> {
        Some(Span::current()).filter(|span| !span.is_none()).map(Box::new)
    }
    if LevelFilter::current() == LevelFilter::OFF { None } else { boxed() }
}
