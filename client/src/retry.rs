//! When a failed call is made again, and after how long.
//!
//! A call is retried only for a transient error, such as a lost connection or a 503. If the provider may have acted
//! on the failed attempt, it is retried only if a second copy does no harm, which [`RetrySafety`] says.

use std::time::Duration;

use tokio::time::Instant;

use crate::{Error, FaultKind, Result};

/// A provider remembers an idempotency key for 10 minutes. Retries stop after 5, to leave a margin.
const KEYED_RETRY_LIMIT: Duration = Duration::from_secs(5 * 60);

/// Whether a call may be sent again when the provider may already have acted on it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum RetrySafety {
    /// Yes, since it changes nothing.
    ReadOnly,
    /// Yes, since a second copy changes nothing more.
    Idempotent,
    /// Yes, for as long as the provider remembers its idempotency key.
    WithKey,
    /// No. A second copy could post a duplicate or remove an unread message.
    Unsafe,
}

/// Delays that start at 5 ms and double, up to a maximum.
#[derive(Clone, Copy)]
pub(crate) struct Backoff {
    next: Duration,
    max: Duration,
}

impl Backoff {
    pub(crate) fn new(max: Duration) -> Self {
        Self { next: Duration::from_millis(5).min(max), max }
    }

    pub(crate) fn next_delay(&mut self) -> Duration {
        let wait = self.next;
        self.next = wait.saturating_mul(2).min(self.max);
        // Jitter, so that clients that lost a server together do not come back together.
        wait - wait / 1024 * u32::from(uuid::Uuid::new_v4().as_bytes()[0])
    }
}

/// Makes the attempts of one call.
pub(crate) struct Retrier {
    safety: RetrySafety,
    started: Instant,
    retry_for: Duration,
    backoff: Backoff,
    may_have_acted: bool,
}

impl Retrier {
    pub(crate) fn new(safety: RetrySafety, retry_for: Duration) -> Self {
        let backoff = Backoff::new(Duration::from_secs(2));
        Self { safety, started: Instant::now(), retry_for, backoff, may_have_acted: false }
    }

    /// Whether the provider may have acted on an attempt that has failed.
    pub(crate) fn may_have_acted(&self) -> bool {
        self.may_have_acted
    }

    /// Waits until the next attempt is due, or gives the error back if there should be none.
    pub(crate) async fn wait_after(&mut self, error: Error) -> Result<()> {
        self.may_have_acted |= error.may_have_acted();
        let wait = self.backoff.next_delay().max(error.retry_after().unwrap_or_default());
        let due = self.started.elapsed().saturating_add(wait);
        let is_safe = match self.safety {
            RetrySafety::ReadOnly | RetrySafety::Idempotent => true,
            RetrySafety::WithKey => !self.may_have_acted || due < KEYED_RETRY_LIMIT,
            RetrySafety::Unsafe => !self.may_have_acted,
        };
        if is_safe && error.is_transient() && due < self.retry_for {
            tokio::time::sleep(wait).await;
            return Ok(());
        }
        Err(if self.safety == RetrySafety::ReadOnly { error } else { error.of_mutation(self.may_have_acted) })
    }

    pub(crate) async fn run<T, F: Future<Output = Result<T>>>(
        mut self,
        mut call: impl FnMut() -> F,
    ) -> Result<T> {
        loop {
            match call().await {
                Ok(value) => return Ok(value),
                Err(error) => self.wait_after(error).await?,
            }
        }
    }

    /// For a call that deletes. If a retry after a lost reply gets the fault `gone`, the first attempt worked.
    pub(crate) async fn run_until_gone<F: Future<Output = Result<()>>>(
        self,
        gone: FaultKind,
        call: impl FnMut() -> F,
    ) -> Result<()> {
        match self.run(call).await {
            Err(error) if error.fault() == Some(gone) && error.outcome_unknown() => Ok(()),
            result => result,
        }
    }
}
