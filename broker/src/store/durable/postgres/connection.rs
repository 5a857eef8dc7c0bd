//! One connection to PostgreSQL.
//!
//! Statements are not sent one by one. They gather until a result is needed, and then all go in one round trip. So a
//! typical transaction takes two: one that begins, locks and fetches, and one that writes and commits.
//!
//! A direct connection keeps its settings and prepared statements. Behind a pooler (see `pooler`), each transaction makes
//! its own settings and no statement is prepared.

use std::time::{Duration, Instant};

use async_trait::async_trait;
use futures_util::FutureExt;
use tokio_postgres::{Client, SimpleQueryMessage, error::Severity};

use super::{
    driver::Driver,
    pooler,
    statements::{PreparedStatements, Statement, read_row},
    target::Target,
};
use crate::store::durable::sql::{Database, Dialect, Failure, FailureKind, Lock, Query, Row, Write, query};

static DIALECT: Dialect = Dialect {
    has_tables: "SELECT 1::bigint FROM pg_class WHERE relname = 'isbm_store' AND pg_table_is_visible(oid)",
    draw_numbers: "SELECT nextval('isbm_numbers')",
    migrations: [include_str!("v1.sql"), include_str!("v2.sql")],
    shared: true,
};

/// The advisory lock on the schema and the current key. Locks with two keys never meet channels' locks,
/// which have one.
const STORE_LOCK: &str = "1230193229, 0";

/// Otherwise a server that lost its power or network in the middle of a statement would keep its locks for hours.
const NOTICE_A_DEAD_PEER: &str = "SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 2; \
    SET tcp_keepalives_count = 3; SET tcp_user_timeout = 20000";

/// After a large message is sent, PostgreSQL may be silent for longer by this rate of bytes a second. The last of them are
/// still on their way, and all have to be written to disk.
const SLOWEST_WRITE: u64 = 1 << 20;

/// PostgreSQL counts a transaction as idle until a whole statement has arrived, so a large one is given time to arrive at this
/// rate of bytes a second.
const SLOWEST_NETWORK: u64 = 256 << 10;

/// A connection keeps buffers as large as its largest exchange, so one that has carried more is not used again.
const MOST_BUFFERED: u64 = 8 << 20;

/// Queue tables swing between empty and huge faster than their statistics follow, so the planner is held to indexes.
const PLANNER_SETTINGS: [&str; 8] = [
    "enable_seqscan = off",
    "enable_bitmapscan = off",
    "enable_hashjoin = off",
    "enable_mergejoin = off",
    "enable_material = off",
    "jit = off",
    "max_parallel_workers_per_gather = 0",
    "client_min_messages = warning",
];

/// A plan that was made for a table when it was nearly empty may be a poor one later, so none is kept for long.
const PLAN_LIFETIME: Duration = Duration::from_secs(1);

/// How long a migration may take. It may have to index every queued message.
const MIGRATION_TIMEOUT: Duration = Duration::from_secs(3_600);

/// The SQL that makes our settings, for one transaction if `is_local` and otherwise for the connection. They override
/// the database's configuration. With the timeouts, a server that hangs loses its locks after a while.
fn settings(timeout: Duration, is_local: bool) -> String {
    let timeouts = ["lock_timeout", "idle_in_transaction_session_timeout"]
        .map(|name| format!("{name} = {}", timeout.as_millis()));
    let scope = if is_local { "LOCAL" } else { "SESSION" };
    let all = PLANNER_SETTINGS.into_iter().chain(timeouts.iter().map(String::as_str));
    let sets: String = all.map(|setting| format!("SET {scope} {setting}; ")).collect();
    format!(
        "{sets}SELECT set_config('synchronous_commit', CASE current_setting('synchronous_commit') \
         WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END, {is_local})"
    )
}

pub(super) struct PgConnection {
    client: Client,
    driver: Driver,
    server: String,
    reply_timeout: Duration,
    /// Whether there is no pooler in between.
    is_direct: bool,
    prepared: PreparedStatements,
    /// When the prepared statements' plans were last thrown away.
    planned_at: Instant,
    unsent: Vec<Statement>,
    has_written: bool,
    largest_exchange: u64,
    /// A statement before the commit is known to have failed.
    aborted: bool,
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        // An error's detail can quote a row, so only its message is kept.
        let Some(reported) = error.as_db_error() else {
            let source = std::error::Error::source(&error).map(|source| format!(": {source}"));
            return Self::unavailable(format!("{error}{}", source.unwrap_or_default()));
        };
        let kind = match reported.code().code() {
            "53100" => FailureKind::DiskFull,
            "XX001" | "XX002" => FailureKind::Damaged,
            _ => FailureKind::Unavailable,
        };
        Self { kind, cause: format!("PostgreSQL says: {}", reported.message()) }
    }
}

impl PgConnection {
    pub async fn connect(target: &Target) -> Result<Self, Failure> {
        let (client, connection) = target.connect().await?;
        let mut connection = Self {
            client,
            driver: Driver::spawn(connection),
            server: String::new(),
            reply_timeout: target.reply_timeout,
            is_direct: false,
            prepared: PreparedStatements::default(),
            planned_at: Instant::now(),
            unsent: Vec::new(),
            has_written: false,
            largest_exchange: 0,
            aborted: false,
        };
        connection.set_up().await?;
        Ok(connection)
    }

    /// Finds out whether the connection is direct and which server it has reached, and makes its lasting settings.
    async fn set_up(&mut self) -> Result<(), Failure> {
        let started = self.client.simple_query("SELECT extract(epoch FROM pg_postmaster_start_time())");
        let both = async { tokio::try_join!(pooler::is_direct(&self.client), started) };
        let both = tokio::time::timeout(self.reply_timeout, both).await;
        let (is_direct, started) = both.map_err(|_| Failure::unavailable("no reply in time"))??;
        let started = started.iter().find_map(|message| match message {
            SimpleQueryMessage::Row(row) => row.get(0),
            _ => None,
        });
        (self.is_direct, self.server) = (is_direct, started.unwrap_or_default().into());
        self.unsent.push(Statement::Script(NOTICE_A_DEAD_PEER.into()));
        if self.is_direct {
            let settings = settings(self.reply_timeout, false);
            self.unsent.push(Statement::Script(
                format!("SET plan_cache_mode = force_generic_plan; {settings}").into(),
            ));
        }
        Ok(())
    }

    /// Lets the open transaction's commit return before it is on disk.
    pub fn skip_sync(&mut self) {
        if self.has_written {
            self.unsent.push(Statement::Script("SET LOCAL synchronous_commit = off".into()));
        }
    }

    /// Tells the PostgreSQL server from any other, and from itself before a restart. It is the time at which it started.
    pub fn server(&self) -> &str {
        &self.server
    }

    /// Whether the open transaction has changed anything.
    pub fn has_written(&self) -> bool {
        self.has_written
    }

    pub async fn roll_back(&mut self) -> Result<(), Failure> {
        self.unsent = vec![Statement::Script("ROLLBACK".into())];
        self.exchange(self.reply_timeout).await.map(drop)
    }

    /// Waits for the replies that are outstanding, however long they take, and then closes the connection. Dropping the
    /// connection, or this future, closes it at once.
    pub async fn close(self) {
        let Self { client, driver, prepared, unsent, .. } = self;
        drop((client, prepared, unsent));
        driver.ended().await;
    }

    pub fn is_reusable(&self) -> bool {
        !self.client.is_closed() && self.largest_exchange <= MOST_BUFFERED
    }

    /// After a failed commit.
    pub fn may_have_committed(&self) -> bool {
        self.has_written && !self.aborted
    }

    pub async fn syncs(&mut self) -> Result<bool, Failure> {
        let rows = self.query(vec![query!("SELECT 1::bigint WHERE current_setting('fsync') = 'on'")]).await?;
        Ok(rows.iter().any(|rows| !rows.is_empty()))
    }

    /// Sends all that has gathered, and gives each statement's rows. It fails once no byte has moved for `timeout`.
    async fn exchange(&mut self, timeout: Duration) -> Result<Vec<Vec<Row>>, Failure> {
        let statements = std::mem::take(&mut self.unsent);
        let bytes: u64 = statements.iter().map(Statement::bytes).sum();
        let (client, aborted, largest) = (&self.client, &mut self.aborted, &mut self.largest_exchange);
        let (is_direct, prepared) = (self.is_direct, &mut self.prepared);
        let exchange = async {
            if is_direct {
                prepared.add(client, &statements).await.inspect_err(|_| *aborted = true)?;
            }
            let prepared = &*prepared;
            // A statement is sent when it is first polled. One that cannot be must keep the commit from following.
            let mut replies = Vec::with_capacity(statements.len());
            for statement in &statements {
                let mut reply = Box::pin(statement.send(client, prepared));
                replies.push(((&mut reply).now_or_never().transpose()?, reply));
            }
            let mut results = Vec::with_capacity(replies.len());
            for (index, (early, reply)) in replies.into_iter().enumerate() {
                let rows = match early {
                    Some(rows) => rows,
                    None => reply.await.inspect_err(|error| {
                        let is_error = |error: &tokio_postgres::error::DbError| {
                            error.parsed_severity() == Some(Severity::Error)
                        };
                        *aborted = index + 1 < statements.len() && error.as_db_error().is_some_and(is_error);
                    })?,
                };
                *largest =
                    rows.iter().map(|row| row.raw_size_bytes() as u64).fold(bytes.max(*largest), u64::max);
                results.push(rows.iter().map(read_row).collect::<Result<_, _>>()?);
            }
            Ok(results)
        };
        let timeout = timeout + Duration::from_secs(bytes / SLOWEST_WRITE);
        self.driver.unless_silent(timeout, exchange).await.ok_or_else(|| {
            Failure::unavailable(format!("PostgreSQL did not reply within {} s", timeout.as_secs()))
        })?
    }
}

#[async_trait]
impl Database for PgConnection {
    fn dialect(&self) -> &'static Dialect {
        &DIALECT
    }

    async fn begin(&mut self, lock: Lock) -> Result<(), Failure> {
        let lock = match lock {
            Lock::Everything => format!("pg_advisory_xact_lock({STORE_LOCK})"),
            Lock::Shared => format!("pg_advisory_xact_lock_shared({STORE_LOCK})"),
            Lock::Channel(id) => {
                let key = u128::from_be_bytes(id.into()) as i64 & i64::MAX;
                format!("pg_advisory_xact_lock_shared({STORE_LOCK}), pg_advisory_xact_lock({key})")
            }
        };
        self.has_written = false;
        let mut script = String::from("BEGIN ISOLATION LEVEL READ COMMITTED; ");
        if !self.is_direct {
            script += &settings(self.reply_timeout, true);
            script += "; ";
        } else if self.planned_at.elapsed() > PLAN_LIFETIME {
            script += "DISCARD PLANS; ";
            self.planned_at = Instant::now();
        }
        self.unsent.push(Statement::Script(format!("{script}SELECT {lock}").into()));
        Ok(())
    }

    fn write(&mut self, write: Write) -> Result<(), Failure> {
        self.has_written = true;
        let statement = Statement::for_write(write);
        if let seconds @ 1.. = statement.bytes() / SLOWEST_NETWORK {
            let timeout = (self.reply_timeout + Duration::from_secs(seconds)).as_millis();
            let allow = format!("SET LOCAL idle_in_transaction_session_timeout = {timeout}");
            self.unsent.push(Statement::Script(allow.into()));
        }
        self.unsent.push(statement);
        Ok(())
    }

    async fn query(&mut self, queries: Vec<Query>) -> Result<Vec<Vec<Row>>, Failure> {
        let (earlier, idle): (_, Vec<_>) = (self.unsent.len(), queries.iter().map(Query::is_empty).collect());
        self.has_written |= queries.iter().any(|query| query.changes_rows);
        let asked = queries.into_iter().filter(|query| !query.is_empty());
        self.unsent.extend(asked.map(|query| Statement::WithValues(query.sql.into(), query.arguments)));
        let results =
            if self.unsent.len() > earlier { self.exchange(self.reply_timeout).await? } else { Vec::new() };
        let mut results = results.into_iter().skip(earlier);
        Ok(idle
            .into_iter()
            .map(|idle| if idle { Vec::new() } else { results.next().unwrap_or_default() })
            .collect())
    }

    async fn script(&mut self, sql: &'static str) -> Result<(), Failure> {
        self.has_written = true;
        self.unsent.push(Statement::Script(sql.into()));
        self.exchange(MIGRATION_TIMEOUT).await.map(drop)
    }

    /// Where its wait for a standby is cancelled, PostgreSQL reports success with only a warning.
    async fn commit(&mut self) -> Result<(), Failure> {
        self.driver.take_standby_warning();
        self.unsent.push(Statement::Script("COMMIT".into()));
        self.exchange(self.reply_timeout).await?;
        if self.driver.take_standby_warning() {
            return Err(Failure::unavailable("PostgreSQL stopped waiting for its synchronous standby"));
        }
        Ok(())
    }
}
