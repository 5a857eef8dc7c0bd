//! Caps on the callbacks that are under way at one time.
//!
//! Each takes a connection, and so an open file, until its listener answers or it times out. There are three
//! caps: for one URL, for one host and port, and for all. Each is at most half of the next, so a silent
//! listener leaves room for the others on its host, and a silent host for the other hosts.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash, RandomState};
use std::sync::{Arc, Weak};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::config::Callbacks;

/// A callback waits for its turn for this many times `callbacks.timeout`. Then it fails, so that the broker
/// looks again whether it is still due.
const TIMEOUTS_TO_WAIT: u32 = 3;

pub(crate) struct CallSlots {
    by_url: KeyedSemaphores,
    by_host: KeyedSemaphores,
    all: Arc<Semaphore>,
    longest_wait: Duration,
}

impl CallSlots {
    pub fn new(config: &Callbacks) -> Self {
        let all = config.connections().get().min(Semaphore::MAX_PERMITS);
        let per_host = config.connections_per_host().get().min(all.div_ceil(2));
        Self {
            by_url: KeyedSemaphores::new(per_host.div_ceil(2)),
            by_host: KeyedSemaphores::new(per_host),
            all: Arc::new(Semaphore::new(all)),
            longest_wait: config.timeout().saturating_mul(TIMEOUTS_TO_WAIT),
        }
    }

    /// Waits for a turn to call `listener`, which lasts until the permits are dropped.
    pub async fn acquire(&self, listener: &str) -> Result<Vec<OwnedSemaphorePermit>, String> {
        let mut permits = Vec::new();
        // The only listener without a host is one of our own pull points, which needs no connection.
        let Some(host) = url::Url::parse(listener).map(|url| url.origin()).ok().filter(url::Origin::is_tuple)
        else {
            return Ok(permits);
        };
        // The narrowest comes first, so that a call which waits for it holds nothing that others need.
        let semaphores = [self.by_url.get(listener), self.by_host.get(host), self.all.clone()];
        let acquiring = async {
            for semaphore in semaphores {
                permits.extend(semaphore.acquire_owned().await.ok());
            }
        };
        match tokio::time::timeout(self.longest_wait, acquiring).await {
            Ok(()) => Ok(permits),
            Err(_) => {
                Err("the call was not made, since too many others are waiting for an answer".to_owned())
            }
        }
    }
}

/// One semaphore for each key that is in use.
struct KeyedSemaphores {
    permits: usize,
    hasher: RandomState,
    by_hash: Mutex<HashMap<u64, Weak<Semaphore>>>,
}

impl KeyedSemaphores {
    fn new(permits: usize) -> Self {
        Self { permits, hasher: RandomState::new(), by_hash: Mutex::default() }
    }

    fn get(&self, key: impl Hash) -> Arc<Semaphore> {
        let (hash, mut by_hash) = (self.hasher.hash_one(key), self.by_hash.lock());
        if let Some(semaphore) = by_hash.get(&hash).and_then(Weak::upgrade) {
            return semaphore;
        }
        // Those that are no longer in use go before the table would have to grow.
        if by_hash.len() == by_hash.capacity() {
            by_hash.retain(|_, semaphore| semaphore.strong_count() > 0);
            let in_use = by_hash.len();
            by_hash.reserve(in_use);
        }
        let semaphore = Arc::new(Semaphore::new(self.permits));
        by_hash.insert(hash, Arc::downgrade(&semaphore));
        semaphore
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Takes every turn that `listener` can get.
    async fn exhaust(slots: &CallSlots, listener: &str, held: &mut Vec<Vec<OwnedSemaphorePermit>>) -> usize {
        let before = held.len();
        while let Ok(permits) = slots.acquire(listener).await {
            held.push(permits);
        }
        held.len() - before
    }

    #[tokio::test(start_paused = true)]
    async fn a_url_gets_half_of_its_host_s_turns_and_a_host_half_of_all() {
        let (slots, mut held) = (CallSlots::new(&toml::from_str("connections = 8").unwrap()), Vec::new());
        for (listener, turns) in [
            ("http://a/1", 2),
            ("http://a/2", 2),
            ("http://a:80/3", 0),
            ("http://b/1", 2),
            ("http://c/1", 2),
            ("http://d/1", 0),
        ] {
            assert_eq!(exhaust(&slots, listener, &mut held).await, turns, "{listener}");
        }
        held.clear();
        assert_eq!(exhaust(&slots, "http://d/1", &mut held).await, 2);
    }
}
