//! The steps that several protocols take alike, between their wire types and the broker.

use isbm_broker::{Caller, Delivery, Error, Id, Post, ReadOptions, SessionKind, SessionSpec};
use isbm_model::{Channel, ChannelUri, Fault, Token, convert};
use isbm_wire::http::Context;

use crate::access;
use crate::app::App;

/// The broker's form of what a binding has read.
pub(crate) fn post(read: convert::Post) -> Post {
    let mut post = Post::new(read.content, read.topics);
    (post.expiry, post.original_message_id) = (read.expiry, read.original_message_id);
    post
}

/// A blank id is a mistake in the request, where any other unknown one names a session that is not open.
pub(crate) fn session_id(id: &str) -> Result<&str, Fault> {
    if id.trim_ascii().is_empty() { Err(Fault::parameter("SessionID is blank")) } else { Ok(id) }
}

impl App {
    /// Refuses a token that nobody could prove here, since it would lock the channel for good.
    pub fn provable(&self, tokens: Vec<Token>) -> Result<Vec<Token>, Fault> {
        let keys = &self.config.keys;
        let unprovable = tokens.iter().find_map(|token| match token {
            Token::JwtSubject(_) if keys.jwt.is_none() => {
                Some("a JWT's subject, and this server has no [jwt] settings")
            }
            Token::Certificate(_) if keys.tls_client_ca.is_none() => {
                Some("a certificate, and this server does not ask callers for one")
            }
            Token::Bearer(secret) if secret.trim() != secret || secret.contains(char::is_control) => {
                Some("a bearer token with outer spaces or a control character, which no header can carry")
            }
            _ => None,
        });
        unprovable.map_or(Ok(tokens), |what| {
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
        let tokens = self.provable(tokens)?;
        self.audited_call(context, async |admitted| {
            let operator = access::in_protocol(context, Caller::administrator());
            let excepted = admitted.administers && !self.broker.settings().channel_creation;
            self.broker
                .create_channel(if excepted { &operator } else { &admitted.caller }, channel, &tokens)
                .await
        })
        .await
    }

    /// Takes a step on the channel with this URI.
    pub async fn on_channel<T>(
        &self,
        context: &Context,
        uri: &str,
        step: impl AsyncFnOnce(&Caller, &ChannelUri) -> Result<T, Error>,
    ) -> Result<T, Error> {
        let uri = ChannelUri::new(uri)?;
        self.audited_call(context, async |admitted| step(&admitted.caller, &uri).await).await
    }

    pub async fn channels(&self, context: &Context) -> Result<impl Iterator<Item = Channel> + use<>, Error> {
        let listed =
            self.audited_call(context, async |admitted| self.broker.channels(&admitted.caller).await).await?;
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
        self.audited_call(context, async |admitted| {
            self.broker.open_session(&admitted.caller, &uri, spec).await
        })
        .await
    }

    /// Posts a response where there is a `request_id`, and else what a session of this kind posts.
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

    /// Reads once there is room to send the message in.
    pub async fn read(
        &self,
        context: &Context,
        session: &str,
        kind: SessionKind,
        options: ReadOptions<'_>,
    ) -> Result<Option<Delivery>, Error> {
        let session = session_id(session)?;
        self.call(context, async |caller| {
            let delivery = self.broker.read(caller, session, kind, options).await?;
            let bytes = delivery.as_ref().map_or(0, |delivery| delivery.message.content.as_bytes().len());
            let Some(waiting) = self.in_flight.room_for_reply(access::peer(context), bytes) else {
                return Ok(delivery);
            };
            // A durable store gives each reader its own copy, which must not wait in memory.
            drop(delivery);
            Box::pin(async {
                waiting.await.map_err(|refusal| Error::Unavailable(refusal.to_string()))?;
                self.broker
                    .read(caller, session, kind, ReadOptions { wait: Default::default(), ..options })
                    .await
            })
            .await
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

/// The HTTP status that REST gives an error, which is also that of any binding where no fault says it.
pub(crate) fn refusal(error: &Error) -> isbm_wire::http::Refusal {
    use isbm_wire::http::{Refusal, StatusCode};
    let status = match error {
        Error::Invalid(_) | Error::UnknownTopic(_) => StatusCode::BAD_REQUEST,
        Error::Forbidden(_) => StatusCode::FORBIDDEN,
        Error::NoChannel | Error::NoSession => StatusCode::NOT_FOUND,
        Error::ChannelExists | Error::OpenChannel | Error::UnknownToken | Error::LastToken => {
            StatusCode::CONFLICT
        }
        Error::NotHead => StatusCode::PRECONDITION_FAILED,
        Error::WrongChannelType(_) | Error::WrongSessionKind(_) => StatusCode::UNPROCESSABLE_ENTITY,
        // Without `Retry-After`, which tells a client that repeating the call is safe.
        Error::InDoubt => StatusCode::SERVICE_UNAVAILABLE,
        Error::Unavailable(reason) => {
            return Refusal::unavailable(reason).with_retry_after(std::time::Duration::from_secs(1));
        }
    };
    Refusal::new(status, error.to_string())
}
