//! The task that moves one connection's bytes.

use std::{
    future::poll_fn,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use parking_lot::Mutex;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    task::JoinHandle,
    time::Instant,
};
use tokio_postgres::{AsyncMessage, Connection, error::Severity};

/// Dropping it closes the socket at once.
pub(super) struct Driver {
    task: JoinHandle<()>,
    shared: Arc<Shared>,
}

struct Shared {
    /// When the task last ran. It runs only when it is given a statement, or its socket has bytes or room for them.
    active_at: Mutex<Instant>,
    /// The server has warned that it gave up waiting for its standby.
    warned: AtomicBool,
}

impl Driver {
    pub fn spawn<S, T>(mut connection: Connection<S, T>) -> Self
    where
        S: AsyncRead + AsyncWrite + Unpin + Send + 'static,
        T: AsyncRead + AsyncWrite + Unpin + Send + 'static,
    {
        let shared = Arc::new(Shared { active_at: Mutex::new(Instant::now()), warned: false.into() });
        let state = shared.clone();
        let task = tokio::spawn(async move {
            let mut poll = |context: &mut std::task::Context<'_>| {
                *state.active_at.lock() = Instant::now();
                connection.poll_message(context)
            };
            while let Some(Ok(message)) = poll_fn(&mut poll).await {
                if let AsyncMessage::Notice(notice) = message
                    && notice.parsed_severity() == Some(Severity::Warning)
                {
                    tracing::warn!(warning = ?notice.message(), "PostgreSQL warns");
                    // The text is translated, but only this warning of a commit has a detail and no hint.
                    state
                        .warned
                        .fetch_or(notice.detail().is_some() && notice.hint().is_none(), Ordering::SeqCst);
                }
            }
        });
        Self { task, shared }
    }

    /// Whether the server has given up waiting for its standby since this was last asked.
    pub fn take_standby_warning(&self) -> bool {
        self.shared.warned.swap(false, Ordering::SeqCst)
    }

    /// Waits for `exchange` for as long as bytes keep moving. Gives `None` once none has moved for `silence`.
    pub async fn unless_silent<T>(&self, silence: Duration, exchange: impl Future<Output = T>) -> Option<T> {
        let (mut exchange, mut deadline) = (pin!(exchange), Instant::now() + silence);
        loop {
            if let Ok(result) = tokio::time::timeout_at(deadline, &mut exchange).await {
                return Some(result);
            }
            deadline = *self.shared.active_at.lock() + silence;
            if deadline <= Instant::now() {
                return None;
            }
        }
    }

    /// Once the client is dropped, the task ends when every statement is answered or the socket fails.
    pub async fn ended(mut self) {
        let _ = (&mut self.task).await;
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        self.task.abort();
    }
}
