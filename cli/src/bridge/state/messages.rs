//! What the state file knows of messages: how far each has been forwarded, and where it has been seen.

use isbm_client::{MessageId, SessionId, Topic};
use rusqlite::{Connection, OptionalExtension, Params, Result, Row, params};

use super::{change, parsed};

const KEPT_MESSAGES: i64 = 100_000;
const KEPT_SEEN_ROWS: i64 = 500_000;

/// What has become of a message that a route read.
#[derive(Default)]
pub struct MessageRecord {
    /// The far topics of a post whose outcome is not known.
    pub posting: Option<Vec<Topic>>,
    pub copy: Option<FarCopy>,
    pub is_expired: bool,
    pub last_response: Option<String>,
}

/// A forwarded message on the far bus, and the session that posted it.
pub struct FarCopy {
    pub session: SessionId,
    pub id: MessageId,
}

/// A request that is on the far bus.
pub struct ForwardedRequest {
    pub near: MessageId,
    pub copy: FarCopy,
    pub is_expired: bool,
    pub last_response: Option<String>,
}

/// The fact that a message has been on some topics of a channel.
pub struct MessageOnChannel<'a> {
    /// The bus and the channel, as in `plant:/Orders`.
    pub place: &'a str,
    /// The id of the message's first post.
    pub origin: &'a str,
    pub topics: &'a [Topic],
}

/// Every method takes the route's name as `route`, and a message's id on the near bus as `near`.
pub struct Transaction<'a>(&'a Connection);

impl Transaction<'_> {
    pub(super) fn run<T>(database: &Connection, work: impl FnOnce(&Transaction) -> Result<T>) -> Result<T> {
        let changes_before = database.total_changes();
        let value = work(&Transaction(database))?;
        if database.total_changes() != changes_before {
            change(
                database,
                "DELETE FROM seen WHERE seq <= (SELECT max(seq) FROM seen) - ?",
                [KEPT_SEEN_ROWS],
            )?;
        }
        Ok(value)
    }

    fn rows<T>(&self, sql: &str, values: impl Params, read: impl FnMut(&Row) -> Result<T>) -> Result<Vec<T>> {
        self.0.prepare_cached(sql)?.query_map(values, read)?.collect()
    }

    fn row<T>(
        &self,
        sql: &str,
        values: impl Params,
        read: impl FnOnce(&Row) -> Result<T>,
    ) -> Result<Option<T>> {
        self.0.prepare_cached(sql)?.query_row(values, read).optional()
    }

    /// After every 256th new message, forgets the old ones for which nothing is left to do.
    fn prune(&self) -> Result<()> {
        let sql = "DELETE FROM message WHERE (SELECT max(seq) FROM message) % 256 = 0
            AND seq <= (SELECT max(seq) FROM message) - ?
            AND posting IS NULL AND NOT awaiting AND NOT (expired = 1 AND far_id IS NOT NULL)";
        change(self.0, sql, [KEPT_MESSAGES])
    }

    /// For when a route's near bus has lost its session, and so may give the same ids to other messages.
    pub fn forget_messages(&self, route: &str) -> Result<()> {
        change(
            self.0,
            "DELETE FROM message WHERE route = ? AND NOT (expired = 1 AND far_id IS NOT NULL)",
            [route],
        )
    }

    pub fn mark_seen(&self, message: &MessageOnChannel) -> Result<()> {
        let MessageOnChannel { place, origin, topics } = message;
        let sql = "INSERT OR IGNORE INTO seen (place, origin, topic) VALUES (?, ?, ?)";
        topics.iter().try_for_each(|topic| change(self.0, sql, [place, origin, topic.as_str()]))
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
        let sql = "SELECT posting, far_session, far_id, expired, last_response FROM message
            WHERE route = ? AND near_id = ?";
        let read = |row: &Row| {
            let posting = row.get::<_, Option<String>>(0)?.and_then(|json| serde_json::from_str(&json).ok());
            let copy = row.get::<_, Option<String>>(2)?.map(|_| far_copy(row)).transpose()?;
            Ok(MessageRecord {
                posting,
                copy,
                is_expired: row.get::<_, i64>(3)? > 0,
                last_response: row.get(4)?,
            })
        };
        Ok(self.row(sql, [route, near.as_str()], read)?.unwrap_or_default())
    }

    /// Notes a post before it is made. Otherwise, after a lost reply, its own copy on the far channel would look like a
    /// reason not to forward the message, and we would never learn that copy's id.
    pub fn begin_post(
        &self,
        route: &str,
        near: &MessageId,
        origin: &str,
        far_topics: &[Topic],
    ) -> Result<()> {
        let sql = "INSERT INTO message (route, near_id, origin, posting) VALUES (?1, ?2, ?3, ?4)
            ON CONFLICT DO UPDATE SET origin = ?3, posting = ?4";
        change(self.0, sql, [route, near.as_str(), origin, &serde_json::json!(far_topics).to_string()])?;
        self.prune()
    }

    /// Notes that the far bus has taken a post. `awaiting` is true for a request.
    pub fn end_post(
        &self,
        route: &str,
        near: &MessageId,
        at_far: &MessageOnChannel,
        copy: &FarCopy,
        awaiting: bool,
    ) -> Result<()> {
        let sql =
            "UPDATE message SET posting = NULL, far_place = ?, far_session = ?, far_id = ?, awaiting = ?
            WHERE route = ? AND near_id = ?";
        let (session, id) = (copy.session.as_str(), copy.id.as_str());
        change(self.0, sql, params![at_far.place, session, id, awaiting, route, near.as_str()])?;
        self.mark_seen(at_far)
    }

    pub fn abandon_post(&self, route: &str, near: &MessageId) -> Result<()> {
        change(
            self.0,
            "UPDATE message SET posting = NULL WHERE route = ? AND near_id = ?",
            [route, near.as_str()],
        )
    }

    pub fn abandon_all_posts(&self, route: &str) -> Result<()> {
        change(self.0, "UPDATE message SET posting = NULL WHERE route = ? AND posting IS NOT NULL", [route])
    }

    /// Whether the route has begun a post whose outcome it does not know yet.
    pub fn has_unfinished_posts(&self, route: &str) -> Result<bool> {
        let sql = "SELECT 1 FROM message WHERE route = ? AND posting IS NOT NULL LIMIT 1";
        Ok(self.row(sql, [route], |_| Ok(()))?.is_some())
    }

    /// The callback can come before the route has read the message, so an unknown message is recorded too.
    pub fn expired_near(&self, route: &str, near: &MessageId) -> Result<()> {
        let sql = "INSERT INTO message (route, near_id, expired) VALUES (?, ?, 1)
            ON CONFLICT DO UPDATE SET expired = max(expired, 1)";
        change(self.0, sql, [route, near.as_str()])?;
        self.prune()
    }

    /// A message that has been expired on the near bus and not yet on the far one.
    pub fn next_to_expire(&self, route: &str) -> Result<Option<(MessageId, FarCopy)>> {
        let sql = "SELECT near_id, far_session, far_id FROM message INDEXED BY message_to_expire
            WHERE route = ? AND expired = 1 AND far_id IS NOT NULL LIMIT 1";
        self.row(sql, [route], |row| Ok((parsed(row, 0)?, far_copy(row)?)))
    }

    pub fn expired_far(&self, route: &str, near: &MessageId) -> Result<()> {
        change(
            self.0,
            "UPDATE message SET expired = 2 WHERE route = ? AND near_id = ?",
            [route, near.as_str()],
        )
    }

    /// The requests whose responses are still expected, oldest first.
    pub fn awaited(&self, route: &str) -> Result<Vec<ForwardedRequest>> {
        let sql = "SELECT near_id, far_session, far_id, expired, last_response FROM message
            WHERE route = ? AND awaiting ORDER BY seq";
        self.rows(sql, [route], forwarded_request)
    }

    /// The request that this session forwarded with this far id, even if its responses are no longer expected.
    pub fn forwarded_request(
        &self,
        route: &str,
        place: &str,
        session: &SessionId,
        far: &MessageId,
    ) -> Result<Option<ForwardedRequest>> {
        let sql = "SELECT near_id, far_session, far_id, expired, last_response FROM message
            INDEXED BY message_by_far_id WHERE far_place = ? AND far_id = ? AND far_session = ? AND route = ?";
        self.row(sql, [place, far.as_str(), session.as_str(), route], forwarded_request)
    }

    /// Notes that a response has been brought back, so that it is not brought again if it is read again.
    pub fn responded(&self, route: &str, near: &MessageId, response: &MessageId) -> Result<()> {
        let sql = "UPDATE message SET last_response = ? WHERE route = ? AND near_id = ?";
        change(self.0, sql, [response.as_str(), route, near.as_str()])?;
        // One batch can hold several responses to a request, so the newest alone is not enough.
        let sql = "INSERT OR IGNORE INTO seen (place, origin, topic) VALUES (?, ?, ?)";
        change(self.0, sql, [route, response.as_str(), near.as_str()])
    }

    pub fn has_responded(
        &self,
        route: &str,
        request: &ForwardedRequest,
        response: &MessageId,
    ) -> Result<bool> {
        let sql = "SELECT 1 FROM seen WHERE place = ? AND origin = ? AND topic = ?";
        Ok(request.last_response.as_deref() == Some(response.as_str())
            || self.row(sql, [route, response.as_str(), request.near.as_str()], |_| Ok(()))?.is_some())
    }

    pub fn stop_awaiting(&self, route: &str, near: &MessageId, far: &MessageId) -> Result<()> {
        let sql = "UPDATE message SET awaiting = 0 WHERE route = ? AND near_id = ? AND far_id = ?";
        change(self.0, sql, [route, near.as_str(), far.as_str()])
    }
}

/// Reads `far_session` and `far_id` from the second and third columns.
fn far_copy(row: &Row) -> Result<FarCopy> {
    Ok(FarCopy { session: parsed(row, 1)?, id: parsed(row, 2)? })
}

fn forwarded_request(row: &Row) -> Result<ForwardedRequest> {
    let is_expired = row.get::<_, i64>(3)? > 0;
    Ok(ForwardedRequest {
        near: parsed(row, 0)?,
        copy: far_copy(row)?,
        is_expired,
        last_response: row.get(4)?,
    })
}
