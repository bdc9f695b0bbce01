//! What the meter remembers: each customer's units, and their total.

use tvar::cluster::{Actor, BoxError, Context};

/// Wide enough that no number of reports overflows it.
pub type Units = u128;

pub struct Customer;

impl Actor for Customer {
    const NAME: &str = "customer";
    type Key = String;
    type State = Units;
    type Message = Units;
    type Reply = ();

    async fn handle(
        &self,
        used: &mut Units,
        units: &Units,
        context: &mut Context<Self>,
    ) -> Result<(), BoxError> {
        *used += units;
        Ok(context.send(&Total::at(()), *units)?)
    }
}

pub struct Total;

impl Actor for Total {
    const NAME: &str = "total";
    type Key = ();
    type State = Units;
    type Message = Units;
    type Reply = ();

    async fn handle(
        &self,
        used: &mut Units,
        units: &Units,
        _: &mut Context<Self>,
    ) -> Result<(), BoxError> {
        *used += units;
        Ok(())
    }
}
