//! When a failed call is made again, and after how long.

use std::time::Duration;

use tokio::time::Instant;

use crate::{Error, FaultKind, Result};

/// A provider remembers an idempotency key for 10 minutes. Repeats stop well inside that.
const KEY_LIFE: Duration = Duration::from_secs(5 * 60);

/// What a second copy of a call would do.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Repeat {
    /// Nothing: the call changes nothing.
    Query,
    /// Nothing more than the first did.
    Idempotent,
    /// Nothing more, while the provider remembers its key.
    Keyed,
    /// Harm. It is sent again only if the first cannot have been acted on.
    Harmful,
}

/// Waits that double up to a ceiling.
#[derive(Clone, Copy)]
pub(crate) struct Backoff {
    next: Duration,
    ceiling: Duration,
}

impl Backoff {
    pub(crate) fn new(ceiling: Duration) -> Self {
        Self { next: Duration::from_millis(5).min(ceiling), ceiling }
    }

    pub(crate) fn step(&mut self) -> Duration {
        let wait = self.next;
        self.next = wait.saturating_mul(2).min(self.ceiling);
        // Jitter, so that clients that lost a server together do not come back together.
        wait - wait / 1024 * u32::from(uuid::Uuid::new_v4().as_bytes()[0])
    }
}

/// The attempts of one call.
pub(crate) struct Attempts {
    repeat: Repeat,
    started: Instant,
    patience: Duration,
    backoff: Backoff,
    may_have_acted: bool,
}

impl Attempts {
    pub(crate) fn new(repeat: Repeat, patience: Duration) -> Self {
        let backoff = Backoff::new(Duration::from_secs(2));
        Self { repeat, started: Instant::now(), patience, backoff, may_have_acted: false }
    }

    /// Waits until the next attempt is due, or gives the error back if there should be none.
    pub(crate) async fn after(&mut self, error: Error) -> Result<()> {
        self.may_have_acted |= error.may_have_acted();
        let wait = self.backoff.step().max(error.retry_after().unwrap_or_default());
        let due = self.started.elapsed().saturating_add(wait);
        let is_safe = match self.repeat {
            Repeat::Query | Repeat::Idempotent => true,
            Repeat::Keyed => !self.may_have_acted || due < KEY_LIFE,
            Repeat::Harmful => !self.may_have_acted,
        };
        if is_safe && error.is_transient() && due < self.patience {
            tokio::time::sleep(wait).await;
            return Ok(());
        }
        Err(if self.repeat == Repeat::Query { error } else { error.of_change(self.may_have_acted) })
    }

    pub(crate) async fn run<T, F: Future<Output = Result<T>>>(
        mut self,
        mut call: impl FnMut() -> F,
    ) -> Result<T> {
        loop {
            match call().await {
                Ok(value) => return Ok(value),
                Err(error) => self.after(error).await?,
            }
        }
    }

    /// For a call that deletes. Finding the thing gone after a lost reply means that it worked.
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
