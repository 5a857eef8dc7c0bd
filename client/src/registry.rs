//! State that the handles of one session share, for as long as one of them lives.

use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{Arc, Weak};

use parking_lot::Mutex;

pub(crate) struct Registry<K, V>(Mutex<HashMap<K, Weak<V>>>);

/// Lets a callback cut short a stream's wait for its next poll.
pub(crate) type Wakers = Registry<crate::SessionId, tokio::sync::Notify>;

impl<K, V> Default for Registry<K, V> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<K: Eq + Hash, V: Default> Registry<K, V> {
    /// The value for this key, which is new unless a handle holds it.
    pub(crate) fn share(&self, key: K) -> Arc<V> {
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
