//! The empty stand-ins for [`record`](super).

use super::Site;

#[derive(Clone)]
pub(crate) struct Label;

impl Label {
    #[inline(always)]
    pub(crate) fn new(_: Option<&str>) -> Self {
        Label
    }

    pub(crate) fn name(&self) -> Option<&str> {
        None
    }
}

#[derive(Default)]
pub(crate) struct ParkRecord {}

impl ParkRecord {
    pub(crate) fn park<'v>(&mut self, _: Site, _: impl Iterator<Item = &'v Label>) {}

    pub(crate) fn wait_for_priority(&mut self, _: Site) {}
}

pub(super) fn count_conflict(_: Site, _: &Label) {}

pub(super) fn with_name<T>(_: &str, make: impl FnOnce() -> T) -> T {
    make()
}

pub(super) fn with_default_name<T>(_: &str, make: impl FnOnce() -> T) -> T {
    make()
}
