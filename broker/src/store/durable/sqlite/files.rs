//! Making sure of a store's file before anything is written to it, and copying it.

use std::{
    fs::{self, File, TryLockError},
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use rusqlite::config::DbConfig::SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE;

use super::{
    Connection, Role,
    space::{LOG_BYTES, LOG_PAGES},
};
use crate::{
    OpenError,
    store::durable::{
        disk::{beside, private_file, sync_folder_of},
        sql::Failure,
    },
};

const APPLICATION_ID: i64 = i32::from_be_bytes(*b"ISBM") as i64;

/// Up to this size every page is checked at start-up. Reading more would make a restart slow.
const CHECKED_IN_FULL: u64 = 64 << 20;

/// A server that was just killed or stopped may hold its lock for a moment longer.
const LOCK_WAIT: Duration = Duration::from_secs(2);

fn size_of(path: &Path) -> u64 {
    fs::metadata(path).map_or(0, |file| file.len())
}

/// Gives the file's real path. For a server, a missing file is created.
pub(super) fn locate(path: &Path, role: Role) -> Result<PathBuf, OpenError> {
    if path.exists() && !path.is_file() {
        return Err(OpenError::new("it is a folder or a device; name a file"));
    }
    if size_of(path) == 0 && size_of(&beside(path, "-wal")) > 0 {
        return Err(Failure::damaged("the file is missing or empty, yet its -wal file is there").into());
    }
    if !path.exists() {
        if role == Role::Command {
            return Err(OpenError::new("it does not exist"));
        }
        let is_missing = |folder: &&Path| !folder.as_os_str().is_empty() && !folder.exists();
        let new_folders: Vec<_> = path.ancestors().skip(1).take_while(is_missing).collect();
        new_folders.first().map_or(Ok(()), fs::create_dir_all).map_err(failed)?;
        new_folders.into_iter().try_for_each(sync_folder_of).map_err(failed)?;
        // SQLite gives its other files the same mode.
        private_file().create(true).open(path).map_err(failed)?;
    }
    fs::canonicalize(path).map_err(failed)
}

/// Keeps other servers away for as long as the result is open.
///
/// The lock is on a file of its own, since closing any handle of the store's file would drop SQLite's locks.
pub(super) fn lock(path: &Path) -> Result<File, OpenError> {
    let (lock, started) =
        (private_file().create(true).open(beside(path, "-lock")).map_err(failed)?, Instant::now());
    loop {
        match lock.try_lock() {
            Ok(()) => return Ok(lock),
            Err(TryLockError::Error(error)) => return Err(failed(error)),
            Err(TryLockError::WouldBlock) if started.elapsed() > LOCK_WAIT => {
                return Err(OpenError::new(
                    "another server is using it. A file serves one server; several can share PostgreSQL",
                ));
            }
            Err(TryLockError::WouldBlock) => std::thread::sleep(Duration::from_millis(20)),
        }
    }
}

pub(super) fn is_locked(path: &Path) -> bool {
    File::open(beside(path, "-lock"))
        .is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
}

pub(super) fn failed(error: std::io::Error) -> OpenError {
    OpenError::new(error.to_string())
}

/// The store's file and its log, as they were when they were opened.
///
/// Unix lets a process go on writing to a file that has been deleted, and drops the data when it is closed.
pub(super) struct OpenedFiles([(PathBuf, FileId); 2]);

/// A file's device and inode. Windows has no need of them, since it does not delete or move a file that is open.
type FileId = (u64, u64);

fn id_of(path: &Path) -> std::io::Result<FileId> {
    #[cfg(unix)]
    use std::os::unix::fs::MetadataExt;
    #[cfg(unix)]
    return fs::metadata(path).map(|file| (file.dev(), file.ino()));
    #[cfg(not(unix))]
    fs::metadata(path).map(|_| (0, 0))
}

impl OpenedFiles {
    pub fn new(store: &Path) -> std::io::Result<Self> {
        let with_id = |path: PathBuf| id_of(&path).map(|id| (path, id));
        Ok(Self([with_id(store.into())?, with_id(beside(store, "-wal"))?]))
    }

    /// Whether either has been deleted, moved or replaced.
    pub fn are_gone(&self) -> bool {
        self.0.iter().any(|(path, opened)| match id_of(path) {
            Ok(present) => present != *opened,
            Err(error) => error.kind() == std::io::ErrorKind::NotFound,
        })
    }
}

/// Where SQLite keeps the index of its log.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum LogIndex {
    /// In the `-shm` file, which lets a backup or a key rotation use the store at the same time.
    Shared,
    /// In this process, which needs no room on the disk, and keeps every other process out.
    Private,
}

/// Opens the file if it is an undamaged store or an empty database.
pub(super) fn examine(path: &Path, index: LogIndex) -> Result<Connection, OpenError> {
    let had_log = size_of(&beside(path, "-wal")) > 0;
    let connection = Connection::open(path)?;
    if index == LogIndex::Private {
        connection.raw.execute_batch("PRAGMA locking_mode = EXCLUSIVE").map_err(Failure::from)?;
    }
    // Otherwise a refusal would still fold the log into the file.
    connection.raw.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, had_log).map_err(Failure::from)?;
    let tables = connection.number("SELECT count(*) FROM sqlite_schema").map_err(|failure| match failure
        .cause
        .contains("not a database")
    {
        true => OpenError::new("it is not an ISBM store, or its first page is damaged"),
        false => failure.into(),
    })?;
    // SQLite takes a file of one byte for an empty one.
    if tables == 0 && size_of(path) != 1 {
        connection.run("PRAGMA auto_vacuum = INCREMENTAL")?;
        use_log(&connection)?;
        return Ok(connection);
    }
    if connection.number("PRAGMA application_id")? != APPLICATION_ID {
        return Err(OpenError::new("it is not an ISBM store"));
    }
    if connection.number("SELECT count(*) FROM sqlite_schema WHERE name = 'isbm_store'")? == 0 {
        return Err(Failure::damaged("its tables are missing").into());
    }
    if size_of(path) <= CHECKED_IN_FULL {
        check(&connection, "PRAGMA quick_check(1)")?;
    } else {
        let small = "SELECT name FROM sqlite_schema WHERE name IN ('isbm_store', 'isbm_totals', 'isbm_channels', \
            'isbm_channel_records', 'isbm_sessions', 'isbm_session_records')";
        let names = connection.raw.prepare(small).and_then(|mut names| {
            names.query_map([], |row| row.get::<_, String>(0))?.collect::<Result<Vec<_>, _>>()
        });
        for table in names.map_err(Failure::from)? {
            check(&connection, &format!("PRAGMA quick_check({table})"))?;
        }
    }
    Ok(connection)
}

fn check(connection: &Connection, pragma: &str) -> Result<(), Failure> {
    let verdict: String = connection.raw.query_row(pragma, [], |row| row.get(0))?;
    if verdict == "ok" { Ok(()) } else { Err(Failure::damaged(verdict.lines().last().unwrap_or_default())) }
}

fn use_log(connection: &Connection) -> Result<(), Failure> {
    let mode: String = connection.raw.query_row("PRAGMA journal_mode = WAL", [], |row| row.get(0))?;
    if mode != "wal" {
        return Err(Failure::unavailable("its file system cannot hold a write-ahead log; use a local disk"));
    }
    Ok(())
}

/// Sets the connection up for the writer, once the store is known to be this server's.
pub(super) fn adopt(connection: &Connection) -> Result<(), Failure> {
    connection.raw.set_db_config(SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, false)?;
    use_log(connection)?;
    connection.raw.execute_batch(&format!(
        "PRAGMA synchronous = NORMAL; PRAGMA checkpoint_fullfsync = ON; PRAGMA cache_size = -8192;
         PRAGMA temp_store = MEMORY; PRAGMA wal_autocheckpoint = {LOG_PAGES};
         PRAGMA journal_size_limit = {LOG_BYTES};"
    ))?;
    // A read makes the log's file exist.
    connection.number("SELECT version FROM isbm_store").map(drop)
}

/// Writes a copy of the store as it is at one moment, whether or not a server is using it.
pub(crate) fn back_up(store: &Path, copy: &Path) -> Result<(), OpenError> {
    let store = locate(store, Role::Command)?;
    if copy.exists() {
        return Err(OpenError::new(format!("{} exists already; name a new file", copy.display())));
    }
    let source = Connection::open(&store)?;
    if source.number("PRAGMA application_id")? != APPLICATION_ID {
        return Err(OpenError::new("it is not an ISBM store"));
    }
    let unwritable =
        |error: std::io::Error| OpenError::new(format!("{} cannot be written: {error}", copy.display()));
    // Under another name until it is whole, so that half a backup is never taken for one.
    let draft =
        std::path::absolute(beside(copy, &format!(".{:016x}", rand::random::<u64>()))).map_err(unwritable)?;
    let name = draft.to_str().ok_or_else(|| OpenError::new("the copy's name must be UTF-8"))?;
    let file = private_file().create_new(true).open(&draft).map_err(unwritable)?;
    let written =
        source.raw.execute("VACUUM INTO ?1", [name]).map_err(|error| OpenError::from(Failure::from(error)));
    let written = written.and_then(|_| {
        file.sync_all()
            .and_then(|()| fs::rename(&draft, copy))
            .and_then(|()| sync_folder_of(copy))
            .map_err(unwritable)
    });
    let _ = fs::remove_file(&draft);
    written
}
