//! The two kinds of error of a running bridge: those that it retries, and those that stop it.

use std::fmt::Display;
use std::future::pending;

use tokio::task::JoinSet;

use crate::client::failure::Failure;

/// The bridge cannot record what it does, so it must not go on.
pub struct FatalError(pub String);

pub enum BridgeError {
    /// The step may work later, as when a bus comes back or an operator creates a missing channel.
    Transient(String),
    Fatal(FatalError),
}

impl BridgeError {
    pub fn at(place: impl Display, error: &isbm_client::Error) -> Self {
        Self::Transient(format!("{place}: {error}"))
    }
}

impl From<FatalError> for BridgeError {
    fn from(fatal: FatalError) -> Self {
        Self::Fatal(fatal)
    }
}

impl From<FatalError> for Failure {
    fn from(fatal: FatalError) -> Self {
        Self::Failed(fatal.0)
    }
}

/// Waits for a task to fail. A task that succeeds had nothing more to do.
pub async fn first_fatal(tasks: &mut JoinSet<Result<(), FatalError>>) -> FatalError {
    while let Some(ended) = tasks.join_next().await {
        if let Err(fatal) = ended.unwrap_or_else(|error| Err(FatalError(error.to_string()))) {
            return fatal;
        }
    }
    pending().await
}
