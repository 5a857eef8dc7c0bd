//! Statements and values in PostgreSQL's terms.

use std::{borrow::Cow, error::Error};

use bytes::BytesMut;
use tokio_postgres::{
    Client,
    types::{IsNull, ToSql, Type, to_sql_checked},
};

use crate::{
    id::FastMap,
    store::durable::sql::{Failure, Row, Value, Write},
};

pub(super) enum Statement {
    /// Any number of statements, without parameters or results.
    Script(Cow<'static, str>),
    WithValues(Cow<'static, str>, Vec<Value>),
}

impl Statement {
    /// One statement that writes all the rows. For more than one, it takes an array for each parameter.
    pub fn for_write(Write { statement, mut rows }: Write) -> Self {
        if rows.len() == 1 {
            return Self::WithValues(statement.sql_for_one_row().into(), rows.swap_remove(0));
        }
        let mut columns = vec![Vec::new(); rows.first().map_or(0, Vec::len)];
        for row in rows {
            columns.iter_mut().zip(row).for_each(|(column, value)| column.push(value));
        }
        Self::WithValues(
            statement.sql_for_arrays(columns.len()).into(),
            columns.into_iter().map(Value::List).collect(),
        )
    }

    pub fn bytes(&self) -> u64 {
        fn size(value: &Value) -> u64 {
            match value {
                Value::Blob(Some(bytes)) => bytes.len() as u64,
                Value::List(items) => items.iter().map(size).sum(),
                _ => 0,
            }
        }
        if let Self::WithValues(_, values) = self { values.iter().map(size).sum() } else { 0 }
    }

    /// Runs it in its prepared form if it has one, and otherwise as an unnamed statement.
    pub async fn send(
        &self,
        client: &Client,
        prepared: &PreparedStatements,
    ) -> Result<Vec<tokio_postgres::Row>, tokio_postgres::Error> {
        match self {
            Self::Script(sql) => client.batch_execute(sql).await.map(|()| Vec::new()),
            Self::WithValues(sql, values) => match prepared.0.get(&**sql) {
                Some(statement) => {
                    client.query(statement, &values.iter().map(|value| value as _).collect::<Vec<_>>()).await
                }
                None => {
                    let typed: Vec<_> = values.iter().map(|value| (value as _, type_of(value))).collect();
                    client.query_typed(sql, &typed).await
                }
            },
        }
    }
}

/// The statements that one connection has prepared, by their SQL.
#[derive(Default)]
pub(super) struct PreparedStatements(FastMap<String, tokio_postgres::Statement>);

impl PreparedStatements {
    /// Prepares those of `statements` that are new to the connection.
    pub async fn add(
        &mut self,
        client: &Client,
        statements: &[Statement],
    ) -> Result<(), tokio_postgres::Error> {
        for statement in statements {
            if let Statement::WithValues(sql, values) = statement
                && !self.0.contains_key(&**sql)
            {
                let types: Vec<_> = values.iter().map(type_of).collect();
                self.0.insert(sql.to_string(), client.prepare_typed(sql, &types).await?);
            }
        }
        Ok(())
    }
}

fn type_of(value: &Value) -> Type {
    match value {
        Value::Int(_) => Type::INT8,
        Value::Text(_) => Type::TEXT,
        Value::Blob(_) | Value::Key(_) => Type::BYTEA,
        Value::List(items) => match items.first() {
            Some(Value::Int(_)) => Type::INT8_ARRAY,
            Some(Value::Text(_)) => Type::TEXT_ARRAY,
            _ => Type::BYTEA_ARRAY,
        },
    }
}

impl ToSql for Value {
    fn to_sql(&self, declared: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        match self {
            Self::Int(number) => number.to_sql(declared, out),
            Self::Text(text) => text.as_deref().to_sql(declared, out),
            Self::Blob(bytes) => {
                // Otherwise the few bytes that follow a large body would make the buffer double.
                out.reserve(bytes.as_ref().map_or(0, |bytes| bytes.len() + 256));
                bytes.as_deref().to_sql(declared, out)
            }
            Self::Key(bytes) => bytes.as_slice().to_sql(declared, out),
            Self::List(items) => items.to_sql(declared, out),
        }
    }

    /// Each is declared with its own type.
    fn accepts(_: &Type) -> bool {
        true
    }

    to_sql_checked!();
}

pub(super) fn read_row(row: &tokio_postgres::Row) -> Result<Row, Failure> {
    let read = |(index, column): (usize, &tokio_postgres::Column)| {
        Ok(match *column.type_() {
            Type::TEXT => Value::Text(row.try_get::<_, Option<&str>>(index)?.map(Into::into)),
            Type::BYTEA => row.try_get::<_, Option<&[u8]>>(index)?.map_or(Value::Blob(None), Value::blob),
            _ => Value::Int(row.try_get(index)?),
        })
    };
    row.columns().iter().enumerate().map(read).collect::<Result<_, Failure>>().map(Row::new)
}
