//! The store in a PostgreSQL database, which any number of servers share.
//!
//! Each lane with jobs has one task, which takes all that have gathered into one transaction. A channel's
//! transactions hold an advisory lock from their first statement to their commit, on whichever server they
//! run. Behind a pooler, no transaction relies on what an earlier one left on its connection.

mod connection;
mod parameters;
mod passfile;
mod pooler;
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
use target::Target;
use tokio::sync::{Notify, Semaphore};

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
    slots: Semaphore,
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
            slots: Semaphore::new(target.connections),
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
        let slot = tokio::time::timeout(self.target.reply_timeout, self.slots.acquire()).await;
        let _slot =
            slot.map_err(|_| Failure::unavailable("every connection to PostgreSQL is waiting for a reply"))?;
        let mut connection = self.connection().await?;
        let mut jobs = self.lanes.lock().waiting.get_mut(&lane).map(sql::next_batch).unwrap_or_default();
        let outcome = self.transact(&mut connection, lane, &mut jobs).await;
        let answer: StoreResult<()> = outcome.clone().map_err(|(_, answer)| answer);
        if outcome.is_ok() {
            self.idle.lock().extend(Some(connection).filter(PgConnection::is_reusable));
        } else {
            // They lead to the same host, which may no longer be the primary.
            self.idle.lock().clear();
        }
        jobs.into_iter().for_each(|job| job.answer(answer.clone()));
        outcome.map_err(|(failure, _)| failure)
    }

    async fn transact(
        &self,
        connection: &mut PgConnection,
        lane: Lane,
        jobs: &mut [Job],
    ) -> Result<(), (Failure, StoreError)> {
        let steps = async {
            connection.begin(lane.lock()).await?;
            sql::run(connection, &self.context, jobs).await
        };
        let sync_required =
            steps.await.map_err(|failure| (failure.clone(), self.context.not_done(&failure)))?;
        if !sync_required {
            connection.skip_sync();
        }
        connection.commit().await.map_err(|failure| {
            let answer =
                if connection.may_have_committed() { Context::perhaps_done } else { Context::not_done };
            (failure.clone(), answer(&self.context, &failure))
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
        if connection.is_ok() && earlier.is_some() {
            tracing::info!("PostgreSQL is back");
        }
        connection
    }
}
