//! The standard's operations over SOAP, for both revisions.
//!
//! ws-ISBM 1.0 and ISBM 2 have the same operations under the same names, but each has generated types of its
//! own. So `v1.rs` and `v2.rs` each declare this file as a module, and `super` is the revision. It supplies
//! the generated `api` and `types`, and the few functions for the messages whose fields differ.

use std::time::Duration;

use isbm_api::wire::http::Endpoint;
use isbm_api::wire::soap::Version;
use isbm_model::convert::Post;
use parking_lot::Mutex;

use super::api::channel_management::ChannelManagementClient as Channels;
use super::api::consumer_publication::ConsumerPublicationClient as Subscription;
use super::api::consumer_request::ConsumerRequestClient as Requester;
use super::api::provider_publication::ProviderPublicationClient as Publisher;
use super::api::provider_request::ProviderRequestClient as Responder;
use super::{Discovery, convert, types};
use crate::binding::soap::Port;
use crate::binding::{
    CallFuture, Endpoints, Extensions, Provider, QueueKind, SessionKind, SessionOptions, posted_id,
};
use crate::{
    Channel, ChannelUri, Error, Message, MessageId, SecurityDetails, Service, SessionId, SupportedOperations,
    Token,
};

pub(crate) struct Soap {
    channels: Port<Channels>,
    publisher: Port<Publisher>,
    subscription: Port<Subscription>,
    requester: Port<Requester>,
    responder: Port<Responder>,
    discovery: Discovery,
    use_extensions: bool,
}

impl Soap {
    pub(crate) fn new(endpoints: &Endpoints, version: Version, use_extensions: bool) -> Self {
        use Service::{
            ChannelManagement, ConsumerPublication, ConsumerRequest, ProviderPublication, ProviderRequest,
        };
        Self {
            channels: Port::new(endpoints, version, ChannelManagement, Channels::new, Channels::with_base),
            publisher: Port::new(
                endpoints,
                version,
                ProviderPublication,
                Publisher::new,
                Publisher::with_base,
            ),
            subscription: Port::new(
                endpoints,
                version,
                ConsumerPublication,
                Subscription::new,
                Subscription::with_base,
            ),
            requester: Port::new(endpoints, version, ConsumerRequest, Requester::new, Requester::with_base),
            responder: Port::new(endpoints, version, ProviderRequest, Responder::new, Responder::with_base),
            discovery: Discovery::new(endpoints, version),
            use_extensions,
        }
    }

    /// The endpoint that takes this kind of session's removes, and whether it honours `If-Match`, once known.
    fn if_match_support(&self, kind: SessionKind) -> Option<(&Endpoint, &Mutex<Option<bool>>)> {
        match kind {
            SessionKind::Publisher => None,
            SessionKind::Subscription => Some((&self.subscription.endpoint, &self.subscription.if_match)),
            SessionKind::Requester => Some((&self.requester.endpoint, &self.requester.if_match)),
            SessionKind::Responder => Some((&self.responder.endpoint, &self.responder.if_match)),
        }
    }
}

impl Provider for Soap {
    fn probe(&self) -> CallFuture<'_, ()> {
        Box::pin(async move {
            match self.discovery.supported_operations().await {
                Ok(_) => Ok(()),
                Err(error) if error.is_transient() => Err(error),
                Err(_) => self.channels.check_probe(self.get_channels().await),
            }
        })
    }

    fn extensions(&self, kind: SessionKind) -> CallFuture<'_, Extensions> {
        Box::pin(async move {
            let Some((endpoint, known)) = self.if_match_support(kind).filter(|_| self.use_extensions) else {
                return Ok(Extensions::default());
            };
            // Opening a session tells, but a resumed session was not opened by this client.
            let is_unknown = known.lock().is_none();
            let is_listed = is_unknown && self.discovery.lists_if_match(endpoint).await?;
            Ok(Extensions { if_match: *known.lock().get_or_insert(is_listed), ..Extensions::default() })
        })
    }

    fn create_channel<'a>(&'a self, channel: &'a Channel, tokens: &'a [Token]) -> CallFuture<'a, ()> {
        Box::pin(async move {
            let types::Channel { channel_uri, channel_type, channel_description } = channel.try_into()?;
            let security_token = convert::write_tokens(tokens)?;
            let request =
                types::CreateChannel { channel_uri, channel_type, channel_description, security_token };
            self.channels.call(|client| client.create_channel(&request)).await.map(drop)
        })
    }

    fn add_tokens<'a>(&'a self, uri: &'a ChannelUri, tokens: &'a [Token]) -> CallFuture<'a, ()> {
        Box::pin(async move {
            let (channel_uri, security_token) = (uri.to_string(), convert::write_tokens(tokens)?);
            let request = types::AddSecurityTokens { channel_uri, security_token };
            self.channels.call(|client| client.add_security_tokens(&request)).await.map(drop)
        })
    }

    fn remove_tokens<'a>(&'a self, uri: &'a ChannelUri, tokens: &'a [Token]) -> CallFuture<'a, ()> {
        Box::pin(async move {
            let (channel_uri, security_token) = (uri.to_string(), convert::write_tokens(tokens)?);
            let request = types::RemoveSecurityTokens { channel_uri, security_token };
            self.channels.call(|client| client.remove_security_tokens(&request)).await.map(drop)
        })
    }

    fn delete_channel<'a>(&'a self, uri: &'a ChannelUri) -> CallFuture<'a, ()> {
        let request = types::DeleteChannel { channel_uri: uri.to_string() };
        Box::pin(async move { self.channels.call(|client| client.delete_channel(&request)).await.map(drop) })
    }

    fn get_channel<'a>(&'a self, uri: &'a ChannelUri) -> CallFuture<'a, Channel> {
        let request = types::GetChannel { channel_uri: uri.to_string() };
        Box::pin(async move {
            self.channels
                .call(|client| client.get_channel(&request))
                .await?
                .channel
                .try_into()
                .map_err(Error::unusable_reply)
        })
    }

    fn get_channels(&self) -> CallFuture<'_, Vec<Channel>> {
        Box::pin(async move {
            let listed =
                self.channels.call(|client| client.get_channels(&types::GetChannels {})).await?.channel;
            listed.into_iter().map(|channel| channel.try_into().map_err(Error::unusable_reply)).collect()
        })
    }

    fn supported_operations(&self) -> CallFuture<'_, SupportedOperations> {
        Box::pin(self.discovery.supported_operations())
    }

    fn security_details(&self) -> CallFuture<'_, SecurityDetails> {
        Box::pin(self.discovery.security_details())
    }

    fn open<'a>(&'a self, options: &'a SessionOptions) -> CallFuture<'a, SessionId> {
        Box::pin(async move {
            let (channel_uri, listener_url) = (options.channel.to_string(), options.listener_url.clone());
            let id = match options.kind {
                SessionKind::Publisher => {
                    let request = types::OpenPublicationSession { channel_uri };
                    self.publisher.call(|client| client.open_publication_session(&request)).await?.session_id
                }
                SessionKind::Subscription => {
                    let request = super::open_subscription(options)?;
                    self.subscription
                        .call(|client| client.open_subscription_session(&request))
                        .await?
                        .session_id
                }
                SessionKind::Requester => {
                    let request = types::OpenConsumerRequestSession { channel_uri, listener_url };
                    self.requester
                        .call(|client| client.open_consumer_request_session(&request))
                        .await?
                        .session_id
                }
                SessionKind::Responder => {
                    let request = super::open_responder(options)?;
                    self.responder
                        .call(|client| client.open_provider_request_session(&request))
                        .await?
                        .session_id
                }
            };
            if let Some((_, if_match)) = self.if_match_support(options.kind) {
                if_match.lock().get_or_insert(false);
            }
            SessionId::new(id).map_err(Error::unusable_reply)
        })
    }

    fn close<'a>(&'a self, kind: SessionKind, session: &'a SessionId) -> CallFuture<'a, ()> {
        let session_id = session.to_string();
        Box::pin(async move {
            match kind {
                SessionKind::Publisher => {
                    let request = types::ClosePublicationSession { session_id };
                    self.publisher.call(|client| client.close_publication_session(&request)).await.map(drop)
                }
                SessionKind::Subscription => {
                    let request = types::CloseSubscriptionSession { session_id };
                    self.subscription
                        .call(|client| client.close_subscription_session(&request))
                        .await
                        .map(drop)
                }
                SessionKind::Requester => {
                    let request = types::CloseConsumerRequestSession { session_id };
                    self.requester
                        .call(|client| client.close_consumer_request_session(&request))
                        .await
                        .map(drop)
                }
                SessionKind::Responder => {
                    let request = types::CloseProviderRequestSession { session_id };
                    self.responder
                        .call(|client| client.close_provider_request_session(&request))
                        .await
                        .map(drop)
                }
            }
        })
    }

    fn post<'a>(
        &'a self,
        session: &'a SessionId,
        queue_kind: &'a QueueKind,
        post: &'a Post,
        _: Option<&'a str>,
    ) -> CallFuture<'a, MessageId> {
        Box::pin(async move {
            let session = session.to_string();
            let id = match queue_kind {
                QueueKind::Publications => {
                    let request = super::post_publication(session, post)?;
                    self.publisher.call(|client| client.post_publication(&request)).await?.message_id
                }
                QueueKind::Requests => {
                    let request = super::post_request(session, post)?;
                    self.requester.call(|client| client.post_request(&request)).await?.message_id
                }
                QueueKind::Responses(to) => {
                    let request = super::post_response(session, to.to_string(), post)?;
                    self.responder.call(|client| client.post_response(&request)).await?.message_id
                }
            };
            posted_id(queue_kind, &id)
        })
    }

    fn expire<'a>(
        &'a self,
        kind: SessionKind,
        session: &'a SessionId,
        message: &'a MessageId,
    ) -> CallFuture<'a, ()> {
        let (session_id, message_id) = (session.to_string(), message.to_string());
        Box::pin(async move {
            if kind == SessionKind::Publisher {
                let request = types::ExpirePublication { session_id, message_id };
                self.publisher.call(|client| client.expire_publication(&request)).await.map(drop)
            } else {
                let request = types::ExpireRequest { session_id, message_id };
                self.requester.call(|client| client.expire_request(&request)).await.map(drop)
            }
        })
    }

    fn read<'a>(
        &'a self,
        session: &'a SessionId,
        queue_kind: &'a QueueKind,
        _: Option<Duration>,
    ) -> CallFuture<'a, Option<Message>> {
        let session_id = session.to_string();
        Box::pin(async move {
            match queue_kind {
                QueueKind::Publications => {
                    let request = types::ReadPublication { session_id };
                    let reply = self.subscription.call(|client| client.read_publication(&request)).await?;
                    reply.publication_message.map(super::read_publication)
                }
                QueueKind::Requests => {
                    let request = types::ReadRequest { session_id };
                    let reply = self.responder.call(|client| client.read_request(&request)).await?;
                    reply.request_message.map(super::read_request)
                }
                QueueKind::Responses(to) => {
                    let request = types::ReadResponse { session_id, request_message_id: to.to_string() };
                    let reply = self.requester.call(|client| client.read_response(&request)).await?;
                    reply.response_message.map(super::read_response)
                }
            }
            .transpose()
        })
    }

    fn remove<'a>(
        &'a self,
        session: &'a SessionId,
        queue_kind: &'a QueueKind,
        only: Option<&'a MessageId>,
    ) -> CallFuture<'a, ()> {
        let session_id = session.to_string();
        Box::pin(async move {
            match queue_kind {
                QueueKind::Publications => {
                    let (port, request) = (&self.subscription, types::RemovePublication { session_id });
                    port.finish(port.client_with_if_match(only)?.remove_publication(&request).await).map(drop)
                }
                QueueKind::Requests => {
                    let (port, request) = (&self.responder, types::RemoveRequest { session_id });
                    port.finish(port.client_with_if_match(only)?.remove_request(&request).await).map(drop)
                }
                QueueKind::Responses(to) => {
                    let request = types::RemoveResponse { session_id, request_message_id: to.to_string() };
                    let port = &self.requester;
                    port.finish(port.client_with_if_match(only)?.remove_response(&request).await).map(drop)
                }
            }
        })
    }
}
