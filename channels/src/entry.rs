//! A key with its value, as the maps store it.

use tvar_stm::embedded::{Origin, Ref, Variable};

/// The value has a variable of its own, so changing it disturbs nobody who looked for another key.
pub(crate) struct Entry<K, V> {
    pub key: K,
    value: Variable<V>,
}

impl<K: Send + Sync + 'static, V: Send + Sync + 'static> Entry<K, V> {
    #[inline]
    pub fn new(origin: &Origin, key: K, value: V) -> Self {
        Self { key, value: Variable::new(origin, value) }
    }

    #[inline(always)]
    pub fn key(entry: Ref<'_, Self>) -> &K {
        &entry.get().key
    }

    #[inline(always)]
    pub fn variable(entry: Ref<'_, Self>) -> Ref<'_, Variable<V>> {
        entry.map(|entry| &entry.value)
    }

    /// Call it on removing the entry: those who have found its value watch nothing else.
    #[inline(always)]
    pub fn wake_readers(entry: &Ref<'_, Self>) {
        Self::variable(*entry).wake_all();
    }

    #[inline(always)]
    #[track_caller]
    pub fn value(entry: Ref<'_, Self>) -> &V {
        Self::variable(entry).read()
    }

    #[inline(always)]
    #[track_caller]
    pub fn pair(entry: Ref<'_, Self>) -> (&K, &V) {
        (Self::key(entry), Self::value(entry))
    }
}
