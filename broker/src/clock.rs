//! The time that the bus goes by.

use std::{
    sync::{
        Arc,
        atomic::{AtomicI64, Ordering},
    },
    time::{Duration, SystemTime},
};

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
    offset: AtomicI64,
    moved: Notify,
}

impl Clock {
    /// Follows the system's clock, plus whatever it has been advanced by.
    pub fn system() -> Self {
        Self::default()
    }

    /// Stands at `now` until it is advanced.
    pub fn stopped_at(now: Millis) -> Self {
        Self(Arc::new(Shared { stopped: true, offset: now.into(), moved: Notify::new() }))
    }

    /// The time now.
    pub fn now(&self) -> Millis {
        let offset = self.0.offset.load(Ordering::Acquire);
        if self.0.stopped {
            return offset;
        }
        SystemTime::UNIX_EPOCH.elapsed().map_or(0, millis).saturating_add(offset)
    }

    /// Moves the clock forward. Messages expire and retries fall due as if that time had passed.
    pub fn advance(&self, by: Duration) {
        let add = |offset: Millis| Some(offset.saturating_add(millis(by)));
        let _ = self.0.offset.fetch_update(Ordering::AcqRel, Ordering::Acquire, add);
        self.0.moved.notify_waiters();
    }

    /// Waits until this clock has gone on by `duration`. A step of the system's clock does not prolong it.
    pub(crate) async fn sleep(&self, duration: Duration) {
        let until = self.now().saturating_add(millis(duration));
        loop {
            let moved = self.0.moved.notified();
            let left = match u64::try_from(until.saturating_sub(self.now())) {
                Ok(left) if left > 0 => Duration::from_millis(left).min(duration),
                _ => return,
            };
            if self.0.stopped {
                moved.await;
            } else if tokio::time::timeout(left, moved).await.is_err() {
                return;
            }
        }
    }
}
