//! The stores that outlive the process, and the ways into one: to serve it, to rotate its key, and to copy it.
//!
//! `sql` has the steps, `sqlite` and `postgres` run them, and `keys` has the master keys.

mod disk;
mod keys;
#[cfg(feature = "postgres")]
mod postgres;
mod sql;
#[cfg(feature = "sqlite")]
mod sqlite;

use std::sync::Arc;

use keys::{KeyLocation, Keyring};
pub use sql::Rotation;
use sql::{Context, Engine, SqlStore, Unlocked};

use super::{Location, OpenError, Store, StoreOptions};
use crate::{Settings, tokens::TokenKeys};

/// Who opens a store.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    /// It creates the store if need be.
    Server,
    /// It may run beside the servers, and needs the store to exist.
    Command,
}

struct Opened {
    store: SqlStore,
    unlocked: Unlocked,
    key_location: KeyLocation,
    /// Another process is known to be serving it.
    served: bool,
}

async fn open(options: &StoreOptions, settings: &Settings, role: Role) -> Result<Opened, OpenError> {
    let keyring = Arc::new(Keyring::new(options)?);
    let context = Arc::new(Context::new(settings.limits.clone()));
    let (engine, unlocked, served): (Box<dyn Engine>, _, _) = match &options.location {
        #[cfg(feature = "sqlite")]
        Location::File(path) => {
            let (engine, unlocked) = sqlite::Sqlite::open(path, role, keyring.clone(), context.clone())
                .await
                .map_err(|error| keyring.classify(error))?;
            let served = engine.served_by_another;
            (Box::new(engine), unlocked, served)
        }
        #[cfg(feature = "postgres")]
        Location::Postgres(url) => {
            let (engine, unlocked) = postgres::Postgres::open(url, role, keyring.clone(), context.clone())
                .await
                .map_err(|error| keyring.classify(error))?;
            (Box::new(engine), unlocked, false)
        }
        other => return Err(other.not_built()),
    };
    let key_location = keyring.key_location();
    let store = SqlStore::new(engine, context, keyring, &unlocked, options.encrypt_messages);
    Ok(Opened { store, unlocked, key_location, served })
}

pub(super) fn check(options: &StoreOptions) -> Result<(), OpenError> {
    #[cfg(feature = "postgres")]
    if let Location::Postgres(url) = &options.location {
        postgres::check_url(url)?;
    }
    Keyring::new(options).map(drop)
}

pub(crate) async fn serve(
    options: &StoreOptions,
    settings: &Settings,
) -> Result<(Box<dyn Store>, TokenKeys), OpenError> {
    let Opened { store, unlocked, key_location, .. } = open(options, settings, Role::Server).await?;
    // Discovery would claim a key manager that protects nothing.
    if key_location != KeyLocation::of(&unlocked.current_key) {
        store.shut_down(None).await;
        return Err(OpenError::new(
            "its key is still in the key file; move it to the PKCS#11 module with `isbm key rotate`",
        ));
    }
    if let Err(error) = store.recover().await {
        store.shut_down(None).await;
        return Err(OpenError::new(format!(
            "it cannot be recovered after a crash. {}",
            crate::Error::from(error)
        )));
    }
    Ok((Box::new(store), TokenKeys::derive(&unlocked.secret)))
}

impl StoreOptions {
    /// Protects the store with a new master key, whether or not servers are running. No key is destroyed, and
    /// a rotation that was cut off goes on where it was.
    ///
    /// The key is made in the PKCS#11 module if there is one, unless `into_key_file`.
    pub async fn rotate_key(&self, into_key_file: bool) -> Result<Rotation, OpenError> {
        let rotate = async {
            if self.location == Location::Memory {
                return Err(OpenError::new("it has no key; give the --store that the server uses"));
            }
            let settings = Settings::default();
            let Opened { store, unlocked, key_location, served } =
                open(self, &settings, Role::Command).await?;
            let to = if into_key_file { KeyLocation::File } else { key_location };
            let rotation = store.rotate(unlocked.secret, to, served, &settings.clock).await;
            store.shut_down(None).await;
            rotation
        };
        rotate.await.map_err(|error| error.about("rotate the key of", &self.location))
    }
}

#[cfg(feature = "sqlite")]
impl Location {
    /// Writes a copy of a SQLite store as it is at one moment, whether or not a server is using it. It blocks.
    pub fn back_up(&self, copy: &std::path::Path) -> Result<(), OpenError> {
        match self {
            Self::File(path) => sqlite::back_up(path, copy),
            Self::Postgres(_) => Err(OpenError::new("use pg_dump or pg_basebackup")),
            Self::Memory => Err(OpenError::new("it is not on disk; give the --store that the server uses")),
        }
        .map_err(|error| error.about("back up", self))
    }
}
