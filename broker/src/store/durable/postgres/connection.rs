//! One connection to PostgreSQL. Statements gather until a result is needed, and then go in one round trip.

use std::{
    future::poll_fn,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use async_trait::async_trait;
use futures_util::FutureExt;
use tokio::task::JoinHandle;
use tokio_postgres::{AsyncMessage, Client, error::Severity};

use super::{
    statements::{Statement, read_row},
    url::Target,
};
use crate::store::durable::sql::{Database, Dialect, Failure, FailureKind, Lock, Query, Row, Write, query};

static DIALECT: Dialect = Dialect {
    has_tables: "SELECT 1::bigint FROM pg_class WHERE relname = 'isbm_store' AND pg_table_is_visible(oid)",
    draw_numbers: "SELECT nextval('isbm_numbers')",
    migrations: [include_str!("v1.sql")],
    shared: true,
};

/// The advisory lock on the schema and the current key. Locks with two keys never meet channels' locks,
/// which have one.
const STORE_LOCK: &str = "1230193229, 0";

/// Otherwise a server that lost its power or network in the middle of a statement would keep its locks for hours.
const NOTICE_A_DEAD_PEER: &str = "SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 2; \
    SET tcp_keepalives_count = 3; SET tcp_user_timeout = 20000";

/// A round trip is given longer by this rate of bytes a second, for a large message on a slow network.
const SLOWEST_RATE: u64 = 1 << 20;

/// A connection keeps buffers as large as its largest exchange, so one that has carried more is not used again.
const MOST_BUFFERED: u64 = 8 << 20;

pub(super) struct PgConnection {
    client: Client,
    driver: JoinHandle<()>,
    patience: Duration,
    /// Whether the next transaction's commit waits for the disk and any synchronous standby.
    pub synced: bool,
    unsent: Vec<Statement>,
    has_written: bool,
    largest_exchange: u64,
    /// The server has reported that a statement before the commit failed.
    aborted: bool,
    /// The server has warned that it gave up waiting for its standby.
    warned: Arc<AtomicBool>,
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        // An error's detail can quote a row, so only its message is kept.
        let Some(reported) = error.as_db_error() else {
            let source = std::error::Error::source(&error).map(|source| format!(": {source}"));
            return Self::away(format!("{error}{}", source.unwrap_or_default()));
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
    /// Tries each host in turn, starting with the one that answered last.
    pub async fn connect(target: &Target) -> Result<Self, Failure> {
        let first = target.last_host.load(Ordering::Relaxed);
        let mut causes = Vec::new();
        for (index, host) in target.hosts.iter().enumerate().cycle().skip(first).take(target.hosts.len()) {
            // The driver's own timeout ends at the TCP handshake, which a frozen server still completes.
            let timeout = host.get_connect_timeout().copied().unwrap_or(target.patience);
            let (client, mut connection) =
                match tokio::time::timeout(timeout, host.connect(target.tls.clone())).await {
                    Ok(Ok(connected)) => connected,
                    failed => {
                        let error = failed.ok().and_then(Result::err);
                        causes.push(
                            error.map_or("no reply in time".into(), |error| Failure::from(error).cause),
                        );
                        continue;
                    }
                };
            target.last_host.store(index, Ordering::Relaxed);
            let warned = Arc::new(AtomicBool::new(false));
            let warn = warned.clone();
            let driver = tokio::spawn(async move {
                while let Some(Ok(message)) = poll_fn(|context| connection.poll_message(context)).await {
                    if let AsyncMessage::Notice(notice) = message
                        && notice.parsed_severity() == Some(Severity::Warning)
                    {
                        tracing::warn!(warning = ?notice.message(), "PostgreSQL warns");
                        // The text is translated, but only this warning of a commit has a detail and no hint.
                        warn.fetch_or(notice.detail().is_some() && notice.hint().is_none(), Ordering::SeqCst);
                    }
                }
            });
            let (patience, unsent) = (target.patience, vec![Statement::Script(NOTICE_A_DEAD_PEER.into())]);
            return Ok(Self {
                client,
                driver,
                patience,
                synced: true,
                unsent,
                has_written: false,
                largest_exchange: 0,
                aborted: false,
                warned,
            });
        }
        Err(Failure::away(causes.join("; ")))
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

    /// Sends all that has gathered, and gives each statement's rows.
    async fn exchange(&mut self) -> Result<Vec<Vec<Row>>, Failure> {
        let statements = std::mem::take(&mut self.unsent);
        let bytes: u64 = statements.iter().map(Statement::bytes).sum();
        let (client, aborted, largest) = (&self.client, &mut self.aborted, &mut self.largest_exchange);
        let exchange = async {
            // A statement is sent when it is first polled. One that cannot be must keep the commit from following.
            let mut replies = Vec::with_capacity(statements.len());
            for statement in &statements {
                let mut reply = Box::pin(statement.send(client));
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
        let timeout = self.patience + Duration::from_secs(bytes / SLOWEST_RATE);
        let results = tokio::time::timeout(timeout, exchange).await;
        results
            .map_err(|_| Failure::away(format!("PostgreSQL did not reply within {} s", timeout.as_secs())))?
    }
}

impl Drop for PgConnection {
    /// The driver would wait for every outstanding reply, and so keep a hung transaction open.
    fn drop(&mut self) {
        self.driver.abort();
    }
}

#[async_trait]
impl Database for PgConnection {
    fn dialect(&self) -> &'static Dialect {
        &DIALECT
    }

    /// The settings are local to the transaction, so that neither the server's configuration nor a pooler can
    /// change them. Queue tables swing between empty and huge faster than their statistics follow, so the
    /// planner is held to indexes. A server that hangs loses its locks after a while.
    async fn begin(&mut self, lock: Lock) -> Result<(), Failure> {
        let patience = self.patience.as_millis();
        let sync = match self.synced {
            true => {
                "CASE current_setting('synchronous_commit') WHEN 'remote_apply' THEN 'remote_apply' ELSE 'on' END"
            }
            false => "'off'",
        };
        let lock = match lock {
            Lock::Everything => format!("pg_advisory_xact_lock({STORE_LOCK})"),
            Lock::Shared => format!("pg_advisory_xact_lock_shared({STORE_LOCK})"),
            Lock::Channel(id) => {
                let key = u128::from_be_bytes(id.into()) as i64 & i64::MAX;
                format!("pg_advisory_xact_lock_shared({STORE_LOCK}), pg_advisory_xact_lock({key})")
            }
        };
        self.has_written = false;
        self.unsent.push(Statement::Script(
            format!(
                "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = {patience}; \
                 SET LOCAL idle_in_transaction_session_timeout = {patience}; SET LOCAL client_min_messages = warning; \
                 SET LOCAL enable_seqscan = off; SET LOCAL enable_bitmapscan = off; SET LOCAL enable_hashjoin = off; \
                 SET LOCAL enable_mergejoin = off; SET LOCAL jit = off; SET LOCAL max_parallel_workers_per_gather = 0; \
                 SELECT set_config('synchronous_commit', {sync}, true), {lock}"
            )
            .into(),
        ));
        Ok(())
    }

    fn write(&mut self, write: Write) -> Result<(), Failure> {
        self.has_written = true;
        self.unsent.push(Statement::for_all(write));
        Ok(())
    }

    async fn query(&mut self, queries: Vec<Query>) -> Result<Vec<Vec<Row>>, Failure> {
        let (earlier, idle): (_, Vec<_>) = (self.unsent.len(), queries.iter().map(Query::is_idle).collect());
        self.has_written |= queries.iter().any(|query| !query.sql.starts_with("SELECT"));
        let asked = queries.into_iter().filter(|query| !query.is_idle());
        self.unsent.extend(asked.map(|query| Statement::With(query.sql.into(), query.arguments)));
        let results = if self.unsent.len() > earlier { self.exchange().await? } else { Vec::new() };
        let mut results = results.into_iter().skip(earlier);
        Ok(idle
            .into_iter()
            .map(|idle| if idle { Vec::new() } else { results.next().unwrap_or_default() })
            .collect())
    }

    async fn script(&mut self, sql: &'static str) -> Result<(), Failure> {
        self.has_written = true;
        self.unsent.push(Statement::Script(sql.into()));
        Ok(())
    }

    /// Where its wait for a standby is cancelled, PostgreSQL reports success with only a warning.
    async fn commit(&mut self) -> Result<(), Failure> {
        self.warned.store(false, Ordering::SeqCst);
        self.unsent.push(Statement::Script("COMMIT".into()));
        self.exchange().await?;
        if self.warned.load(Ordering::SeqCst) {
            return Err(Failure::away("PostgreSQL stopped waiting for its synchronous standby"));
        }
        Ok(())
    }
}
