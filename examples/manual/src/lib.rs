//! Runs the samples of the README and the manual as doctests.

macro_rules! pages {
    ($($page:ident)*) => {$(
        #[cfg(doctest)]
        #[doc = include_str!(concat!("../../../docs/", stringify!($page), ".md"))]
        mod $page {}
    )*};
}

pages!(actors checking collections cluster databases diagnosing engine guarantees kv ledger primitives recipes tasks);

#[cfg(doctest)]
#[doc = include_str!("../../../README.md")]
mod readme {}
