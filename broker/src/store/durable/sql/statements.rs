//! The two kinds of statement that steps run.
//!
//! A [`Query`] gives rows. It is SQL text that both engines understand, with the parameters `$1`, `$2` and so on.
//!
//! A [`Write`] changes rows by their key, and gives nothing back. It is a description, not text, because the
//! engines run it differently: SQLite once for each row, and PostgreSQL in one statement for all the rows.

use super::Value;

pub(crate) struct Query {
    pub sql: &'static str,
    /// Where the first argument is a list, `sql` takes the whole list, which suits PostgreSQL. This text takes one
    /// item of it, and SQLite runs it for each.
    #[cfg_attr(not(feature = "sqlite"), expect(dead_code))]
    pub sql_for_one_item: Option<&'static str>,
    pub arguments: Vec<Value>,
    #[cfg_attr(not(feature = "postgres"), expect(dead_code))]
    pub changes_rows: bool,
}

impl Query {
    /// Whether it asks about an empty list, and so need not be run.
    pub fn is_empty(&self) -> bool {
        matches!(self.arguments.first(), Some(Value::List(items)) if items.is_empty())
    }
}

macro_rules! values {
    ($($value:expr),* $(,)?) => { vec![$($crate::store::durable::sql::Value::from($value)),*] };
}
pub(crate) use values;

/// A query that changes nothing.
///
/// `query!("… WHERE id = $1", id)` is the plain form. `query!(["… WHERE id", in ids, "AND x = $2"], x)` asks about
/// the rows whose `id` is any of `ids`. The list is `$1`.
macro_rules! query {
    ([$before:expr, in $list:expr $(, $after:expr)?] $(, $value:expr)* $(,)?) => {
        $crate::store::durable::sql::Query {
            sql: concat!($before, " = ANY($1) " $(, $after)?),
            sql_for_one_item: Some(concat!($before, " = $1 " $(, $after)?)),
            arguments: $crate::store::durable::sql::values![
                $crate::store::durable::sql::Value::list($list) $(, $value)*
            ],
            changes_rows: false,
        }
    };
    ($sql:expr $(, $value:expr)* $(,)?) => {
        $crate::store::durable::sql::Query {
            sql: $sql,
            sql_for_one_item: None,
            arguments: $crate::store::durable::sql::values![$($value),*],
            changes_rows: false,
        }
    };
}
pub(crate) use query;

/// A query that changes rows. It has the same forms as `query!`.
macro_rules! modify {
    ($($query:tt)*) => {
        $crate::store::durable::sql::Query { changes_rows: true, ..$crate::store::durable::sql::query!($($query)*) }
    };
}
pub(crate) use modify;

/// One statement and the rows to run it for. No two may have the same key, since PostgreSQL takes them at once.
pub(crate) struct Write {
    pub statement: &'static WriteStatement,
    pub rows: Vec<Vec<Value>>,
}

/// `writes.rs` has all of these.
pub(crate) struct WriteStatement {
    pub table: &'static str,
    pub action: Action,
}

type Columns = &'static [&'static str];

pub(crate) enum Action {
    /// A row has a value for each of `columns`. `on_conflict` is a whole `ON CONFLICT` clause, or empty.
    Insert { columns: Columns, on_conflict: &'static str },
    /// An insert whose last column is a payload, which may be many megabytes.
    InsertPayload { columns: Columns },
    /// A row has the values of `key`, and then those of `set`.
    Update { key: Columns, set: Columns },
    /// A row has the values of `key`.
    Delete { key: Columns },
    /// A delete by `key` and the column `position`. A row has the values of `key`, a first position and a last one.
    /// Messages that were posted together have consecutive positions, and deleting them as one run is much faster.
    DeleteRun { key: Columns },
}

impl WriteStatement {
    /// Writes that are made together run in this order: inserts, updates, deletes.
    pub fn rank(&self) -> u8 {
        match self.action {
            Action::Insert { .. } | Action::InsertPayload { .. } => 0,
            Action::Update { .. } => 1,
            Action::Delete { .. } | Action::DeleteRun { .. } => 2,
        }
    }

    /// Tells this statement from the others, for a cache of their texts.
    pub fn address(&'static self) -> usize {
        std::ptr::from_ref(self).addr()
    }

    /// The SQL for one row, with a parameter for each value.
    pub fn sql_for_one_row(&self) -> String {
        self.sql(None, |number| format!("${number}"))
    }

    /// The SQL for many rows, with an array for each parameter.
    #[cfg(feature = "postgres")]
    pub fn sql_for_arrays(&self, parameters: usize) -> String {
        let list = |prefix| {
            (1..=parameters).map(|number| format!("{prefix}{number}")).collect::<Vec<_>>().join(", ")
        };
        self.sql(Some(format!("unnest({}) v({})", list("$"), list("c"))), |number| format!("v.c{number}"))
    }

    /// `value` gives the SQL for a row's first, second or later value. `source` is the table that those come from.
    fn sql(&self, source: Option<String>, value: impl Fn(usize) -> String) -> String {
        let table = self.table;
        let joined =
            |keyword| source.as_ref().map_or_else(String::new, |source| format!("{keyword} {source}"));
        let equations = |columns: Columns, skipped: usize, separator| {
            let equation = |(index, column)| format!("{column} = {}", value(skipped + index + 1));
            columns.iter().enumerate().map(equation).collect::<Vec<_>>().join(separator)
        };
        let insert = |columns: Columns, on_conflict| {
            let values = (1..=columns.len()).map(&value).collect::<Vec<_>>().join(", ");
            let rows = match &source {
                Some(source) => format!("SELECT {values} FROM {source}"),
                None => format!("VALUES ({values})"),
            };
            format!("INSERT INTO {table} ({}) {rows} {on_conflict}", columns.join(", "))
        };
        match self.action {
            Action::Insert { columns, on_conflict } => insert(columns, on_conflict),
            Action::InsertPayload { columns } => insert(columns, ""),
            Action::Update { key, set } => {
                let (set, key) = (equations(set, key.len(), ", "), equations(key, 0, " AND "));
                format!("UPDATE {table} SET {set} {} WHERE {key}", joined("FROM"))
            }
            Action::Delete { key } => {
                format!("DELETE FROM {table} {} WHERE {}", joined("USING"), equations(key, 0, " AND "))
            }
            Action::DeleteRun { key } => {
                let run = format!("position BETWEEN {} AND {}", value(key.len() + 1), value(key.len() + 2));
                let and = if key.is_empty() { "" } else { "AND" };
                format!(
                    "DELETE FROM {table} {} WHERE {} {and} {run}",
                    joined("USING"),
                    equations(key, 0, " AND ")
                )
            }
        }
    }
}
