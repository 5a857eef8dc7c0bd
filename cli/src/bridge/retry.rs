//! Retrying a step until it works.
//!
//! The pause between attempts doubles from 50 ms to 5 s. A failure is logged at once, and then once a minute
//! while its cause stays the same, so that a long outage does not flood the log.

use std::collections::HashMap;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::time::Instant;

use super::error::{BridgeError, FatalError};

const REMINDER: Duration = Duration::from_secs(60);

/// Retries the steps of one route.
pub struct Retrier {
    route: String,
    /// For each activity that is failing, what was last logged, and when.
    logged: Mutex<HashMap<&'static str, (String, Instant)>>,
}

impl Retrier {
    pub fn new(route: String) -> Self {
        Self { route, logged: Mutex::default() }
    }

    /// Runs a step until it works. `activity` completes "cannot …".
    pub async fn until_done<T, F: Future<Output = Result<T, BridgeError>>>(
        &self,
        activity: &'static str,
        mut step: impl FnMut() -> F,
    ) -> Result<T, FatalError> {
        let (mut pause, mut has_failed) = (Duration::from_millis(50), false);
        loop {
            match step().await {
                Ok(value) => {
                    if has_failed && self.logged.lock().remove(activity).is_some() {
                        tracing::info!(route = %self.route, "can {activity} again");
                    }
                    return Ok(value);
                }
                Err(BridgeError::Fatal(fatal)) => return Err(fatal),
                Err(BridgeError::Transient(cause)) => self.log(activity, cause),
            }
            tokio::time::sleep(pause).await;
            (pause, has_failed) = ((pause * 2).min(Duration::from_secs(5)), true);
        }
    }

    fn log(&self, activity: &'static str, cause: String) {
        let mut logged = self.logged.lock();
        let is_due = |(last, at): &(String, Instant)| {
            at.elapsed() >= if *last == cause { REMINDER } else { REMINDER / 12 }
        };
        if logged.get(activity).is_none_or(is_due) {
            tracing::warn!(route = %self.route, "cannot {activity}, and keeps trying: {cause}");
            logged.insert(activity, (cause, Instant::now()));
        }
    }
}
