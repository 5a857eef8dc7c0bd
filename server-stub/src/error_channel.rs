//! Creating the channel that `error_channel` names. The broker posts on it.

use isbm_broker::{Broker, Caller, OpenTo, Protocol};
use isbm_model::{Channel, ChannelType};

use crate::declared_channels::refusal;
use crate::{Config, Error};

const KEY: &str = "error_channel";

fn channel(config: &Config) -> Option<Channel> {
    let mut channel = Channel::new(config.keys.error_channel.clone()?, ChannelType::Publication);
    channel.description = Some("What went wrong on this bus".to_owned());
    Some(channel)
}

/// Finds what [`create`] would refuse, and changes nothing.
pub(crate) async fn check(config: &Config, broker: &Broker) -> Result<(), Error> {
    let Some(channel) = channel(config) else { return Ok(()) };
    if config
        .keys
        .channel
        .iter()
        .any(|entry| entry.uri == channel.uri && entry.channel_type != channel.channel_type)
    {
        return Err(config.error(KEY, "a [[channel]] declares it with another type; make that Publication"));
    }
    broker.check_declaration(&channel, None).await.map_err(|cause| refusal(config, KEY, &cause))
}

/// A channel that exists keeps its tokens.
pub(crate) async fn create(config: &Config, broker: &Broker) -> Result<(), Error> {
    let Some(channel) = channel(config) else { return Ok(()) };
    let refused = |cause| refusal(config, KEY, &cause);
    let surprise = match broker.declare_channel(&channel, None).await.map_err(refused)? {
        OpenTo::TokenHolders => return Ok(()),
        OpenTo::Nobody => "nobody can read the error channel",
        OpenTo::Anyone => {
            let all =
                broker.channels(&Caller::administrator().speaking(Protocol::Rc6)).await.map_err(refused)?;
            if all.iter().all(|other| other.tokens == 0) {
                return Ok(());
            }
            "the error channel has no token, and its events name the channels and topics that others' tokens hide"
        }
    };
    tracing::warn!(channel = ?channel.uri, "{surprise}; declare it in a [[channel]] with `tokens`");
    Ok(())
}
