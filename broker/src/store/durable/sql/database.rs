//! What the steps need of a database: values, rows, transactions and failures.
//!
//! SQLite and PostgreSQL each implement [`Database`]. Nothing else in `sql` knows which of them it is talking to.

use std::{ops::Range, sync::Arc};

use async_trait::async_trait;
use bytes::Bytes;

use super::{Query, Write};
use crate::Id;

/// A parameter or a column. A null keeps its type, since PostgreSQL asks for it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Value {
    Int(Option<i64>),
    Text(Option<Arc<str>>),
    Blob(Option<Bytes>),
    /// A blob of 16 bytes, such as an id or a hash. It needs no allocation.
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
    u32 => |it| Self::Int(Some(it.into())),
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
    u64 { Value::Int(Some(it)) => it.max(0).cast_unsigned() }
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

/// Why a transaction could not go on.
#[derive(Clone, Debug)]
pub(crate) struct Failure {
    pub kind: FailureKind,
    /// For the operator. It holds no stored data.
    pub cause: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FailureKind {
    /// The database cannot be reached or refuses to work. It may recover.
    Unavailable,
    DiskFull,
    /// No room for the index of SQLite's log, which grows after a commit is written.
    #[cfg(feature = "sqlite")]
    IndexFull,
    Damaged,
}

impl Failure {
    pub fn unavailable(cause: impl ToString) -> Self {
        Self { kind: FailureKind::Unavailable, cause: cause.to_string() }
    }

    pub fn damaged(cause: impl ToString) -> Self {
        Self { kind: FailureKind::Damaged, cause: cause.to_string() }
    }
}

/// What a transaction locks, from its start to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lock {
    /// Nobody can change the schema or the current master key.
    Shared,
    /// The same, and nobody else can work on this channel.
    Channel(Id),
    /// No other transaction runs.
    Everything,
}

/// The statements that differ between the engines.
pub(crate) struct Dialect {
    /// Gives a row if the store's tables exist.
    pub has_tables: &'static str,
    /// Reserves [`NUMBERS_PER_BLOCK`] numbers, all higher than any reserved before, and gives the first.
    pub draw_numbers: &'static str,
    /// Script `n` takes the schema from version `n` to the next. A released script never changes.
    pub migrations: [&'static str; VERSION as usize],
    /// Whether several servers may use the database at once.
    pub shared: bool,
}

/// The version of the schema, and of all formats within it, that this release writes.
pub(crate) const VERSION: i64 = 2;

/// Sessions and messages are numbered from one counter, which is advanced by this much at a time. Both schemas have
/// this number in them.
pub(crate) const NUMBERS_PER_BLOCK: i64 = 1_024;

/// One connection. After a failure, its owner abandons the transaction.
#[async_trait]
pub(crate) trait Database: Send {
    fn dialect(&self) -> &'static Dialect;

    /// What is left of the last block of numbers, where no other connection can have drawn a later one.
    fn spare_numbers(&mut self) -> Option<&mut Range<i64>> {
        None
    }

    async fn begin(&mut self, lock: Lock) -> Result<(), Failure>;

    /// The engine may hold it back until the next query or the commit, to save a round trip.
    fn write(&mut self, write: Write) -> Result<(), Failure>;

    /// Gives each query's rows, in one round trip.
    async fn query(&mut self, queries: Vec<Query>) -> Result<Vec<Vec<Row>>, Failure>;

    async fn script(&mut self, sql: &'static str) -> Result<(), Failure>;

    async fn commit(&mut self) -> Result<(), Failure>;
}
