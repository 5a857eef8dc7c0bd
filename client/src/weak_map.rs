//! A map whose values last only while something outside it holds them.
//!
//! The handles of one session find their shared state in it, and that state goes when the last handle does.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

pub(crate) struct WeakMap<K, V>(Mutex<HashMap<K, Weak<V>>>);

/// Lets a callback cut short a stream's wait for its next poll.
pub(crate) type Wakers = WeakMap<crate::SessionId, tokio::sync::Notify>;

impl<K, V> Default for WeakMap<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Eq + Hash, V: Default> WeakMap<K, V> {
    /// The value for this key, or a new one if no handle holds it any more.
    pub(crate) fn get_or_default(&self, key: K) -> Arc<V> {
        let mut all = self.0.lock();
        all.get(&key).and_then(Weak::upgrade).unwrap_or_else(|| {
            if all.len() == all.capacity() {
                all.retain(|_, value| value.strong_count() > 0);
            }
            let value = Arc::default();
            all.insert(key, Arc::downgrade(&value));
            value
        })
    }

    #[cfg(feature = "listener")]
    pub(crate) fn get(&self, key: &K) -> Option<Arc<V>> {
        self.0.lock().get(key)?.upgrade()
    }
}
