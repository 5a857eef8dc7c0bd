//! Slows down guessing without locking anyone out.
//!
//! An address that has failed with many different credentials is slowed for a while: credentials that are new
//! from it wait their turn before they are checked, so the time of a reply gives nothing away. Those that
//! have been through once pass straight on, and so does every other address.

use std::collections::{HashMap, HashSet};
use std::hash::{BuildHasher, Hash, RandomState};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

const FREE_FAILURES: usize = 20;
const SPACING: Duration = Duration::from_millis(250);
const LONGEST_WAIT: Duration = Duration::from_secs(5);
/// An address is forgotten this long after its last new failure.
const MEMORY: Duration = Duration::from_secs(60);
const MOST_ADDRESSES: usize = 4096;
const MOST_CREDENTIALS: usize = 256;

#[derive(Default)]
pub(super) struct Throttle {
    addresses: Mutex<HashMap<IpAddr, Record>>,
    /// Spares every call the lock while nobody is slowed.
    anyone_slowed: AtomicBool,
    hasher: RandomState,
}

struct Record {
    failed: HashSet<u64>,
    waited: HashSet<u64>,
    slowed: bool,
    next_turn: Instant,
    forget_at: Instant,
}

impl Throttle {
    pub async fn wait_turn(&self, address: IpAddr, credentials: &(impl Hash + Sync)) {
        if !self.anyone_slowed.load(Relaxed) {
            return;
        }
        let (network, credentials) = (network(address), self.hasher.hash_one(credentials));
        if let Some(turn) = self.turn(network, credentials) {
            tokio::time::sleep_until(turn).await;
            if let Some(record) = self.addresses.lock().get_mut(&network) {
                remember(&mut record.waited, credentials);
            }
        }
    }

    fn turn(&self, network: IpAddr, credentials: u64) -> Option<Instant> {
        let (mut addresses, now) = (self.addresses.lock(), Instant::now());
        let record = addresses.get_mut(&network)?;
        if record.forget_at <= now {
            self.forget_old(&mut addresses, now);
            return None;
        }
        (record.slowed && !record.waited.contains(&credentials)).then(|| {
            record.next_turn = (record.next_turn.max(now) + SPACING).min(now + LONGEST_WAIT);
            record.next_turn
        })
    }

    /// Notes that these credentials may have been wrong. Says whether that starts the slowing.
    pub fn note_failure(&self, address: IpAddr, credentials: &impl Hash) -> bool {
        let (mut addresses, now, network) = (self.addresses.lock(), Instant::now(), network(address));
        if addresses.get(&network).map_or(addresses.len() >= MOST_ADDRESSES, |record| record.forget_at <= now)
        {
            self.forget_old(&mut addresses, now);
            if addresses.len() >= MOST_ADDRESSES {
                return false;
            }
        }
        let record = addresses.entry(network).or_insert_with(|| Record {
            failed: HashSet::new(),
            waited: HashSet::new(),
            slowed: false,
            next_turn: now,
            forget_at: now,
        });
        if remember(&mut record.failed, self.hasher.hash_one(credentials)) {
            record.forget_at = now + MEMORY;
        }
        let starts = !record.slowed && record.failed.len() > FREE_FAILURES;
        if starts {
            record.slowed = true;
            self.anyone_slowed.store(true, Relaxed);
        }
        starts
    }

    fn forget_old(&self, addresses: &mut HashMap<IpAddr, Record>, now: Instant) {
        addresses.retain(|_, record| record.forget_at > now);
        self.anyone_slowed.store(addresses.values().any(|record| record.slowed), Relaxed);
    }
}

/// Says whether it is new.
fn remember(set: &mut HashSet<u64>, credentials: u64) -> bool {
    if set.len() >= MOST_CREDENTIALS && !set.contains(&credentials) {
        set.clear();
    }
    set.insert(credentials)
}

/// One IPv6 host can use a whole /64.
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
        throttle.wait_turn(address, &credentials).await;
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
        assert_eq!(wait(&throttle, GUESSER, 500).await, SPACING);
        assert_eq!(wait(&throttle, GUESSER, 501).await, SPACING);
        assert_eq!(wait(&throttle, GUESSER, 500).await, Duration::ZERO);
        assert_eq!(wait(&throttle, [192, 0, 2, 2].into(), 502).await, Duration::ZERO);

        (1000..2000).for_each(|guess| assert!(throttle.turn(GUESSER, guess).is_some()));
        assert_eq!(wait(&throttle, GUESSER, 503).await, LONGEST_WAIT);
        tokio::time::advance(MEMORY).await;
        assert_eq!(wait(&throttle, GUESSER, 504).await, Duration::ZERO);
    }
}
