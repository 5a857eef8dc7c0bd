//! What is particular to ISBM 2 over SOAP.

#[allow(clippy::duplicate_mod, reason = "it is compiled once for each revision's generated types")]
#[path = "provider.rs"]
mod provider;

use isbm_api::v2_1::soap::configuration_discovery::ConfigurationDiscoveryClient as DiscoveryClient;
use isbm_api::v2_1::soap::{self as api, types};
use isbm_api::wire::http::Endpoint;
use isbm_api::wire::soap::Version;
use isbm_model::convert::xml::write_expiry;
use isbm_model::convert::{Post, soap as convert};
pub(crate) use provider::Soap;

use super::{Port, message, request_topic, topic_names};
use crate::binding::{Endpoints, SessionOptions};
use crate::{Message, Result, SecurityDetails, Service, SupportedOperations};

fn open_subscription(options: &SessionOptions) -> Result<types::OpenSubscriptionSession> {
    Ok(types::OpenSubscriptionSession {
        listener_url: options.listener_url.clone(),
        content_filter_expression: options.filters.iter().map(Into::into).collect(),
        expiration_listener_url: options.expiration_listener_url.clone(),
        ..types::OpenSubscriptionSession::new(options.channel.to_string(), topic_names(&options.topics))
    })
}

fn open_responder(options: &SessionOptions) -> Result<types::OpenProviderRequestSession> {
    let same = open_subscription(options)?;
    Ok(types::OpenProviderRequestSession {
        listener_url: same.listener_url,
        content_filter_expression: same.content_filter_expression,
        expiration_listener_url: same.expiration_listener_url,
        ..types::OpenProviderRequestSession::new(same.channel_uri, same.topic)
    })
}

fn post_publication(session: String, post: &Post) -> Result<types::PostPublication> {
    Ok(types::PostPublication {
        expiry: write_expiry(post.expiry),
        original_message_id: post.original_message_id.clone(),
        ..types::PostPublication::new(
            session,
            convert::write_posted(&post.content),
            topic_names(&post.topics),
        )
    })
}

fn post_request(session: String, post: &Post) -> Result<types::PostRequest> {
    Ok(types::PostRequest {
        expiry: write_expiry(post.expiry),
        original_message_id: post.original_message_id.clone(),
        ..types::PostRequest::new(session, convert::write_posted(&post.content), request_topic(post))
    })
}

fn post_response(session: String, request: String, post: &Post) -> Result<types::PostResponse> {
    Ok(types::PostResponse {
        original_message_id: post.original_message_id.clone(),
        ..types::PostResponse::new(session, request, convert::write_posted(&post.content))
    })
}

fn read_publication(read: types::PublicationMessage) -> Result<Message> {
    message(&read.message_id, read.message_content.into(), &read.topic, read.original_message_id)
}

fn read_request(read: types::RequestMessage) -> Result<Message> {
    message(&read.message_id, read.message_content.into(), &[read.topic], read.original_message_id)
}

fn read_response(read: types::ResponseMessage) -> Result<Message> {
    message(&read.message_id, read.message_content.into(), &[], read.original_message_id)
}

struct Discovery {
    port: Port<DiscoveryClient>,
}

impl Discovery {
    fn new(endpoints: &Endpoints, version: Version) -> Self {
        let service = Service::ConfigurationDiscovery;
        Self {
            port: Port::new(endpoints, version, service, DiscoveryClient::new, DiscoveryClient::with_base),
        }
    }

    async fn supported_operations(&self) -> Result<SupportedOperations> {
        let reply =
            self.port.call(|client| client.get_supported_operations(&types::GetSupportedOperations {}));
        Ok(reply.await?.supported_operations.into())
    }

    /// Whether `service` honours `If-Match`. Discovery can tell only if it is on the same server.
    async fn lists_if_match(&self, service: &Endpoint) -> Result<bool> {
        if service.url().origin() != self.port.endpoint.url().origin() {
            return Ok(false);
        }
        match self.supported_operations().await {
            Err(error) if error.is_transient() => Err(error),
            _ => Ok(*self.port.if_match.lock() == Some(true)),
        }
    }

    async fn security_details(&self) -> Result<SecurityDetails> {
        let reply = self.port.call(|client| client.get_security_details(&types::GetSecurityDetails {}));
        Ok(reply.await?.security_details.into())
    }
}
