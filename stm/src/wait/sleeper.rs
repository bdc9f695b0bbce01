//! A waker for a plain thread, which sleeps where a task would park.

use crate::sync::Signal;
use std::cell::OnceCell;
use std::sync::Arc;
use std::task::{Wake, Waker};

/// Gives the waker, which a blocking caller makes only if it is needed.
pub(crate) trait GetWaker {
    fn waker(&self) -> &Waker;
}

impl GetWaker for Waker {
    fn waker(&self) -> &Waker {
        self
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.raise();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.raise();
    }
}

/// One for each call rather than each thread: a destructor may wait in the middle of another wait.
#[derive(Default)]
pub(crate) struct Sleeper(OnceCell<(Arc<Signal>, Waker)>);

impl GetWaker for Sleeper {
    fn waker(&self) -> &Waker {
        let make = || {
            let signal = Arc::new(Signal::new());
            (signal.clone(), Waker::from(signal))
        };
        &self.0.get_or_init(make).1
    }
}

impl Sleeper {
    /// Returns once the waker has been woken.
    #[cold]
    pub(crate) fn sleep(&self) {
        let (signal, _) = self.0.get().expect("a parked transaction has taken the waker");
        signal.wait(None);
    }
}
