//! The two kinds of time that the bus goes by.
//!
//! *Wall time* is the date and time of day. Messages expire by it, and subscriptions end by it.
//!
//! *Service time* runs only while the bus is serving, and never steps. Idle sessions, leases and idempotency keys
//! go by it, since it is the time that a caller could have used. [`ServiceClock`] keeps it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::{Duration, Instant, SystemTime},
};

use parking_lot::Mutex;
use tokio::sync::Notify;

/// Milliseconds since 1970, in UTC.
pub type Millis = i64;

pub(crate) fn millis(duration: Duration) -> Millis {
    Millis::try_from(duration.as_millis()).unwrap_or(Millis::MAX)
}

/// A clock that a test can move. Clones share their time.
#[derive(Clone, Debug, Default)]
pub struct Clock(Arc<Shared>);

#[derive(Debug, Default)]
struct Shared {
    stopped: bool,
    /// What is added to the system's wall time.
    offset: AtomicI64,
    /// The sum of all that it was advanced by.
    advanced: AtomicI64,
    /// On a stopped clock, the time that a test has let pass without the bus running.
    paused: AtomicI64,
    moved: Notify,
}

impl Clock {
    /// Follows the system's clock, plus whatever it has been advanced by.
    pub fn system() -> Self {
        Self::default()
    }

    /// Stands at `now` until it is advanced.
    pub fn stopped_at(now: Millis) -> Self {
        Self(Arc::new(Shared { stopped: true, offset: now.into(), ..Shared::default() }))
    }

    /// The wall time now.
    pub fn now(&self) -> Millis {
        let offset = self.0.offset.load(Ordering::Acquire);
        if self.0.stopped {
            return offset;
        }
        SystemTime::UNIX_EPOCH.elapsed().map_or(0, millis).saturating_add(offset)
    }

    /// Moves the clock forward. Messages expire and retries fall due as if the bus had served for that time.
    pub fn advance(&self, by: Duration) {
        for time in [&self.0.offset, &self.0.advanced] {
            let add = |time: Millis| Some(time.saturating_add(millis(by)));
            let _ = time.fetch_update(Ordering::AcqRel, Ordering::Acquire, add);
        }
        self.0.moved.notify_waiters();
    }

    /// Moves the wall time alone, as setting the system's clock does.
    #[cfg(test)]
    pub(crate) fn step(&self, by: Millis) {
        self.0.offset.fetch_add(by, Ordering::AcqRel);
    }

    /// Lets time pass in which the bus does nothing, as when its process is suspended or its store is down.
    #[cfg(test)]
    pub(crate) fn pause(&self, duration: Duration) {
        self.step(millis(duration));
        self.0.paused.fetch_add(millis(duration), Ordering::AcqRel);
    }

    fn advanced(&self) -> Millis {
        self.0.advanced.load(Ordering::Acquire)
    }

    /// Waits until this clock has gone on by `duration`. A step of the system's clock has no effect on it.
    pub async fn sleep(&self, duration: Duration) {
        let (started, advanced) = (tokio::time::Instant::now(), self.advanced());
        loop {
            let moved = self.0.moved.notified();
            let skipped = Duration::from_millis((self.advanced() - advanced).cast_unsigned());
            let left = duration.saturating_sub(skipped);
            if left.is_zero() {
                return;
            } else if self.0.stopped {
                moved.await;
            } else if tokio::time::timeout_at(started + left, moved).await.is_err() {
                return;
            }
        }
    }
}

/// One moment, in both kinds of time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    pub wall: Millis,
    pub service: Millis,
}

/// One server's reading of the service time.
///
/// It follows the system's monotonic clock, but only for [`RUNS_FOR`](Self::RUNS_FOR) after the store last
/// confirmed that it works. Upkeep asks for that at least once a second. So when the store is down or the process is
/// suspended, this clock *stalls*, and later goes on from where it stood.
///
/// A durable store keeps the latest reading of any of its servers, and a server that is behind moves up to that.
/// Service time therefore carries on across restarts, and all servers of one store agree on it.
pub(crate) struct ServiceClock {
    clock: Clock,
    started: Instant,
    /// The reading is this plus the monotonic time, up to `stalls_at`. Both leave out what `clock` was advanced by.
    offset: AtomicI64,
    stalls_at: AtomicI64,
    /// Held while those two are changed. Reading them takes no lock.
    confirming: Mutex<()>,
}

impl ServiceClock {
    /// This is also the most that one outage or pause can count.
    const RUNS_FOR: Millis = 2_000;

    /// A store that has no reading yet starts at the wall time, which is what format 1 went by.
    pub fn new(clock: Clock, stored: Option<Millis>) -> Self {
        let now = stored.unwrap_or_else(|| clock.now()).saturating_sub(clock.advanced());
        let paused = clock.0.paused.load(Ordering::Acquire);
        Self {
            clock,
            started: Instant::now(),
            offset: (now - paused).into(),
            stalls_at: now.saturating_add(Self::RUNS_FOR).into(),
            confirming: Mutex::default(),
        }
    }

    fn monotonic(&self) -> Millis {
        match self.clock.0.stopped {
            true => self.clock.0.paused.load(Ordering::Acquire),
            false => millis(self.started.elapsed()),
        }
    }

    pub fn now(&self) -> Millis {
        self.read().0
    }

    /// The service time, and whether the clock has stalled.
    pub fn read(&self) -> (Millis, bool) {
        // `confirm` sets these in the other order, so a new `stalls_at` never meets an old `offset`.
        let stalls_at = self.stalls_at.load(Ordering::Acquire);
        let running = self.offset.load(Ordering::Acquire).saturating_add(self.monotonic());
        (running.min(stalls_at).saturating_add(self.clock.advanced()), running > stalls_at)
    }

    /// The store has answered, with its own reading if it keeps one.
    pub fn confirm(&self, stored: Option<Millis>) {
        let _alone = self.confirming.lock();
        let monotonic = self.monotonic();
        let running = self.offset.load(Ordering::Acquire).saturating_add(monotonic);
        let own = running.min(self.stalls_at.load(Ordering::Acquire));
        let now = stored.map_or(own, |stored| stored.saturating_sub(self.clock.advanced()).max(own));
        self.offset.store(now - monotonic, Ordering::Release);
        self.stalls_at.store(now.saturating_add(Self::RUNS_FOR), Ordering::Release);
    }
}
