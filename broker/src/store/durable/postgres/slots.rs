//! Keeping a server's backends on PostgreSQL within `pool_size`.
//!
//! Every transaction holds a [`Slot`]. Closing a connection usually ends its backend, but not while that backend
//! waits for a synchronous standby to confirm a commit. If such a connection were replaced, each call that timed out
//! would leave another backend behind, until the database had no connections left for anyone. Cancelling the wait is no
//! answer either, since the commit would then be visible without being safe.
//!
//! So a commit that timed out is *stuck*: it keeps its connection and its slot until PostgreSQL answers. One slot is
//! never used for a commit that can get stuck. Through it the pool can still connect, and so learn that another
//! server has become the primary. The commits that are stuck on the old one are then let go.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Duration,
};

use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use super::connection::PgConnection;
use crate::store::durable::sql::Failure;

/// How long any other failed connection keeps its slot. Its backend ends by itself, at the latest when its wait for a
/// lock runs out, which is about when we stop waiting for it.
const LINGER: Duration = Duration::from_secs(1);

pub(super) struct Slots {
    size: usize,
    connections: Arc<Semaphore>,
    commits: Arc<Semaphore>,
    stuck: Arc<AtomicUsize>,
    /// The [`PgConnection::server`] that the newest connection reached.
    primary: watch::Sender<String>,
    max_wait: Duration,
}

/// The right to use one connection.
pub(super) struct Slot {
    connection: OwnedSemaphorePermit,
    /// The right to a commit that may wait for a standby.
    commit: Option<OwnedSemaphorePermit>,
}

impl Slots {
    pub fn new(size: usize, max_wait: Duration, first: &PgConnection) -> Self {
        Self {
            size,
            connections: Arc::new(Semaphore::new(size)),
            commits: Arc::new(Semaphore::new((size - 1).max(1))),
            stuck: Arc::default(),
            primary: watch::Sender::new(first.server().into()),
            max_wait,
        }
    }

    pub async fn take(&self) -> Result<Slot, Failure> {
        Ok(Slot { connection: self.acquire(&self.connections).await?, commit: None })
    }

    /// Call it before a commit that is to be synced.
    pub async fn allow_commit(&self, slot: &mut Slot) -> Result<(), Failure> {
        if self.stuck.load(Ordering::Relaxed) >= (self.size - 1).max(1) {
            return Err(Failure::unavailable(
                "PostgreSQL has not confirmed earlier commits; check its synchronous standby and its disk",
            ));
        }
        slot.commit = Some(self.acquire(&self.commits).await?);
        Ok(())
    }

    async fn acquire(&self, semaphore: &Arc<Semaphore>) -> Result<OwnedSemaphorePermit, Failure> {
        let permit = tokio::time::timeout(self.max_wait, semaphore.clone().acquire_owned()).await;
        let permit = permit.ok().and_then(Result::ok);
        permit.ok_or_else(|| Failure::unavailable("every connection to PostgreSQL is waiting for a reply"))
    }

    /// Closes a connection that has failed, and frees its slot once its backend has ended.
    pub fn retire(&self, connection: PgConnection, slot: Slot) {
        let Slot { connection: permit, commit } = slot;
        let Some(commit) = commit else {
            tokio::spawn(async move {
                let _ = tokio::time::timeout(LINGER, connection.close()).await;
                drop(permit);
            });
            return;
        };
        // A pool of one has no slot to spare, so it may have a second connection while its commit is stuck.
        let permit = (self.size > 1).then_some(permit);
        let (server, mut primary) = (connection.server().to_owned(), self.primary.subscribe());
        let stuck = self.stuck.clone();
        stuck.fetch_add(1, Ordering::Relaxed);
        tokio::spawn(async move {
            tokio::select! {
                () = connection.close() => {}
                _ = primary.wait_for(|primary| *primary != server) => {}
            }
            stuck.fetch_sub(1, Ordering::Relaxed);
            drop((permit, commit));
        });
    }

    /// Call it for each new connection.
    pub fn note_primary(&self, connection: &PgConnection) {
        self.primary.send_replace(connection.server().into());
    }
}
