//! The state file: a SQLite database, in which each change is atomic and synced before it returns.
//!
//! It holds each route's sessions, what has become of each message that a route read, and which messages have been
//! seen on which channels. `schema.sql` describes the tables.

mod messages;

use std::path::{Path, PathBuf};
use std::str::FromStr;

use isbm_client::SessionId;
use parking_lot::Mutex;
use rusqlite::types::Type;
use rusqlite::{Connection, ErrorCode, Params, Row, params};

pub use self::messages::{FarCopy, ForwardedRequest, MessageOnChannel, Transaction};
use super::error::FatalError;
use super::kind::SessionKind;

type Result<T> = std::result::Result<T, FatalError>;

/// `ISBR` in ASCII.
const APPLICATION_ID: i32 = 0x4953_4252;
const VERSION: i32 = 1;

pub struct State {
    path: PathBuf,
    database: Mutex<Connection>,
}

pub struct SavedSession {
    pub route: String,
    pub role: String,
    pub bus: String,
    pub kind: SessionKind,
    pub id: SessionId,
    pub opened_with: String,
}

fn parsed<T: FromStr>(row: &Row, column: usize) -> rusqlite::Result<T> {
    let unreadable =
        |_| rusqlite::Error::FromSqlConversionFailure(column, Type::Text, "the value is damaged".into());
    row.get::<_, String>(column)?.parse().map_err(unreadable)
}

fn change(database: &Connection, sql: &str, values: impl Params) -> rusqlite::Result<()> {
    database.prepare_cached(sql)?.execute(values).map(drop)
}

/// Gives the reason where the file is a database but not one that this release can use.
fn prepare(database: &Connection) -> rusqlite::Result<Option<String>> {
    // The lock is held until the process ends, so two bridges never read one session.
    database.busy_timeout(std::time::Duration::from_secs(2))?;
    database.execute_batch("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE; COMMIT")?;
    let number = |sql| database.query_row(sql, [], |row| row.get::<_, i32>(0));
    let is_new = number("SELECT count(*) FROM sqlite_schema")? == 0;
    if !is_new && number("PRAGMA application_id")? != APPLICATION_ID {
        return Ok(Some("it is not a bridge's state file; name another file with `state`".to_owned()));
    }
    let version = number("PRAGMA user_version")?;
    if version > VERSION {
        return Ok(Some(format!("it has version {version} of the format; use the newer isbm that wrote it")));
    }
    database.execute_batch("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON")?;
    // The indexes are on random ids, so one batch changes pages all over them. This keeps 32 MiB of pages in memory.
    database.execute_batch("PRAGMA cache_size = -32768")?;
    database.set_prepared_statement_cache_capacity(32);
    if is_new {
        let stamp = format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};");
        database.execute_batch(&format!("BEGIN; {} {stamp} COMMIT", include_str!("../schema.sql")))?;
    }
    Ok(None)
}

impl State {
    pub fn open(path: &Path) -> Result<Self> {
        let fail = |why: String| FatalError(format!("cannot use the state file {}: {why}", path.display()));
        // It holds session ids, which are secrets.
        let created = crate::private_files::open(path).map(drop);
        created.map_err(|error| {
            fail(format!("{error}; create its folder, or name another file with `state`"))
        })?;

        let database = Connection::open(path).map_err(|error| fail(error.to_string()))?;
        let refusal = prepare(&database).unwrap_or_else(|error| {
            Some(match error.sqlite_error_code() {
                Some(ErrorCode::DatabaseBusy) => "another process has it; stop that bridge first".to_owned(),
                Some(ErrorCode::NotADatabase | ErrorCode::DatabaseCorrupt) => {
                    format!(
                        "{error}; restore it, or name another file with `state` to start with new sessions"
                    )
                }
                _ => error.to_string(),
            })
        });
        refusal
            .map_or(Ok(Self { path: path.to_owned(), database: Mutex::new(database) }), |why| Err(fail(why)))
    }

    /// One transaction. It syncs only if it changed something.
    fn with<T>(&self, work: impl FnOnce(&Connection) -> rusqlite::Result<T>) -> Result<T> {
        let result = tokio::task::block_in_place(|| {
            let mut database = self.database.lock();
            let transaction = database.transaction()?;
            let value = work(&transaction)?;
            transaction.commit().map(|()| value)
        });
        result.map_err(|error| {
            FatalError(format!("cannot use the state file {}: {error}", self.path.display()))
        })
    }

    /// Runs queries and changes about messages as one transaction, so that a whole batch costs one sync.
    pub fn transaction<T>(&self, work: impl FnOnce(&Transaction) -> rusqlite::Result<T>) -> Result<T> {
        self.with(|database| Transaction::run(database, work))
    }

    fn rows<T>(
        &self,
        sql: &str,
        values: impl Params,
        read: impl FnMut(&Row) -> rusqlite::Result<T>,
    ) -> Result<Vec<T>> {
        self.with(|database| database.prepare_cached(sql)?.query_map(values, read)?.collect())
    }

    fn update(&self, sql: &str, values: impl Params) -> Result<()> {
        self.with(|database| change(database, sql, values))
    }

    /// Oldest first.
    pub fn sessions(&self) -> Result<Vec<SavedSession>> {
        self.rows("SELECT route, role, bus, kind, id, opened_with FROM session ORDER BY seq", [], |row| {
            let (route, role, bus, opened_with) = (row.get(0)?, row.get(1)?, row.get(2)?, row.get(5)?);
            Ok(SavedSession { route, role, bus, kind: parsed(row, 3)?, id: parsed(row, 4)?, opened_with })
        })
    }

    pub fn save_session(&self, saved: &SavedSession, in_place_of: Option<&SessionId>) -> Result<()> {
        let SavedSession { route, role, bus, kind, id, opened_with } = saved;
        self.with(|database| {
            let sql = "DELETE FROM session WHERE route = ? AND role = ? AND id = ?";
            change(database, sql, params![route, role, in_place_of.map(SessionId::as_str)])?;
            let sql =
                "INSERT INTO session (route, role, bus, kind, id, opened_with) VALUES (?, ?, ?, ?, ?, ?)";
            change(database, sql, [route, role, bus, kind.name(), id.as_str(), opened_with])
        })
    }

    /// Some providers count their sessions from 1, so an id is unique only on its bus.
    pub fn forget_session(&self, bus: &str, id: &SessionId) -> Result<()> {
        self.update("DELETE FROM session WHERE bus = ? AND id = ?", [bus, id.as_str()])
    }
}
