//! What the operator's config says of channels. It can say so again, and differently, while the bus runs.

use std::collections::HashMap;

use isbm_model::{Channel, ChannelUri, Token};

use super::{AUDIT, Broker};
use crate::{
    Caller, Error, WhenFull,
    store::{ChannelRecord, StoreError},
    tokens::TokenRecord,
};

/// Who can use a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenTo {
    /// It needs no token.
    Anyone,
    /// Those who show one of its tokens.
    TokenHolders,
    /// It needs a token, and has none that a caller could show.
    Nobody,
}

/// The `when_full` settings that are in force.
pub(super) struct WhenFullRules {
    pub default: WhenFull,
    pub by_channel: HashMap<ChannelUri, WhenFull>,
}

impl Broker {
    /// Replaces the `when_full` and `when_full_by_channel` that the bus was made with.
    pub fn set_when_full(&self, default: WhenFull, by_channel: HashMap<ChannelUri, WhenFull>) {
        *self.0.when_full.write() = WhenFullRules { default, by_channel };
    }

    /// Finds what [`declare_channel`](Self::declare_channel) would refuse, and changes nothing.
    pub async fn check_declaration(&self, channel: &Channel, tokens: Option<&[Token]>) -> Result<(), Error> {
        self.new_record(channel.clone(), tokens.unwrap_or_default())?;
        let stored = self.0.store.channel(channel.uri.as_str()).await?;
        stored.map_or(Ok(()), |stored| check_type(&stored, channel))
    }

    /// Creates a channel, or makes `tokens` the only ones of the channel that exists. With `None` it keeps its own.
    ///
    /// A declaration never opens a secured channel: with an empty list, nobody can use it.
    pub async fn declare_channel(
        &self,
        channel: &Channel,
        tokens: Option<&[Token]>,
    ) -> Result<OpenTo, Error> {
        let (uri, new) = (&channel.uri, self.new_record(channel.clone(), tokens.unwrap_or_default())?);
        let stored = match self.0.store.channel(uri.as_str()).await? {
            Some(stored) => stored,
            None => match self.0.store.create_channel(new.clone()).await {
                Ok(()) => {
                    tracing::info!(target: AUDIT, event = "channel_created", channel = ?uri, tokens = new.tokens.len());
                    return Ok(self.open_to(&new.tokens));
                }
                // Another server was first.
                Err(StoreError::Stale) => {
                    self.0.store.channel(uri.as_str()).await?.ok_or(StoreError::Stale)?
                }
                Err(other) => return Err(other.into()),
            },
        };
        check_type(&stored, channel)?;
        let wanted = match tokens {
            Some([]) if !stored.tokens.is_empty() => vec![self.unprovable_token()],
            Some([_, ..]) => new.tokens,
            _ => return Ok(self.open_to(&stored.tokens)),
        };
        // A server must start on a full disk too, so nothing is written without need.
        if !wanted
            .iter()
            .map(|token| token.fingerprint)
            .eq(stored.tokens.iter().map(|token| token.fingerprint))
        {
            self.change_channel(&Caller::administrator(), uri, |record| {
                record.tokens.clone_from(&wanted);
                Ok(())
            })
            .await?;
            tracing::info!(target: AUDIT, event = "tokens_replaced", channel = ?uri, tokens = tokens.map_or(0, <[_]>::len));
        }
        Ok(self.open_to(&wanted))
    }

    /// Keeps a channel secured, on every server of its store. No credentials have this fingerprint.
    fn unprovable_token(&self) -> TokenRecord {
        TokenRecord { fingerprint: self.0.keys.hash([&b"no token"[..]]), password: None }
    }

    fn open_to(&self, tokens: &[TokenRecord]) -> OpenTo {
        match tokens {
            [] if !self.0.settings.token_required => OpenTo::Anyone,
            _ if tokens.iter().all(|token| *token == self.unprovable_token()) => OpenTo::Nobody,
            _ => OpenTo::TokenHolders,
        }
    }
}

fn check_type(stored: &ChannelRecord, declared: &Channel) -> Result<(), Error> {
    match stored.channel.channel_type {
        same if same == declared.channel_type => Ok(()),
        other => Err(Error::parameter(format!(
            "the store has it as a {other} channel; declare that type, or delete the channel first"
        ))),
    }
}
