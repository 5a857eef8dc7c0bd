//! A server on any store, which can be restarted.

use std::time::Duration;

use isbm_server::Server;
use tempfile::TempDir;

use super::wire::Peer;
use crate::rig::{Caller, start};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Store {
    Memory,
    Sqlite,
    Postgres,
}

impl Store {
    /// The config of a new, empty store whose files go in `folder`.
    pub async fn config(self, folder: &TempDir) -> String {
        let location = match self {
            Self::Memory => return String::new(),
            Self::Sqlite => folder.path().join("bus.db").display().to_string(),
            Self::Postgres => tokio::task::spawn_blocking(isbm_test_postgres::new_database).await.unwrap(),
        };
        format!("store = '{location}'\nkey_file = '{}'\n", folder.path().join("bus.key").display())
    }
}

pub struct Plant {
    pub server: Server,
    /// A stranger who speaks REST.
    pub rest: Caller,
    /// A stranger who speaks the older protocols, in SOAP 1.2.
    pub peer: Peer,
    config: String,
    folder: TempDir,
}

impl Plant {
    /// With the open publication channel `/c`, unless the config rules that out.
    pub async fn start(store: Store, config: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let config =
            format!("{}{config}\n[[channel]]\nuri = '/c'\ntype = 'Publication'", store.config(&folder).await);
        Self::open(config, folder).await
    }

    async fn open(config: String, folder: TempDir) -> Self {
        let (server, rest) = start(&config).await;
        Self { peer: Peer::new(server.url()), server, rest, config, folder }
    }

    /// The port changes, but a peer goes by an address's path alone.
    pub async fn restart(self) -> Self {
        self.server.shut_down().await;
        Self::open(self.config, self.folder).await
    }

    pub fn advance(&self, seconds: u64) {
        self.server.advance_clock(Duration::from_secs(seconds));
    }
}
