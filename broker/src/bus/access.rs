//! Who may take a step, checked on every call.
//!
//! Whoever lacks a channel's token or the role gets the very reply of a channel or session that does not
//! exist, before any check of its type.

use std::sync::{Arc, atomic::Ordering};

use isbm_model::{ChannelType, ChannelUri};

use super::{AUDIT, Broker, directory::KnownSession};
use crate::{
    Caller, Error, Id, Role, SessionKind,
    store::{ChannelRecord, Guard, StoreError},
    tokens::Fingerprint,
};

/// How often a step is decided anew because the channel changed under it.
pub(super) const ATTEMPTS: usize = 100;

/// Why a step was not taken.
pub(super) enum Halt {
    /// Decide anew, on a fresh view.
    Stale,
    Refused(Error),
}

impl From<StoreError> for Halt {
    fn from(error: StoreError) -> Self {
        if error == StoreError::Stale { Self::Stale } else { Self::Refused(error.into()) }
    }
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

/// A channel that the caller may act on.
pub(super) struct ChannelPass {
    pub record: Arc<ChannelRecord>,
    pub guard: Guard,
    /// The token that let the caller in, where one was needed.
    pub token: Option<Fingerprint>,
}

/// A session that the caller may act on.
pub(super) struct SessionPass {
    pub session: Arc<KnownSession>,
    pub channel: Arc<ChannelRecord>,
    pub guard: Guard,
}

impl SessionPass {
    pub fn id(&self) -> Id {
        self.session.record.id
    }
}

pub(super) enum Entry {
    Open,
    With(Fingerprint),
    Refused(&'static str),
}

impl Broker {
    /// Takes `step` on the channel as it is in the store now.
    pub(super) async fn on_channel<T, F: Future<Output = Result<T, Halt>>>(
        &self,
        caller: &Caller,
        uri: &ChannelUri,
        role: Option<Role>,
        step: impl Fn(ChannelPass) -> F,
    ) -> Result<T, Error> {
        self.0.settings.limits.check_name("ChannelURI", uri.as_str())?;
        for _ in 0..ATTEMPTS {
            let found = self.0.store.channel(uri.as_str()).await?;
            let Some(record) = found.filter(|record| is_visible(record, caller)) else {
                tracing::info!(target: AUDIT, event = "unknown_channel", channel = ?uri);
                return Err(Error::NoChannel);
            };
            let token = match self.entry(caller, &record, role).await? {
                Entry::Open => None,
                Entry::With(token) => Some(token),
                Entry::Refused(why) => return Err(refuse(caller, &record, why, Error::NoChannel)),
            };
            match step(ChannelPass { guard: record.guard(self.now()), record, token }).await {
                Ok(value) => return Ok(value),
                Err(Halt::Refused(error)) => return Err(error),
                Err(Halt::Stale) => {}
            }
        }
        Err(StoreError::Stale.into())
    }

    /// Takes `step` on a session of one of `kinds`. The first try goes by what this process remembers.
    pub(super) async fn on_session<T, F: Future<Output = Result<T, Halt>>>(
        &self,
        caller: &Caller,
        session: &str,
        kinds: &[SessionKind],
        step: impl Fn(SessionPass) -> F,
    ) -> Result<T, Error> {
        let id = Id::parse(session).ok_or(Error::NoSession)?;
        let mut remembered = self.0.directory.session(id);
        for _ in 0..ATTEMPTS {
            let fresh = remembered.is_none();
            let session = match remembered.take() {
                Some(session) => session,
                None => self.look_up(id).await?.ok_or(Error::NoSession)?,
            };
            let (channel, kind, now) = (session.channel.record(), session.record.spec.kind, self.now());
            let refusal = match self.entry(caller, &channel, Some(kind.role())).await? {
                Entry::Refused(_) if !fresh => continue,
                Entry::Refused(why) => refuse(caller, &channel, why, Error::NoSession),
                _ if session.schedule.has_ended(now) => Error::NoSession,
                _ if !kinds.contains(&kind) => Error::WrongSessionKind(kind),
                _ => {
                    if !caller.administrator {
                        session.mark_used(now);
                    }
                    match step(SessionPass { guard: channel.guard(now), session, channel }).await {
                        Ok(value) => return Ok(value),
                        Err(Halt::Stale) => continue,
                        // The one refusal by a step that rests on the remembered channel.
                        Err(Halt::Refused(error @ Error::UnknownTopic(_))) => error,
                        Err(Halt::Refused(error)) => return Err(error),
                    }
                }
            };
            if fresh {
                return Err(refusal);
            }
        }
        Err(StoreError::Stale.into())
    }

    pub(super) async fn look_up(&self, id: Id) -> Result<Option<Arc<KnownSession>>, Error> {
        let mut open = self.0.store.session(id).await?;
        if let Some(later) = open.as_ref().and_then(|open| self.0.directory.revision_after(&open.channel)) {
            // Either a change overtook the read, or the database has gone back. A second read tells which.
            open = self.0.store.session(id).await?;
            open.iter().for_each(|open| self.0.directory.take_back(later, &open.channel));
        }
        if open.is_none() {
            self.0.directory.forget_session(id);
        }
        Ok(open.map(|open| self.0.directory.learn_session(open, self.now())))
    }

    async fn entry(
        &self,
        caller: &Caller,
        channel: &ChannelRecord,
        role: Option<Role>,
    ) -> Result<Entry, Error> {
        if channel.tokens.is_empty() || caller.administrator {
            return self.entry_with(caller, &[], channel, role).await;
        }
        self.entry_with(caller, &self.fingerprints(caller), channel, role).await
    }

    pub(super) fn fingerprints(&self, caller: &Caller) -> Vec<Fingerprint> {
        caller.tokens.iter().filter_map(|token| self.0.keys.fingerprint(token)).collect()
    }

    pub(super) async fn entry_with(
        &self,
        caller: &Caller,
        shown: &[Fingerprint],
        channel: &ChannelRecord,
        role: Option<Role>,
    ) -> Result<Entry, Error> {
        if caller.administrator {
            return Ok(Entry::Open);
        }
        // A private channel's URI is the server's own choice, so no grant could name it.
        if !channel.private && !caller.may(role, channel.channel.uri.as_str()) {
            return Ok(Entry::Refused("role"));
        }
        if channel.tokens.is_empty() {
            // It may date from before the setting, and must not stay a way in.
            let closed = self.0.settings.token_required && !channel.private;
            return Ok(if closed { Entry::Refused("channel without a token") } else { Entry::Open });
        }
        if let Some(token) = channel.tokens.iter().find(|token| shown.contains(&token.fingerprint)) {
            return Ok(Entry::With(token.fingerprint));
        }
        let Some(digest) = &caller.digest else { return Ok(Entry::Refused("token")) };
        let Some(token) = self.0.keys.match_digest(&channel.tokens, digest) else {
            return Ok(Entry::Refused("token"));
        };
        Ok(if self.claim_nonce(caller).await? { Entry::With(token) } else { Entry::Refused("reused nonce") })
    }

    /// Whether the caller's digest is seen for the first time, on any server. Asking again within one call
    /// gives the same answer. The broker asks by itself for a channel's tokens.
    pub async fn claim_nonce(&self, caller: &Caller) -> Result<bool, Error> {
        let Some(digest) = &caller.digest else { return Ok(false) };
        if caller.nonce_claimed.load(Ordering::Relaxed) {
            return Ok(true);
        }
        // The digest's input has no separators, so the same proof could come again with its nonce cut elsewhere.
        let joined = [&digest.nonce, digest.created.as_bytes()].concat();
        let mut new = true;
        for seen in [
            self.0.keys.hash([b"proof", joined.as_slice()]),
            self.0.keys.hash([b"nonce", digest.username.as_bytes(), &digest.nonce]),
        ] {
            new = new && self.0.store.claim_nonce(seen.0, self.now(), digest.stale_at).await?;
        }
        caller.nonce_claimed.store(new, Ordering::Relaxed);
        Ok(new)
    }
}

pub(super) fn is_visible(channel: &ChannelRecord, caller: &Caller) -> bool {
    caller.administrator
        || (!channel.private && (caller.rc6 || channel.channel.channel_type != ChannelType::Response))
}

fn refuse(caller: &Caller, channel: &ChannelRecord, why: &'static str, reply: Error) -> Error {
    caller.mark_refused();
    let uri = if channel.private { "(private)" } else { channel.channel.uri.as_str() };
    tracing::warn!(target: AUDIT, event = "refused", channel = ?uri, lacks = why);
    reply
}
