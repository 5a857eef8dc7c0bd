//! One SQLite connection. Every call blocks, so it is used only on threads that may.

use std::{ops::Range, path::Path};

use async_trait::async_trait;
use rusqlite::{
    CachedStatement, ErrorCode, MAIN_DB, OpenFlags,
    blob::ZeroBlob,
    ffi::{SQLITE_IOERR_SHMSIZE, SQLITE_IOERR_WRITE},
    types::ValueRef,
};

use crate::{
    id::FastMap,
    store::durable::sql::{Action, Database, Dialect, Failure, FailureKind, Lock, Query, Row, Value, Write},
};

static DIALECT: Dialect = Dialect {
    has_tables: "SELECT name FROM sqlite_schema WHERE name = 'isbm_store'",
    draw_numbers: "UPDATE isbm_store SET last_number = last_number + 1024 RETURNING last_number - 1023",
    migrations: [include_str!("v1.sql"), include_str!("v2.sql")],
    shared: false,
};

/// A body over this size is written into its row afterwards. As a parameter, SQLite would copy it twice more.
const MAX_BOUND_BYTES: usize = 1 << 20;

pub(super) struct Connection {
    pub raw: rusqlite::Connection,
    /// The SQL of each write statement, by the statement's address.
    write_sql: FastMap<usize, String>,
    /// For each statement, by the address and length of its SQL: which argument goes into each of its parameters.
    /// SQLite numbers `$1`, `$2` and so on in the order in which they first appear.
    argument_orders: FastMap<(usize, usize), Vec<usize>>,
    spare_numbers: Range<i64>,
}

impl From<rusqlite::Error> for Failure {
    fn from(error: rusqlite::Error) -> Self {
        let kind = match error.sqlite_error() {
            // A quota or a limit on a file's size shows as a failed write.
            Some(code)
                if code.code == ErrorCode::DiskFull || code.extended_code.get() == SQLITE_IOERR_WRITE =>
            {
                FailureKind::DiskFull
            }
            Some(code) if code.extended_code.get() == SQLITE_IOERR_SHMSIZE => FailureKind::IndexFull,
            Some(code) if matches!(code.code, ErrorCode::DatabaseCorrupt | ErrorCode::NotADatabase) => {
                FailureKind::Damaged
            }
            _ => FailureKind::Unavailable,
        };
        Self { kind, cause: error.to_string() }
    }
}

impl Failure {
    /// Whether a COMMIT that failed in this way is certain to have left nothing. The frame that marks a
    /// commit is the log's last write, so a failed write leaves none. The log's index grows after that.
    pub(super) fn rules_out_a_commit(&self) -> bool {
        self.kind == FailureKind::DiskFull
    }
}

impl Connection {
    /// The file must exist.
    pub fn open(path: &Path) -> Result<Self, Failure> {
        let flags = OpenFlags::SQLITE_OPEN_READ_WRITE | OpenFlags::SQLITE_OPEN_NO_MUTEX;
        let mut raw = rusqlite::Connection::open_with_flags(path, flags)?;
        raw.set_prepared_statement_cache_capacity(128);
        // Only a key rotation or an outside tool is ever in the way. Asking often finds the short gaps between
        // a busy server's transactions.
        raw.busy_handler(Some(|tries| {
            std::thread::sleep(std::time::Duration::from_micros(250));
            tries < 20_000
        }))?;
        Ok(Self {
            raw,
            write_sql: FastMap::default(),
            argument_orders: FastMap::default(),
            spare_numbers: 0..0,
        })
    }

    pub fn number(&self, sql: &str) -> Result<i64, Failure> {
        Ok(self.raw.prepare_cached(sql)?.query_row([], |row| row.get(0))?)
    }

    pub fn run(&self, sql: &str) -> Result<(), Failure> {
        let mut statement = self.raw.prepare_cached(sql)?;
        let mut rows = statement.raw_query();
        while rows.next()?.is_some() {}
        Ok(())
    }

    /// SQLite may have rolled back by itself already.
    pub fn roll_back(&mut self) {
        // The rollback may undo their reservation too.
        self.spare_numbers = 0..0;
        if !self.raw.is_autocommit() {
            let _ = self.run("ROLLBACK");
        }
    }

    fn fetch(&mut self, query: &Query) -> rusqlite::Result<Vec<Row>> {
        let (mut statement, order) =
            prepare(&self.raw, &mut self.argument_orders, query.sql_for_one_item.unwrap_or(query.sql))?;
        bind(&mut statement, order, &query.arguments)?;
        let mut rows = Vec::new();
        if let Some(Value::List(items)) = query.arguments.first() {
            for item in items {
                bind(&mut statement, order, std::slice::from_ref(item))?;
                collect(&mut statement, &mut rows)?;
            }
        } else {
            collect(&mut statement, &mut rows)?;
        }
        Ok(rows)
    }
}

/// The statement, and the index of the argument for each of its parameters. `sql` must never move or be freed.
fn prepare<'a>(
    connection: &'a rusqlite::Connection,
    orders: &'a mut FastMap<(usize, usize), Vec<usize>>,
    sql: &str,
) -> rusqlite::Result<(CachedStatement<'a>, &'a [usize])> {
    let statement = connection.prepare_cached(sql)?;
    let order = orders.entry((sql.as_ptr().addr(), sql.len())).or_insert_with(|| {
        let argument = |parameter| {
            statement.parameter_name(parameter)?.strip_prefix('$')?.parse::<usize>().ok()?.checked_sub(1)
        };
        (1..=statement.parameter_count()).map(|parameter| argument(parameter).unwrap_or(usize::MAX)).collect()
    });
    Ok((statement, order))
}

/// Sets the parameters for which there is a value. The others keep what they had.
fn bind(statement: &mut CachedStatement<'_>, order: &[usize], values: &[Value]) -> rusqlite::Result<()> {
    order.iter().enumerate().try_for_each(|(index, &argument)| {
        let value = match values.get(argument) {
            None => return Ok(()),
            Some(Value::Int(Some(number))) => ValueRef::Integer(*number),
            Some(Value::Text(Some(text))) => ValueRef::Text(text.as_bytes()),
            Some(Value::Blob(Some(bytes))) => ValueRef::Blob(bytes),
            Some(Value::Key(bytes)) => ValueRef::Blob(bytes),
            Some(_) => ValueRef::Null,
        };
        statement.raw_bind_parameter(index + 1, value)
    })
}

fn collect(statement: &mut CachedStatement<'_>, into: &mut Vec<Row>) -> rusqlite::Result<()> {
    let columns = statement.column_count();
    let mut rows = statement.raw_query();
    while let Some(row) = rows.next()? {
        let mut values = Vec::with_capacity(columns);
        for index in 0..columns {
            values.push(match row.get_ref(index)? {
                ValueRef::Integer(number) => number.into(),
                ValueRef::Text(text) => Value::Text(Some(String::from_utf8_lossy(text).into())),
                ValueRef::Blob(bytes) => Value::blob(bytes),
                ValueRef::Null | ValueRef::Real(_) => Value::Int(None),
            });
        }
        into.push(Row::new(values));
    }
    Ok(())
}

#[async_trait]
impl Database for Connection {
    fn dialect(&self) -> &'static Dialect {
        &DIALECT
    }

    /// Only a server draws numbers, and a file has one server.
    fn spare_numbers(&mut self) -> Option<&mut Range<i64>> {
        Some(&mut self.spare_numbers)
    }

    /// SQLite has one writer at a time, which is every lock at once.
    async fn begin(&mut self, lock: Lock) -> Result<(), Failure> {
        self.run(if lock == Lock::Shared { "BEGIN" } else { "BEGIN IMMEDIATE" })
    }

    fn write(&mut self, Write { statement, rows }: Write) -> Result<(), Failure> {
        let sql = self.write_sql.entry(statement.address()).or_insert_with(|| statement.sql_for_one_row());
        let (mut prepared, order) = prepare(&self.raw, &mut self.argument_orders, sql)?;
        for row in &rows {
            match (&statement.action, &row[..]) {
                (
                    Action::InsertPayload { columns: [.., column] },
                    [others @ .., Value::Blob(Some(payload))],
                ) if payload.len() > MAX_BOUND_BYTES => {
                    bind(&mut prepared, order, others)?;
                    prepared.raw_bind_parameter(row.len(), ZeroBlob(payload.len() as u64))?;
                    prepared.raw_execute()?;
                    let row_id = self.raw.last_insert_rowid();
                    let mut blob = self.raw.blob_open(MAIN_DB, statement.table, *column, row_id, false)?;
                    blob.write_at(payload, 0)?;
                    blob.close()?;
                }
                _ => {
                    bind(&mut prepared, order, row)?;
                    prepared.raw_execute()?;
                }
            }
        }
        Ok(())
    }

    async fn query(&mut self, queries: Vec<Query>) -> Result<Vec<Vec<Row>>, Failure> {
        queries
            .iter()
            .map(|query| Ok(if query.is_empty() { Vec::new() } else { self.fetch(query)? }))
            .collect()
    }

    async fn script(&mut self, sql: &'static str) -> Result<(), Failure> {
        Ok(self.raw.execute_batch(sql)?)
    }

    async fn commit(&mut self) -> Result<(), Failure> {
        self.run("COMMIT")
    }
}

#[cfg(test)]
mod tests {
    use rusqlite::ffi;

    use super::*;

    #[test]
    fn only_a_failed_write_to_the_log_rules_out_a_commit() {
        for (code, is_certain) in [
            (ffi::SQLITE_FULL, true),
            (SQLITE_IOERR_WRITE, true),
            (SQLITE_IOERR_SHMSIZE, false),
            (ffi::SQLITE_IOERR_FSYNC, false),
        ] {
            let failure = Failure::from(rusqlite::Error::SqliteFailure(ffi::Error::new(code), None));
            assert_eq!(failure.rules_out_a_commit(), is_certain, "{code}");
        }
    }
}
