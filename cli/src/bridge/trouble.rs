//! What goes wrong while the bridge runs, and trying again.

use std::collections::HashMap;
use std::fmt::Display;
use std::future::pending;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::task::JoinSet;
use tokio::time::Instant;

use crate::client::failure::Failure;

const REMINDER: Duration = Duration::from_secs(60);

/// The bridge cannot record what it does, so it must not go on.
pub struct Fatal(pub String);

pub enum Trouble {
    /// It may pass, or an operator may mend it.
    Passing(String),
    Fatal(Fatal),
}

impl Trouble {
    pub fn at(place: impl Display, error: &isbm_client::Error) -> Self {
        Self::Passing(format!("{place}: {error}"))
    }
}

impl From<Fatal> for Trouble {
    fn from(fatal: Fatal) -> Self {
        Self::Fatal(fatal)
    }
}

impl From<Fatal> for Failure {
    fn from(fatal: Fatal) -> Self {
        Self::Failed(fatal.0)
    }
}

/// Waits for a task to fail. Those that end well had nothing more to do.
pub async fn first_fatal(tasks: &mut JoinSet<Result<(), Fatal>>) -> Fatal {
    while let Some(ended) = tasks.join_next().await {
        if let Err(fatal) = ended.unwrap_or_else(|error| Err(Fatal(error.to_string()))) {
            return fatal;
        }
    }
    pending().await
}

/// Retries for one route, with a log that a long outage does not flood.
pub struct Persistence {
    route: String,
    /// For each activity that is failing, what was last logged, and when.
    logged: Mutex<HashMap<&'static str, (String, Instant)>>,
}

impl Persistence {
    pub fn new(route: String) -> Self {
        Self { route, logged: Mutex::default() }
    }

    /// Runs a step until it works. `activity` completes "cannot …".
    pub async fn until_done<T, F: Future<Output = Result<T, Trouble>>>(
        &self,
        activity: &'static str,
        mut step: impl FnMut() -> F,
    ) -> Result<T, Fatal> {
        let (mut pause, mut has_failed) = (Duration::from_millis(50), false);
        loop {
            match step().await {
                Ok(value) => {
                    if has_failed && self.logged.lock().remove(activity).is_some() {
                        tracing::info!(route = %self.route, "can {activity} again");
                    }
                    return Ok(value);
                }
                Err(Trouble::Fatal(fatal)) => return Err(fatal),
                Err(Trouble::Passing(cause)) => self.log(activity, cause),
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
