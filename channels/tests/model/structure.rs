//! How a structure is paired with its model, one operation on a line.

use fastrand::Rng;
use futures::future::BoxFuture;
use std::any::{Any, type_name};
use std::fmt::Debug;
use std::sync::Arc;
use tvar_stm::{Retry, Tx};

/// An operation's result, printed.
pub type Seen = Result<String, Retry>;

/// The models of a case's structures. A clone is a snapshot.
pub type Models = Vec<Arc<dyn Any + Send + Sync>>;

/// An operation with its arguments, and what it does to the model.
pub struct Op<Real> {
    pub name: String,
    pub real: Real,
    pub model: Box<dyn Fn(&mut Models) -> Seen + Send + Sync>,
}

/// A step of a transaction.
pub type Step = Op<Box<dyn Fn(&Tx) -> Seen + Send + Sync>>;
/// A call outside any transaction, which takes effect at one moment.
pub type Call = Op<Box<dyn Fn() -> BoxFuture<'static, Seen> + Send + Sync>>;

pub trait Structure: Sized + Send + Sync + 'static {
    type Model: Clone + Send + Sync + 'static;

    /// `scale` is about how many items it should come to hold.
    fn new(rng: &mut Rng, scale: u32) -> (Self, Self::Model);

    fn step(this: &Instance<Self>, rng: &mut Rng) -> Step;

    fn call(_: &Instance<Self>, _: &mut Rng) -> Option<Call> {
        None
    }

    /// Shows the whole state. It is always undone, so it may take things out.
    fn contents(this: &Instance<Self>) -> Step;
}

pub struct Instance<S> {
    pub real: Arc<S>,
    pub scale: u32,
    /// Of its model, among the [`Models`].
    index: usize,
    /// If there are any, the only rolls that choose its operations. A case with few kinds of
    /// operation reaches combinations and extremes that an even mix hardly does.
    palette: Vec<u32>,
}

impl<S: Structure> Instance<S> {
    pub fn op<Real>(
        &self,
        name: String,
        real: Real,
        model: impl Fn(&mut S::Model) -> Seen + Send + Sync + 'static,
    ) -> Op<Real> {
        let index = self.index;
        let model = move |models: &mut Models| {
            let mut state = models[index].downcast_ref::<S::Model>().expect("its own").clone();
            let seen = model(&mut state)?;
            models[index] = Arc::new(state);
            Ok(seen)
        };
        Op { name: format!("#{index} {name}"), real, model: Box::new(model) }
    }

    pub fn roll(&self, rng: &mut Rng, bound: u32) -> u32 {
        rng.choice(&self.palette).copied().unwrap_or_else(|| rng.u32(..)) % bound
    }

    /// A key, an index or an amount.
    pub fn number(&self, rng: &mut Rng) -> u32 {
        rng.u32(..self.scale)
    }
}

/// An [`Instance`] of any type.
pub trait Subject {
    fn step(&self, rng: &mut Rng) -> Step;
    fn call(&self, rng: &mut Rng) -> Option<Call>;
    fn contents(&self) -> Step;
}

impl<S: Structure> Subject for Instance<S> {
    fn step(&self, rng: &mut Rng) -> Step {
        S::step(self, rng)
    }

    fn call(&self, rng: &mut Rng) -> Option<Call> {
        S::call(self, rng)
    }

    fn contents(&self) -> Step {
        S::contents(self)
    }
}

pub struct Kind {
    pub name: &'static str,
    /// Makes a structure of a scale, and adds its model.
    pub make: fn(&mut Rng, u32, &mut Models) -> Box<dyn Subject>,
}

impl Kind {
    pub fn of<S: Structure>() -> Self {
        Kind {
            name: type_name::<S>(),
            make: |rng, scale, models| {
                let (real, model) = S::new(rng, scale);
                models.push(Arc::new(model));
                let palette = list((0..rng.choice([0, 0, 3, 6]).unwrap()).map(|_| rng.u32(..)));
                Box::new(Instance { real: Arc::new(real), scale, index: models.len() - 1, palette })
            },
        }
    }
}

/// One operation, as `real => model`. Both sides may use `?` to wait, and are compared as they
/// print. With a `tx` among the names it is a [`Step`]; without, a [`Call`], which may `.await`.
macro_rules! op {
    ($this:ident, $args:tt, |$real:ident, $tx:ident, $model:ident| $run:expr => $expect:expr) => {{
        let $real = $this.real.clone();
        let real: Box<dyn Fn(&tvar_stm::Tx) -> _ + Send + Sync> =
            Box::new(move |$tx| Ok(format!("{:?}", $run)));
        op!(@pair $this, $args, real, $run, $model, $expect)
    }};
    ($this:ident, $args:tt, |$real:ident, $model:ident| $run:expr => $expect:expr) => {{
        let $real = $this.real.clone();
        let real: Box<dyn Fn() -> futures::future::BoxFuture<'static, _> + Send + Sync> =
            Box::new(move || {
                let $real = $real.clone();
                Box::pin(async move {
                    let result = $run;
                    Ok(format!("{result:?}"))
                })
            });
        op!(@pair $this, $args, real, $run, $model, $expect)
    }};
    (@pair $this:ident, ($($arg:ident),*), $real:ident, $run:expr, $model:ident, $expect:expr) => {{
        let name = crate::structure::name(stringify!($run), &[$((stringify!($arg), &$arg)),*]);
        $this.op(name, $real, move |$model| Ok(format!("{:?}", $expect)))
    }};
}

/// Draws one of several [`op`]s, each written `weight: real => model,`.
macro_rules! one_of {
    ($this:ident, $rng:ident, $args:tt, |$($name:ident),+| $ops:tt) => {
        one_of!(@draw $this, $rng, $args, [$($name),+], $ops)
    };
    (@draw $this:ident, $rng:ident, $args:tt, $names:tt,
        { $($weight:literal: $run:expr => $expect:expr,)+ }) => {{
        let (roll, mut bound) = ($this.roll($rng, [$($weight),+].iter().sum()), 0);
        let mut is_drawn = |weight| roll < *{ bound += weight; &bound };
        $(if is_drawn($weight) { one_of!(@op $this, $args, $names, $run, $expect) } else)+ {
            unreachable!("the roll is below the sum of the weights")
        }
    }};
    (@op $this:ident, $args:tt, [$($name:ident),+], $run:expr, $expect:expr) => {
        op!($this, $args, |$($name),+| $run => $expect)
    };
}

/// The code of an operation, with the values of its arguments put in.
pub fn name(code: &str, args: &[(&str, &dyn Debug)]) -> String {
    let is_boundary = |letter: char| !letter.is_alphanumeric() && letter != '_';
    let with_value = |piece: &str| {
        let (word, rest) = piece.split_at(piece.find(is_boundary).unwrap_or(piece.len()));
        let value = args.iter().find(|arg| arg.0 == word).map(|arg| format!("{:?}{rest}", arg.1));
        value.unwrap_or_else(|| piece.replace('\n', " "))
    };
    code.split_inclusive(is_boundary).map(with_value).collect()
}

pub fn list<T>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    items.into_iter().collect()
}

pub fn sorted<T: Ord>(items: impl IntoIterator<Item = T>) -> Vec<T> {
    let mut items = list(items);
    items.sort();
    items
}

/// Takes items from the two ends in the pattern of the bits of `ends`.
pub fn from_both_ends<T>(mut items: impl DoubleEndedIterator<Item = T>, ends: u32) -> Vec<T> {
    list(
        (0..12)
            .map_while(|bit| if ends >> bit & 1 == 0 { items.next() } else { items.next_back() }),
    )
}
