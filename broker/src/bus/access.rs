//! Access control, and the retry loop that every call runs in.
//!
//! A call names a channel or a session. `on_channel` and `on_session` find it, check the caller's role and
//! token, and run the call's step on the store. If the store answers that the channel has changed since it
//! was looked up, they look again and repeat.
//!
//! A caller who lacks the channel's token or the role gets the same reply as for a channel or session that
//! does not exist, so a refusal reveals nothing.

use std::sync::{Arc, atomic::Ordering};

use isbm_model::{ChannelType, ChannelUri, Token};

use super::{AUDIT, Broker, session_cache::CachedSession};
use crate::{
    Caller, Error, Id, Millis, Role, SessionKind,
    clock::Moment,
    store::{ChannelRecord, Precondition, SessionRecord, StoreError},
    tokens::Fingerprint,
};

/// How often a call is tried, where the channel keeps changing between the decision and the store's step.
pub(super) const MAX_ATTEMPTS: usize = 100;

/// Why one attempt at a call did not succeed.
pub(super) enum AttemptError {
    /// The attempt went by cached data that is out of date. Look again, and make another.
    Stale,
    Refused(Error),
}

impl From<StoreError> for AttemptError {
    fn from(error: StoreError) -> Self {
        if error == StoreError::Stale { Self::Stale } else { Self::Refused(error.into()) }
    }
}

impl From<Error> for AttemptError {
    fn from(error: Error) -> Self {
        Self::Refused(error)
    }
}

/// A channel that the caller may act on.
pub(super) struct ChannelAccess {
    pub record: Arc<ChannelRecord>,
    pub expected: Precondition,
    /// The token that let the caller in, where one was needed.
    pub token: Option<Fingerprint>,
}

/// A session that the caller may act on.
pub(super) struct SessionAccess {
    pub session: Arc<CachedSession>,
    pub channel: Arc<ChannelRecord>,
    pub expected: Precondition,
}

impl SessionAccess {
    pub fn id(&self) -> Id {
        self.session.record.id
    }
}

/// Whether a caller may use a channel.
pub(super) enum Admission {
    /// It needs no token.
    Open,
    /// It has shown this token of the channel's.
    With(Fingerprint),
    /// With what it lacks, for the audit log.
    Refused(&'static str),
}

impl Broker {
    /// Reads the channel from the store, checks that the caller may use it, and runs `step`.
    pub(super) async fn on_channel<T, F: Future<Output = Result<T, AttemptError>>>(
        &self,
        caller: &Caller,
        uri: &ChannelUri,
        role: Option<Role>,
        step: impl Fn(ChannelAccess) -> F,
    ) -> Result<T, Error> {
        self.0.settings.limits.check_name("ChannelURI", uri.as_str())?;
        for _ in 0..MAX_ATTEMPTS {
            let found = self.0.store.channel(uri.as_str()).await?;
            let Some(record) = found.filter(|record| is_visible(record, caller)) else {
                tracing::info!(target: AUDIT, event = "unknown_channel", channel = ?uri);
                return Err(Error::NoChannel);
            };
            let token = match self.admit(caller, &record, role).await? {
                Admission::Open => None,
                Admission::With(token) => Some(token),
                Admission::Refused(why) => return Err(refuse(caller, &record, why, Error::NoChannel)),
            };
            match step(ChannelAccess {
                expected: record.precondition(self.moment_of_call().await?),
                record,
                token,
            })
            .await
            {
                Ok(value) => return Ok(value),
                Err(AttemptError::Refused(error)) => return Err(error),
                Err(AttemptError::Stale) => {}
            }
        }
        Err(StoreError::Stale.into())
    }

    /// Checks that the caller may use the session and that it is of one of `kinds`, and runs `step`.
    ///
    /// The first attempt uses the cached session. A refusal that rests on the cache is never final: the
    /// session is read from the store, and the call is decided again.
    pub(super) async fn on_session<T, F: Future<Output = Result<T, AttemptError>>>(
        &self,
        caller: &Caller,
        session: &str,
        kinds: &[SessionKind],
        step: impl Fn(SessionAccess) -> F,
    ) -> Result<T, Error> {
        let id = Id::parse(session).ok_or(Error::NoSession)?;
        let mut cached = self.0.cache.session(id);
        for _ in 0..MAX_ATTEMPTS {
            let fresh = cached.is_none();
            let session = match cached.take() {
                Some(session) => session,
                None => self.look_up(id).await?.ok_or(Error::NoSession)?,
            };
            let now = self.moment_of_call().await?;
            let (channel, kind) = (session.channel.record(), session.record.spec.kind);
            let mut admission = self.admit(caller, &channel, Some(kind.role())).await?;
            if let Admission::Refused("token") = admission {
                admission = self.admit_by_id(caller, &session.record, &channel, fresh);
            }
            let refusal = match admission {
                Admission::Refused(_) if !fresh => continue,
                Admission::Refused(why) => refuse(caller, &channel, why, Error::NoSession),
                _ if kind == SessionKind::Journal && !caller.administrator => Error::NoSession,
                _ if session.schedule.has_ended(now.wall) => Error::NoSession,
                _ if !kinds.contains(&kind) => Error::WrongSessionKind(kind),
                _ => {
                    if !caller.administrator || kinds == [SessionKind::Journal] {
                        session.mark_used(now.service);
                    }
                    match step(SessionAccess { expected: channel.precondition(now), session, channel }).await
                    {
                        Ok(value) => return Ok(value),
                        Err(AttemptError::Stale) => continue,
                        // This is the only refusal by a step that rests on the cached channel.
                        Err(AttemptError::Refused(error @ Error::UnknownTopic(_))) => error,
                        Err(AttemptError::Refused(error)) => return Err(error),
                    }
                }
            };
            if fresh {
                return Err(refusal);
            }
        }
        Err(StoreError::Stale.into())
    }

    /// Decides on a caller that has a session's id but none of its channel's tokens. Only a final refusal is logged.
    fn admit_by_id(
        &self,
        caller: &Caller,
        session: &SessionRecord,
        channel: &ChannelRecord,
        is_final: bool,
    ) -> Admission {
        let is_rc6 = caller.rules().shows_token_once && session.protocol.rules().shows_token_once;
        let is_assigned =
            |opener: &Fingerprint| channel.tokens.iter().any(|token| token.fingerprint == *opener);
        match session.opened_with.filter(|opener| is_rc6 && is_assigned(opener)) {
            Some(opener) if self.0.settings.rc6_sessions_by_id => return Admission::With(opener),
            Some(_) if is_final => tracing::warn!(
                session = ?session.id,
                "an RC6 caller showed no token with its session; `rc6_sessions_by_id = true` would let it in"
            ),
            _ => {}
        }
        Admission::Refused("token")
    }

    /// The name that the caller has proved: its identity's, or else that of a token which someone has vouched for.
    /// A user name counts only if its password is one of the channel's, since anyone can send any name.
    pub(super) fn proven_name(&self, caller: &Caller, channel: &ChannelRecord) -> Option<String> {
        let digests = if caller.nonce_claimed.load(Ordering::Relaxed) { &caller.digests[..] } else { &[] };
        let listed =
            caller.directory.as_ref().and_then(|directory| directory.name_of(&caller.tokens, digests));
        let is_assigned = |token: &Token| {
            let fingerprint = self.0.keys.fingerprint(token);
            channel.tokens.iter().any(|assigned| Some(assigned.fingerprint) == fingerprint)
        };
        let of_token = |token: &Token| match token {
            Token::Password { username, .. } if is_assigned(token) => Some(username.clone()),
            Token::JwtSubject(name) | Token::Principal(name) => Some(name.clone()),
            Token::Certificate(der) => {
                let hash = ring::digest::digest(&ring::digest::SHA256, der);
                Some(
                    hash.as_ref().iter().fold("sha256:".to_owned(), |text, byte| format!("{text}{byte:02x}")),
                )
            }
            _ => None,
        };
        let by_digest =
            || digests.iter().find(|digest| self.0.keys.match_digest(&channel.tokens, digest).is_some());
        listed
            .or_else(|| caller.tokens.iter().find_map(of_token))
            .or_else(|| Some(by_digest()?.username.clone()))
    }

    /// The time that a call goes by. While this server was cut off or suspended, others may have moved the service
    /// time on, and a lease or a use that was given the old one would seem long past to them.
    async fn moment_of_call(&self) -> Result<Moment, Error> {
        let (service, has_stalled) = self.0.service_clock.read();
        if has_stalled && self.0.store.is_shared() {
            // Boxed to keep this future small for all other calls.
            Box::pin(self.confirm_service_time(false)).await?;
            return Ok(self.moment());
        }
        Ok(Moment { wall: self.now(), service })
    }

    pub(super) async fn look_up(&self, id: Id) -> Result<Option<Arc<CachedSession>>, Error> {
        let mut open = self.0.store.session(id).await?;
        if let Some(later) = open.as_ref().and_then(|open| self.0.cache.revision_after(&open.channel)) {
            // The store gave an older revision than the cache holds. Either the channel changed during the
            // read, or the database was restored to an earlier state. A second read tells which.
            open = self.0.store.session(id).await?;
            open.iter().for_each(|open| self.0.cache.roll_back_channel(later, &open.channel));
        }
        if open.is_none() {
            self.0.cache.forget_session(id);
        }
        Ok(open.map(|open| self.0.cache.insert_session(open, self.service_time())))
    }

    async fn admit(
        &self,
        caller: &Caller,
        channel: &ChannelRecord,
        role: Option<Role>,
    ) -> Result<Admission, Error> {
        if channel.tokens.is_empty() || caller.administrator {
            return self.admit_with_tokens(caller, &[], channel, role).await;
        }
        self.admit_with_tokens(caller, &self.fingerprints(caller), channel, role).await
    }

    pub(super) fn fingerprints(&self, caller: &Caller) -> Vec<Fingerprint> {
        caller.tokens.iter().filter_map(|token| self.0.keys.fingerprint(token)).collect()
    }

    pub(super) async fn admit_with_tokens(
        &self,
        caller: &Caller,
        shown: &[Fingerprint],
        channel: &ChannelRecord,
        role: Option<Role>,
    ) -> Result<Admission, Error> {
        if caller.administrator {
            return Ok(Admission::Open);
        }
        // A private channel's URI is the server's own choice, so no grant could name it.
        if !channel.private && !caller.may(role, channel.channel.uri.as_str()) {
            return Ok(Admission::Refused("role"));
        }
        if channel.tokens.is_empty() {
            // It may date from before the setting, and must not stay a way in.
            let closed = self.0.settings.token_required && !channel.private;
            return Ok(if closed { Admission::Refused("channel without a token") } else { Admission::Open });
        }
        if let Some(token) = channel.tokens.iter().find(|token| shown.contains(&token.fingerprint)) {
            return Ok(Admission::With(token.fingerprint));
        }
        let Some(token) =
            caller.digests.iter().find_map(|digest| self.0.keys.match_digest(&channel.tokens, digest))
        else {
            return Ok(Admission::Refused("token"));
        };
        Ok(if self.claim_nonce(caller).await? {
            Admission::With(token)
        } else {
            Admission::Refused("reused nonce")
        })
    }

    /// Whether each of the caller's digests is seen for the first time, on any server. Asking again within one call
    /// gives the same answer. The broker asks by itself for a channel's tokens.
    pub async fn claim_nonce(&self, caller: &Caller) -> Result<bool, Error> {
        if caller.nonce_claimed.load(Ordering::Relaxed) {
            return Ok(true);
        }
        let mut new = caller.has_digest();
        for digest in &caller.digests {
            // The digest's input has no separators, so the same proof could come again with its nonce cut elsewhere.
            let joined = [&digest.nonce, digest.created.as_bytes()].concat();
            for seen in [
                self.0.keys.hash([b"proof", joined.as_slice()]),
                self.0.keys.hash([b"nonce", digest.username.as_bytes(), &digest.nonce]),
            ] {
                new = new && self.0.store.claim_nonce(seen.0, self.now(), digest.stale_at).await?;
            }
        }
        caller.nonce_claimed.store(new, Ordering::Relaxed);
        Ok(new)
    }

    /// Whether a ticket or a signature is seen for the first time, on any server. It is remembered until `stale_at`.
    pub async fn claim_proof(&self, proof: &[u8], stale_at: Millis) -> Result<bool, Error> {
        Ok(self.0.store.claim_nonce(self.0.keys.hash([b"once", proof]).0, self.now(), stale_at).await?)
    }
}

pub(super) fn is_visible(channel: &ChannelRecord, caller: &Caller) -> bool {
    caller.administrator
        || (!channel.private
            && (caller.rules().has_response_channels
                || channel.channel.channel_type != ChannelType::Response))
}

fn refuse(caller: &Caller, channel: &ChannelRecord, why: &'static str, reply: Error) -> Error {
    caller.mark_refused();
    let uri = if channel.private { "(private)" } else { channel.channel.uri.as_str() };
    tracing::warn!(target: AUDIT, event = "refused", channel = ?uri, lacks = why);
    reply
}
