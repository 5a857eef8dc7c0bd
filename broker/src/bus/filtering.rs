//! Running sessions' filters on a message, so that no channel's filters hold up another's.
//!
//! Most filters finish on the async thread within a tiny budget. The rest run as a *job* on a blocking thread, which
//! takes three things in turn:
//!
//! 1. Its channel's *turn*. A channel has at most one job for each core, and only one if its message is large.
//! 2. Memory for the parsed message. Ordinary messages have a pool of their own, so they never wait for huge ones.
//! 3. A core. Jobs pass the cores round every few milliseconds, so a short job never waits for a long one to end.
//!
//! Checking a message against a schema is such a job too.
//!
//! That protects the other channels. Three rules bound what careless filters cost the post itself:
//!
//! - Sessions with the same filters share one run.
//! - Filters that have run out of their budget are *suspect* for messages of about that size and larger. One suspect
//!   set gets its full budget again for each message, which may clear it. The others get a sixteenth.
//! - A filter that is not suspect always gets its full budget, so it never loses a message to another's cost. If too
//!   many of them run out in one call, the call is refused. They are then suspect, so repeating it is quicker.

use std::{
    cell::RefCell,
    collections::{HashMap, HashSet},
    rc::Rc,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use isbm_model::Content;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::{
    Error, Id, Limits,
    filter::{self, Checkpoint, FilterOutcome, FilterSet, Judge},
    settings::within,
};

/// Memory is counted in these units. A job takes at least one, which also bounds the number of threads.
const MIB: usize = 1 << 20;
/// The pool for ordinary messages, and the most that one of them takes of it.
const ORDINARY_POOL_MIB: usize = 64;
const ORDINARY_MIB: usize = 16;
/// A message of this size is parsed into at most [`MIB`].
const BYTES_PER_MIB_PARSED: usize = 32 << 10;

/// How long a job keeps a core while another waits for one.
const TIME_SLICE: Duration = Duration::from_millis(2);
/// After this long, a job on an ordinary message starts no more filters. Another job goes on once others have had a turn.
const JOB_TIME: Duration = Duration::from_millis(250);
/// Once the server is shutting down, a call's filters are stopped when they have run for this long.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(1);

/// What suspect filters get of their budget.
const SUSPECT_SHARE: usize = 16;
/// The steps that one call may lose to filters that were not yet suspect. It is twelve overruns on a message of 1 MB.
/// Tests have a lower figure, which they reach in a second.
const WASTED_STEPS: usize = if cfg!(test) { 2_000_000 } else { 200_000_000 };

/// One session's filters, with their record.
pub(super) struct SessionFilters {
    session: Option<Id>,
    set: FilterSet,
    /// They are suspect for messages of at least this size.
    suspect_from: AtomicUsize,
}

impl SessionFilters {
    pub fn new(session: Option<Id>, set: FilterSet) -> Arc<Self> {
        Arc::new(Self { session, set, suspect_from: usize::MAX.into() })
    }
}

/// One channel's right to run jobs.
pub(super) struct Turns(Arc<Semaphore>);

impl Default for Turns {
    fn default() -> Self {
        Self(Arc::new(Semaphore::new(ORDINARY_MIB)))
    }
}

/// What one call has spent on filters so far.
#[derive(Default)]
pub(super) struct CallAccount {
    started: Option<Instant>,
    wasted_steps: usize,
    /// A suspect set has run out of its full budget again, so the call gives no other that chance.
    has_retried: bool,
    /// The sessions whose overrun has been logged.
    logged: Option<HashSet<Option<Id>>>,
    /// The sessions whose overrun is yet to be told to the error channel.
    pub overran: Vec<Id>,
}

/// What all channels' filters share.
pub(super) struct FilterRunner {
    cores: Arc<Semaphore>,
    core_count: usize,
    ordinary_memory: Arc<Semaphore>,
    large_memory: Arc<Semaphore>,
    memory_limit: usize,
    stopping: Arc<AtomicBool>,
    /// For filters that belong to no channel.
    pub other_turns: Turns,
    pub overruns: AtomicU64,
}

impl FilterRunner {
    pub fn new(limits: &Limits) -> Self {
        let core_count = std::thread::available_parallelism().map_or(2, usize::from);
        let memory_limit = limits.filter_memory_bytes.min(MIB.saturating_mul(MIB));
        Self {
            cores: Arc::new(Semaphore::new(core_count)),
            core_count,
            ordinary_memory: Arc::new(Semaphore::new(ORDINARY_POOL_MIB)),
            large_memory: Arc::new(Semaphore::new(memory_limit.div_ceil(MIB))),
            memory_limit,
            stopping: Arc::default(),
            other_turns: Turns::default(),
            overruns: AtomicU64::new(0),
        }
    }

    pub fn stop(&self) {
        self.stopping.store(true, Relaxed);
    }

    /// Whether each of `filters` lets `content` through. It fails with a `ParameterFault` only if the parsed message
    /// would not fit in `filter_memory_bytes`.
    pub async fn run(
        &self,
        turns: &Turns,
        content: &Content,
        filters: &[Arc<SessionFilters>],
        account: &mut CallAccount,
    ) -> Result<Vec<bool>, Error> {
        if filters.is_empty() {
            return Ok(Vec::new());
        }
        let sets: Vec<_> = filters.iter().map(|filters| &filters.set).collect();
        let outcomes = match filter::evaluate_if_cheap(content, &sets) {
            Some(outcomes) => outcomes,
            None => self.run_in_jobs(turns, content, filters, account).await?,
        };
        for (filters, _) in
            filters.iter().zip(&outcomes).filter(|(_, outcome)| **outcome == FilterOutcome::OverBudget)
        {
            self.report_overrun(filters.session, account);
        }
        Ok(outcomes.into_iter().map(|outcome| outcome == FilterOutcome::Match).collect())
    }

    pub fn report_overrun(&self, session: Option<Id>, account: &mut CallAccount) {
        self.overruns.fetch_add(1, Relaxed);
        account.overran.extend(session);
        if account.logged.get_or_insert_default().insert(session) {
            tracing::warn!(
                session = session.map(tracing::field::debug),
                "a filter ran out of its budget or could not read the payload, so the message does not match"
            );
        }
    }

    async fn run_in_jobs(
        &self,
        turns: &Turns,
        content: &Content,
        filters: &[Arc<SessionFilters>],
        account: &mut CallAccount,
    ) -> Result<Vec<FilterOutcome>, Error> {
        let bytes = content.as_bytes().len();
        let mut groups = HashMap::<_, Vec<_>>::new();
        filters
            .iter()
            .for_each(|filters| groups.entry(filters.set.fingerprint).or_default().push(filters.clone()));
        let caller = WaitingCall(Arc::default());
        let started = *account.started.get_or_insert_with(Instant::now);
        let mut work = Work {
            content: content.clone(),
            // A hash map's order is random, so every suspect set is the first now and then.
            groups: groups.into_values().collect(),
            outcomes: HashMap::new(),
            may_retry: !account.has_retried,
            account: std::mem::take(account),
            cores: self.cores_for(&caller, started),
        };
        let mut known_mib = (bytes <= BYTES_PER_MIB_PARSED).then_some(1);
        while !work.groups.is_empty() {
            let turn = self.take_turn(turns, bytes).await?;
            let mib = match known_mib {
                Some(mib) => mib,
                None => *known_mib.insert(self.mib_to_parse(content, filters).await?),
            };
            let is_ordinary = mib <= ORDINARY_MIB;
            let memory = self.take_memory(mib).await?;
            work = off_thread(move || {
                let _held = (turn, memory);
                work.run_job(is_ordinary.then_some(JOB_TIME)).map(|()| work)
            })
            .await??;
        }
        *account = work.account;
        Ok(filters.iter().map(|filters| work.outcomes[&filters.set.fingerprint]).collect())
    }

    /// Runs other work on a message of `bytes` as one job. It takes `memory_bytes`, and is given its checkpoint.
    pub async fn run_other<T: Send + 'static>(
        &self,
        turns: &Turns,
        bytes: usize,
        memory_bytes: impl FnOnce() -> usize,
        work: impl FnOnce(Box<dyn FnMut() -> bool + Send>) -> T + Send + 'static,
    ) -> Result<T, Error> {
        let caller = WaitingCall(Arc::default());
        let cores = self.cores_for(&caller, Instant::now());
        let turn = self.take_turn(turns, bytes).await?;
        let mib = self.within_limit(memory_bytes(), "bytes once it is parsed for its schema")?;
        let memory = self.take_memory(mib).await?;
        off_thread(move || {
            let _held = (turn, memory);
            work(Box::new(cores.checkpoint()))
        })
        .await
    }

    async fn take_turn(&self, turns: &Turns, bytes: usize) -> Result<OwnedSemaphorePermit, Error> {
        let share =
            (bytes / BYTES_PER_MIB_PARSED).max(ORDINARY_MIB.div_ceil(self.core_count)).min(ORDINARY_MIB);
        acquire(&turns.0, share).await
    }

    async fn take_memory(&self, mib: usize) -> Result<OwnedSemaphorePermit, Error> {
        acquire(if mib <= ORDINARY_MIB { &self.ordinary_memory } else { &self.large_memory }, mib).await
    }

    fn cores_for(&self, caller: &WaitingCall, started: Instant) -> Cores {
        Cores {
            permits: self.cores.clone(),
            started,
            caller_is_gone: caller.0.clone(),
            stopping: self.stopping.clone(),
        }
    }

    async fn mib_to_parse(&self, content: &Content, filters: &[Arc<SessionFilters>]) -> Result<usize, Error> {
        let (content, filters) = (content.clone(), filters.to_vec());
        let bytes =
            off_thread(move || filter::parsed_bytes(&content, filters.iter().map(|filters| &filters.set)))
                .await?;
        self.within_limit(bytes, "bytes once it is parsed for the sessions' filters")
    }

    /// Gives `bytes` in MiB.
    fn within_limit(&self, bytes: usize, unit: &str) -> Result<usize, Error> {
        within("The payload", bytes, unit, "filter_memory_bytes", self.memory_limit.max(ORDINARY_MIB * MIB))?;
        Ok(bytes.div_ceil(MIB).max(1))
    }
}

/// Tells a job when the call that waits for it is dropped.
struct WaitingCall(Arc<AtomicBool>);

impl Drop for WaitingCall {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

fn not_run() -> Error {
    Error::Unavailable("The filters could not be run to their end. Nothing was changed; try again.".into())
}

async fn acquire(semaphore: &Arc<Semaphore>, permits: usize) -> Result<OwnedSemaphorePermit, Error> {
    semaphore.clone().acquire_many_owned(permits as u32).await.map_err(|_| not_run())
}

async fn off_thread<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T, Error> {
    tokio::task::spawn_blocking(work).await.map_err(|_| not_run())
}

/// The filters of one message, as they pass from job to job.
struct Work {
    content: Content,
    /// What is still to be run. The members of a group have the same filters.
    groups: Vec<Vec<Arc<SessionFilters>>>,
    outcomes: HashMap<[u8; 32], FilterOutcome>,
    /// No suspect set has had its full budget on this message yet.
    may_retry: bool,
    account: CallAccount,
    cores: Cores,
}

impl Work {
    /// Blocks while it runs groups: all of them, or those that it can start within `time`.
    fn run_job(&mut self, time: Option<Duration>) -> Result<(), Error> {
        let (checkpoint, content) = (RefCell::new(self.cores.clone().checkpoint()), self.content.clone());
        let go_on: Checkpoint = Rc::new(move || checkpoint.borrow_mut()());
        let leaders: Vec<_> = self.groups.iter().map(|group| group[0].clone()).collect();
        Judge::with(&content, leaders.iter().map(|leader| &leader.set), Some(go_on.clone()), |judge| {
            let started = Instant::now();
            while let Some(group) = self.groups.pop() {
                self.run_group(judge, &group, &go_on)?;
                if time.is_some_and(|time| started.elapsed() > time) {
                    break;
                }
            }
            Ok(())
        })
    }

    fn run_group(
        &mut self,
        judge: &Judge<'_>,
        group: &[Arc<SessionFilters>],
        go_on: &Checkpoint,
    ) -> Result<(), Error> {
        let bytes = self.content.as_bytes().len();
        let is_suspect = group.iter().all(|filters| filters.suspect_from.load(Relaxed) <= bytes);
        let is_full = !is_suspect || std::mem::take(&mut self.may_retry);
        let steps = filter::steps_for(bytes) / if is_full { 1 } else { SUSPECT_SHARE };
        let outcome = go_on().then(|| judge.run(&group[0].set, steps));
        // A filter that was stopped also says that it is over budget.
        let outcome = outcome.filter(|_| go_on()).ok_or_else(not_run)?;
        self.outcomes.insert(group[0].set.fingerprint, outcome);
        match (outcome, is_suspect) {
            (FilterOutcome::OverBudget, _) if judge.is_unreadable() => {}
            (FilterOutcome::OverBudget, true) => self.account.has_retried |= is_full,
            (FilterOutcome::OverBudget, false) => {
                for filters in group {
                    filters.suspect_from.fetch_min(bytes / 2, Relaxed);
                }
                if self.account.wasted_steps >= WASTED_STEPS {
                    tracing::warn!(session = ?group[0].session, "a post is refused, because many filters ran out of their budget on it");
                    return Err(Error::Unavailable(
                        "Too many of the sessions' filters ran out of their budget on this post. Nothing was changed; \
                         try again, and those filters will be cut short."
                            .into(),
                    ));
                }
                self.account.wasted_steps += steps;
            }
            (_, true) => group.iter().for_each(|filters| filters.suspect_from.store(usize::MAX, Relaxed)),
            (_, false) => {}
        }
        Ok(())
    }
}

/// One call's access to the processor.
#[derive(Clone)]
struct Cores {
    permits: Arc<Semaphore>,
    started: Instant,
    caller_is_gone: Arc<AtomicBool>,
    stopping: Arc<AtomicBool>,
}

impl Cores {
    /// The checkpoint takes a core, gives it to the next in line whenever its time slice is used up, and says whether
    /// the job should go on.
    fn checkpoint(self) -> impl FnMut() -> bool + Send {
        let (runtime, mut held) =
            (tokio::runtime::Handle::current(), None::<(Instant, OwnedSemaphorePermit)>);
        move || {
            if held.as_ref().is_none_or(|(since, _)| since.elapsed() > TIME_SLICE) {
                held = None;
                held = runtime.block_on(acquire(&self.permits, 1)).ok().map(|core| (Instant::now(), core));
            }
            let is_late = self.stopping.load(Relaxed) && self.started.elapsed() > SHUTDOWN_GRACE;
            !(self.caller_is_gone.load(Relaxed) || is_late)
        }
    }
}
