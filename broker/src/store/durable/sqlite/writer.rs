//! The threads that write and sync.

use std::{
    collections::VecDeque,
    fs::File,
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    path::Path,
    sync::Arc,
    thread::{self, JoinHandle},
};

use futures_util::FutureExt;
use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use super::{Connection, space::Space};
use crate::store::{
    StoreError,
    durable::{
        disk::{beside, sync_folder_of},
        sql::{self, Context, Failure, FailureKind, Job},
    },
};

/// How many syncs may be under way at once. A second would spare a caller who just misses a sync some waiting,
/// but makes the batches smaller, which costs a tenth of the throughput.
const SYNCERS: usize = 1;

/// Where callers, the writer and the syncers meet.
pub(super) struct Desk {
    state: Mutex<State>,
    to_write: Condvar,
    to_sync: Condvar,
    context: Arc<Context>,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Job>,
    tidying: Vec<oneshot::Sender<bool>>,
    /// Commits that must be synced are numbered. These are the last that was made, the last for which a sync
    /// has begun, and the last that is on disk.
    committed: u64,
    syncing: u64,
    synced: u64,
    busy_syncers: usize,
    /// Jobs that are done, each group with the commit that must be on disk before it is answered.
    unanswered: VecDeque<(u64, Vec<Job>)>,
    /// A sync has failed. The system may have dropped those pages, so no later sync proves anything.
    broken: Option<Failure>,
    closing: bool,
    writer_ended: bool,
}

impl Desk {
    pub fn submit(&self, job: Job) {
        let mut state = self.state.lock();
        match &state.broken {
            Some(failure) => job.answer(Err(self.context.not_done(failure))),
            None if state.closing => job.answer(Err(sql::shutting_down())),
            None => {
                state.waiting.push_back(job);
                if state.can_sync() {
                    self.to_write.notify_one();
                }
            }
        }
    }

    pub async fn tidy(&self) -> bool {
        let (answer, more) = oneshot::channel();
        if let State { closing: false, tidying, .. } = &mut *self.state.lock() {
            tidying.push(answer);
        } else {
            return false;
        }
        self.to_write.notify_one();
        more.await.unwrap_or(false)
    }

    pub fn close(&self) {
        self.state.lock().closing = true;
        self.to_write.notify_one();
    }

    /// Answers jobs once all that they did or saw is on disk.
    fn answer_when_synced(&self, jobs: Vec<Job>, changed: bool) {
        let mut state = self.state.lock();
        state.committed += u64::from(changed);
        let outcome = match &state.broken {
            Some(failure) => Err(self.context.perhaps_done(failure)),
            None if state.synced == state.committed => Ok(()),
            None => {
                let commit = state.committed;
                state.unanswered.push_back((commit, jobs));
                self.to_sync.notify_one();
                return;
            }
        };
        drop(state);
        jobs.into_iter().for_each(|job| job.answer(outcome.clone()));
    }

    /// Each syncer has a handle of its own, since Linux reports a failed write once to each handle.
    fn keep_syncing(&self, log: &File) {
        let mut state = self.state.lock();
        loop {
            if state.syncing == state.committed {
                if state.writer_ended {
                    return;
                }
                self.to_sync.wait(&mut state);
                continue;
            }
            let commit = state.committed;
            state.syncing = commit;
            state.busy_syncers += 1;
            let synced = parking_lot::MutexGuard::unlocked(&mut state, || log.sync_data());
            state.busy_syncers -= 1;
            match synced {
                Ok(()) => state.synced = state.synced.max(commit),
                Err(error) => {
                    state.broken =
                        Some(Failure::away(format!("a sync failed ({error}); check the disk, then restart")));
                }
            }
            let outcome =
                state.broken.as_ref().map_or(Ok(()), |failure| Err(self.context.perhaps_done(failure)));
            let count =
                state.unanswered.partition_point(|(needed, _)| outcome.is_err() || *needed <= state.synced);
            let done: Vec<_> = state.unanswered.drain(..count).collect();
            if !state.waiting.is_empty() {
                self.to_write.notify_one();
            }
            parking_lot::MutexGuard::unlocked(&mut state, || {
                done.into_iter().flat_map(|(_, jobs)| jobs).for_each(|job| job.answer(outcome.clone()));
            });
        }
    }
}

impl State {
    /// Whether a commit made now would be synced at once. Until then, jobs gather into a larger batch.
    fn can_sync(&self) -> bool {
        self.busy_syncers + usize::from(self.syncing < self.committed) < SYNCERS
    }
}

/// The writer's thread ends once the desk is closed and every job is answered.
pub(super) fn start(
    connection: Connection,
    path: &Path,
    lock: Option<File>,
    context: Arc<Context>,
) -> io::Result<(Arc<Desk>, JoinHandle<()>)> {
    let open_log = |_| File::options().write(true).open(beside(path, "-wal"));
    let logs: Vec<_> = (0..SYNCERS).map(open_log).collect::<Result<_, _>>()?;
    // A server that was killed may have left commits that can be read and are not yet on disk.
    logs.iter().take(1).try_for_each(File::sync_all)?;
    sync_folder_of(path)?;

    let desk = Arc::new(Desk {
        state: Mutex::default(),
        to_write: Condvar::new(),
        to_sync: Condvar::new(),
        context,
    });
    let mut writer =
        Writer { connection, space: Space::new(path.into(), lock), desk: desk.clone(), syncers: Vec::new() };
    for log in logs {
        let desk = desk.clone();
        writer
            .syncers
            .push(thread::Builder::new().name("isbm-sync".into()).spawn(move || desk.keep_syncing(&log))?);
    }
    Ok((desk, thread::Builder::new().name("isbm-write".into()).spawn(move || writer.keep_writing())?))
}

/// The connection is closed before the lock, which `space` holds, is let go.
struct Writer {
    connection: Connection,
    space: Space,
    desk: Arc<Desk>,
    syncers: Vec<JoinHandle<()>>,
}

impl Drop for Writer {
    fn drop(&mut self) {
        let mut state = self.desk.state.lock();
        (state.closing, state.writer_ended) = (true, true);
        state.waiting.clear();
        drop(state);
        self.desk.to_sync.notify_all();
        self.syncers.drain(..).for_each(|syncer| drop(syncer.join()));
    }
}

impl Writer {
    fn keep_writing(&mut self) {
        loop {
            let mut state = self.desk.state.lock();
            while state.tidying.is_empty() && (state.waiting.is_empty() || !state.can_sync()) {
                if state.closing && state.waiting.is_empty() {
                    return;
                }
                self.desk.to_write.wait(&mut state);
            }
            let (jobs, tidying) = (sql::next_batch(&mut state.waiting), std::mem::take(&mut state.tidying));
            drop(state);
            self.write(jobs);
            for caller in tidying {
                let shrunk = self.space.shrink(&self.connection).inspect_err(|failure| self.recover(failure));
                let _ = caller.send(shrunk.unwrap_or(false));
            }
        }
    }

    fn write(&mut self, mut jobs: Vec<Job>) {
        if let Some(mut allowance) = self.space.allowance(&self.connection) {
            let too_large = |job: &mut Job| {
                let left = allowance.checked_sub(job.wants.bytes as u64);
                allowance = left.unwrap_or(allowance);
                left.is_none()
            };
            let full = Failure { kind: FailureKind::DiskFull, cause: "the disk is full".into() };
            jobs.extract_if(.., too_large).for_each(|job| job.answer(Err(self.desk.context.not_done(&full))));
        }
        if jobs.is_empty() {
            return;
        }
        jobs.sort_by_key(|job| job.lane);
        let changed = match self.commit(&mut jobs) {
            Ok(changed) => changed,
            Err((failure, answer)) => {
                self.recover(&failure);
                return jobs.into_iter().for_each(|job| job.answer(Err(answer.clone())));
            }
        };
        jobs.extract_if(.., |job| !job.synced).for_each(|job| job.answer(Ok(())));
        if !jobs.is_empty() {
            self.desk.answer_when_synced(jobs, changed);
        }
    }

    /// Says whether anything was changed.
    fn commit(&mut self, jobs: &mut [Job]) -> Result<bool, (Failure, StoreError)> {
        let (connection, context) = (&mut self.connection, &*self.desk.context);
        let changes = connection.raw.total_changes();
        let steps = async {
            connection.run("BEGIN IMMEDIATE")?;
            for lane in jobs.chunk_by_mut(|a, b| a.lane == b.lane) {
                sql::run(connection, context, lane).await?;
            }
            Ok(())
        };
        // Nothing in a step waits for anything but the connection, which never yields.
        let done = catch_unwind(AssertUnwindSafe(|| steps.now_or_never())).ok().flatten();
        if let Err(failure) = done.unwrap_or_else(|| Err(Failure::away("a step did not run to its end"))) {
            let answer = context.not_done(&failure);
            return Err((failure, answer));
        }
        connection.run("COMMIT").map_err(|failure| {
            let certain = failure.rules_out_a_commit();
            let answer = if certain { context.not_done(&failure) } else { context.perhaps_done(&failure) };
            (failure, answer)
        })?;
        Ok(connection.raw.total_changes() != changes)
    }

    fn recover(&mut self, failure: &Failure) {
        self.connection.roll_back();
        if matches!(failure.kind, FailureKind::DiskFull | FailureKind::IndexFull) {
            self.space.ran_out(&self.connection);
        }
    }
}
