//! Checking a store's version and key, and creating or migrating its tables.

use std::sync::Arc;

use super::{
    Database, Failure, Lock, VERSION, Write, modify, query, rows::MasterKeysRow, values, writes::INSERT_STORE,
};
use crate::{
    OpenError,
    cipher::Secret,
    store::durable::{Role, keys::Keyring},
};

/// A store that is of this release's version, and whose key is at hand.
pub(crate) struct Unlocked {
    pub secret: Secret,
    pub current_key: Arc<str>,
    pub(super) shared: bool,
}

impl From<Failure> for OpenError {
    fn from(failure: Failure) -> Self {
        match failure.kind {
            super::FailureKind::Damaged => {
                Self::new(format!("it is damaged ({}); restore a backup", failure.cause))
            }
            super::FailureKind::Unavailable => Self::new(failure.cause),
            _ => Self::new(format!("its disk is full ({}); free some space", failure.cause)),
        }
    }
}

/// Checks the store's version and key, creates or migrates its tables if need be, and unwraps its secret. Nothing is
/// written to a store that exists until its version and key are known to be right.
pub(crate) async fn unlock(
    database: &mut dyn Database,
    keyring: &Arc<Keyring>,
    role: Role,
) -> Result<Unlocked, OpenError> {
    loop {
        database.begin(Lock::Shared).await?;
        let found = inspect(database).await?;
        database.commit().await?;

        let version = found.as_ref().map_or(0, |(version, _)| *version);
        let mut first_keys = None;
        if let Some((_, MasterKeysRow { current, wrapped_secret, .. })) = found {
            let current_key = current.clone();
            let secret = keyring.off_thread(move |keyring| keyring.unwrap(&current, &wrapped_secret)).await;
            let secret = secret.map_err(OpenError::new)?;
            if version == VERSION {
                return Ok(Unlocked { secret, current_key, shared: database.dialect().shared });
            }
        } else if role == Role::Command {
            return Err(OpenError::new("it holds no ISBM store"));
        } else {
            let make = |keyring: &Keyring| {
                if let Some(key_file) = keyring.existing_file() {
                    tracing::warn!(
                        ?key_file,
                        "the store is missing or empty though its key file exists, so a new, empty bus is started; if \
                         there was one before, stop the server, and check `store` or restore a backup"
                    );
                }
                let id = keyring.first_key()?;
                Ok::<_, String>((keyring.wrap(&id, &rand::random())?, id))
            };
            first_keys = Some(keyring.off_thread(make).await.map_err(OpenError::new)?);
        }

        database.begin(Lock::Everything).await?;
        // Another server that started at the same time may have been first.
        if inspect(database).await?.map_or(0, |(version, _)| version) == version {
            for script in database.dialect().migrations.into_iter().skip(version as usize) {
                database.script(script).await?;
            }
            match first_keys {
                Some((wrapped, id)) => {
                    let rows = vec![values![VERSION, id, bytes::Bytes::from(wrapped)]];
                    database.write(Write { statement: &INSERT_STORE, rows })?;
                }
                None => {
                    drop(database.query(vec![modify!("UPDATE isbm_store SET version = $1", VERSION)]).await?)
                }
            }
        }
        database.commit().await?;
    }
}

/// The store's version and keys, or `None` where the database has no store yet.
async fn inspect(database: &mut dyn Database) -> Result<Option<(i64, MasterKeysRow)>, OpenError> {
    let has_tables = database.dialect().has_tables;
    let mut query =
        async |sql| Ok::<_, Failure>(database.query(vec![query!(sql)]).await?.pop().unwrap_or_default());
    if query(has_tables).await?.is_empty() {
        return Ok(None);
    }
    // The version is asked for alone, since a later release may have changed the other columns.
    match query("SELECT version FROM isbm_store").await?.pop().map(|mut row| row.take::<i64>()).transpose()? {
        Some(1..=VERSION) => Ok(Some(MasterKeysRow::read(query(MasterKeysRow::SELECT).await?)?)),
        Some(version) if version > VERSION => Err(OpenError::new(format!(
            "it is from a newer release (its format is version {version}, and this release reads up to \
             {VERSION}); upgrade this server"
        ))),
        _ => Err(Failure::damaged("it has no version").into()),
    }
}
