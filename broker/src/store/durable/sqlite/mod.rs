//! The store in one SQLite file, for one server.
//!
//! One thread runs all jobs, a batch to a transaction. It commits to the write-ahead log, syncs that, and then
//! answers, while the next batch gathers. That is as durable as SQLite's own `synchronous = FULL`, which syncs
//! the same file at the same point, but lets upkeep go unsynced and tells a failed sync from a failed write.
//! Writing during a sync would make the batches smaller, which costs more than it saves.

mod connection;
mod files;
mod space;
mod writer;

use std::{path::Path, sync::Arc, thread};

use async_trait::async_trait;
use connection::Connection;
use files::LogIndex;
pub(crate) use files::back_up;
use parking_lot::Mutex;
use space::Space;
use writer::WriterQueue;

use super::{
    Role,
    disk::off_thread,
    keys::Keyring,
    sql::{self, Context, Engine, Job, Unlocked},
};
use crate::{OpenError, StoreProblem};

pub(crate) struct Sqlite {
    queue: Arc<WriterQueue>,
    writer: Mutex<Option<thread::JoinHandle<()>>>,
    /// Whether another process is serving the store.
    pub served_by_another: bool,
}

impl Sqlite {
    pub async fn open(
        path: &Path,
        role: Role,
        keyring: Arc<Keyring>,
        context: Arc<Context>,
    ) -> Result<(Self, Unlocked), OpenError> {
        let (path, runtime) = (path.to_owned(), tokio::runtime::Handle::current());
        off_thread(move || {
            let path = files::locate(&path, role)?;
            let lock = (role == Role::Server).then(|| files::lock(&path)).transpose()?;
            let served_by_another = lock.is_none() && files::is_locked(&path);
            let space = Space::new(path.clone(), lock);
            let mut connection = match files::examine(&path, LogIndex::Shared) {
                Err(_) if space.is_full() => files::examine(&path, LogIndex::Private).inspect(|_| {
                    tracing::warn!("for lack of room, `isbm backup` and `isbm key rotate` cannot use the store until the next start");
                }),
                examined => examined,
            }?;
            let unlocked = runtime.block_on(sql::unlock(&mut connection, &keyring, role))?;
            files::adopt(&connection)?;
            let (queue, writer) = writer::start(connection, &path, space, context).map_err(files::failed)?;
            Ok((Self { queue, writer: Mutex::new(Some(writer)), served_by_another }, unlocked))
        })
        .await
    }
}

#[async_trait]
impl Engine for Sqlite {
    fn submit(&self, job: Job) {
        self.queue.submit(job);
    }

    fn problem(&self) -> Option<StoreProblem> {
        self.queue.problem()
    }

    async fn reclaim_space(&self) -> bool {
        self.queue.reclaim_space().await
    }

    async fn shut_down(&self) {
        self.queue.close();
        let writer = self.writer.lock().take();
        off_thread(move || drop(writer.map(thread::JoinHandle::join))).await;
    }
}

impl Drop for Sqlite {
    fn drop(&mut self) {
        self.queue.close();
    }
}
