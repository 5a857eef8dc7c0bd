//! What the steps need of a database: transactions, and statements in the SQL that both engines speak.
//!
//! Parameters are written `$1`, `$2` and so on. A query's first parameter may be a list, written
//! `= ANY($1)`; SQLite then runs the query once for each item.

use std::{ops::Range, sync::Arc};

use async_trait::async_trait;
use bytes::Bytes;

use crate::Id;

/// A parameter or a column. A null keeps its type, since PostgreSQL asks for it.
#[derive(Clone, Debug)]
pub(crate) enum Value {
    Int(Option<i64>),
    Text(Option<Arc<str>>),
    Blob(Option<Bytes>),
    /// A blob of the commonest size, without an allocation.
    Key([u8; 16]),
    List(Vec<Value>),
}

impl Value {
    pub fn blob(bytes: &[u8]) -> Self {
        bytes.try_into().map_or_else(|_| Self::Blob(Some(Bytes::copy_from_slice(bytes))), Self::Key)
    }

    pub fn list<T: Into<Self>>(items: impl IntoIterator<Item = T>) -> Self {
        Self::List(items.into_iter().map(Into::into).collect())
    }
}

macro_rules! into_value {
    ($($type:ty => |$it:ident| $value:expr),* $(,)?) => {$(
        impl From<$type> for Value {
            fn from($it: $type) -> Self {
                $value
            }
        }
    )*};
}

into_value! {
    i64 => |it| Self::Int(Some(it)),
    Option<i64> => |it| Self::Int(it),
    bool => |it| Self::Int(Some(it.into())),
    Arc<str> => |it| Self::Text(Some(it)),
    Option<Arc<str>> => |it| Self::Text(it),
    Bytes => |it| Self::Blob(Some(it)),
    Option<Bytes> => |it| Self::Blob(it),
    [u8; 16] => |it| Self::Key(it),
    Option<[u8; 16]> => |it| it.map_or(Self::Blob(None), Self::Key),
    Id => |it| Self::Key(it.into()),
    Option<Id> => |it| it.map(<[u8; 16]>::from).into(),
}

/// What a column can be read as.
pub(crate) trait Column: Sized {
    fn read(value: Value) -> Option<Self>;
}

macro_rules! column {
    ($($type:ty { $($pattern:pat => $value:expr),* })*) => {$(
        impl Column for $type {
            fn read(value: Value) -> Option<Self> {
                match value {
                    $($pattern => Some($value),)*
                    _ => None,
                }
            }
        }
    )*};
}

column! {
    i64 { Value::Int(Some(it)) => it }
    bool { Value::Int(Some(it)) => it != 0 }
    Arc<str> { Value::Text(Some(it)) => it }
    Bytes { Value::Blob(Some(it)) => it, Value::Key(it) => Bytes::copy_from_slice(&it) }
    [u8; 16] { Value::Key(it) => it }
    Id { Value::Key(it) => it.into() }
}

impl<T: Column> Column for Option<T> {
    fn read(value: Value) -> Option<Self> {
        match value {
            Value::Int(None) | Value::Text(None) | Value::Blob(None) => Some(None),
            value => T::read(value).map(Some),
        }
    }
}

/// One row of a result, read from left to right.
pub(crate) struct Row(std::vec::IntoIter<Value>);

impl Row {
    pub fn new(values: Vec<Value>) -> Self {
        Self(values.into_iter())
    }

    pub fn take<T: Column>(&mut self) -> Result<T, Failure> {
        self.0.next().and_then(T::read).ok_or_else(|| Failure::damaged("a column has the wrong type"))
    }
}

pub(crate) struct Query {
    pub sql: &'static str,
    pub arguments: Vec<Value>,
}

impl Query {
    /// Whether it asks about an empty list, and so need not be run.
    pub fn is_idle(&self) -> bool {
        matches!(self.arguments.first(), Some(Value::List(items)) if items.is_empty())
    }
}

/// One `INSERT … VALUES`, `UPDATE … WHERE` or `DELETE … WHERE` without a subquery, for each of many sets of
/// parameters. No two sets may touch one row, since PostgreSQL takes them all in a single statement.
pub(crate) struct Write {
    pub sql: &'static str,
    pub rows: Vec<Vec<Value>>,
}

macro_rules! values {
    ($($value:expr),* $(,)?) => { vec![$($crate::store::durable::sql::Value::from($value)),*] };
}
pub(crate) use values;

macro_rules! query {
    ($sql:expr $(, $value:expr)* $(,)?) => {
        $crate::store::durable::sql::Query { sql: $sql, arguments: $crate::store::durable::sql::values![$($value),*] }
    };
}
pub(crate) use query;

/// Why a transaction could not go on.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub kind: FailureKind,
    /// For the operator. It holds no stored data.
    pub cause: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FailureKind {
    Unavailable,
    DiskFull,
    /// No room for the index of SQLite's log, which grows after a commit is written.
    #[cfg(feature = "sqlite")]
    IndexFull,
    Damaged,
}

impl Failure {
    pub fn away(cause: impl ToString) -> Self {
        Self { kind: FailureKind::Unavailable, cause: cause.to_string() }
    }

    pub fn damaged(cause: impl ToString) -> Self {
        Self { kind: FailureKind::Damaged, cause: cause.to_string() }
    }
}

/// What a transaction keeps other transactions from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lock {
    /// From changing the schema or the current key.
    Shared,
    /// From that, and from this channel.
    Channel(Id),
    Everything,
}

/// The statements that differ between the engines.
pub(crate) struct Dialect {
    /// Gives a row if the store's tables exist.
    pub has_tables: &'static str,
    /// Gives the first of [`BLOCK`] numbers, all higher than any given before.
    pub draw_numbers: &'static str,
    /// Script `n` takes the schema from version `n` to the next. A released script never changes.
    pub migrations: [&'static str; VERSION as usize],
    /// Whether several servers may use the database at once.
    pub shared: bool,
}

/// The version of the schema, and of all formats within it, that this release writes.
pub(crate) const VERSION: i64 = 1;

/// How many numbers are drawn at a time. It is a part of both schemas.
pub(crate) const BLOCK: i64 = 1_024;

/// One connection. After a failure, its owner abandons the transaction.
#[async_trait]
pub(crate) trait Database: Send {
    fn dialect(&self) -> &'static Dialect;

    /// What is left of the last block of numbers, where no other connection can have drawn a later one.
    fn spare_numbers(&mut self) -> Option<&mut Range<i64>> {
        None
    }

    async fn begin(&mut self, lock: Lock) -> Result<(), Failure>;

    /// It may be put off until the next query or the commit.
    fn write(&mut self, write: Write) -> Result<(), Failure>;

    /// Gives each query's rows, in one round trip.
    async fn query(&mut self, queries: Vec<Query>) -> Result<Vec<Vec<Row>>, Failure>;

    async fn script(&mut self, sql: &'static str) -> Result<(), Failure>;

    async fn commit(&mut self) -> Result<(), Failure>;
}
