//! The store in a PostgreSQL database, which any number of servers share.
//!
//! Each lane with jobs has one task, which takes all that have gathered into one transaction. A channel's
//! transactions hold an advisory lock from their first statement to their commit, on whichever server they
//! run. Behind a pooler, no transaction relies on what an earlier one left on its connection.

mod connection;
mod driver;
mod parameters;
mod passfile;
mod pooler;
mod slots;
mod statements;
mod target;
mod tls;
mod url;

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use async_trait::async_trait;
use connection::PgConnection;
use futures_util::FutureExt;
use parking_lot::Mutex;
use slots::{Slot, Slots};
use target::Target;
use tokio::sync::Notify;

use super::{
    Role,
    disk::off_thread,
    keys::Keyring,
    sql::{self, Context, Database, Engine, Failure, Job, Lane, Unlocked},
};
use crate::{
    OpenError,
    store::{StoreError, StoreResult},
};

/// After a failed attempt to connect, calls are refused at once for this long.
const RECONNECT_AFTER: Duration = Duration::from_millis(200);

pub(crate) struct Postgres(Arc<Pool>);

struct Pool {
    target: Target,
    context: Arc<Context>,
    lanes: Mutex<Lanes>,
    lane_ended: Notify,
    slots: Slots,
    idle: Mutex<Vec<PgConnection>>,
    last_refusal: Mutex<Option<(Instant, Failure)>>,
}

#[derive(Default)]
struct Lanes {
    /// A lane is here while it has a task.
    waiting: HashMap<Lane, VecDeque<Job>>,
    closed: bool,
}

/// Reads the URL and the files that it names, without connecting.
pub(super) fn check_url(url: &str) -> Result<(), OpenError> {
    Target::parse(url).map(drop)
}

impl Postgres {
    pub async fn open(
        url: &str,
        role: Role,
        keyring: Arc<Keyring>,
        context: Arc<Context>,
    ) -> Result<(Self, Unlocked), OpenError> {
        let url = url.to_owned();
        let target = off_thread(move || Target::parse(&url)).await?;
        let mut connection = PgConnection::connect(&target).await?;
        let unlocked = sql::unlock(&mut connection, &keyring, role).await?;
        if !connection.syncs().await? {
            tracing::warn!("PostgreSQL runs with fsync off, so a power cut can lose acknowledged messages");
        }
        let pool = Pool {
            slots: Slots::new(target.connections, target.reply_timeout, &connection),
            target,
            context,
            lanes: Mutex::default(),
            lane_ended: Notify::new(),
            idle: Mutex::new(vec![connection]),
            last_refusal: Mutex::default(),
        };
        Ok((Self(Arc::new(pool)), unlocked))
    }
}

#[async_trait]
impl Engine for Postgres {
    fn submit(&self, job: Job) {
        let (mut lanes, lane) = (self.0.lanes.lock(), job.lane);
        if lanes.closed {
            return job.answer(Err(sql::shutting_down()));
        }
        let is_new = !lanes.waiting.contains_key(&lane);
        lanes.waiting.entry(lane).or_default().push_back(job);
        drop(lanes);
        if is_new {
            tokio::spawn(self.0.clone().serve(lane));
        }
    }

    async fn shut_down(&self) {
        self.0.lanes.lock().closed = true;
        loop {
            let ended = self.0.lane_ended.notified();
            if self.0.lanes.lock().waiting.is_empty() {
                return self.0.idle.lock().clear();
            }
            ended.await;
        }
    }
}

/// A transaction that did not commit, or is not known to have.
struct Failed {
    failure: Failure,
    /// What its jobs are told.
    answer: StoreError,
    /// It was rolled back, and its connection can be used again.
    is_connection_sound: bool,
}

impl Pool {
    async fn serve(self: Arc<Self>, lane: Lane) {
        loop {
            let attempt = std::panic::AssertUnwindSafe(self.run_batch(lane)).catch_unwind().await;
            let mut lanes = self.lanes.lock();
            let waiting = lanes.waiting.entry(lane).or_default();
            // Those behind a failed batch would each wait as long, only to fail the same way.
            if let Ok(Err(failure)) = attempt {
                waiting.drain(..).for_each(|job| job.answer(Err(self.context.not_done(&failure))));
            }
            if waiting.is_empty() {
                lanes.waiting.remove(&lane);
                return self.lane_ended.notify_waiters();
            }
        }
    }

    /// A connection that has failed is closed, which also ends its transaction.
    async fn run_batch(&self, lane: Lane) -> Result<(), Failure> {
        let mut slot = self.slots.take().await?;
        let mut connection = self.connection().await?;
        let mut jobs = self.lanes.lock().waiting.get_mut(&lane).map(sql::next_batch).unwrap_or_default();
        let outcome = self.transact(&mut connection, &mut slot, lane, &mut jobs).await;
        if outcome.as_ref().is_err_and(|failed| !failed.is_connection_sound) {
            // They lead to the same host, which may no longer be the primary.
            self.idle.lock().clear();
            self.slots.retire(connection, slot);
        } else {
            self.idle.lock().extend(Some(connection).filter(PgConnection::is_reusable));
        }
        let answer: StoreResult<()> = outcome.as_ref().copied().map_err(|failed| failed.answer.clone());
        jobs.into_iter().for_each(|job| job.answer(answer.clone()));
        outcome.map_err(|failed| failed.failure)
    }

    async fn transact(
        &self,
        connection: &mut PgConnection,
        slot: &mut Slot,
        lane: Lane,
        jobs: &mut [Job],
    ) -> Result<(), Failed> {
        let not_done =
            |failure| Failed { answer: self.context.not_done(&failure), failure, is_connection_sound: false };
        connection.begin(lane.lock()).await.map_err(not_done)?;
        if !sql::run(connection, &self.context, jobs).await.map_err(not_done)? {
            connection.skip_sync();
        } else if connection.has_written()
            && let Err(failure) = self.slots.allow_commit(slot).await
        {
            return Err(Failed {
                is_connection_sound: connection.roll_back().await.is_ok(),
                ..not_done(failure)
            });
        }
        connection.commit().await.map_err(|failure| match connection.may_have_committed() {
            true => {
                Failed { answer: self.context.perhaps_done(&failure), failure, is_connection_sound: false }
            }
            false => not_done(failure),
        })
    }

    async fn connection(&self) -> Result<PgConnection, Failure> {
        if let Some(connection) =
            std::iter::from_fn(|| self.idle.lock().pop()).find(PgConnection::is_reusable)
        {
            return Ok(connection);
        }
        if let Some((_, failure)) =
            self.last_refusal.lock().as_ref().filter(|(at, _)| at.elapsed() < RECONNECT_AFTER)
        {
            return Err(failure.clone());
        }
        let connection = PgConnection::connect(&self.target).await;
        let earlier = std::mem::replace(
            &mut *self.last_refusal.lock(),
            connection.as_ref().err().map(|failure| (Instant::now(), failure.clone())),
        );
        if let Ok(connection) = &connection {
            self.slots.note_primary(connection);
            if earlier.is_some() {
                tracing::info!("PostgreSQL is back");
            }
        }
        connection
    }
}
