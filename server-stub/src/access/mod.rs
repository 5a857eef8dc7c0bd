//! From a request's credentials to the broker's [`Caller`]. Every protocol's handlers go through here.

mod freshness;
mod identities;
mod jwt;
mod level;
mod throttle;

use std::hash::{Hash, Hasher};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use isbm_broker::{AUDIT, Caller, Error, Grant, PasswordDigest};
use isbm_model::Token;
use isbm_wire::http::{Context, Credentials};
use isbm_wire::soap;
use tracing::{Instrument, Span};

use crate::Config;
use crate::app::App;
use crate::transport::Peer;
use identities::Identities;
use jwt::JwtVerifier;
pub(crate) use level::Security;
use throttle::Throttle;

const STRANGER: Error = Error::Forbidden(
    "This bus answers only the callers that its operator has listed, and these credentials are not theirs.",
);

pub(crate) struct Gate {
    identities: Identities,
    jwt: Option<JwtVerifier>,
    throttle: Throttle,
    has_roles: bool,
    refuses_strangers: bool,
}

impl Gate {
    pub fn new(config: &Config) -> Result<Self, crate::Error> {
        let identities = Identities::new(config)?;
        if config.keys.allow_list && identities.is_empty() {
            return Err(config.error("allow_list", "nobody is on it; add an [[identity]] for each caller"));
        }
        Ok(Self {
            identities,
            jwt: config.keys.jwt.as_ref().map(|jwt| JwtVerifier::new(config, jwt)).transpose()?,
            throttle: Throttle::default(),
            has_roles: config.has_roles(),
            refuses_strangers: config.refuses_strangers(),
        })
    }
}

/// What a request has proved.
pub(crate) struct Admitted<'a> {
    pub caller: Caller,
    /// The name of its identity in the config, where that was looked for and found.
    name: Option<&'a str>,
    pub administers: bool,
}

/// In a request's extensions, puts its caller under ISBM 1.0 RC6's rules.
#[derive(Clone)]
pub(crate) struct SpeaksRc6;

pub(crate) fn in_protocol(context: &Context, caller: Caller) -> Caller {
    if context.extensions().get::<SpeaksRc6>().is_some() {
        caller.speaking(isbm_broker::Protocol::Rc6)
    } else {
        caller
    }
}

impl App {
    /// Takes a step on a session as the request's caller. This is the path of every post, read and remove.
    pub async fn call<T>(
        &self,
        context: &Context,
        step: impl AsyncFnOnce(&Caller) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let admitted = self.admit(context, self.gate.refuses_strangers).await?;
        let span =
            if self.config.keys.audit_messages { audit_span(context, admitted.name) } else { Span::none() };
        let result = step(&admitted.caller).instrument(span).await;
        if admitted.caller.was_refused() && !self.config.keys.audit_messages {
            audit_span(context, admitted.name)
                .in_scope(|| tracing::warn!(target: AUDIT, event = "caller_refused"));
        }
        self.count_failure(context, &admitted.caller, &result);
        result
    }

    /// Takes a step on a channel, whose audit events then say who took it.
    pub async fn audited_call<T>(
        &self,
        context: &Context,
        step: impl AsyncFnOnce(&Admitted<'_>) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let admitted = self.admit(context, true).await?;
        let result = step(&admitted).instrument(audit_span(context, admitted.name)).await;
        self.count_failure(context, &admitted.caller, &result);
        result
    }

    /// Whether the request has the `admin` credentials or the `administer` role.
    pub async fn is_administrator(&self, context: &Context) -> Result<bool, Error> {
        let administers = match self.admit(context, true).await {
            Err(Error::Forbidden(_)) => return Ok(false),
            admitted => admitted?.administers,
        };
        if !administers && context.credentials().is_some() {
            self.turn_away(context, "administer");
        }
        Ok(administers)
    }

    async fn admit(&self, context: &Context, identify: bool) -> Result<Admitted<'_>, Error> {
        if let Some(timestamp) = context.extensions().get::<soap::Call>().and_then(soap::Call::timestamp) {
            freshness::check_timestamp(timestamp, self.config.clock_skew())?;
        }
        if let Some(credentials) = context.credentials() {
            self.gate.throttle.wait_turn(address(context).ip(), &Shown(credentials)).await;
        }
        let identify = identify && !self.gate.identities.is_empty();
        let (mut caller, mut identities) = (in_protocol(context, Caller::default()), Vec::new());
        if let Some(digest) = self.fresh_digest(context) {
            let identity = self.gate.identities.proved_by_digest(&digest).filter(|_| identify);
            caller = caller.with_digest(digest);
            if identity.is_some() && Box::pin(self.broker.claim_nonce(&caller)).await? {
                identities.extend(identity);
            }
        }
        for token in self.proved_tokens(context) {
            identities.extend(identify.then(|| self.gate.identities.proved_by(&token)).flatten());
            caller = caller.proving(token);
        }
        if identities.is_empty() && self.gate.refuses_strangers {
            self.turn_away(context, "identity");
            return Err(STRANGER);
        }
        if self.gate.has_roles {
            caller = caller.limited_to(match identities[..] {
                [only] => only.grants.clone(),
                _ => identities
                    .iter()
                    .flat_map(|identity| identity.grants.iter().cloned())
                    .collect::<Arc<[Grant]>>(),
            });
        }
        let name = identities.first().map(|identity| identity.name.as_str());
        Ok(Admitted { caller, name, administers: identities.iter().any(|identity| identity.administers()) })
    }

    /// The tokens that a request proves by itself. A digest proves none until it meets its password.
    pub fn proved_tokens(&self, context: &Context) -> impl Iterator<Item = Token> + use<> {
        let (secret, subject) = match context.credentials() {
            Some(Credentials::Password { username, password }) => {
                (Some(Token::password(username, password)), None)
            }
            Some(Credentials::Bearer(secret)) => {
                (Some(Token::Bearer(secret.clone())), self.jwt_subject(context, secret))
            }
            _ => (None, None),
        };
        let certificate = peer(context)
            .and_then(|peer| peer.certificate.as_ref())
            .map(|der| Token::Certificate(der.to_vec()));
        [secret, subject, certificate].into_iter().flatten()
    }

    /// The one token that stands for the caller from now on: a JWT's subject, which outlasts the JWT, else its
    /// secret, else its certificate, which a proxy may share. A digest gives one only if it is an identity's.
    pub fn own_token(&self, context: &Context) -> Option<Token> {
        if let Some(Credentials::Digest { .. }) = context.credentials() {
            return self.gate.identities.proved_by_digest(&self.fresh_digest(context)?)?.password();
        }
        let is_blank = |token: &Token| matches!(token, Token::Password { username: name, .. } | Token::Bearer(name) if name.is_empty());
        self.proved_tokens(context)
            .filter(|token| !is_blank(token))
            .min_by_key(|token| !matches!(token, Token::JwtSubject(_)))
    }

    fn jwt_subject(&self, context: &Context, token: &str) -> Option<Token> {
        let verifier = self.gate.jwt.as_ref().filter(|_| token.matches('.').count() == 2)?;
        let subject =
            verifier.subject(token, SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64());
        subject
            .inspect_err(
                |cause| tracing::warn!(target: AUDIT, event = "jwt_refused", peer = %address(context), cause),
            )
            .ok()
            .map(Token::JwtSubject)
    }

    fn fresh_digest(&self, context: &Context) -> Option<PasswordDigest> {
        let Some(Credentials::Digest { username, digest, nonce, created }) = context.credentials() else {
            return None;
        };
        let Some(left) =
            freshness::fresh_for(created, self.config.clock_skew()).filter(|_| !nonce.is_empty())
        else {
            let cause = "it lacks a Nonce or a Created within `clock_skew` of our clock";
            audit_span(context, None)
                .in_scope(|| tracing::warn!(target: AUDIT, event = "digest_refused", cause));
            return None;
        };
        // The second covers the time between here and the claim.
        let left = i64::try_from((left + Duration::from_secs(1)).as_millis()).unwrap_or(i64::MAX);
        let stale_at = self.broker.settings().clock.now().saturating_add(left);
        Some(PasswordDigest {
            username: username.clone(),
            digest: digest.clone(),
            nonce: nonce.clone(),
            created: created.clone(),
            stale_at,
        })
    }

    /// A channel that is missing counts like one that refused, or being slowed would show which exist.
    fn count_failure<T>(&self, context: &Context, caller: &Caller, result: &Result<T, Error>) {
        if caller.was_refused() || matches!(result, Err(Error::NoChannel | Error::NoSession)) {
            self.note_failure(context);
        }
    }

    fn turn_away(&self, context: &Context, lacks: &'static str) {
        audit_span(context, None).in_scope(|| tracing::warn!(target: AUDIT, event = "refused", lacks));
        self.note_failure(context);
    }

    fn note_failure(&self, context: &Context) {
        let address = address(context).ip();
        if context
            .credentials()
            .is_some_and(|credentials| self.gate.throttle.note_failure(address, &Shown(credentials)))
        {
            tracing::warn!(target: AUDIT, event = "logins_slowed", peer = %address);
        }
    }
}

/// `None` where the router is nested in another app.
pub(crate) fn peer(context: &Context) -> Option<&Peer> {
    context.extensions().get::<Arc<Peer>>().map(Arc::as_ref)
}

fn address(context: &Context) -> SocketAddr {
    peer(context)
        .map(|peer| peer.address)
        .or_else(|| context.peer())
        .unwrap_or((Ipv4Addr::UNSPECIFIED, 0).into())
}

/// Says who is calling. It has the error level so that it shows wherever its events do.
pub(crate) fn audit_span(context: &Context, identity: Option<&str>) -> Span {
    let user = context
        .credentials()
        .and_then(Credentials::username)
        .map(|name| &name[..name.floor_char_boundary(64)]);
    tracing::error_span!(target: AUDIT, "caller", peer = %address(context), user, identity)
}

/// Tells one attempt from another.
struct Shown<'a>(&'a Credentials);

impl Hash for Shown<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.0.username().hash(state);
        match self.0 {
            Credentials::Password { password: secret, .. } | Credentials::Bearer(secret) => {
                secret.hash(state)
            }
            Credentials::Digest { digest, .. } => digest.hash(state),
            _ => {}
        }
    }
}
