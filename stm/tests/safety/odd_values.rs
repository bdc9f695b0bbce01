//! Values of every size and alignment, through every way that a version can end.

use crate::{alone, eventually, run};
use std::cell::Cell;
use std::rc::Rc;
use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::SeqCst;
use tvar_stm::{TVar, abort, after_attempt, retry, try_atomically};

/// `SIZE` equal bytes, aligned as `Align` is. An overrun or a misplaced value shows in them.
#[derive(Clone)]
#[repr(C)]
struct Plain<Align, const SIZE: usize>([Align; 0], [u8; SIZE]);

trait Sample: Clone + Send + Sync + 'static {
    fn new(fill: u8) -> Self;
    fn assert_is(&self, fill: u8);
}

impl<Align: Clone + Send + Sync + 'static, const SIZE: usize> Sample for Plain<Align, SIZE> {
    fn new(fill: u8) -> Self {
        Plain([], [fill; SIZE])
    }

    fn assert_is(&self, fill: u8) {
        // The compiler may assume that a reference is aligned.
        assert!(std::hint::black_box(std::ptr::from_ref(self)).is_aligned());
        assert!(self.1 == [fill; SIZE], "{}", std::any::type_name::<Self>());
    }
}

static LIVE: AtomicIsize = AtomicIsize::new(0);

/// The same layout with a destructor.
struct Counted<T: Sample>(T);

impl<T: Sample> Counted<T> {
    fn wrap(value: T) -> Self {
        LIVE.fetch_add(1, SeqCst);
        Counted(value)
    }
}

impl<T: Sample> Sample for Counted<T> {
    fn new(fill: u8) -> Self {
        Counted::wrap(T::new(fill))
    }

    fn assert_is(&self, fill: u8) {
        self.0.assert_is(fill);
    }
}

impl<T: Sample> Clone for Counted<T> {
    fn clone(&self) -> Self {
        Counted::wrap(self.0.clone())
    }
}

impl<T: Sample> Drop for Counted<T> {
    fn drop(&mut self) {
        assert!(std::hint::black_box(std::ptr::from_ref(self)).is_aligned());
        LIVE.fetch_sub(1, SeqCst);
    }
}

fn life_cycle<T: Sample>() {
    // Several, so that some block is aligned no better than it has to be.
    let vars = [1, 2, 3].map(|fill| TVar::new(T::new(fill)));
    let var = &vars[1];
    run(|tx| {
        let committed = var.replace(tx, T::new(4));
        let draft = var.read(tx);
        let mut undone = None;
        _ = tx.nested(|| {
            var.modify(tx, |value| *value = T::new(5));
            undone = Some(var.read(tx));
            retry::<(), tvar_stm::Retry>()
        });
        var.modify(tx, |value| std::mem::replace(value, T::new(6)).assert_is(4));
        let orphaned = TVar::new(T::new(7)).read(tx);
        for (value, fill) in [(committed, 2), (draft, 4), (undone.unwrap(), 5), (orphaned, 7)] {
            value.assert_is(fill);
        }
    });
    assert!(try_atomically(|tx| abort::<(), _>(var.write(tx, T::new(8)))).wait().is_err());
    run(|tx| {
        let old = var.read(tx);
        std::thread::scope(|scope| _ = scope.spawn(|| (9..12).for_each(|n| var.store(T::new(n)))));
        old.assert_is(6);
        var.read(tx).assert_is(6);
    });
    vars.iter().zip([1, 11, 3]).for_each(|(var, fill)| var.load().assert_is(fill));
}

/// A hook holds its captures in the same kind of block as a version does.
fn captured_by_hooks<T: Sample>() {
    let ran = Rc::new(Cell::new(0));
    let hook = |fill| {
        let (value, ran) = (T::new(fill), ran.clone());
        move || (value.assert_is(fill), ran.set(ran.get() + fill)).0
    };
    run(|tx| tx.after_commit(hook(1)));
    run(|tx| {
        _ = tx.nested(|| Err::<(), _>(tx.after_commit(hook(100))));
        [2, 4].into_iter().for_each(|fill| tx.after_commit(hook(fill)));
        let alone = T::new(5);
        tx.after_commit(move || alone.assert_is(5));
        after_attempt(hook(8));
    });
    assert_eq!((ran.get(), Rc::strong_count(&ran)), (15, 1));
}

fn check<Align: Clone + Send + Sync + 'static, const SIZE: usize>() {
    let _alone = alone();
    life_cycle::<Plain<Align, SIZE>>();
    life_cycle::<Counted<Plain<Align, SIZE>>>();
    captured_by_hooks::<Plain<Align, SIZE>>();
    captured_by_hooks::<Counted<Plain<Align, SIZE>>>();
    eventually(|| LIVE.load(SeqCst) == 0);
}

#[derive(Clone)]
#[repr(align(32))]
struct Align32;

#[derive(Clone)]
#[repr(align(4096))]
struct Page;

#[test]
fn zero_sized_values() {
    check::<u8, 0>();
    check::<u128, 0>();
    check::<Page, 0>();
}

#[test]
fn over_aligned_values() {
    check::<u128, 16>();
    check::<Align32, 1>();
    check::<Page, 1>();
}

#[test]
fn values_on_both_sides_of_a_block_size() {
    check::<u8, 8>();
    check::<u8, 9>();
    check::<u8, 240>();
    check::<u8, 241>();
    check::<u128, 240>();
    check::<u128, 241>();
    check::<u8, 256>();
    check::<u8, 257>();
}

#[test]
fn large_values() {
    check::<u8, { 16 << 10 }>();
}
