//! What users' own types can do with the handles.

use crate::support::{alone, commit};
use tvar_channels::{
    Parcel, Receiver, Sender, Subscriber, TChan, TDeque, TMVar, TPriorityQueue, TPromise, TQueue,
    WeakSender, channel,
};

#[derive(Clone, Debug)]
struct Shared<T> {
    queues: (TQueue<T>, TDeque<T>, TPriorityQueue<T, T>, TChan<T>),
    _cells: (TMVar<T>, TPromise<T>),
    _ends: (WeakSender<T>, Sender<T>, Receiver<T>),
}

#[derive(Debug)]
struct Owned<T>(Subscriber<T>, Parcel<T>);

#[test]
fn a_generic_struct_can_hold_handles_and_derive_without_bounds() {
    let _alone = alone();
    let (sender, receiver) = channel(3);
    let shared = Shared::<u8> {
        queues: Default::default(),
        _cells: Default::default(),
        _ends: (sender.downgrade(), sender, receiver),
    };
    let (chan, clone) = (&shared.queues.3, shared.clone());
    let owned = Owned(commit(|tx| chan.subscribe(tx)), Parcel::new(1));
    commit(|tx| clone.queues.3.publish(tx, 1)).unwrap();
    assert_eq!(commit(|tx| (owned.0.len(tx), owned.1.is_empty(tx))), (1, false));
    assert!(format!("{shared:?} {owned:?}").contains("Sender { capacity: Some(3), .. }"));
}
