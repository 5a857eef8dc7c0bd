//! ISBM 2 over SOAP.

use isbm_api::v2_1::soap::configuration_discovery::ConfigurationDiscoveryClient;
use isbm_api::v2_1::soap::{self as api, types};
use isbm_model::convert::soap as convert;

macro_rules! open_reader {
    ($request:ident, $opening:ident, $channel_uri:ident, $listener_url:ident) => {
        types::$request {
            channel_uri: $channel_uri,
            topic: names(&$opening.topics),
            listener_url: $listener_url,
            content_filter_expression: $opening.filters.iter().map(Into::into).collect(),
            expiration_listener_url: $opening.expiration_listener_url.clone(),
        }
    };
}

macro_rules! forwarded {
    ($request:ident, $post:ident) => {{
        let mut request = $request;
        request.original_message_id = $post.original_message_id.clone();
        request
    }};
}

macro_rules! original {
    ($message:ident) => {
        $message.original_message_id
    };
}

super::soap::provider!();

fn content(post: &Post) -> Result<types::MessageContent> {
    Ok(convert::write_posted(&post.content))
}

fn response(session: String, request: String, content: types::MessageContent) -> types::PostResponse {
    types::PostResponse::new(session, request, content)
}

struct Discovery {
    port: Port<ConfigurationDiscoveryClient>,
}

impl Discovery {
    fn new(endpoints: &Endpoints, version: Version) -> Self {
        let makers = [ConfigurationDiscoveryClient::new, ConfigurationDiscoveryClient::with_base];
        Self { port: Port::new(endpoints, version, Service::ConfigurationDiscovery, makers) }
    }

    async fn supported_operations(&self) -> Result<SupportedOperations> {
        Ok(call!(self.port.get_supported_operations(types::GetSupportedOperations {}))?
            .supported_operations
            .into())
    }

    /// Discovery speaks only for the services on its own server.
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
        Ok(call!(self.port.get_security_details(types::GetSecurityDetails {}))?.security_details.into())
    }
}
