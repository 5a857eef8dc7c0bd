//! The thread that runs every job on SQLite.
//!
//! Callers put jobs into the [`WriterQueue`]. The writer takes all that are waiting, runs them in one transaction,
//! commits it to SQLite's write-ahead log, syncs that log if any job needs it, and answers.

use std::{
    collections::VecDeque,
    fs::File,
    io,
    panic::{AssertUnwindSafe, catch_unwind},
    path::Path,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
};

use futures_util::FutureExt;
use parking_lot::{Condvar, Mutex};
use tokio::sync::oneshot;

use super::{Connection, files::OpenedFiles, space::Space};
use crate::store::{
    StoreError, StoreProblem, StoreResult,
    durable::{
        disk::{beside, sync_folder_of},
        sql::{self, Context, Durability, Failure, FailureKind, Job},
    },
};

/// The jobs that wait for the writer.
pub(super) struct WriterQueue {
    state: Mutex<State>,
    to_write: Condvar,
    files: OpenedFiles,
    is_short_of_space: AtomicBool,
}

#[derive(Default)]
struct State {
    waiting: VecDeque<Job>,
    reclaim_requests: Vec<oneshot::Sender<bool>>,
    closing: bool,
}

impl WriterQueue {
    pub fn submit(&self, job: Job) {
        let mut state = self.state.lock();
        if state.closing {
            return job.answer(Err(sql::shutting_down()));
        }
        state.waiting.push_back(job);
        drop(state);
        self.to_write.notify_one();
    }

    pub fn problem(&self) -> Option<StoreProblem> {
        if self.files.are_gone() {
            return Some(StoreProblem::FileGone);
        }
        self.is_short_of_space.load(Ordering::Relaxed).then_some(StoreProblem::DiskFull)
    }

    pub async fn reclaim_space(&self) -> bool {
        let (answer, more) = oneshot::channel();
        if let State { closing: false, reclaim_requests, .. } = &mut *self.state.lock() {
            reclaim_requests.push(answer);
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
}

/// The writer's thread ends once the queue is closed and every job is answered.
pub(super) fn start(
    connection: Connection,
    path: &Path,
    mut space: Space,
    context: Arc<Context>,
) -> io::Result<(Arc<WriterQueue>, JoinHandle<()>)> {
    let log = File::options().write(true).open(beside(path, "-wal"))?;
    // A server that was killed may have left commits that can be read and are not yet on disk.
    log.sync_all()?;
    sync_folder_of(path)?;

    space.take_reserve();
    let queue = Arc::new(WriterQueue {
        state: Mutex::default(),
        to_write: Condvar::new(),
        files: OpenedFiles::new(path)?,
        is_short_of_space: space.is_short().into(),
    });
    let mut writer = Writer { connection, log, space, queue: queue.clone(), context, broken: None };
    Ok((queue, thread::Builder::new().name("isbm-write".into()).spawn(move || writer.keep_writing())?))
}

/// The connection is closed before the lock, which `space` holds, is let go.
struct Writer {
    connection: Connection,
    /// A handle of our own, since Linux reports a failed write once to each handle.
    log: File,
    space: Space,
    queue: Arc<WriterQueue>,
    context: Arc<Context>,
    /// A sync has failed. The system may have dropped those pages, so no later sync proves anything.
    broken: Option<Failure>,
}

impl Drop for Writer {
    fn drop(&mut self) {
        *self.queue.state.lock() = State { closing: true, ..State::default() };
    }
}

impl Writer {
    fn keep_writing(&mut self) {
        loop {
            let mut state = self.queue.state.lock();
            while state.reclaim_requests.is_empty() && state.waiting.is_empty() {
                if state.closing {
                    return;
                }
                self.queue.to_write.wait(&mut state);
            }
            let (jobs, reclaim_requests) =
                (sql::next_batch(&mut state.waiting), std::mem::take(&mut state.reclaim_requests));
            drop(state);
            match &self.broken {
                Some(failure) => answer_all(jobs, &Err(self.context.not_done(failure))),
                None => self.write(jobs),
            }
            if self.broken.is_some() {
                continue;
            }
            for caller in reclaim_requests {
                let shrunk = self.space.shrink(&self.connection).inspect_err(|failure| self.recover(failure));
                let _ = caller.send(shrunk.unwrap_or(false));
            }
        }
    }

    fn write(&mut self, mut jobs: Vec<Job>) {
        // Readers may go on, since that is the one way to save the messages of a deleted file.
        let must_be_kept = |job: &mut Job| job.prefetch.bytes > 0 || job.prefetch.writes_channel;
        if jobs.iter_mut().any(must_be_kept) && self.queue.files.are_gone() {
            let gone = Failure::unavailable(StoreProblem::FileGone);
            jobs.extract_if(.., must_be_kept).for_each(|job| job.answer(Err(self.context.not_done(&gone))));
        }
        let allowance = self.space.allowance(&self.connection);
        self.show_space();
        if let Some(mut allowance) = allowance {
            let too_large = |job: &mut Job| {
                let left = allowance.checked_sub(job.prefetch.bytes as u64);
                allowance = left.unwrap_or(allowance);
                left.is_none()
            };
            let full = Failure { kind: FailureKind::DiskFull, cause: "the disk is full".into() };
            jobs.extract_if(.., too_large).for_each(|job| job.answer(Err(self.context.not_done(&full))));
        }
        if jobs.is_empty() {
            return;
        }
        jobs.sort_by_key(|job| job.lane);
        let adds_data = jobs.iter().any(|job| job.prefetch.bytes > 0);
        let needs_sync = match self.commit(&mut jobs) {
            Ok(needs_sync) => needs_sync,
            Err((failure, answer)) => {
                self.recover(&failure);
                return answer_all(jobs, &Err(answer));
            }
        };
        if adds_data {
            self.space.took_data();
            self.show_space();
        }
        jobs.extract_if(.., |job| job.durability == Durability::Unsynced).for_each(|job| job.answer(Ok(())));
        let synced = if needs_sync { self.sync() } else { Ok(()) };
        answer_all(jobs, &synced);
    }

    fn sync(&mut self) -> StoreResult<()> {
        self.log.sync_data().map_err(|error| {
            let failure =
                Failure::unavailable(format!("a sync failed ({error}); check the disk, then restart"));
            self.context.perhaps_done(self.broken.insert(failure))
        })
    }

    /// Says whether the commit must be synced.
    fn commit(&mut self, jobs: &mut [Job]) -> Result<bool, (Failure, StoreError)> {
        let (connection, context) = (&mut self.connection, &*self.context);
        let changes = connection.raw.total_changes();
        let steps = async {
            connection.run("BEGIN IMMEDIATE")?;
            let mut sync_required = false;
            for lane in jobs.chunk_by_mut(|a, b| a.lane == b.lane) {
                sync_required |= sql::run(connection, context, lane).await?;
            }
            Ok(sync_required)
        };
        // Nothing in a step waits for anything but the connection, which never yields.
        let done = catch_unwind(AssertUnwindSafe(|| steps.now_or_never())).ok().flatten();
        let done = done.unwrap_or_else(|| Err(Failure::unavailable("a step did not run to its end")));
        let sync_required = done.map_err(|failure| (failure.clone(), context.not_done(&failure)))?;
        connection.run("COMMIT").map_err(|failure| {
            let certain = failure.rules_out_a_commit();
            let answer = if certain { context.not_done(&failure) } else { context.perhaps_done(&failure) };
            (failure, answer)
        })?;
        Ok(sync_required && connection.raw.total_changes() != changes)
    }

    fn recover(&mut self, failure: &Failure) {
        self.connection.roll_back();
        if matches!(failure.kind, FailureKind::DiskFull | FailureKind::IndexFull) {
            self.space.ran_out(&self.connection);
            self.show_space();
        }
    }

    fn show_space(&self) {
        self.queue.is_short_of_space.store(self.space.is_short(), Ordering::Relaxed);
    }
}

fn answer_all(jobs: Vec<Job>, outcome: &StoreResult<()>) {
    jobs.into_iter().for_each(|job| job.answer(outcome.clone()));
}
