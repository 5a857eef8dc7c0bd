//! The operations that several protocols share. An adapter converts its generated request type, and then
//! calls one of these, which authenticates the caller and calls the broker.

use isbm_broker::{Caller, Delivery, Error, Id, Post, ReadOptions, Reservation, SessionKind, SessionSpec};
use isbm_model::{Channel, ChannelUri, Fault, Token, convert};
use isbm_wire::http::Context;

use crate::access;
use crate::app::App;

/// Converts a decoded post to the broker's type.
pub(crate) fn post(read: convert::Post) -> Post {
    let mut post = Post::new(read.content, read.topics);
    (post.expiry, post.original_message_id) = (read.expiry, read.original_message_id);
    post
}

/// Refuses a blank session id as a bad parameter. Any other unknown id is reported as a session that is not
/// open.
pub(crate) fn session_id(id: &str) -> Result<&str, Fault> {
    if id.trim_ascii().is_empty() { Err(Fault::parameter("SessionID is blank")) } else { Ok(id) }
}

/// The connection's share of `in_flight_bytes` for its reply. A router that is nested in another app has none.
pub(crate) fn reservation(context: &Context) -> Option<&Reservation> {
    access::peer(context).map(|peer| &peer.reservation)
}

impl App {
    /// Refuses a token that no caller could present to this server, since it would lock the channel for good.
    pub fn check_tokens_usable(&self, tokens: Vec<Token>) -> Result<Vec<Token>, Fault> {
        let keys = &self.config.keys;
        let unusable = tokens.iter().find_map(|token| match token {
            Token::JwtSubject(_) if keys.jwt.is_none() => {
                Some("a JWT's subject, and this server has no [jwt] settings")
            }
            Token::Principal(name) => self.config.check_principal(name).err(),
            Token::Certificate(_) if !self.config.takes_certificates() => {
                Some("a certificate, and this server does not ask callers for one")
            }
            Token::Bearer(secret) if secret.trim() != secret || secret.contains(char::is_control) => {
                Some("a bearer token with outer spaces or a control character, which no header can carry")
            }
            _ => None,
        });
        unusable.map_or(Ok(tokens), |what| {
            Err(Fault::parameter(format!("SecurityToken is {what}; use a username and password")))
        })
    }

    /// The administrator may create channels even where that is turned off for everyone else.
    pub async fn create_channel(
        &self,
        context: &Context,
        channel: Channel,
        tokens: Vec<Token>,
    ) -> Result<(), Error> {
        let tokens = self.check_tokens_usable(tokens)?;
        self.audited_call(context, async |authenticated| {
            let operator = access::in_protocol(context, Caller::administrator());
            let excepted = authenticated.is_administrator && !self.broker.settings().channel_creation;
            self.broker
                .create_channel(if excepted { &operator } else { &authenticated.caller }, channel, &tokens)
                .await
        })
        .await
    }

    /// Authenticates the caller, and runs `step` on the channel with this URI.
    pub async fn on_channel<T>(
        &self,
        context: &Context,
        uri: &str,
        step: impl AsyncFnOnce(&Caller, &ChannelUri) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let uri = ChannelUri::new(uri)?;
        self.audited_call(context, async |authenticated| step(&authenticated.caller, &uri).await).await
    }

    pub async fn channels(&self, context: &Context) -> Result<impl Iterator<Item = Channel> + use<>, Error> {
        let listed = self
            .audited_call(context, async |authenticated| {
                self.broker.channels_covered(&authenticated.caller, reservation(context)).await
            })
            .await?;
        Ok(listed.into_iter().map(|info| info.channel))
    }

    /// Checks the listeners' URLs against the policy, and drops blank ones.
    pub fn with_checked_listeners(&self, mut spec: SessionSpec) -> Result<SessionSpec, Fault> {
        spec.listener = self.callbacks.accept("ListenerURL", spec.listener)?;
        spec.expiration_listener =
            self.callbacks.accept("ExpirationListenerURL", spec.expiration_listener)?;
        Ok(spec)
    }

    pub async fn open_session(&self, context: &Context, uri: &str, spec: SessionSpec) -> Result<Id, Error> {
        let (uri, spec) = (ChannelUri::new(uri)?, self.with_checked_listeners(spec)?);
        self.audited_call(context, async |authenticated| {
            self.broker.open_session(&authenticated.caller, &uri, spec).await
        })
        .await
    }

    /// Posts a response if there is a `request_id`. Otherwise it posts a publication or a request, according
    /// to `kind`.
    pub async fn post(
        &self,
        context: &Context,
        session: &str,
        kind: SessionKind,
        request_id: Option<&str>,
        post: Post,
    ) -> Result<Id, Error> {
        let session = session_id(session)?;
        self.call(context, async |caller| match request_id {
            Some(request_id) => self.broker.post_response(caller, session, request_id, post).await,
            None if kind == SessionKind::Publication => {
                self.broker.post_publication(caller, session, post).await
            }
            None => self.broker.post_request(caller, session, post).await,
        })
        .await
    }

    /// Reads the session's next message. For a large one it first waits for its share of `in_flight_bytes`.
    pub async fn read(
        &self,
        context: &Context,
        session: &str,
        kind: SessionKind,
        options: ReadOptions<'_>,
    ) -> Result<Option<Delivery>, Error> {
        let session = session_id(session)?;
        self.call(context, async |caller| {
            if !options.wait.is_zero() {
                access::peer(context).inspect(|peer| peer.begin_long_poll());
            }
            let options = ReadOptions { reservation: reservation(context), ..options };
            self.broker.read(caller, session, kind, options).await
        })
        .await
    }

    pub async fn expire(
        &self,
        context: &Context,
        session: &str,
        kind: SessionKind,
        message_id: &str,
    ) -> Result<(), Error> {
        let session = session_id(session)?;
        self.call(context, async |caller| self.broker.expire(caller, session, kind, message_id).await).await
    }

    pub async fn close_session(
        &self,
        context: &Context,
        session: &str,
        kinds: &[SessionKind],
    ) -> Result<(), Error> {
        let session = session_id(session)?;
        self.call(context, async |caller| self.broker.close_session(caller, session, kinds).await).await
    }
}

/// The HTTP status for a broker error. REST always uses it, and SOAP does where the WSDL has no fault for the
/// error.
pub(crate) fn refusal(error: &Error) -> isbm_wire::http::Refusal {
    use isbm_wire::http::{Refusal, StatusCode};
    let status = match error {
        Error::Invalid(_) | Error::UnknownTopic(_) => StatusCode::BAD_REQUEST,
        Error::Forbidden(_) => StatusCode::FORBIDDEN,
        Error::CredentialsNeeded => {
            return Refusal::unauthorized(error.to_string(), access::challenge::BASIC);
        }
        Error::StaleJwt(_) => {
            return Refusal::unauthorized(error.to_string(), access::challenge::INVALID_TOKEN);
        }
        Error::NoChannel | Error::NoSession => StatusCode::NOT_FOUND,
        Error::NoChannelWithoutCredentials | Error::NoSessionWithoutCredentials => StatusCode::NOT_FOUND,
        Error::ChannelExists | Error::OpenChannel | Error::UnknownToken | Error::LastToken => {
            StatusCode::CONFLICT
        }
        Error::NotHead => StatusCode::PRECONDITION_FAILED,
        Error::WrongChannelType(_) | Error::WrongSessionKind(_) => StatusCode::UNPROCESSABLE_ENTITY,
        // Without `Retry-After`, which tells a client that repeating the call is safe.
        Error::InDoubt => StatusCode::SERVICE_UNAVAILABLE,
        // Without `Retry-After` too, since waiting will not help.
        Error::Damaged(_) => StatusCode::SERVICE_UNAVAILABLE,
        Error::Unavailable(reason) => {
            return Refusal::unavailable(reason).with_retry_after(std::time::Duration::from_secs(1));
        }
    };
    Refusal::new(status, error.to_string())
}
