//! A step on its way to an engine, which runs many in one transaction and answers after the commit.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{BLOCK, ChannelBatch, Database, Failure, FailureKind, Lock};
use crate::{
    Id, Limits,
    store::{StoreError, StoreResult},
};

/// A job draws at most one number, so one block serves a batch.
const BATCH_JOBS: usize = BLOCK as usize / 2;
const BATCH_BYTES: usize = 2 << 20;

/// Runs jobs. Each is answered, whatever becomes of its caller.
#[async_trait]
pub(crate) trait Engine: Send + Sync + 'static {
    fn submit(&self, job: Job);

    /// Gives back some unused space, and says whether more is left.
    async fn reclaim_space(&self) -> bool {
        false
    }

    /// Finishes the jobs that it has, and refuses later ones.
    async fn shut_down(&self);
}

/// Jobs of one lane run in the order in which they came, and may share a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Lane {
    Channel(Id),
    Lookups,
    Nonces,
    Upkeep,
    /// Lists of everything, which would hold up the other lanes.
    Listings,
    Keys,
}

impl Lane {
    #[cfg_attr(not(feature = "postgres"), expect(dead_code))]
    pub fn lock(self) -> Lock {
        match self {
            Self::Channel(id) => Lock::Channel(id),
            Self::Keys => Lock::Everything,
            _ => Lock::Shared,
        }
    }
}

/// What a job will use, so that a whole batch's needs are fetched at once.
#[derive(Default)]
pub(crate) struct Prefetch {
    pub sessions: Vec<Id>,
    pub topics: Vec<[u8; 16]>,
    pub post_key: Option<[u8; 16]>,
    pub number: bool,
    /// The size of the message that it adds.
    pub bytes: usize,
}

pub(crate) struct Job {
    pub lane: Lane,
    pub wants: Prefetch,
    /// Whether what it did and saw must be on disk before it is answered. Otherwise a crash may undo it.
    pub synced: bool,
    work: Box<dyn Work>,
}

/// Why a step ended early. It refuses only before it has changed anything.
pub(crate) enum StepError {
    Refused(StoreError),
    Failed(Failure),
}

impl From<StoreError> for StepError {
    fn from(error: StoreError) -> Self {
        Self::Refused(error)
    }
}

impl From<Failure> for StepError {
    fn from(failure: Failure) -> Self {
        Self::Failed(failure)
    }
}

pub(crate) type StepResult<T> = Result<T, StepError>;

pub(crate) trait Step<T>:
    for<'a> FnOnce(&'a mut ChannelBatch<'_>) -> BoxFuture<'a, StepResult<T>> + Send + 'static
{
}

impl<T, F> Step<T> for F where
    F: for<'a> FnOnce(&'a mut ChannelBatch<'_>) -> BoxFuture<'a, StepResult<T>> + Send + 'static
{
}

/// Gives a closure the lifetimes of a step, which the compiler infers only from a bound written out.
pub(super) fn step<T, F>(step: F) -> F
where
    F: for<'a> FnOnce(&'a mut ChannelBatch<'_>) -> BoxFuture<'a, StepResult<T>>,
{
    step
}

trait Work: Send {
    fn run<'a>(&'a mut self, batch: &'a mut ChannelBatch<'_>) -> BoxFuture<'a, Result<(), Failure>>;

    fn answer(self: Box<Self>, committed: StoreResult<()>);
}

struct Call<F, T> {
    step: Option<F>,
    result: StoreResult<T>,
    caller: oneshot::Sender<StoreResult<T>>,
}

impl<F: Step<T>, T: Send + 'static> Work for Call<F, T> {
    fn run<'a>(&'a mut self, batch: &'a mut ChannelBatch<'_>) -> BoxFuture<'a, Result<(), Failure>> {
        Box::pin(async move {
            let Some(step) = self.step.take() else { return Ok(()) };
            self.result = match step(batch).await {
                Ok(value) => Ok(value),
                Err(StepError::Refused(error)) => Err(error),
                Err(StepError::Failed(failure)) => return Err(failure),
            };
            Ok(())
        })
    }

    fn answer(self: Box<Self>, committed: StoreResult<()>) {
        let _ = self.caller.send(committed.and(self.result));
    }
}

impl Job {
    /// The job, and its answer to come.
    pub fn new<T: Send + 'static, F: Step<T>>(
        lane: Lane,
        wants: Prefetch,
        synced: bool,
        step: F,
    ) -> (Self, impl Future<Output = StoreResult<T>> + use<T, F>) {
        let (caller, answer) = oneshot::channel();
        let work = Box::new(Call { step: Some(step), result: Err(StoreError::Stale), caller });
        (Self { lane, wants, synced, work }, async {
            answer.await.unwrap_or_else(|_| Err(StoreError::InDoubt))
        })
    }

    pub fn answer(self, committed: StoreResult<()>) {
        self.work.answer(committed);
    }
}

/// Takes as many jobs from the front as one transaction should hold.
pub(crate) fn next_batch(waiting: &mut VecDeque<Job>) -> Vec<Job> {
    let mut bytes = 0;
    let fits = |job: &&Job| {
        bytes += job.wants.bytes;
        bytes <= BATCH_BYTES
    };
    let count = waiting.iter().take(BATCH_JOBS).take_while(fits).count().max(1).min(waiting.len());
    waiting.drain(..count).collect()
}

/// Runs jobs of one lane within the open transaction.
pub(crate) async fn run(
    database: &mut dyn Database,
    context: &Context,
    jobs: &mut [Job],
) -> Result<(), Failure> {
    let Some(lane) = jobs.first().map(|job| job.lane) else { return Ok(()) };
    let wants = jobs.iter_mut().map(|job| std::mem::take(&mut job.wants)).collect();
    let mut batch = ChannelBatch::start(database, context, lane, wants).await?;
    for job in jobs {
        job.work.run(&mut batch).await?;
    }
    batch.finish()
}

/// What all of one server's steps share.
pub(crate) struct Context {
    pub limits: Limits,
    /// Tells this server from the others on the store.
    pub server: Id,
    last_logged: Mutex<Option<Instant>>,
}

impl Context {
    pub fn new(limits: Limits) -> Self {
        Self { limits, server: Id::random(), last_logged: Mutex::default() }
    }

    /// The answer to steps whose transaction failed before its commit.
    pub fn not_done(&self, failure: &Failure) -> StoreError {
        self.log(failure);
        let what = match failure.kind {
            FailureKind::Unavailable => "The store cannot be used now",
            FailureKind::DiskFull => "The store's disk is full",
            #[cfg(feature = "sqlite")]
            FailureKind::IndexFull => "The store's disk is full",
            FailureKind::Damaged => "The store is damaged",
        };
        StoreError::Unavailable(format!("{what}. Nothing was changed; try again later."))
    }

    /// The answer to steps whose commit was sent and not confirmed.
    pub fn perhaps_done(&self, failure: &Failure) -> StoreError {
        self.log(failure);
        StoreError::InDoubt
    }

    /// An outage fails every call, and must not flood the log.
    fn log(&self, failure: &Failure) {
        let mut last = self.last_logged.lock();
        if last.is_none_or(|last| last.elapsed() > Duration::from_secs(5)) {
            *last = Some(Instant::now());
            tracing::error!(cause = ?failure.cause, "the store failed");
        }
    }
}

pub(crate) fn shutting_down() -> StoreError {
    StoreError::Unavailable("The server is shutting down. Nothing was changed; try again later.".into())
}
