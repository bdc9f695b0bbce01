use crate::harness::{assert_delivers_in_order, copies, now};
use crate::support::{alone, check_against_model, commit};
use std::sync::Arc;
use tvar_channels::TMVar;
use tvar_stm::atomically;

#[test]
fn behaves_like_an_option() {
    let _alone = alone();
    check_against_model(
        (0..6, 0..1000),
        |tx, slot: &TMVar<i32>, model: &mut Option<i32>, &(operation, value)| match operation {
            0 | 1 => {
                let put = match operation {
                    0 => slot.put(tx, value).map_err(|_| value),
                    _ => slot.try_put(tx, value),
                };
                assert_eq!(put, model.map_or(Ok(()), |_| Err(value)));
                model.get_or_insert(value);
            }
            2 => assert_eq!(slot.take(tx).ok(), model.take()),
            3 => assert_eq!(slot.try_take(tx), model.take()),
            4 => {
                assert_eq!(slot.replace(tx, value).ok(), model.as_ref());
                *model = model.and(Some(value));
            }
            _ => _ = (slot.write(tx, value), model.insert(value)),
        },
        |tx, slot, model| {
            assert_eq!((slot.peek(tx).ok(), slot.try_peek(tx)), (model.as_ref(), model.as_ref()));
            assert_eq!(slot.is_empty(tx), model.is_none());
        },
    );
}

#[test]
fn nothing_is_lost_doubled_or_reordered() {
    let _alone = alone();
    let slot = TMVar::empty();
    assert_delivers_in_order(
        |item| atomically(|tx| slot.put(tx, item)).wait(),
        || atomically(|tx| slot.take(tx)).wait(),
    );
}

#[test]
fn a_value_is_dropped_when_taken_replaced_or_left() {
    let _alone = alone();
    let token = Arc::new(());
    let slot = TMVar::new(token.clone());
    commit(|tx| slot.write(tx, token.clone()));
    assert_eq!(copies(&token), 1);
    now(|tx| slot.take(tx));
    assert_eq!(copies(&token), 0);
    now(|tx| slot.put(tx, token.clone()));
    drop(slot);
    assert_eq!(copies(&token), 0);
}
