//! The state file: a SQLite database, in which each change is atomic and synced before it returns.
//!
//! It holds each route's sessions, what has become of each message that a route read, and which messages have been
//! seen on which channels. `schema.sql` describes the tables.

use std::fs::OpenOptions;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use isbm_client::{MessageId, SessionId, Topic};
use parking_lot::Mutex;
use rusqlite::types::Type;
use rusqlite::{Connection, ErrorCode, OptionalExtension, Params, Row, params};

use super::error::FatalError;
use super::kind::SessionKind;

type Result<T> = std::result::Result<T, FatalError>;

/// `ISBR` in ASCII.
const APPLICATION_ID: i32 = 0x4953_4252;
const VERSION: i32 = 1;
const KEPT_MESSAGES: i64 = 100_000;
const KEPT_SEEN_ROWS: i64 = 500_000;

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

/// What has become of a message that a route read.
#[derive(Default)]
pub struct MessageRecord {
    /// The far topics of a post whose outcome is not known.
    pub posting: Option<Vec<Topic>>,
    pub copy: Option<FarCopy>,
    pub is_expired: bool,
    pub last_response: Option<String>,
}

pub struct FarCopy {
    pub session: SessionId,
    pub id: MessageId,
}

/// A message on a channel.
pub struct MessageOnChannel<'a> {
    pub place: &'a str,
    pub origin: &'a str,
    pub topics: &'a [Topic],
}

fn parsed<T: FromStr>(row: &Row, column: usize) -> rusqlite::Result<T> {
    let unreadable =
        |_| rusqlite::Error::FromSqlConversionFailure(column, Type::Text, "the value is damaged".into());
    row.get::<_, String>(column)?.parse().map_err(unreadable)
}

fn change(database: &Connection, sql: &str, values: impl Params) -> rusqlite::Result<()> {
    database.prepare_cached(sql)?.execute(values).map(drop)
}

fn mark_seen(database: &Connection, message: &MessageOnChannel) -> rusqlite::Result<()> {
    let MessageOnChannel { place, origin, topics } = message;
    let sql = "INSERT OR IGNORE INTO seen (place, origin, topic) VALUES (?, ?, ?)";
    topics.iter().try_for_each(|topic| change(database, sql, [place, origin, topic.as_str()]))?;
    change(database, "DELETE FROM seen WHERE seq <= (SELECT max(seq) FROM seen) - ?", [KEPT_SEEN_ROWS])
}

fn prune(database: &Connection) -> rusqlite::Result<()> {
    let sql = "DELETE FROM message WHERE (SELECT max(seq) FROM message) % 256 = 0
        AND seq <= (SELECT max(seq) FROM message) - ?
        AND posting IS NULL AND NOT awaiting AND NOT (expired = 1 AND far_id IS NOT NULL)";
    change(database, sql, [KEPT_MESSAGES])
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
    database.set_prepared_statement_cache_capacity(32);
    if is_new {
        let stamp = format!("PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {VERSION};");
        database.execute_batch(&format!("BEGIN; {} {stamp} COMMIT", include_str!("schema.sql")))?;
    }
    Ok(None)
}

impl State {
    pub fn open(path: &Path) -> Result<Self> {
        let fail = |why: String| FatalError(format!("cannot use the state file {}: {why}", path.display()));
        let mut options = OpenOptions::new();
        // It holds session ids, which are secrets.
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let created = options.create(true).append(true).open(path).map(drop);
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

    /// For when a route's near bus has lost its session, and so may give the same ids to other messages.
    pub fn forget_messages(&self, route: &str) -> Result<()> {
        self.update(
            "DELETE FROM message WHERE route = ? AND NOT (expired = 1 AND far_id IS NOT NULL)",
            [route],
        )
    }

    /// Some providers count their sessions from 1, so an id is unique only on its bus.
    pub fn forget_session(&self, bus: &str, id: &SessionId) -> Result<()> {
        self.update("DELETE FROM session WHERE bus = ? AND id = ?", [bus, id.as_str()])
    }

    pub fn mark_seen(&self, message: &MessageOnChannel) -> Result<()> {
        self.with(|database| mark_seen(database, message))
    }

    /// The topics on which the message has not been seen at that place.
    pub fn unseen(&self, message: &MessageOnChannel) -> Result<Vec<Topic>> {
        let sql = "SELECT topic FROM seen WHERE place = ? AND origin = ?";
        let seen: Vec<Topic> = self.rows(sql, [message.place, message.origin], |row| parsed(row, 0))?;
        Ok(message.topics.iter().filter(|topic| !seen.contains(topic)).cloned().collect())
    }

    /// The origin of a message that this bridge posted.
    pub fn origin_of(&self, place: &str, id: &MessageId) -> Result<Option<String>> {
        let sql = "SELECT origin FROM message WHERE far_place = ? AND far_id = ?";
        Ok(self.rows(sql, [place, id.as_str()], |row| row.get(0))?.pop())
    }

    pub fn times_forwarded(&self, route: &str, origin: &str) -> Result<usize> {
        let sql = "SELECT 1 FROM message WHERE route = ? AND origin = ? AND far_id IS NOT NULL";
        Ok(self.rows(sql, [route, origin], |_| Ok(()))?.len())
    }

    pub fn message_record(&self, route: &str, near: &MessageId) -> Result<MessageRecord> {
        let sql = "SELECT posting, far_session, far_id, expired, last_response FROM message WHERE route = ? AND near_id = ?";
        let read = |row: &Row| {
            let posting = row.get::<_, Option<String>>(0)?.and_then(|json| serde_json::from_str(&json).ok());
            let copy = match row.get::<_, Option<String>>(2)? {
                Some(_) => Some(FarCopy { session: parsed(row, 1)?, id: parsed(row, 2)? }),
                None => None,
            };
            Ok(MessageRecord {
                posting,
                copy,
                is_expired: row.get::<_, i64>(3)? > 0,
                last_response: row.get(4)?,
            })
        };
        let found = self.with(|database| {
            database.prepare_cached(sql)?.query_row([route, near.as_str()], read).optional()
        });
        Ok(found?.unwrap_or_default())
    }

    /// Notes a post before it is made, so that its own copy is never mistaken for a reason to skip it.
    pub fn begin_post(
        &self,
        route: &str,
        near: &MessageId,
        at_near: &MessageOnChannel,
        far_topics: &[Topic],
    ) -> Result<()> {
        let topics = serde_json::json!(far_topics).to_string();
        self.with(|database| {
            let sql = "INSERT INTO message (route, near_id, origin, posting) VALUES (?1, ?2, ?3, ?4)
                ON CONFLICT DO UPDATE SET origin = ?3, posting = ?4";
            change(database, sql, [route, near.as_str(), at_near.origin, &topics])?;
            mark_seen(database, at_near).and_then(|()| prune(database))
        })
    }

    pub fn end_post(
        &self,
        route: &str,
        near: &MessageId,
        at_far: &MessageOnChannel,
        copy: &FarCopy,
        awaiting: bool,
    ) -> Result<()> {
        self.with(|database| {
            let sql =
                "UPDATE message SET posting = NULL, far_place = ?, far_session = ?, far_id = ?, awaiting = ?
                WHERE route = ? AND near_id = ?";
            let values = params![
                at_far.place,
                copy.session.as_str(),
                copy.id.as_str(),
                awaiting,
                route,
                near.as_str()
            ];
            change(database, sql, values).and_then(|()| mark_seen(database, at_far))
        })
    }

    pub fn abandon_post(&self, route: &str, near: &MessageId) -> Result<()> {
        self.update(
            "UPDATE message SET posting = NULL WHERE route = ? AND near_id = ?",
            [route, near.as_str()],
        )
    }

    /// The call can come before the route has noted the message, so an unknown one is recorded too.
    pub fn expired_near(&self, messages: &[(&str, &MessageId)]) -> Result<()> {
        let sql = "INSERT INTO message (route, near_id, expired) VALUES (?, ?, 1)
            ON CONFLICT DO UPDATE SET expired = max(expired, 1)";
        self.with(|database| {
            messages.iter().try_for_each(|(route, id)| {
                change(database, sql, [route, id.as_str()]).and_then(|()| prune(database))
            })
        })
    }

    pub fn next_to_expire(&self, route: &str) -> Result<Option<(MessageId, FarCopy)>> {
        let sql = "SELECT near_id, far_session, far_id FROM message INDEXED BY message_to_expire
            WHERE route = ? AND expired = 1 AND far_id IS NOT NULL LIMIT 1";
        let read =
            |row: &Row| Ok((parsed(row, 0)?, FarCopy { session: parsed(row, 1)?, id: parsed(row, 2)? }));
        Ok(self.rows(sql, [route], read)?.pop())
    }

    pub fn expired_far(&self, route: &str, near: &MessageId) -> Result<()> {
        self.update("UPDATE message SET expired = 2 WHERE route = ? AND near_id = ?", [route, near.as_str()])
    }

    /// The near id of each request whose responses are looked for, and the far session that posted it.
    pub fn awaited(&self, route: &str) -> Result<Vec<(MessageId, SessionId)>> {
        let sql = "SELECT near_id, far_session FROM message WHERE route = ? AND awaiting ORDER BY seq";
        self.rows(sql, [route], |row| Ok((parsed(row, 0)?, parsed(row, 1)?)))
    }

    pub fn responded(&self, route: &str, near: &MessageId, response: &MessageId) -> Result<()> {
        let sql = "UPDATE message SET last_response = ? WHERE route = ? AND near_id = ?";
        self.update(sql, [response.as_str(), route, near.as_str()])
    }

    pub fn stop_awaiting(&self, route: &str, near: &MessageId, far: &MessageId) -> Result<()> {
        let sql = "UPDATE message SET awaiting = 0 WHERE route = ? AND near_id = ? AND far_id = ?";
        self.update(sql, [route, near.as_str(), far.as_str()])
    }
}
