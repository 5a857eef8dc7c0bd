//! Slows down password guessing without locking anyone out.
//!
//! An address that has failed with more than 20 different credentials is throttled, until a minute passes
//! without a new failure. While it is throttled, credentials that it has not sent before wait 250 ms each, in
//! turn, for up to 5 s. They wait before they are checked, so the delay does not reveal whether they were
//! right.
//!
//! Credentials that have waited once pass at once from then on, so a rightful user at the same address is
//! delayed only once.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, Hash, RandomState};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

const FREE_FAILURES: usize = 20;
const DELAY_STEP: Duration = Duration::from_millis(250);
const MAX_DELAY: Duration = Duration::from_secs(5);
/// An address is forgotten this long after its last new failure.
const FORGET_AFTER: Duration = Duration::from_secs(60);
const MAX_ADDRESSES: usize = 4096;
const MAX_CREDENTIALS: usize = 256;

#[derive(Default)]
pub(super) struct Throttle {
    addresses: Mutex<HashMap<IpAddr, AddressRecord>>,
    /// Lets calls skip the lock while no address is throttled.
    any_throttled: AtomicBool,
    hasher: RandomState,
}

struct AddressRecord {
    failed: HashSet<u64>,
    waited: HashSet<u64>,
    throttled: bool,
    next_slot: Instant,
    forget_at: Instant,
}

impl Throttle {
    pub async fn wait_if_throttled(&self, address: IpAddr, credentials: &(impl Hash + Sync)) {
        if !self.any_throttled.load(Relaxed) {
            return;
        }
        let (network, credentials) = (network(address), self.hasher.hash_one(credentials));
        if let Some(slot) = self.reserve_slot(network, credentials) {
            tokio::time::sleep_until(slot).await;
            if let Some(record) = self.addresses.lock().get_mut(&network) {
                remember(&mut record.waited, credentials);
            }
        }
    }

    fn reserve_slot(&self, network: IpAddr, credentials: u64) -> Option<Instant> {
        let (mut addresses, now) = (self.addresses.lock(), Instant::now());
        let record = addresses.get_mut(&network)?;
        if record.forget_at <= now {
            self.forget_old(&mut addresses, now);
            return None;
        }
        (record.throttled && !record.waited.contains(&credentials)).then(|| {
            record.next_slot = (record.next_slot.max(now) + DELAY_STEP).min(now + MAX_DELAY);
            record.next_slot
        })
    }

    /// Records that these credentials may have been wrong. Returns `true` if that starts the throttling.
    pub fn note_failure(&self, address: IpAddr, credentials: &impl Hash) -> bool {
        let (mut addresses, now, network) = (self.addresses.lock(), Instant::now(), network(address));
        if addresses.get(&network).map_or(addresses.len() >= MAX_ADDRESSES, |record| record.forget_at <= now)
        {
            self.forget_old(&mut addresses, now);
            if addresses.len() >= MAX_ADDRESSES {
                return false;
            }
        }
        let record = addresses.entry(network).or_insert_with(|| AddressRecord {
            failed: HashSet::new(),
            waited: HashSet::new(),
            throttled: false,
            next_slot: now,
            forget_at: now,
        });
        if remember(&mut record.failed, self.hasher.hash_one(credentials)) {
            record.forget_at = now + FORGET_AFTER;
        }
        let starts = !record.throttled && record.failed.len() > FREE_FAILURES;
        if starts {
            record.throttled = true;
            self.any_throttled.store(true, Relaxed);
        }
        starts
    }

    fn forget_old(&self, addresses: &mut HashMap<IpAddr, AddressRecord>, now: Instant) {
        addresses.retain(|_, record| record.forget_at > now);
        self.any_throttled.store(addresses.values().any(|record| record.throttled), Relaxed);
    }
}

/// Adds to a set of bounded size. Returns `true` if the credentials were not in it.
fn remember(set: &mut HashSet<u64>, credentials: u64) -> bool {
    if set.len() >= MAX_CREDENTIALS && !set.contains(&credentials) {
        set.clear();
    }
    set.insert(credentials)
}

/// What is throttled as one: an IPv4 address, or an IPv6 /64, all of which one host can use.
fn network(address: IpAddr) -> IpAddr {
    match address.to_canonical() {
        IpAddr::V6(v6) => Ipv6Addr::from_bits(v6.to_bits() >> 64 << 64).into(),
        v4 => v4,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GUESSER: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(192, 0, 2, 1));

    async fn wait(throttle: &Throttle, address: IpAddr, credentials: usize) -> Duration {
        let start = Instant::now();
        throttle.wait_if_throttled(address, &credentials).await;
        start.elapsed()
    }

    #[tokio::test(start_paused = true)]
    async fn one_stale_password_is_never_slowed() {
        let throttle = Throttle::default();
        assert!(!(0..1000).any(|_| throttle.note_failure(GUESSER, &7_usize)));
        assert_eq!(wait(&throttle, GUESSER, 8).await, Duration::ZERO);
    }

    #[tokio::test(start_paused = true)]
    async fn guesses_wait_but_the_rightful_user_only_once() {
        let throttle = Throttle::default();
        assert_eq!(
            (0..100_usize).position(|guess| throttle.note_failure(GUESSER, &guess)),
            Some(FREE_FAILURES)
        );
        assert_eq!(wait(&throttle, GUESSER, 500).await, DELAY_STEP);
        assert_eq!(wait(&throttle, GUESSER, 501).await, DELAY_STEP);
        assert_eq!(wait(&throttle, GUESSER, 500).await, Duration::ZERO);
        assert_eq!(wait(&throttle, [192, 0, 2, 2].into(), 502).await, Duration::ZERO);

        (1000..2000).for_each(|guess| assert!(throttle.reserve_slot(GUESSER, guess).is_some()));
        assert_eq!(wait(&throttle, GUESSER, 503).await, MAX_DELAY);
        tokio::time::advance(FORGET_AFTER).await;
        assert_eq!(wait(&throttle, GUESSER, 504).await, Duration::ZERO);
    }
}
