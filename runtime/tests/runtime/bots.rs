//! Async actors made of closures.

use futures::FutureExt;
use futures::future::BoxFuture;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::sleep;
use tvar::actor::*;

pub type Done = Result<(), BoxError>;

type Handler<M> = dyn Fn(&mut M, &Addr<M>) -> BoxFuture<'static, Done> + Send + Sync;
type StartHook<M> = dyn Fn(&Addr<M>) -> BoxFuture<'static, Done> + Send + Sync;

pub struct Bot<M> {
    handle: Arc<Handler<M>>,
    start: Arc<StartHook<M>>,
    stop: Arc<dyn Fn() -> BoxFuture<'static, ()> + Send + Sync>,
}

pub fn bot<M, F: Future<Output = Done> + Send + 'static>(
    handle: impl Fn(&mut M, &Addr<M>) -> F + Send + Sync + 'static,
) -> Bot<M> {
    Bot {
        handle: Arc::new(move |message, me| handle(message, me).boxed()),
        start: Arc::new(|_| async { Ok(()) }.boxed()),
        stop: Arc::new(|| async {}.boxed()),
    }
}

/// Fails on 0, and takes `time` for any other number.
pub fn worker(time: Duration) -> Bot<u32> {
    bot(move |&mut n: &mut u32, _| async move {
        if n == 0 {
            return Err("zero".into());
        }
        if !time.is_zero() {
            sleep(time).await;
        }
        Ok(())
    })
}

pub fn quick() -> Bot<u32> {
    worker(Duration::ZERO)
}

impl<M: Send + 'static> Bot<M> {
    pub fn on_start<F: Future<Output = Done> + Send + 'static>(
        self,
        hook: impl Fn(&Addr<M>) -> F + Send + Sync + 'static,
    ) -> Self {
        Self { start: Arc::new(move |me| hook(me).boxed()), ..self }
    }

    pub fn on_stop<F: Future<Output = ()> + Send + 'static>(
        self,
        hook: impl Fn() -> F + Send + Sync + 'static,
    ) -> Self {
        Self { stop: Arc::new(move || hook().boxed()), ..self }
    }

    pub fn under(self, tree: &Supervisor, spec: Spec<M>) -> Addr<M> {
        let Self { handle, start, stop } = self;
        let make = move || Bot { handle: handle.clone(), start: start.clone(), stop: stop.clone() };
        tree.add_async(spec, make)
    }
}

impl<M: Send + 'static> AsyncActor for Bot<M> {
    type Message = M;

    async fn handle(&mut self, message: &mut M, me: &Addr<M>) -> Done {
        (self.handle)(message, me).await
    }

    async fn started(&mut self, me: &Addr<M>) -> Done {
        (self.start)(me).await
    }

    async fn stopped(&mut self, _: &Exit) {
        (self.stop)().await;
    }
}
