//! ISBM 2 over REST.
//!
//! The standard answers 404 for an empty queue and for a missing session, and so does any web server for a wrong
//! URL. Where the body does not say which it is, [`BaseUrl::call`] first checks that a provider is there.

mod batch;
mod error;

use std::sync::Arc;
use std::time::Duration;

use isbm_api::v2_1::rest::channel_management::{self as channels, ChannelManagementClient};
use isbm_api::v2_1::rest::configuration_discovery::ConfigurationDiscoveryClient;
use isbm_api::v2_1::rest::consumer_publication::{self as subscription, ConsumerPublicationClient};
use isbm_api::v2_1::rest::consumer_request::{self as requester, ConsumerRequestClient};
use isbm_api::v2_1::rest::provider_publication::{self as publisher, ProviderPublicationClient};
use isbm_api::v2_1::rest::provider_request::{self as responder, ProviderRequestClient};
use isbm_api::v2_1::rest::session::{CloseSessionRequest, SessionClient};
use isbm_api::v2_1::rest::types;
use isbm_api::wire::http::{CallError, Endpoint, HeaderMap, Reply};
use isbm_api::wire::rest::{Fault, Format};
use isbm_model::convert::{Post, rest as convert};
use parking_lot::Mutex;
use tokio::time::Instant;

use self::error::{NotFound, not_found, translate};
use super::batch::{Outgoing, ReceiveCall, ReceiveReply};
use super::{CallFuture, Endpoints, Extensions, Provider, QueueKind, SessionKind, SessionOptions};
use crate::{
    Channel, ChannelUri, Error, ErrorKind, FaultKind, Message, MessageId, Result, SecurityDetails, Service,
    SessionId, SupportedOperations, Token,
};

/// For this long after a success, a 404 without a body is trusted to come from the provider.
const BLANK_404_TRUST: Duration = Duration::from_secs(30);

pub(super) struct Rest {
    base: Arc<BaseUrl>,
    service_urls: Vec<(Service, Arc<BaseUrl>)>,
    timeout: Duration,
}

/// One base URL, and what its replies have shown: the extensions, and when it last answered as a provider.
struct BaseUrl {
    endpoint: Endpoint,
    extensions: Mutex<Option<Extensions>>,
    use_extensions: bool,
    answered_at: Mutex<Option<Instant>>,
}

impl Rest {
    pub(super) fn new(endpoints: &Endpoints, use_extensions: bool) -> Self {
        let base = |endpoint: &Endpoint| {
            let (extensions, answered_at) = Default::default();
            Arc::new(BaseUrl { endpoint: endpoint.clone(), extensions, use_extensions, answered_at })
        };
        let service_urls = endpoints
            .service_urls
            .iter()
            .filter_map(|(service, _)| Some((*service, base(endpoints.of(*service)?))));
        Self { base: base(&endpoints.base), service_urls: service_urls.collect(), timeout: endpoints.timeout }
    }

    fn base_for(&self, service: Service) -> &BaseUrl {
        self.service_urls.iter().find(|(named, _)| *named == service).map_or(&self.base, |(_, base)| base)
    }

    fn channels(&self) -> (&BaseUrl, ChannelManagementClient) {
        let base = self.base_for(Service::ChannelManagement);
        (base, ChannelManagementClient::new(base.endpoint()))
    }

    fn discovery(&self) -> (&BaseUrl, ConfigurationDiscoveryClient) {
        let base = self.base_for(Service::ConfigurationDiscovery);
        (base, ConfigurationDiscoveryClient::new(base.endpoint()))
    }

    fn base_for_reading(&self, queue_kind: &QueueKind) -> &BaseUrl {
        self.base_for(match queue_kind {
            QueueKind::Publications => Service::ConsumerPublication,
            QueueKind::Requests => Service::ProviderRequest,
            QueueKind::Responses(_) => Service::ConsumerRequest,
        })
    }
}

impl BaseUrl {
    fn endpoint(&self) -> Endpoint {
        self.endpoint.clone()
    }

    /// Makes a call. A 404 is reported as a fault only if it is known to come from the provider.
    async fn call<T, F: Fault>(
        &self,
        call: impl Future<Output = Result<Reply<T>, CallError<F>>>,
    ) -> Result<Reply<T>> {
        let error = match call.await.map_err(translate) {
            Ok(reply) => {
                *self.answered_at.lock() = Some(Instant::now());
                return Ok(reply);
            }
            Err(error) => error,
        };
        let is_trusted = || self.answered_at.lock().is_some_and(|moment| moment.elapsed() < BLANK_404_TRUST);
        if error.status() != Some(404) || not_found(&error) != NotFound::Unclear {
            return Err(error);
        }
        let is_blank = error.reply_body().is_some_and(|body| body.trim_ascii().is_empty());
        if !(is_blank && is_trusted()) {
            // The call got a 404 and so changed nothing, even if the probe fails without a reply.
            Box::pin(self.probe()).await.map_err(Error::not_acted_on)?;
        }
        // A gateway may have sent an error page and recovered before the probe. That must not count as a
        // SessionFault, since the caller would then give up a session that still exists.
        let is_page = !is_blank && error.reply_body().is_some();
        Err(if is_page && error.fault() == Some(FaultKind::Session) {
            error.with_kind(ErrorKind::Refused)
        } else {
            error
        })
    }

    /// Asks for discovery, or else for the channels, since many providers have no discovery.
    async fn probe(&self) -> Result<()> {
        let discovery = ConfigurationDiscoveryClient::new(self.endpoint());
        let first = discovery.get_supported_operations(&Default::default()).await;
        match first.map_err(translate) {
            Ok(reply) => self.record_extensions(&reply.headers),
            Err(error) if error.status().is_none() || error.is_transient() => return Err(error),
            Err(_) => {
                let channels = ChannelManagementClient::new(self.endpoint());
                match channels.get_channels(&Default::default()).await.map_err(translate) {
                    Err(error) if error.status().is_none() || error.is_transient() => return Err(error),
                    Err(error) if !matches!(error.status(), Some(401 | 403)) => {
                        return Err(super::no_service_error(error, &self.endpoint));
                    }
                    _ => {}
                }
            }
        }
        *self.answered_at.lock() = Some(Instant::now());
        Ok(())
    }

    fn record_extensions(&self, headers: &HeaderMap) {
        *self.extensions.lock() = Some(Extensions::listed_in(headers));
    }

    async fn extensions(&self) -> Result<Extensions> {
        if !self.use_extensions {
            return Ok(Extensions::default());
        }
        if self.extensions.lock().is_none() {
            // Opening a session lists them, but a resumed session was not opened by this client.
            match Box::pin(self.probe()).await {
                Err(error) if error.kind() != ErrorKind::NoService => return Err(error),
                _ => {}
            }
        }
        Ok(*self.extensions.lock().get_or_insert_default())
    }
}

fn tokens(tokens: &[Token]) -> Vec<types::SecurityToken> {
    tokens.iter().map(Into::into).collect()
}

impl Provider for Rest {
    fn probe(&self) -> CallFuture<'_, ()> {
        Box::pin(self.base_for(Service::ChannelManagement).probe())
    }

    fn extensions(&self, kind: SessionKind) -> CallFuture<'_, Extensions> {
        Box::pin(self.base_for(kind.service()).extensions())
    }

    fn create_channel<'a>(&'a self, channel: &'a Channel, assigned: &'a [Token]) -> CallFuture<'a, ()> {
        Box::pin(async move {
            let (base, client) = self.channels();
            let body = types::Channel { security_tokens: tokens(assigned), ..channel.try_into()? };
            match base.call(client.create_channel(&channels::CreateChannelRequest { body })).await {
                // The reply only repeats the request, and some providers leave it out.
                Err(error) if error.status() == Some(201) => Ok(()),
                result => result.map(drop),
            }
        })
    }

    fn add_tokens<'a>(&'a self, uri: &'a ChannelUri, added: &'a [Token]) -> CallFuture<'a, ()> {
        Box::pin(async move {
            let (base, client) = self.channels();
            let request =
                channels::AddSecurityTokensRequest { channel_uri: uri.to_string(), body: tokens(added) };
            base.call(client.add_security_tokens(&request)).await.map(drop)
        })
    }

    fn remove_tokens<'a>(&'a self, uri: &'a ChannelUri, removed: &'a [Token]) -> CallFuture<'a, ()> {
        Box::pin(async move {
            let (base, client) = self.channels();
            let request =
                channels::RemoveSecurityTokensRequest { channel_uri: uri.to_string(), body: tokens(removed) };
            base.call(client.remove_security_tokens(&request)).await.map(drop)
        })
    }

    fn delete_channel<'a>(&'a self, uri: &'a ChannelUri) -> CallFuture<'a, ()> {
        Box::pin(async move {
            let (base, client) = self.channels();
            let request = channels::DeleteChannelRequest { channel_uri: uri.to_string() };
            base.call(client.delete_channel(&request)).await.map(drop)
        })
    }

    fn get_channel<'a>(&'a self, uri: &'a ChannelUri) -> CallFuture<'a, Channel> {
        Box::pin(async move {
            let (base, client) = self.channels();
            let request = channels::GetChannelRequest { channel_uri: uri.to_string() };
            base.call(client.get_channel(&request)).await?.value.try_into().map_err(Error::unusable_reply)
        })
    }

    fn get_channels(&self) -> CallFuture<'_, Vec<Channel>> {
        Box::pin(async move {
            let (base, client) = self.channels();
            let listed = base.call(client.get_channels(&Default::default())).await?.value;
            listed.into_iter().map(|channel| channel.try_into().map_err(Error::unusable_reply)).collect()
        })
    }

    fn supported_operations(&self) -> CallFuture<'_, SupportedOperations> {
        Box::pin(async move {
            let (base, client) = self.discovery();
            Ok(base.call(client.get_supported_operations(&Default::default())).await?.value.into())
        })
    }

    fn security_details(&self) -> CallFuture<'_, SecurityDetails> {
        Box::pin(async move {
            let (base, client) = self.discovery();
            Ok(base.call(client.get_security_details(&Default::default())).await?.value.into())
        })
    }

    fn open<'a>(&'a self, options: &'a SessionOptions) -> CallFuture<'a, SessionId> {
        Box::pin(async move {
            let base = self.base_for(options.kind.service());
            let (endpoint, channel_uri) = (base.endpoint(), options.channel.to_string());
            let body = types::Session {
                topics: options.topics.iter().map(ToString::to_string).collect(),
                filter_expressions: options.filters.iter().map(Into::into).collect(),
                listener_url: options.listener_url.clone(),
                expiration_listener_url: options.expiration_listener_url.clone(),
                ..Default::default()
            };
            let reply = match options.kind {
                SessionKind::Publisher => {
                    let request = publisher::OpenPublicationSessionRequest { channel_uri };
                    base.call(ProviderPublicationClient::new(endpoint).open_publication_session(&request))
                        .await?
                }
                SessionKind::Subscription => {
                    let request = subscription::OpenSubscriptionSessionRequest { channel_uri, body };
                    base.call(ConsumerPublicationClient::new(endpoint).open_subscription_session(&request))
                        .await?
                }
                SessionKind::Requester => {
                    let request = requester::OpenConsumerRequestSessionRequest { channel_uri, body };
                    base.call(ConsumerRequestClient::new(endpoint).open_consumer_request_session(&request))
                        .await?
                }
                SessionKind::Responder => {
                    let request = responder::OpenProviderRequestSessionRequest { channel_uri, body };
                    base.call(ProviderRequestClient::new(endpoint).open_provider_request_session(&request))
                        .await?
                }
            };
            base.record_extensions(&reply.headers);
            SessionId::new(reply.value.session_id.unwrap_or_default()).map_err(Error::unusable_reply)
        })
    }

    fn close<'a>(&'a self, kind: SessionKind, session: &'a SessionId) -> CallFuture<'a, ()> {
        Box::pin(async move {
            let (base, request) =
                (self.base_for(kind.service()), CloseSessionRequest { session_id: session.to_string() });
            base.call(SessionClient::new(base.endpoint()).close_session(&request)).await.map(drop)
        })
    }

    fn post<'a>(
        &'a self,
        session: &'a SessionId,
        queue_kind: &'a QueueKind,
        post: &'a Post,
        key: Option<&'a str>,
    ) -> CallFuture<'a, MessageId> {
        Box::pin(async move {
            let (session_id, idempotency_key) = (session.to_string(), key.map(str::to_owned));
            let body = convert::write_post(post);
            let reply = match queue_kind {
                QueueKind::Publications => {
                    let base = self.base_for(Service::ProviderPublication);
                    let request = publisher::PostPublicationRequest { session_id, idempotency_key, body };
                    base.call(ProviderPublicationClient::new(base.endpoint()).post_publication(&request))
                        .await?
                }
                QueueKind::Requests => {
                    let base = self.base_for(Service::ConsumerRequest);
                    let request = requester::PostRequestRequest { session_id, idempotency_key, body };
                    base.call(ConsumerRequestClient::new(base.endpoint()).post_request(&request)).await?
                }
                QueueKind::Responses(to) => {
                    let (base, request_id) = (self.base_for(Service::ProviderRequest), to.to_string());
                    let request =
                        responder::PostResponseRequest { session_id, request_id, idempotency_key, body };
                    base.call(ProviderRequestClient::new(base.endpoint()).post_response(&request)).await?
                }
            };
            super::posted_id(queue_kind, &reply.value.message_id.unwrap_or_default())
        })
    }

    fn expire<'a>(
        &'a self,
        kind: SessionKind,
        session: &'a SessionId,
        message: &'a MessageId,
    ) -> CallFuture<'a, ()> {
        Box::pin(async move {
            let (base, session_id, message_id) =
                (self.base_for(kind.service()), session.to_string(), message.to_string());
            if kind == SessionKind::Publisher {
                let request = publisher::ExpirePublicationRequest { session_id, message_id };
                base.call(ProviderPublicationClient::new(base.endpoint()).expire_publication(&request))
                    .await
                    .map(drop)
            } else {
                let request = requester::ExpireRequestRequest { session_id, message_id };
                base.call(ConsumerRequestClient::new(base.endpoint()).expire_request(&request))
                    .await
                    .map(drop)
            }
        })
    }

    fn read<'a>(
        &'a self,
        session: &'a SessionId,
        queue_kind: &'a QueueKind,
        wait: Option<Duration>,
    ) -> CallFuture<'a, Option<Message>> {
        Box::pin(async move {
            let (base, session_id) = (self.base_for_reading(queue_kind), session.to_string());
            let endpoint =
                base.endpoint().with_timeout(self.timeout.saturating_add(wait.unwrap_or_default()));
            let prefer = wait.map(|wait| format!("wait={}", wait.as_secs()));
            let result = match queue_kind {
                QueueKind::Publications => {
                    let request = subscription::ReadPublicationRequest { session_id, prefer };
                    base.call(ConsumerPublicationClient::new(endpoint).read_publication(&request)).await
                }
                QueueKind::Requests => {
                    let request = responder::ReadRequestRequest { session_id, prefer };
                    base.call(ProviderRequestClient::new(endpoint).read_request(&request)).await
                }
                QueueKind::Responses(to) => {
                    let request =
                        requester::ReadResponseRequest { session_id, request_id: to.to_string(), prefer };
                    base.call(ConsumerRequestClient::new(endpoint).read_response(&request)).await
                }
            };
            match result {
                Ok(reply) if reply.value == types::Message::default() => Ok(None),
                Ok(reply) => {
                    let format = Format::of(&reply.headers).unwrap_or_default();
                    convert::read_message(reply.value, format).map(Some).map_err(Error::unusable_reply)
                }
                Err(error) if error.status() == Some(204) => Ok(None),
                Err(error) if is_empty_queue(&error, &[NotFound::Message, NotFound::Unclear]) => Ok(None),
                Err(error) => Err(error),
            }
        })
    }

    fn remove<'a>(
        &'a self,
        session: &'a SessionId,
        queue_kind: &'a QueueKind,
        only: Option<&'a MessageId>,
    ) -> CallFuture<'a, ()> {
        Box::pin(async move {
            let (base, session_id, if_match) =
                (self.base_for_reading(queue_kind), session.to_string(), only.map(|id| format!("\"{id}\"")));
            let result = match queue_kind {
                QueueKind::Publications => {
                    let request = subscription::RemovePublicationRequest { session_id, if_match };
                    base.call(ConsumerPublicationClient::new(base.endpoint()).remove_publication(&request))
                        .await
                }
                QueueKind::Requests => {
                    let request = responder::RemoveRequestRequest { session_id, if_match };
                    base.call(ProviderRequestClient::new(base.endpoint()).remove_request(&request)).await
                }
                QueueKind::Responses(to) => {
                    let request =
                        requester::RemoveResponseRequest { session_id, request_id: to.to_string(), if_match };
                    base.call(ConsumerRequestClient::new(base.endpoint()).remove_response(&request)).await
                }
            };
            match result {
                Err(error) if only.is_some() && error.status() == Some(412) => Ok(()),
                Err(error) if is_empty_queue(&error, &[NotFound::Message]) => Ok(()),
                result => result.map(drop),
            }
        })
    }

    fn receive<'a>(
        &'a self,
        kind: SessionKind,
        session: &'a SessionId,
        call: &'a ReceiveCall,
    ) -> CallFuture<'a, ReceiveReply> {
        Box::pin(self.base_for(kind.service()).receive(session, call, self.timeout))
    }

    fn send<'a>(
        &'a self,
        kind: SessionKind,
        session: &'a SessionId,
        posts: &'a [Outgoing],
    ) -> CallFuture<'a, Vec<MessageId>> {
        Box::pin(self.base_for(kind.service()).send(session, posts))
    }
}

fn is_empty_queue(error: &Error, meanings: &[NotFound]) -> bool {
    matches!(error.kind(), ErrorKind::Fault(FaultKind::Session) | ErrorKind::Refused)
        && error.status() == Some(404)
        && meanings.contains(&not_found(error))
}
