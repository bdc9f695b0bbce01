//! Notices a panic in any task of a run. tokio catches those, and tells only a task's joiner.

use super::run::Run;
use std::any::Any;
use std::panic;
use std::sync::Once;

/// Adds to the process's panic hook, which goes on as before.
pub(super) fn install_hook() {
    static INSTALLED: Once = Once::new();
    INSTALLED.call_once(|| {
        let previous = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            Run::with_current(|run| {
                let place = panic.location().map(|at| format!(" at {at}")).unwrap_or_default();
                run.note_panic(format!("panicked{place}: {}", text(panic.payload())));
            });
            previous(panic);
        }));
    });
}

pub(super) fn text(payload: &(dyn Any + Send)) -> &str {
    let owned = || payload.downcast_ref::<String>().map(String::as_str);
    payload.downcast_ref().copied().or_else(owned).unwrap_or("(not a string)")
}
