//! ws-ISBM 1.0. What it has no place for is refused, never dropped.

use isbm_api::v1_0::soap::{self as api, types};
use isbm_model::convert::v1_0 as convert;

macro_rules! open_reader {
    ($request:ident, $opening:ident, $channel_uri:ident, $listener_url:ident) => {{
        let (x_path_expression, x_path_namespace) = x_path($opening)?;
        let topic = names(&$opening.topics);
        types::$request {
            channel_uri: $channel_uri,
            topic,
            listener_url: $listener_url,
            x_path_expression,
            x_path_namespace,
        }
    }};
}

macro_rules! forwarded {
    ($request:ident, $post:ident) => {
        $request
    };
}

macro_rules! original {
    ($message:ident) => {
        None
    };
}

super::soap::provider!();

fn lacks<T>(what: &str) -> Result<T> {
    Err(Error::invalid(format!("ws-ISBM 1.0 has no {what}; that needs ISBM 2")))
}

fn x_path(opening: &Opening) -> Result<(Option<String>, Vec<types::Namespace>)> {
    match opening.filters.as_slice() {
        _ if opening.expiration_listener_url.is_some() => lacks("expiration listener"),
        [] => Ok((None, Vec::new())),
        [filter] if filter.language().eq_ignore_ascii_case("XPath") => {
            let bound =
                |(namespace_prefix, namespace_name)| types::Namespace { namespace_prefix, namespace_name };
            Ok((
                Some(filter.expression().to_owned()),
                filter.namespaces().iter().cloned().map(bound).collect(),
            ))
        }
        _ => lacks("filter but one XPath expression"),
    }
}

fn content(post: &Post) -> Result<types::MessageContent> {
    match post.original_message_id {
        Some(_) => lacks("original message id"),
        None => Ok((&post.content).try_into()?),
    }
}

fn response(
    session_id: String,
    request_message_id: String,
    message_content: types::MessageContent,
) -> types::PostResponse {
    types::PostResponse { session_id, request_message_id, message_content }
}

struct Discovery;

impl Discovery {
    fn new(_: &Endpoints, _: Version) -> Self {
        Self
    }

    async fn supported_operations(&self) -> Result<SupportedOperations> {
        lacks("discovery")
    }

    async fn lists_if_match(&self, _: &Endpoint) -> Result<bool> {
        Ok(false)
    }

    async fn security_details(&self) -> Result<SecurityDetails> {
        lacks("discovery")
    }
}
