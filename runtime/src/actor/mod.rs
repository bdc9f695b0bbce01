//! Actors whose steps are transactions, and the trees that supervise them.
//!
//! An [`Actor`] takes a message, changes its state, replies and sends to others in one commit.
//! An [`AsyncActor`] has `&mut self` and may await I/O. Both sit behind an [`Addr`] with a bounded
//! mailbox, and every message that a mailbox accepts is handled or reported as a dead letter.
//!
//! ```
//! use tvar::actor::{self, Actor, Addr, Reply, Step, fail};
//! use tvar::{TVar, Tx};
//!
//! struct Stock(TVar<u32>);
//!
//! enum Order {
//!     Add(u32),
//!     Take(u32, Reply<u32>),
//! }
//!
//! impl Actor for Stock {
//!     type Message = Order;
//!
//!     fn handle(&self, tx: &Tx, order: &Order, _: &Addr<Order>) -> Step {
//!         match order {
//!             Order::Add(count) => self.0.modify(tx, |left| *left += count),
//!             Order::Take(count, reply) => {
//!                 let Some(left) = self.0.read(tx).checked_sub(*count) else {
//!                     return fail("out of stock");
//!                 };
//!                 self.0.write(tx, left);
//!                 reply.send_tx(tx, left);
//!             }
//!         }
//!         Ok(())
//!     }
//! }
//!
//! # #[tokio::main(flavor = "current_thread")] async fn main() {
//! let stock = actor::spawn(Stock(TVar::new(0)));
//! stock.tell(Order::Add(5)).await.unwrap();
//! assert!(stock.ask(|reply| Order::Take(9, reply)).await.is_err());
//! assert_eq!(stock.ask(|reply| Order::Take(2, reply)).await.unwrap(), 3);
//! # }
//! ```
//!
//! | To | Use |
//! |---|---|
//! | name an actor, size its mailbox, get its address before it runs, or make a pool | [`Spec`] |
//! | restart actors that fail, and shut them down in order | [`Supervisor`] |
//! | keep the messages that were not handled | [`DeadLetters`] |
//! | find an actor by name | [`Registry`] |
//! | send one kind of message to actors of many types | [`Recipient`] |
//! | refer to an actor without keeping it alive | [`WeakAddr`] |

mod addr;
mod ask;
mod behavior;
mod dead_letters;
mod error;
mod later;
mod mailbox;
mod node;
mod order;
mod recipient;
mod registry;
mod scope;
mod send;
mod spec;
mod startup;
mod stats;
mod supervisor;
mod weak;
mod worker;

pub use addr::Addr;
pub use ask::{Answer, Reply};
pub use behavior::{Actor, AsyncActor};
pub use dead_letters::{DeadLetter, DeadLetters};
pub use error::{AskError, BoxError, Exit, Fault, Step, TellError, fail};
pub use node::Restart;
pub use order::Shutdown;
pub use recipient::Recipient;
pub use registry::{Registry, RegistryError};
pub use spec::{Spec, spawn, spawn_async};
pub use stats::{Stats, Totals, totals};
pub use supervisor::{ChildInfo, Policy, Strategy, Supervisor};
pub use weak::WeakAddr;
