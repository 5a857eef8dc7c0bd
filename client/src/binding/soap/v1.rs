//! What is particular to ws-ISBM 1.0. An option that it has no field for is an error, and is never left out.

#[path = "provider.rs"]
mod provider;

use isbm_api::v1_0::soap::{self as api, types};
use isbm_api::wire::http::Endpoint;
use isbm_api::wire::soap::Version;
use isbm_model::convert::xml::write_expiry;
use isbm_model::convert::{Post, v1_0 as convert};
pub(crate) use provider::Soap;

use super::{message, request_topic, topic_names};
use crate::binding::{Endpoints, SessionOptions};
use crate::{Error, Message, Result, SecurityDetails, SupportedOperations};

fn unsupported<T>(what: &str) -> Result<T> {
    Err(Error::invalid(format!("ws-ISBM 1.0 has no {what}; that needs ISBM 2")))
}

fn x_path(options: &SessionOptions) -> Result<(Option<String>, Vec<types::Namespace>)> {
    match options.filters.as_slice() {
        _ if options.expiration_listener_url.is_some() => unsupported("expiration listener"),
        [] => Ok((None, Vec::new())),
        [filter] if filter.language().eq_ignore_ascii_case("XPath") => {
            let bound =
                |(namespace_prefix, namespace_name)| types::Namespace { namespace_prefix, namespace_name };
            Ok((
                Some(filter.expression().to_owned()),
                filter.namespaces().iter().cloned().map(bound).collect(),
            ))
        }
        _ => unsupported("filter but one XPath expression"),
    }
}

fn content(post: &Post) -> Result<types::MessageContent> {
    match post.original_message_id {
        Some(_) => unsupported("original message id"),
        None => Ok((&post.content).try_into()?),
    }
}

fn open_subscription(options: &SessionOptions) -> Result<types::OpenSubscriptionSession> {
    let (x_path_expression, x_path_namespace) = x_path(options)?;
    let request =
        types::OpenSubscriptionSession::new(options.channel.to_string(), topic_names(&options.topics));
    let listener_url = options.listener_url.clone();
    Ok(types::OpenSubscriptionSession { listener_url, x_path_expression, x_path_namespace, ..request })
}

fn open_responder(options: &SessionOptions) -> Result<types::OpenProviderRequestSession> {
    let types::OpenSubscriptionSession {
        channel_uri,
        topic,
        listener_url,
        x_path_expression,
        x_path_namespace,
    } = open_subscription(options)?;
    Ok(types::OpenProviderRequestSession {
        channel_uri,
        topic,
        listener_url,
        x_path_expression,
        x_path_namespace,
    })
}

fn post_publication(session: String, post: &Post) -> Result<types::PostPublication> {
    let request = types::PostPublication::new(session, content(post)?, topic_names(&post.topics));
    Ok(types::PostPublication { expiry: write_expiry(post.expiry), ..request })
}

fn post_request(session: String, post: &Post) -> Result<types::PostRequest> {
    let request = types::PostRequest::new(session, content(post)?, request_topic(post));
    Ok(types::PostRequest { expiry: write_expiry(post.expiry), ..request })
}

fn post_response(session_id: String, request_message_id: String, post: &Post) -> Result<types::PostResponse> {
    Ok(types::PostResponse { session_id, request_message_id, message_content: content(post)? })
}

fn read_publication(read: types::PublicationMessage) -> Result<Message> {
    message(&read.message_id, read.message_content.into(), &read.topic, None)
}

fn read_request(read: types::RequestMessage) -> Result<Message> {
    message(&read.message_id, read.message_content.into(), &[read.topic], None)
}

fn read_response(read: types::ResponseMessage) -> Result<Message> {
    message(&read.message_id, read.message_content.into(), &[], None)
}

/// This revision has no discovery service.
struct Discovery;

impl Discovery {
    fn new(_: &Endpoints, _: Version) -> Self {
        Self
    }

    async fn supported_operations(&self) -> Result<SupportedOperations> {
        unsupported("discovery")
    }

    async fn lists_if_match(&self, _: &Endpoint) -> Result<bool> {
        Ok(false)
    }

    async fn security_details(&self) -> Result<SecurityDetails> {
        unsupported("discovery")
    }
}
