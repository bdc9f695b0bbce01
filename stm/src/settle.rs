//! What may follow an attempt, once the thread is outside it.

use crate::chores::{Chore, FirstPanic};
use crate::diagnostics::Site;
use crate::events::Event;
use crate::hook::Hook;
use crate::park::wake_all;
use crate::progress::Progress;
use crate::reclaim::Garbage;
use crate::scratch;
use crate::stats::{self, Counter};
use crate::tx::Tx;

impl Tx {
    /// Runs the user code that had to wait: wakers, then destructors, then hooks. Any of it may
    /// run transactions of its own.
    #[inline(never)]
    pub(crate) fn settle(&self, progress: &mut Progress, has_mail: bool) {
        self.events.clear();
        if self.saw_newer_variable.replace(false) {
            self.seat.slot().forget_newer_variables();
        }
        if has_mail {
            self.open_mail();
        }

        let mut panic = FirstPanic::default();
        // Taken first, or a transaction in a destructor would run them as its own.
        let has_hooks = !self.hooks.borrow().is_empty();
        let hooks = has_hooks.then(|| self.hooks.take());
        let retained = (self.retaining.take(), self.retained.take());
        if !self.woken.borrow().is_empty() {
            self.wake(progress.site, &mut panic);
        }
        panic.catch(|| drop(retained));
        // SAFETY: the attempt has ended.
        unsafe { self.chores.run(&self.heap, &mut panic) };
        if let Some(hooks) = hooks {
            self.run_hooks(hooks, &mut panic);
        }
        if progress.priority.take().is_some() {
            self.note_priority(progress.site, &mut panic);
        }
        panic.resume();
        if progress.is_fresh() {
            self.pacer.pause_if_due();
            self.heap.crowd.make_way_if_due();
        }
    }

    /// [`settle`](Self::settle) after a tidy attempt, which mostly leaves one thing to do or none.
    #[inline(always)]
    pub(crate) fn settle_tidy(&self, progress: &mut Progress, has_mail: bool) {
        let jobs = (self.woken.borrow().len(), self.hooks.borrow().len());
        if has_mail || self.events.has(Event::Paced) || jobs.0 + jobs.1 > 1 {
            return self.settle(progress, has_mail);
        }
        self.events.clear();
        let mut panic = FirstPanic::default();
        match jobs {
            (0, 0) => return,
            (_, 0) => self.wake(progress.site, &mut panic),
            _ => {
                let hook = self.hooks.borrow_mut().pop();
                hook.into_iter().for_each(|hook| panic.catch(|| hook.run(&self.heap.pool)));
            }
        }
        panic.resume();
    }

    #[inline(never)]
    fn open_mail(&self) {
        for garbage in self.seat.slot().take_mail() {
            match garbage {
                Garbage::Value(corpse) => self.chores.push(Chore::DisposeForOther(corpse)),
                Garbage::Memory(retired) => self.heap.receive(retired),
            }
        }
    }

    #[inline(always)]
    fn wake(&self, site: Site, panic: &mut FirstPanic) {
        let mut woken = self.woken.borrow_mut();
        let tasks = woken.len();
        let only = woken.pop_if(|_| tasks == 1);
        drop(woken);
        stats::count(self, Counter::Wakes, tasks);
        match only {
            Some(waker) => panic.catch(|| waker.wake()),
            None => self.wake_several(panic),
        }
        panic.catch(|| tracing::trace!(target: "tvar", %site, tasks, "wake"));
    }

    #[inline(never)]
    fn wake_several(&self, panic: &mut FirstPanic) {
        let mut woken = self.woken.take();
        wake_all(&mut woken, panic);
        scratch::reset(&mut woken);
        self.woken.replace(woken);
    }

    #[inline(never)]
    fn run_hooks(&self, mut hooks: Vec<Hook>, panic: &mut FirstPanic) {
        hooks.drain(..).for_each(|hook| panic.catch(|| hook.run(&self.heap.pool)));
        scratch::reset(&mut hooks);
        self.hooks.replace(hooks);
    }

    #[cold]
    fn note_priority(&self, site: Site, panic: &mut FirstPanic) {
        stats::count(self, Counter::Priorities, 1);
        panic.catch(|| tracing::debug!(target: "tvar", %site, "ran with priority"));
    }
}
