//! Authentication: turns a request's credentials into the broker's [`Caller`].
//!
//! A request can present a password, a bearer token or JWT, a password digest, and a TLS client certificate. It
//! can also have a Kerberos ticket or a signature, which `proofs` checks. Each becomes a [`Token`] on the caller. Tokens that match an `[[identity]]` in the config also give the
//! caller that identity's roles. The broker then decides whether the caller may use a channel.
//!
//! Every protocol's handlers reach the broker through [`App::call`] or [`App::audited_call`], which also
//! write the audit log and slow down password guessing.

pub(crate) mod challenge;
mod freshness;
mod identities;
mod jwt;
#[cfg(feature = "kerberos")]
mod kerberos;
mod level;
pub(crate) mod proofs;
#[cfg(feature = "signatures")]
mod signatures;
mod throttle;

use std::hash::{Hash, Hasher};
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use isbm_broker::{AUDIT, Caller, Error, Grant, Millis, PasswordDigest};
use isbm_model::Token;
use isbm_wire::http::{Context, Credentials};
use isbm_wire::soap;
use tracing::{Instrument, Span};

use crate::Config;
use crate::app::App;
use crate::transport::Peer;
pub(crate) use identities::Identities;
use jwt::JwtVerifier;
pub(crate) use level::Security;
use throttle::Throttle;

/// The URI of the Kerberos Token Profile, with which its `ValueType`s start.
pub(crate) const KERBEROS_PROFILE: &str =
    "http://docs.oasis-open.org/wss/oasis-wss-kerberos-token-profile-1.1";

const NOT_LISTED: Error = Error::Forbidden(
    "This bus answers only the callers that its operator has listed, and these credentials are not theirs.",
);

/// What is needed to check credentials, beside the [`Identities`], which a reload can change.
pub(crate) struct Authenticator {
    jwt: Option<JwtVerifier>,
    #[cfg(feature = "kerberos")]
    kerberos: Option<kerberos::Acceptor>,
    #[cfg(feature = "signatures")]
    signatures: signatures::SignatureVerifier,
    throttle: Throttle,
}

impl Authenticator {
    pub fn new(config: &Config) -> Result<Self, crate::Error> {
        let features = [
            ("kerberos", config.keys.kerberos.is_some(), "kerberos", cfg!(feature = "kerberos")),
            ("signature_ca", config.keys.signature_ca.is_some(), "signatures", cfg!(feature = "signatures")),
        ];
        if let Some((key, _, feature, _)) =
            features.iter().find(|(_, is_set, _, is_built)| *is_set && !is_built)
        {
            return Err(
                config.error(key, format!("this build lacks the Cargo feature {feature:?} of isbm-server"))
            );
        }
        if config.keys.signature_crl.is_some() && config.keys.signature_ca.is_none() {
            return Err(config.error("signature_crl", "it needs `signature_ca` too"));
        }
        Ok(Self {
            #[cfg(feature = "kerberos")]
            kerberos: config
                .keys
                .kerberos
                .as_ref()
                .map(|table| kerberos::Acceptor::new(config, &table.keytab))
                .transpose()?,
            #[cfg(feature = "signatures")]
            signatures: signatures::SignatureVerifier::new(config)?,
            jwt: config.keys.jwt.as_ref().map(|jwt| JwtVerifier::new(config, jwt)).transpose()?,
            throttle: Throttle::default(),
        })
    }
}

/// The result of authenticating a request.
pub(crate) struct Authenticated {
    pub caller: Caller,
    /// The name of its identity in the config, where that was looked for and found.
    name: Option<Arc<str>>,
    pub is_administrator: bool,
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
    /// Authenticates the caller and runs `step`, an operation on a session. Every post, read and remove comes
    /// this way.
    pub async fn call<T>(
        &self,
        context: &Context,
        step: impl AsyncFnOnce(&Caller) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let authenticated = self.authenticate(context, false).await?;
        let span = if self.config.keys.audit_messages {
            audit_span(context, authenticated.name.as_deref())
        } else {
            Span::none()
        };
        let result = step(&authenticated.caller).instrument(span).await;
        if authenticated.caller.was_refused() && !self.config.keys.audit_messages {
            audit_span(context, authenticated.name.as_deref())
                .in_scope(|| tracing::warn!(target: AUDIT, event = "caller_refused"));
        }
        self.count_failure(context, &authenticated.caller, &result);
        result.map_err(|error| self.explain_refusal(context, error))
    }

    /// Authenticates the caller and runs `step`, an operation on a channel. Its audit events name the caller.
    pub async fn audited_call<T>(
        &self,
        context: &Context,
        step: impl AsyncFnOnce(&Authenticated) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let authenticated = self.authenticate(context, true).await?;
        let result =
            step(&authenticated).instrument(audit_span(context, authenticated.name.as_deref())).await;
        self.count_failure(context, &authenticated.caller, &result);
        result.map_err(|error| self.explain_refusal(context, error))
    }

    /// Whether the request has the `admin` credentials or the `administer` role.
    pub async fn is_administrator(&self, context: &Context) -> Result<bool, Error> {
        let is_administrator = match self.authenticate(context, true).await {
            Err(Error::Forbidden(_) | Error::CredentialsNeeded | Error::StaleJwt(_)) => return Ok(false),
            authenticated => authenticated?.is_administrator,
        };
        if !is_administrator && (context.credentials().is_some() || proofs::were_offered(context)) {
            self.record_refusal(context, "administer");
        }
        Ok(is_administrator)
    }

    /// Without `identify`, the caller's identity is looked for only on a bus that requires one.
    async fn authenticate(&self, context: &Context, identify: bool) -> Result<Authenticated, Error> {
        if let Some(timestamp) = context.extensions().get::<soap::Call>().and_then(soap::Call::timestamp) {
            freshness::check_timestamp(timestamp, self.config.clock_skew())?;
        }
        self.check_proofs(context).await?;
        for credentials in all_credentials(context) {
            self.authenticator
                .throttle
                .wait_if_throttled(address(context).ip(), &CredentialsKey(credentials))
                .await;
        }
        let reloadable = self.reloadable();
        let known = &reloadable.identities;
        let identify = (identify || known.are_required) && !known.is_empty();
        let (mut caller, mut identities) = (in_protocol(context, Caller::default()), Vec::new());
        for digest in
            all_credentials(context).filter_map(|credentials| self.fresh_digest(context, credentials))
        {
            identities.extend(known.find_by_digest(&digest).filter(|_| identify));
            caller = caller.with_digest(digest);
        }
        if !identities.is_empty() && !Box::pin(self.broker.claim_nonce(&caller)).await? {
            identities.clear();
        }
        for token in self.presented_tokens(context) {
            identities.extend(identify.then(|| known.find_by_token(&token)).flatten());
            caller = caller.proving(token);
        }
        if identities.is_empty() && known.are_required {
            self.record_refusal(context, "identity");
            return Err(self.explain_refusal(context, NOT_LISTED));
        }
        if known.have_roles {
            caller = caller.limited_to(match identities[..] {
                [only] => only.grants.clone(),
                _ => identities
                    .iter()
                    .flat_map(|identity| identity.grants.iter().cloned())
                    .collect::<Arc<[Grant]>>(),
            });
        }
        let name = identities.first().map(|identity| identity.name.clone());
        let is_administrator = identities.iter().any(|identity| identity.is_administrator());
        Ok(Authenticated { caller: caller.listed_in(reloadable), name, is_administrator })
    }

    /// The tokens that a request presents. A password digest is not among them, since it can only be checked
    /// against a known password.
    pub fn presented_tokens(&self, context: &Context) -> impl Iterator<Item = Token> {
        let of_credentials = all_credentials(context).flat_map(|credentials| match credentials {
            Credentials::Password { username, password } => [Some(Token::password(username, password)), None],
            Credentials::Bearer(secret) => {
                [Some(Token::Bearer(secret.clone())), self.jwt_subject(context, secret)]
            }
            _ => [None, None],
        });
        let certificate =
            peer(context).and_then(|peer| Some(Token::Certificate(peer.certificate.as_ref()?.to_vec())));
        of_credentials.flatten().chain(proofs::proved(context).iter().cloned()).chain(certificate)
    }

    /// The token that will protect a resource which this caller creates, such as a pull point.
    ///
    /// A JWT's subject is preferred, because it outlasts the JWT. Then comes a password, bearer token or ticket, and
    /// last a certificate, which a proxy may share among callers. A digest gives a token only if it matches
    /// an identity's password.
    pub fn own_token(&self, context: &Context) -> Option<Token> {
        if let Some(digest @ Credentials::Digest { .. }) = context.credentials() {
            return self
                .reloadable()
                .identities
                .find_by_digest(&self.fresh_digest(context, digest)?)?
                .password();
        }
        let is_blank = |token: &Token| matches!(token, Token::Password { username: name, .. } | Token::Bearer(name) if name.is_empty());
        self.presented_tokens(context)
            .filter(|token| !is_blank(token))
            .min_by_key(|token| !matches!(token, Token::JwtSubject(_)))
    }

    fn jwt_subject(&self, context: &Context, token: &str) -> Option<Token> {
        let verifier = self.authenticator.jwt.as_ref().filter(|_| token.matches('.').count() == 2)?;
        verifier
            .subject(token)
            .inspect_err(
                |cause| tracing::warn!(target: AUDIT, event = "jwt_refused", peer = %address(context), cause),
            )
            .ok()
            .map(Token::JwtSubject)
    }

    /// The bus's time at which a proof that is fresh for this much longer need no longer be remembered.
    fn stale_at(&self, left: Duration) -> Millis {
        // The extra second covers the time until the broker records it.
        let left = i64::try_from((left + Duration::from_secs(1)).as_millis()).unwrap_or(i64::MAX);
        self.broker.settings().clock.now().saturating_add(left)
    }

    fn fresh_digest(&self, context: &Context, credentials: &Credentials) -> Option<PasswordDigest> {
        let Credentials::Digest { username, digest, nonce, created } = credentials else {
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
        Some(PasswordDigest {
            username: username.clone(),
            digest: digest.clone(),
            nonce: nonce.clone(),
            created: created.clone(),
            stale_at: self.stale_at(left),
        })
    }

    /// Counts a failed login. A missing channel counts like a refusal, since otherwise the throttling would
    /// reveal which channels exist.
    fn count_failure<T>(&self, context: &Context, caller: &Caller, result: &Result<T, Error>) {
        if caller.was_refused() || matches!(result, Err(Error::NoChannel | Error::NoSession)) {
            self.note_failure(context);
        }
    }

    fn record_refusal(&self, context: &Context, lacks: &'static str) {
        audit_span(context, None).in_scope(|| tracing::warn!(target: AUDIT, event = "refused", lacks));
        self.note_failure(context);
    }

    fn note_failure(&self, context: &Context) {
        let address = address(context).ip();
        for credentials in all_credentials(context) {
            if self.authenticator.throttle.note_failure(address, &CredentialsKey(credentials)) {
                tracing::warn!(target: AUDIT, event = "logins_slowed", peer = %address);
            }
        }
    }
}

/// A SOAP request can have several passwords, and each counts.
fn all_credentials(context: &Context) -> impl Iterator<Item = &Credentials> {
    context
        .credentials()
        .into_iter()
        .chain(soap::Call::of(context).map_or(&[][..], soap::Call::more_credentials))
}

/// The other end of the request's connection, or `None` if the router is nested in another app.
pub(crate) fn peer(context: &Context) -> Option<&Peer> {
    context.extensions().get::<Arc<Peer>>().map(Arc::as_ref)
}

fn address(context: &Context) -> SocketAddr {
    peer(context)
        .map(|peer| peer.address)
        .or_else(|| context.peer())
        .unwrap_or((Ipv4Addr::UNSPECIFIED, 0).into())
}

/// A tracing span that names the caller. It has the error level so that no log level hides it while showing
/// its events.
pub(crate) fn audit_span(context: &Context, identity: Option<&str>) -> Span {
    let user = context
        .credentials()
        .and_then(Credentials::username)
        .or_else(|| proofs::principal(context))
        .map(|name| &name[..name.floor_char_boundary(64)]);
    tracing::error_span!(target: AUDIT, "caller", peer = %address(context), user, identity)
}

/// Hashes credentials, so that the throttle can tell one guess from another.
struct CredentialsKey<'a>(&'a Credentials);

impl Hash for CredentialsKey<'_> {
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
