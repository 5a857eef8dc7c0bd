//! Jobs: steps on their way to the database.
//!
//! A commit is slow, because it waits for the disk. So a caller does not run its step itself. It wraps the step in a
//! [`Job`] and submits it to the [`Engine`]. While one transaction commits, the next jobs gather. The engine then
//! [runs](run) them all in one transaction, and answers each only after the commit.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use parking_lot::Mutex;
use tokio::sync::oneshot;

use super::{ChannelBatch, Database, Failure, FailureKind, Lock, NUMBERS_PER_BLOCK, steps::UnsyncedReaders};
use crate::{
    Id, Limits,
    store::{StoreError, StoreProblem, StoreResult},
};

/// The most jobs, and the most bytes of new messages, in one transaction. A single job may have more bytes.
const MAX_JOBS: usize = 512;
const MAX_BYTES: usize = 2 << 20;

/// Runs jobs on one kind of database. A job is finished even if its caller has gone.
#[async_trait]
pub(crate) trait Engine: Send + Sync + 'static {
    fn submit(&self, job: Job);

    fn problem(&self) -> Option<StoreProblem> {
        None
    }

    /// Gives back some unused space, and says whether more is left.
    async fn reclaim_space(&self) -> bool {
        false
    }

    /// Finishes the jobs that it has, and refuses later ones.
    async fn shut_down(&self);
}

/// A queue of jobs. Those of one lane run in the order in which they came, and may share a transaction. On
/// PostgreSQL different lanes run at the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Lane {
    /// Every step that changes this channel, its sessions or its messages.
    Channel(Id),
    /// Finding one channel or session.
    Lookups,
    /// Recording the nonces of password digests.
    Nonces,
    /// Finding background work.
    Upkeep,
    /// Keeping the service time, which must not wait for other upkeep.
    Clock,
    /// Lists of everything, which would hold up the other lanes.
    Listings,
    /// Changing the master key.
    MasterKeys,
}

impl Lane {
    #[cfg_attr(not(feature = "postgres"), expect(dead_code))]
    pub fn lock(self) -> Lock {
        match self {
            Self::Channel(id) => Lock::Channel(id),
            Self::MasterKeys => Lock::Everything,
            _ => Lock::Shared,
        }
    }
}

/// What a job will need, so that the needs of a whole batch are fetched in one round trip.
#[derive(Default)]
pub(crate) struct Prefetch {
    pub sessions: Vec<Id>,
    /// A session whose first queue entry it needs.
    pub head: Option<Id>,
    /// The same, with that message's payload.
    pub head_with_body: Option<Id>,
    /// The hashes of topics whose latest publication it needs.
    pub topics: Vec<[u8; 16]>,
    pub idempotency_keys: Vec<[u8; 16]>,
    /// How many new sessions or positions it numbers. It is at most [`NUMBERS_PER_BLOCK`].
    pub numbers: usize,
    /// The size of the messages that it adds.
    pub bytes: usize,
    /// Whether it creates a channel, or changes the record of one.
    #[cfg_attr(not(feature = "sqlite"), allow(dead_code))]
    pub writes_channel: bool,
}

impl Prefetch {
    pub fn session(id: Id) -> Self {
        Self { sessions: vec![id], ..Self::default() }
    }
}

/// What must be on disk before a job is answered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Durability {
    /// All that it did and saw.
    Synced,
    /// It is answered after any sync that its transaction needs, but asks for one only if its step calls
    /// `require_sync`. This lets a lease or a read mark go without a sync.
    SyncedIfRequired,
    /// Nothing. A crash may undo it, so it is for work that can be done again.
    Unsynced,
}

pub(crate) struct Job {
    pub lane: Lane,
    pub prefetch: Prefetch,
    pub durability: Durability,
    work: Box<dyn Work>,
}

/// Why a step ended early.
pub(crate) enum StepError {
    /// This job fails and the others go on. A step refuses only before it has changed anything that a caller sees.
    Refused(StoreError),
    /// The whole transaction fails.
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

/// A closure that does one atomic piece of work on a batch, and gives a `T`.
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

/// A step with its result and its caller, whatever the type of that result.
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
        prefetch: Prefetch,
        durability: Durability,
        step: F,
    ) -> (Self, impl Future<Output = StoreResult<T>> + use<T, F>) {
        let (caller, answer) = oneshot::channel();
        // The result is a placeholder, which the step overwrites when it runs.
        let work = Box::new(Call { step: Some(step), result: Err(StoreError::Stale), caller });
        (Self { lane, prefetch, durability, work }, async {
            answer.await.unwrap_or_else(|_| Err(StoreError::InDoubt))
        })
    }

    pub fn answer(self, committed: StoreResult<()>) {
        self.work.answer(committed);
    }
}

/// Takes as many jobs from the front as one transaction should hold. One block of numbers must serve them all.
pub(crate) fn next_batch(waiting: &mut VecDeque<Job>) -> Vec<Job> {
    let (mut bytes, mut numbers) = (0, 0);
    let fits = |job: &&Job| {
        (bytes, numbers) = (bytes + job.prefetch.bytes, numbers + job.prefetch.numbers);
        bytes <= MAX_BYTES && numbers <= NUMBERS_PER_BLOCK as usize
    };
    let count = waiting.iter().take(MAX_JOBS).take_while(fits).count().max(1).min(waiting.len());
    waiting.drain(..count).collect()
}

/// Runs jobs of one lane within the open transaction, and says whether its commit must be synced.
pub(crate) async fn run(
    database: &mut dyn Database,
    context: &Context,
    jobs: &mut [Job],
) -> Result<bool, Failure> {
    let Some(lane) = jobs.first().map(|job| job.lane) else { return Ok(false) };
    let needs = jobs.iter_mut().map(|job| std::mem::take(&mut job.prefetch)).collect();
    let mut batch = ChannelBatch::start(database, context, lane, needs).await?;
    for job in &mut *jobs {
        job.work.run(&mut batch).await?;
    }
    Ok(batch.finish()? || jobs.iter().any(|job| job.durability == Durability::Synced))
}

/// What all of one server's steps share.
pub(crate) struct Context {
    pub limits: Limits,
    /// Tells this server from the others on the store.
    pub server: Id,
    pub(super) unsynced_readers: UnsyncedReaders,
    last_logged: Mutex<Option<Instant>>,
}

impl Context {
    pub fn new(limits: Limits) -> Self {
        Self {
            limits,
            server: Id::random(),
            unsynced_readers: UnsyncedReaders::default(),
            last_logged: Mutex::default(),
        }
    }

    /// The answer to steps whose transaction failed before its commit.
    pub fn not_done(&self, failure: &Failure) -> StoreError {
        self.log(failure);
        let what = match failure.kind {
            FailureKind::Unavailable => "The store cannot be used now",
            FailureKind::DiskFull => "The store's disk is full",
            #[cfg(feature = "sqlite")]
            FailureKind::IndexFull => "The store's disk is full",
            FailureKind::Damaged => {
                return StoreError::Damaged(
                    "The store is damaged. Nothing was changed; tell its operator.".into(),
                );
            }
        };
        StoreError::Unavailable(format!("{what}. Nothing was changed; try again later."))
    }

    /// The answer to steps whose commit was sent and not confirmed.
    pub fn perhaps_done(&self, failure: &Failure) -> StoreError {
        self.log(failure);
        StoreError::InDoubt
    }

    /// Logs at most one failure in five seconds, since an outage fails every call.
    pub(super) fn log(&self, failure: &Failure) {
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
