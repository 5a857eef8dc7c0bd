//! Changing the config of a running server.
//!
//! To make another key reloadable, add it to [`RELOADABLE_KEYS`] and `with_reloadable_keys_of`, and build what
//! it stands for in [`Reloadable::new`]. Handlers then get that from [`App::reloadable`].

use std::collections::BTreeSet;
use std::sync::Arc;

use isbm_broker::{AUDIT, Broker, Directory, PasswordDigest, SchemaRule, StoreFacts};
use isbm_model::Token;

use crate::access::{Identities, Security};
use crate::app::App;
use crate::declared_channels::DeclaredChannels;
use crate::{Config, Error, error_channel, schemas};

/// Any other key needs a restart.
const RELOADABLE_KEYS: [&str; 6] = ["admin", "allow_list", "channel", "identity", "schema", "when_full"];

/// All that is built from the reloadable keys. A reload replaces it as a whole.
pub(crate) struct Reloadable {
    pub identities: Identities,
    /// The level depends on whether there are roles.
    pub security: Security,
    channels: DeclaredChannels,
    schemas: Vec<Arc<SchemaRule>>,
}

impl Reloadable {
    /// Compiling a schema can take a second, for which no async thread should be held.
    pub async fn off_thread(config: &Config, store: StoreFacts) -> Result<Self, Error> {
        if config.keys.schema.is_empty() {
            return Self::new(config, store);
        }
        let config = config.clone();
        let built = tokio::task::spawn_blocking(move || Self::new(&config, store)).await;
        built.map_err(|cause| Error::start(cause.to_string()))?
    }

    fn new(config: &Config, store: StoreFacts) -> Result<Self, Error> {
        Ok(Self {
            security: Security::assess(config, store)?,
            identities: Identities::new(config)?,
            channels: DeclaredChannels::read(config)?,
            schemas: schemas::load(config)?,
        })
    }

    /// Finds what only the broker can refuse, and changes nothing.
    pub async fn check(&self, config: &Config, broker: &Broker) -> Result<(), Error> {
        self.channels.check(config, broker).await?;
        error_channel::check(config, broker).await
    }

    /// Gives the broker its part. After [`check`](Self::check), only trouble with the store makes it fail.
    pub async fn apply(&self, config: &Config, broker: &Broker) -> Result<(), Error> {
        broker.set_schemas(self.schemas.clone());
        self.channels.apply(config, broker).await?;
        error_channel::create(config, broker).await
    }
}

impl Directory for Reloadable {
    fn name_of(&self, tokens: &[Token], digests: &[PasswordDigest]) -> Option<String> {
        self.identities.name_of(tokens, digests)
    }
}

impl App {
    /// Takes the reloadable keys of `new`, and logs the outcome. A config with any mistake changes nothing.
    pub async fn reload(&self, new: Result<Config, Error>) {
        let checked = async {
            let new = new?;
            // The file must be fit for the next start, and its reloadable keys must fit the others that are in force.
            new.check().await?;
            let config = self.config.with_reloadable_keys_of(&new);
            let next = Reloadable::off_thread(&config, self.store_facts).await?;
            next.check(&config, &self.broker).await?;
            Ok::<_, Error>((config, next, self.config.keys_needing_restart(&new)))
        };
        let (config, next, needing_restart) = match checked.await {
            Ok(checked) => checked,
            Err(cause) => {
                tracing::error!(target: AUDIT, event = "config_refused", ?cause, "nothing was changed");
                return;
            }
        };
        let before = self.replace_reloadable(next);
        let now = self.reloadable();
        if before.identities.are_required && !now.identities.are_required {
            tracing::warn!(
                "the bus now answers any caller, since the config has neither roles nor `allow_list`"
            );
        }
        before.channels.warn_of_those_missing_from(&now.channels);
        for key in needing_restart {
            tracing::warn!(target: AUDIT, event = "restart_needed", key, "this key has changed, and keeps its old value until a restart");
        }
        match now.apply(&config, &self.broker).await {
            Ok(()) => tracing::info!(target: AUDIT, event = "config_reloaded"),
            Err(cause) => {
                tracing::error!(target: AUDIT, event = "config_reloaded_in_part", ?cause, "this channel and those after it were not updated; reload again");
            }
        }
    }
}

impl Config {
    fn with_reloadable_keys_of(&self, new: &Self) -> Self {
        let mut config = self.clone();
        config.keys.admin.clone_from(&new.keys.admin);
        config.keys.allow_list = new.keys.allow_list;
        config.keys.channel.clone_from(&new.keys.channel);
        config.keys.identity.clone_from(&new.keys.identity);
        config.keys.schema.clone_from(&new.keys.schema);
        config.keys.when_full = new.keys.when_full;
        config
    }

    /// Compares the two as they were written, so that a key which is added to the config later needs no line here.
    fn keys_needing_restart(&self, new: &Self) -> Vec<String> {
        let mut keys = changed_keys(&self.as_written, &new.as_written);
        keys.retain(|key| !RELOADABLE_KEYS.contains(&key.as_str()));
        keys
    }
}

/// The dotted names of the values that differ.
fn changed_keys(old: &toml::Table, new: &toml::Table) -> Vec<String> {
    let (mut changed, empty) = (Vec::new(), toml::Table::new());
    for key in old.keys().chain(new.keys()).collect::<BTreeSet<_>>() {
        let values = [old.get(key), new.get(key)];
        match values.map(|value| value.map_or(Some(&empty), toml::Value::as_table)) {
            _ if values[0] == values[1] => {}
            [Some(old), Some(new)] if !RELOADABLE_KEYS.contains(&key.as_str()) => {
                changed.extend(changed_keys(old, new).iter().map(|inner| format!("{key}.{inner}")));
            }
            _ => changed.push(key.clone()),
        }
    }
    changed
}
