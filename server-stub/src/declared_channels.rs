//! The `[[channel]]` tables of the config: reading them, and making the store agree with them.

use std::collections::{HashMap, HashSet};

use isbm_broker::{Broker, OpenTo, WhenFull};
use isbm_model::{Channel, ChannelUri, Token};

use crate::{Config, Error};

pub(crate) struct DeclaredChannels {
    declared: Vec<Declared>,
    when_full: WhenFull,
    when_full_by_channel: HashMap<ChannelUri, WhenFull>,
}

struct Declared {
    /// Its place in the config, for error messages.
    key: String,
    channel: Channel,
    /// `None` where the table has no `tokens`, and so leaves the channel's alone.
    tokens: Option<Vec<Token>>,
}

impl DeclaredChannels {
    pub fn read(config: &Config) -> Result<Self, Error> {
        let (mut declared, mut uris, mut when_full_by_channel) = (Vec::new(), HashSet::new(), HashMap::new());
        for (entry, number) in config.keys.channel.iter().zip(1..) {
            let key = format!("channel[{number}]");
            let tokens = entry.tokens.as_ref().map(|tokens| read_tokens(config, &key, tokens)).transpose()?;
            if tokens.is_none() && config.keys.token_required {
                return Err(config.error(&key, "give it `tokens`, since `token_required` is on"));
            }
            if !uris.insert(&entry.uri) {
                return Err(config.error(&key, format!("{:?} is declared twice; keep one", entry.uri)));
            }
            when_full_by_channel.extend(entry.when_full.map(|own| (entry.uri.clone(), own)));
            let mut channel = Channel::new(entry.uri.clone(), entry.channel_type);
            channel.description.clone_from(&entry.description);
            declared.push(Declared { key, channel, tokens });
        }
        Ok(Self { declared, when_full: config.keys.when_full, when_full_by_channel })
    }

    /// Finds any table that the broker would refuse, and changes nothing.
    pub async fn check(&self, config: &Config, broker: &Broker) -> Result<(), Error> {
        for Declared { key, channel, tokens } in &self.declared {
            let checked = broker.check_declaration(channel, tokens.as_deref()).await;
            checked.map_err(|cause| refusal(config, key, &cause))?;
        }
        Ok(())
    }

    /// Creates the channels that are missing. One that exists keeps its sessions and messages, and takes the
    /// declared tokens in place of its own.
    pub async fn apply(&self, config: &Config, broker: &Broker) -> Result<(), Error> {
        broker.set_when_full(self.when_full, self.when_full_by_channel.clone());
        for Declared { key, channel, tokens } in &self.declared {
            let declared = broker.declare_channel(channel, tokens.as_deref()).await;
            let surprise = match (declared.map_err(|cause| refusal(config, key, &cause))?, tokens) {
                (OpenTo::Nobody, _) => {
                    "nobody can use this channel, since the config has left it no token; give it one in `tokens`"
                }
                (OpenTo::Anyone, Some(_)) => {
                    "anyone can use this channel, since it has never had a token in this store; if that is meant, leave out `tokens = []`"
                }
                (OpenTo::TokenHolders, None) => {
                    "this channel keeps the tokens that it has in the store, since the config names none; `tokens = []` revokes them"
                }
                _ => continue,
            };
            tracing::warn!(channel = ?channel.uri, "{surprise}");
        }
        Ok(())
    }

    /// Deleting a table does not delete its channel, and the operator may believe that it does.
    pub fn warn_of_those_missing_from(&self, later: &Self) {
        let kept: HashSet<_> = later.declared.iter().map(|declared| &declared.channel.uri).collect();
        for Declared { channel, .. } in self.declared.iter().filter(|old| !kept.contains(&old.channel.uri)) {
            tracing::warn!(
                channel = ?channel.uri,
                "this channel is no longer in the config, but it stays, with its tokens; `isbm status delete-channel` deletes it"
            );
        }
    }
}

fn read_tokens(
    config: &Config,
    key: &str,
    entries: &[crate::config::TokenEntry],
) -> Result<Vec<Token>, Error> {
    let mut tokens = Vec::new();
    for (entry, number) in entries.iter().zip(1..) {
        let key = format!("{key}.tokens[{number}]");
        let [token] = entry.tokens(config, &key)?.try_into().map_err(|_| {
            config.error(
                &key,
                "give one of `username` with `password`, `bearer`, `jwt_subject`, `certificate` and `principal`",
            )
        })?;
        tokens.push(token);
    }
    Ok(tokens)
}

/// Trouble with the store is no fault of the config, and a supervisor should try again.
pub(crate) fn refusal(config: &Config, key: &str, cause: &isbm_broker::Error) -> Error {
    let error = config.error(key, cause);
    if cause.fault_kind().is_some() { error } else { Error::start(error.to_string()) }
}
