//! Channel management.

use isbm_model::{Channel, ChannelType, ChannelUri, Token, Topic};

use super::{
    AUDIT, Broker,
    access::{Admission, AttemptError, ChannelAccess, is_visible},
    sessions::Closing,
};
use crate::{
    Caller, DeclaredTopic, Error, Id, Reservation, Role,
    settings::within,
    store::{ChannelRecord, StoreError},
    tokens::TokenRecord,
};

const MANAGE: Option<Role> = Some(Role::ManageChannels);

/// What a caller may know of a channel.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ChannelInfo {
    /// Tells it from every other channel, on any bus. It is no secret.
    pub id: Id,
    /// Its URI, type and description.
    pub channel: Channel,
    /// The topics that RC6 callers have declared.
    pub topics: Vec<DeclaredTopic>,
    /// How many tokens it has.
    pub tokens: usize,
}

impl ChannelInfo {
    /// About what it takes in a reply.
    fn bytes(&self) -> u64 {
        let entry = |name: &str, description: &Option<String>| {
            128 + name.len() + description.as_ref().map_or(0, String::len)
        };
        let topics = self.topics.iter().map(|topic| entry(topic.name.as_str(), &topic.description));
        (entry(self.channel.uri.as_str(), &self.channel.description) + topics.sum::<usize>()) as u64
    }

    fn of(record: &ChannelRecord) -> Self {
        Self {
            id: record.id,
            channel: record.channel.clone(),
            topics: record.topics.clone(),
            tokens: record.tokens.len(),
        }
    }
}

impl Broker {
    /// CreateChannel.
    pub async fn create_channel(
        &self,
        caller: &Caller,
        channel: Channel,
        tokens: &[Token],
    ) -> Result<(), Error> {
        if !caller.administrator && !self.0.settings.channel_creation {
            return Err(Error::Forbidden("Creating channels is turned off on this bus. Ask its operator."));
        }
        if !caller.may(MANAGE, channel.uri.as_str()) {
            caller.mark_refused();
            tracing::warn!(target: AUDIT, event = "refused", channel = ?channel.uri, lacks = "role");
            return Err(Error::Forbidden("These credentials may not create this channel."));
        }
        if channel.channel_type == ChannelType::Response
            && !caller.rules().has_response_channels
            && !caller.administrator
        {
            return Err(Error::parameter("ChannelType is Response; use Publication or Request"));
        }
        if self.0.settings.token_required && tokens.is_empty() {
            return Err(Error::parameter(
                "SecurityToken is missing, and every channel on this bus must have one",
            ));
        }
        let (uri, channel_type) = (channel.uri.clone(), channel.channel_type);
        let retains = caller.rules().reads_by_cursor && channel_type == ChannelType::Publication;
        match self
            .0
            .store
            .create_channel(ChannelRecord { retains, ..self.new_record(channel, tokens)? })
            .await
        {
            Ok(()) => {
                tracing::info!(target: AUDIT, event = "channel_created", channel = ?uri, tokens = tokens.len());
                Ok(())
            }
            Err(StoreError::Stale) if caller.rules().can_create_channel_twice => {
                match self.0.store.channel(uri.as_str()).await? {
                    Some(existing) if existing.channel.channel_type == channel_type => Ok(()),
                    _ => Err(Error::ChannelExists),
                }
            }
            Err(StoreError::Stale) => Err(Error::ChannelExists),
            Err(other) => Err(other.into()),
        }
    }

    pub(super) fn new_record(&self, channel: Channel, tokens: &[Token]) -> Result<ChannelRecord, Error> {
        let limits = &self.0.settings.limits;
        limits.check_name("ChannelURI", channel.uri.as_str())?;
        limits.check_text("ChannelDescription", channel.description.as_deref().unwrap_or_default())?;
        let tokens = self.token_records(tokens)?;
        Ok(ChannelRecord {
            id: Id::random(),
            revision: 1,
            channel,
            tokens,
            topics: Vec::new(),
            retains: false,
            private: false,
        })
    }

    /// Checks the tokens, and gives each distinct one as it is kept.
    fn token_records(&self, tokens: &[Token]) -> Result<Vec<TokenRecord>, Error> {
        let limits = &self.0.settings.limits;
        within("SecurityToken", tokens.len(), "entries", "tokens", limits.tokens)?;
        let mut records: Vec<TokenRecord> = Vec::new();
        for token in tokens {
            let (name, size) = match token {
                Token::Password { username, password } => {
                    (username.as_bytes(), username.len() + password.len())
                }
                Token::Bearer(text) | Token::JwtSubject(text) | Token::Principal(text) => {
                    (text.as_bytes(), text.len())
                }
                Token::Certificate(der) => (der.as_slice(), der.len()),
                _ => (&[][..], 0),
            };
            within("SecurityToken", size, "bytes", "text_bytes", limits.text_bytes)?;
            let record = self.0.keys.record(token).filter(|_| !name.is_empty());
            let record = record
                .ok_or_else(|| Error::parameter("SecurityToken is blank; give a username and a password"))?;
            if !records.iter().any(|known| known.fingerprint == record.fingerprint) {
                records.push(record);
            }
        }
        Ok(records)
    }

    fn some_token_records(&self, tokens: &[Token]) -> Result<Vec<TokenRecord>, Error> {
        if tokens.is_empty() {
            return Err(Error::parameter("SecurityToken is missing; give at least one"));
        }
        self.token_records(tokens)
    }

    /// GetChannel.
    pub async fn channel(&self, caller: &Caller, uri: &ChannelUri) -> Result<ChannelInfo, Error> {
        self.on_channel(caller, uri, None, |access| async move { Ok(ChannelInfo::of(&access.record)) }).await
    }

    /// The topics that a channel has a latest publication for, and those that were declared on it, in order.
    pub async fn topics_in_use(&self, caller: &Caller, uri: &ChannelUri) -> Result<Vec<Topic>, Error> {
        self.on_channel(caller, uri, None, |access| async move {
            if access.record.channel.channel_type != ChannelType::Publication {
                return Err(Error::WrongChannelType(ChannelType::Publication).into());
            }
            let mut topics = self.0.store.current_topics(access.expected).await?;
            topics.extend(access.record.topics.iter().map(|declared| declared.name.clone()));
            topics.sort_unstable();
            topics.dedup();
            Ok(topics)
        })
        .await
    }

    /// Like [`channels`](Self::channels), once the reservation covers the list.
    pub async fn channels_covered(
        &self,
        caller: &Caller,
        reservation: Option<&Reservation>,
    ) -> Result<Vec<ChannelInfo>, Error> {
        loop {
            let channels = self.channels(caller).await?;
            let bytes = channels.iter().map(ChannelInfo::bytes).sum();
            let Some(reservation) = reservation.filter(|reservation| !reservation.try_cover(Id::NIL, bytes))
            else {
                return Ok(channels);
            };
            drop(channels);
            reservation.cover(Id::NIL, bytes).await?;
        }
    }

    /// GetChannels: those that the caller could open, by URI.
    pub async fn channels(&self, caller: &Caller) -> Result<Vec<ChannelInfo>, Error> {
        let _listing = self.0.listing.lock().await;
        let shown = self.fingerprints(caller);
        let (mut channels, mut opened_any, mut hid_any) = (Vec::new(), false, false);
        for record in self
            .0
            .store
            .channels()
            .await?
            .iter()
            .filter(|record| !record.private && is_visible(record, caller))
        {
            match self.admit_with_tokens(caller, &shown, record, None).await? {
                Admission::Refused(_) => hid_any = true,
                entry => {
                    opened_any |= matches!(entry, Admission::With(_));
                    channels.push(ChannelInfo::of(record));
                }
            }
        }
        // The list tells a right password from a wrong one, as any other call does.
        if hid_any && !opened_any && (!shown.is_empty() || caller.has_digest()) {
            caller.mark_refused();
        }
        channels.sort_unstable_by(|a, b| a.channel.uri.cmp(&b.channel.uri));
        Ok(channels)
    }

    /// DeleteChannel.
    pub async fn delete_channel(&self, caller: &Caller, uri: &ChannelUri) -> Result<(), Error> {
        self.on_channel(caller, uri, MANAGE, |access| async move { Ok(self.delete(access.expected).await?) })
            .await?;
        tracing::info!(target: AUDIT, event = "channel_deleted", channel = ?uri);
        Ok(())
    }

    pub(super) async fn delete(&self, expected: crate::store::Precondition) -> Result<(), StoreError> {
        self.0.store.delete_channel(expected).await?;
        for session in self.0.cache.forget_channel(expected.channel) {
            self.0.waiters.wake(session);
        }
        Ok(())
    }

    /// AddSecurityTokens. A channel without tokens gets some only from the administrator, or if the settings allow it.
    pub async fn add_tokens(&self, caller: &Caller, uri: &ChannelUri, tokens: &[Token]) -> Result<(), Error> {
        let added = self.some_token_records(tokens)?;
        self.change_channel(caller, uri, |record| {
            if record.tokens.is_empty() && !caller.administrator && !self.0.settings.secure_open_channels {
                return Err(Error::OpenChannel);
            }
            for token in &added {
                if !record.tokens.iter().any(|known| known.fingerprint == token.fingerprint) {
                    record.tokens.push(token.clone());
                }
            }
            within(
                "The channel",
                record.tokens.len(),
                "tokens with these",
                "tokens",
                self.0.settings.limits.tokens,
            )
        })
        .await?;
        tracing::info!(target: AUDIT, event = "tokens_added", channel = ?uri, tokens = added.len());
        Ok(())
    }

    /// RemoveSecurityTokens: all of them or none.
    pub async fn remove_tokens(
        &self,
        caller: &Caller,
        uri: &ChannelUri,
        tokens: &[Token],
    ) -> Result<(), Error> {
        let removed = self.some_token_records(tokens)?;
        let changed = self.change_channel(caller, uri, |record| {
            let before = record.tokens.len();
            record.tokens.retain(|known| !removed.iter().any(|token| token.fingerprint == known.fingerprint));
            if before - record.tokens.len() < removed.len() {
                return Err(Error::UnknownToken);
            }
            if record.tokens.is_empty() && self.0.settings.token_required {
                return Err(Error::LastToken);
            }
            Ok(())
        });
        let left = changed.await?.tokens.len();
        tracing::info!(target: AUDIT, event = "tokens_removed", channel = ?uri, tokens = removed.len());
        if left == 0 {
            tracing::warn!(target: AUDIT, event = "channel_opened", channel = ?uri, "the last token is gone, so anyone can use the channel");
        }
        Ok(())
    }

    /// RC6's CreateTopic. One that exists is left as it is.
    pub async fn create_topic(
        &self,
        caller: &Caller,
        uri: &ChannelUri,
        topic: DeclaredTopic,
    ) -> Result<(), Error> {
        let limits = &self.0.settings.limits;
        limits.check_name("TopicName", topic.name.as_str())?;
        limits.check_text("TopicDescription", topic.description.as_deref().unwrap_or_default())?;
        self.change_channel(caller, uri, |record| {
            if !record.topics.iter().any(|known| known.name == topic.name) {
                record.topics.push(topic.clone());
            }
            within("The channel", record.topics.len(), "topics with this one", "topics", limits.topics)
        })
        .await?;
        tracing::info!(target: AUDIT, event = "topic_created", channel = ?uri, topic = ?topic.name);
        Ok(())
    }

    /// RC6's DeleteTopic, which also closes the sessions that RC6 callers opened on the topic.
    pub async fn delete_topic(&self, caller: &Caller, uri: &ChannelUri, topic: &Topic) -> Result<(), Error> {
        let changed = self.change_channel(caller, uri, |record| {
            let index = record.topics.iter().position(|known| known.name == *topic);
            record.topics.remove(index.ok_or_else(|| Error::UnknownTopic(topic.clone()))?);
            Ok(())
        });
        let channel = changed.await?.id;
        tracing::info!(target: AUDIT, event = "topic_deleted", channel = ?uri, topic = ?topic);
        let receivers = match self.0.store.receivers(channel, 0).await {
            Err(StoreError::Stale) => return Ok(()),
            receivers => receivers?.added,
        };
        for session in receivers.iter().filter(|session| {
            session.protocol.rules().declares_topics && session.spec.interest.named().contains(topic)
        }) {
            self.close_by_bus(session.id, "its topic was deleted", |_| Some(Closing::Now)).await?;
        }
        Ok(())
    }

    pub(super) async fn change_channel(
        &self,
        caller: &Caller,
        uri: &ChannelUri,
        change: impl Fn(&mut ChannelRecord) -> Result<(), Error>,
    ) -> Result<ChannelRecord, Error> {
        let change = &change;
        self.on_channel(caller, uri, MANAGE, |ChannelAccess { record, expected, .. }| async move {
            let revision = crate::store::next_version(record.revision, expected.now);
            let mut next = ChannelRecord { revision, ..ChannelRecord::clone(&record) };
            change(&mut next)?;
            self.0.store.update_channel(expected, next.clone()).await?;
            Ok::<_, AttemptError>(next)
        })
        .await
    }
}

/// Where the protocol declares topics, a caller may use only those that the channel has.
pub(super) fn check_declared(
    caller: &Caller,
    channel: &ChannelRecord,
    topics: &[Topic],
) -> Result<(), Error> {
    match topics.iter().find(|&topic| {
        caller.rules().declares_topics && !channel.topics.iter().any(|known| known.name == *topic)
    }) {
        Some(topic) => Err(Error::UnknownTopic(topic.clone())),
        None => Ok(()),
    }
}
