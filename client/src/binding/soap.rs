//! What the SOAP revisions share. Their generated types differ, so the shared calls are a macro.

use isbm_api::wire::http::{CallError, Endpoint, HeaderValue, Reply, header};
use isbm_api::wire::soap::{self, Version};
use parking_lot::Mutex;

use super::{Endpoints, Extensions};
use crate::error::fault_named;
use crate::{Error, ErrorKind, MessageId, Result, Service};

/// A generated client, with the endpoint that errors name.
pub(super) struct Port<C> {
    pub(super) client: C,
    pub(super) endpoint: Endpoint,
    /// Whether the service honours `If-Match`, once that is known.
    pub(super) if_match: Mutex<Option<bool>>,
    make: fn(soap::Client) -> C,
    version: Version,
}

impl<C> Port<C> {
    pub(super) fn new(
        endpoints: &Endpoints,
        version: Version,
        service: Service,
        [at_address, under_base]: [fn(soap::Client) -> C; 2],
    ) -> Self {
        let (endpoint, make) =
            endpoints.of(service).map_or((&endpoints.base, under_base), |own| (own, at_address));
        let client = make(soap::Client::new(endpoint.clone(), version));
        Self { client, endpoint: endpoint.clone(), if_match: Mutex::default(), make, version }
    }

    /// A client whose removes take only this message.
    pub(super) fn matching(&self, id: &MessageId) -> Result<C> {
        let tag = HeaderValue::try_from(format!("\"{id}\""))
            .map_err(|_| Error::invalid("the message's id cannot be sent in If-Match"))?;
        let endpoint = self.endpoint.clone().with_header(header::IF_MATCH, tag);
        Ok((self.make)(soap::Client::new(endpoint, self.version)))
    }

    pub(super) fn finish<T, F: Into<soap::Fault>>(
        &self,
        result: Result<Reply<T>, CallError<F>>,
    ) -> Result<T> {
        if result.as_ref().is_ok_and(|reply| Extensions::listed_in(&reply.headers).if_match) {
            *self.if_match.lock() = Some(true);
        }
        result.map(|reply| reply.value).map_err(|error| {
            let is_soap = !matches!(&error, CallError::Undeclared(reply) if reply.code.is_none());
            let error = Error::from_call(error, |fault| {
                let fault: soap::Fault = fault.into();
                let kind = fault.detail().iter().find_map(|element| fault_named(element.name().local()));
                (kind, fault.reason().to_owned())
            });
            match error.status() {
                Some(300..400 | 404 | 405 | 415) if !is_soap => super::no_service(error, &self.endpoint),
                _ => error,
            }
        })
    }

    /// Judges the reply to a call that was made only to see whether a provider is there.
    pub(super) fn judge_probe<T>(&self, result: Result<T>) -> Result<()> {
        match result {
            Err(error) if error.status().is_none() || error.is_transient() => Err(error),
            Err(error) if matches!(error.status(), Some(401 | 403)) => Ok(()),
            // The call has no parameter, so that fault comes from a service that does not know the call.
            Err(error) if error.fault().is_none_or(|kind| kind == crate::FaultKind::Parameter) => {
                let said = error.kind() != ErrorKind::NoService
                    && error.reply_body().is_none_or(|body| body.ends_with(b"Envelope>"));
                let detail = if said { format!(" (it said: {})", error.reason()) } else { String::new() };
                let error = super::no_service(error, &self.endpoint);
                let reason = format!("{}{detail}", error.reason());
                Err(error.with_reason(reason))
            }
            _ => Ok(()),
        }
    }
}

/// Makes one call: `call!(port.method(request))`. A remove also takes the message that it is limited to, if any.
macro_rules! call {
    ($this:ident . $port:ident . $method:ident ($request:expr)) => {
        $this.$port.finish($this.$port.client.$method(&$request).await)
    };
    ($this:ident . $port:ident . $method:ident ($request:expr), $only:ident) => {{
        let matching = $only.map(|id| $this.$port.matching(id)).transpose()?;
        $this.$port.finish(matching.as_ref().unwrap_or(&$this.$port.client).$method(&$request).await)
    }};
}
pub(super) use call;

/// Defines `Soap` and its [`Provider`](super::Provider) in a revision's module.
///
/// That module has `api`, `types` and `convert` in scope, and defines `Discovery` and the functions that
/// build and read the messages whose fields differ.
macro_rules! provider {
    () => {
        use isbm_api::wire::http::Endpoint;
        use isbm_api::wire::soap::Version;
        use isbm_model::convert::Post;
        use isbm_model::convert::xml::write_expiry;

        use super::soap::{Port, call};
        use super::{Call, Endpoints, Extensions, Flow, Kind, Opening, Provider};
        use crate::{
            Channel, ChannelUri, Error, Message, MessageId, Result, SecurityDetails, Service, SessionId,
            SupportedOperations, Token,
        };

        pub(super) struct Soap {
            channels: Port<api::channel_management::ChannelManagementClient>,
            publisher: Port<api::provider_publication::ProviderPublicationClient>,
            subscription: Port<api::consumer_publication::ConsumerPublicationClient>,
            requester: Port<api::consumer_request::ConsumerRequestClient>,
            responder: Port<api::provider_request::ProviderRequestClient>,
            discovery: Discovery,
            use_extensions: bool,
        }

        impl Soap {
            pub(super) fn new(endpoints: &Endpoints, version: Version, use_extensions: bool) -> Self {
                use api::channel_management::ChannelManagementClient as Channels;
                use api::consumer_publication::ConsumerPublicationClient as Subscription;
                use api::consumer_request::ConsumerRequestClient as Requester;
                use api::provider_publication::ProviderPublicationClient as Publisher;
                use api::provider_request::ProviderRequestClient as Responder;
                let (at, v) = (endpoints, version);
                Self {
                    channels: Port::new(
                        at,
                        v,
                        Service::ChannelManagement,
                        [Channels::new, Channels::with_base],
                    ),
                    publisher: Port::new(
                        at,
                        v,
                        Kind::Publisher.service(),
                        [Publisher::new, Publisher::with_base],
                    ),
                    subscription: Port::new(
                        at,
                        v,
                        Kind::Subscription.service(),
                        [Subscription::new, Subscription::with_base],
                    ),
                    requester: Port::new(
                        at,
                        v,
                        Kind::Requester.service(),
                        [Requester::new, Requester::with_base],
                    ),
                    responder: Port::new(
                        at,
                        v,
                        Kind::Responder.service(),
                        [Responder::new, Responder::with_base],
                    ),
                    discovery: Discovery::new(at, v),
                    use_extensions,
                }
            }

            /// Where sessions of this kind remove, and whether `If-Match` is honoured there.
            fn remover(&self, kind: Kind) -> Option<(&Endpoint, &parking_lot::Mutex<Option<bool>>)> {
                match kind {
                    Kind::Publisher => None,
                    Kind::Subscription => Some((&self.subscription.endpoint, &self.subscription.if_match)),
                    Kind::Requester => Some((&self.requester.endpoint, &self.requester.if_match)),
                    Kind::Responder => Some((&self.responder.endpoint, &self.responder.if_match)),
                }
            }
        }

        fn names(topics: &[crate::Topic]) -> Vec<String> {
            topics.iter().map(ToString::to_string).collect()
        }

        fn message(
            id: &str,
            content: types::MessageContent,
            topics: &[String],
            original: Option<String>,
        ) -> Result<Message> {
            let mut message = Message::new(id.parse().map_err(Error::unusable)?, content.into());
            message.topics = topics.iter().filter_map(|topic| topic.parse().ok()).collect();
            message.original_message_id = original.filter(|id| !id.is_empty());
            Ok(message)
        }

        impl Provider for Soap {
            fn probe(&self) -> Call<'_, ()> {
                Box::pin(async move {
                    match self.discovery.supported_operations().await {
                        Ok(_) => Ok(()),
                        Err(error) if error.is_transient() => Err(error),
                        Err(_) => self.channels.judge_probe(self.get_channels().await),
                    }
                })
            }

            fn extensions(&self, kind: Kind) -> Call<'_, Extensions> {
                Box::pin(async move {
                    let Some((endpoint, known)) = self.remover(kind).filter(|_| self.use_extensions) else {
                        return Ok(Extensions::default());
                    };
                    // A resumed session has had no reply that lists them.
                    let is_unknown = known.lock().is_none();
                    let is_listed = is_unknown && self.discovery.lists_if_match(endpoint).await?;
                    Ok(Extensions {
                        if_match: *known.lock().get_or_insert(is_listed),
                        ..Extensions::default()
                    })
                })
            }

            fn create_channel<'a>(&'a self, channel: &'a Channel, tokens: &'a [Token]) -> Call<'a, ()> {
                Box::pin(async move {
                    let types::Channel { channel_uri, channel_type, channel_description } =
                        channel.try_into()?;
                    let security_token = convert::write_tokens(tokens)?;
                    let request = types::CreateChannel {
                        channel_uri,
                        channel_type,
                        channel_description,
                        security_token,
                    };
                    call!(self.channels.create_channel(request)).map(drop)
                })
            }

            fn add_tokens<'a>(&'a self, uri: &'a ChannelUri, tokens: &'a [Token]) -> Call<'a, ()> {
                Box::pin(async move {
                    let (channel_uri, security_token) = (uri.to_string(), convert::write_tokens(tokens)?);
                    let request = types::AddSecurityTokens { channel_uri, security_token };
                    call!(self.channels.add_security_tokens(request)).map(drop)
                })
            }

            fn remove_tokens<'a>(&'a self, uri: &'a ChannelUri, tokens: &'a [Token]) -> Call<'a, ()> {
                Box::pin(async move {
                    let (channel_uri, security_token) = (uri.to_string(), convert::write_tokens(tokens)?);
                    let request = types::RemoveSecurityTokens { channel_uri, security_token };
                    call!(self.channels.remove_security_tokens(request)).map(drop)
                })
            }

            fn delete_channel<'a>(&'a self, uri: &'a ChannelUri) -> Call<'a, ()> {
                let request = types::DeleteChannel { channel_uri: uri.to_string() };
                Box::pin(async move { call!(self.channels.delete_channel(request)).map(drop) })
            }

            fn get_channel<'a>(&'a self, uri: &'a ChannelUri) -> Call<'a, Channel> {
                let request = types::GetChannel { channel_uri: uri.to_string() };
                Box::pin(async move {
                    call!(self.channels.get_channel(request))?.channel.try_into().map_err(Error::unusable)
                })
            }

            fn get_channels(&self) -> Call<'_, Vec<Channel>> {
                Box::pin(async move {
                    let listed = call!(self.channels.get_channels(types::GetChannels {}))?.channel;
                    listed.into_iter().map(|channel| channel.try_into().map_err(Error::unusable)).collect()
                })
            }

            fn supported_operations(&self) -> Call<'_, SupportedOperations> {
                Box::pin(self.discovery.supported_operations())
            }

            fn security_details(&self) -> Call<'_, SecurityDetails> {
                Box::pin(self.discovery.security_details())
            }

            fn open<'a>(&'a self, opening: &'a Opening) -> Call<'a, SessionId> {
                Box::pin(async move {
                    let (channel_uri, listener_url) =
                        (opening.channel.to_string(), opening.listener_url.clone());
                    let id = match opening.kind {
                        Kind::Publisher => {
                            let request = types::OpenPublicationSession { channel_uri };
                            call!(self.publisher.open_publication_session(request))?.session_id
                        }
                        Kind::Subscription => {
                            let request =
                                open_reader!(OpenSubscriptionSession, opening, channel_uri, listener_url);
                            call!(self.subscription.open_subscription_session(request))?.session_id
                        }
                        Kind::Requester => {
                            let request = types::OpenConsumerRequestSession { channel_uri, listener_url };
                            call!(self.requester.open_consumer_request_session(request))?.session_id
                        }
                        Kind::Responder => {
                            let request =
                                open_reader!(OpenProviderRequestSession, opening, channel_uri, listener_url);
                            call!(self.responder.open_provider_request_session(request))?.session_id
                        }
                    };
                    if let Some((_, if_match)) = self.remover(opening.kind) {
                        if_match.lock().get_or_insert(false);
                    }
                    SessionId::new(id).map_err(Error::unusable)
                })
            }

            fn close<'a>(&'a self, kind: Kind, session: &'a SessionId) -> Call<'a, ()> {
                let session_id = session.to_string();
                Box::pin(async move {
                    match kind {
                        Kind::Publisher => {
                            let request = types::ClosePublicationSession { session_id };
                            call!(self.publisher.close_publication_session(request)).map(drop)
                        }
                        Kind::Subscription => {
                            let request = types::CloseSubscriptionSession { session_id };
                            call!(self.subscription.close_subscription_session(request)).map(drop)
                        }
                        Kind::Requester => {
                            let request = types::CloseConsumerRequestSession { session_id };
                            call!(self.requester.close_consumer_request_session(request)).map(drop)
                        }
                        Kind::Responder => {
                            let request = types::CloseProviderRequestSession { session_id };
                            call!(self.responder.close_provider_request_session(request)).map(drop)
                        }
                    }
                })
            }

            fn post<'a>(
                &'a self,
                session: &'a SessionId,
                flow: &'a Flow,
                post: &'a Post,
                _: Option<&'a str>,
            ) -> Call<'a, MessageId> {
                Box::pin(async move {
                    let (session, content) = (session.to_string(), content(post)?);
                    let (mut topics, expiry) = (names(&post.topics), write_expiry(post.expiry));
                    let id = match flow {
                        Flow::Publications => {
                            let request = types::PostPublication {
                                expiry,
                                ..types::PostPublication::new(session, content, topics)
                            };
                            call!(self.publisher.post_publication(forwarded!(request, post)))?.message_id
                        }
                        Flow::Requests => {
                            let topic = topics.pop().unwrap_or_default();
                            let request = types::PostRequest {
                                expiry,
                                ..types::PostRequest::new(session, content, topic)
                            };
                            call!(self.requester.post_request(forwarded!(request, post)))?.message_id
                        }
                        Flow::Responses(to) => {
                            let request = response(session, to.to_string(), content);
                            call!(self.responder.post_response(forwarded!(request, post)))?.message_id
                        }
                    };
                    super::posted_id(flow, &id)
                })
            }

            fn expire<'a>(
                &'a self,
                kind: Kind,
                session: &'a SessionId,
                message: &'a MessageId,
            ) -> Call<'a, ()> {
                let (session_id, message_id) = (session.to_string(), message.to_string());
                Box::pin(async move {
                    if kind == Kind::Publisher {
                        let request = types::ExpirePublication { session_id, message_id };
                        call!(self.publisher.expire_publication(request)).map(drop)
                    } else {
                        call!(self.requester.expire_request(types::ExpireRequest { session_id, message_id }))
                            .map(drop)
                    }
                })
            }

            fn read<'a>(
                &'a self,
                session: &'a SessionId,
                flow: &'a Flow,
                _: Option<std::time::Duration>,
            ) -> Call<'a, Option<Message>> {
                let session_id = session.to_string();
                Box::pin(async move {
                    match flow {
                        Flow::Publications => {
                            let reply = call!(
                                self.subscription.read_publication(types::ReadPublication { session_id })
                            )?;
                            reply
                                .publication_message
                                .map(|m| message(&m.message_id, m.message_content, &m.topic, original!(m)))
                        }
                        Flow::Requests => {
                            let reply =
                                call!(self.responder.read_request(types::ReadRequest { session_id }))?;
                            reply
                                .request_message
                                .map(|m| message(&m.message_id, m.message_content, &[m.topic], original!(m)))
                        }
                        Flow::Responses(to) => {
                            let request =
                                types::ReadResponse { session_id, request_message_id: to.to_string() };
                            let reply = call!(self.requester.read_response(request))?;
                            reply
                                .response_message
                                .map(|m| message(&m.message_id, m.message_content, &[], original!(m)))
                        }
                    }
                    .transpose()
                })
            }

            fn remove<'a>(
                &'a self,
                session: &'a SessionId,
                flow: &'a Flow,
                only: Option<&'a MessageId>,
            ) -> Call<'a, ()> {
                let session_id = session.to_string();
                Box::pin(async move {
                    match flow {
                        Flow::Publications => call!(
                            self.subscription.remove_publication(types::RemovePublication { session_id }),
                            only
                        )
                        .map(drop),
                        Flow::Requests => {
                            call!(self.responder.remove_request(types::RemoveRequest { session_id }), only)
                                .map(drop)
                        }
                        Flow::Responses(to) => {
                            let request =
                                types::RemoveResponse { session_id, request_message_id: to.to_string() };
                            call!(self.requester.remove_response(request), only).map(drop)
                        }
                    }
                })
            }
        }
    };
}
pub(super) use provider;
