//! One call of a generated client.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::str::Split;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, header};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Body, Fault, Format, Operation, Verbatim, encode_segment, to_body};
use crate::http::{CallError, Endpoint, Reply, charset, decode_text};

/// A request being built. The first value that cannot be sent fails it at [`send`](Self::send).
pub struct Call<'a> {
    endpoint: &'a Endpoint,
    operation: &'static Operation,
    segments: Split<'static, char>,
    path: String,
    query: String,
    headers: HeaderMap,
    body: Option<Vec<u8>>,
    invalid: Option<String>,
    reply_depth: usize,
}

impl<'a> Call<'a> {
    /// Starts a call.
    pub fn new(endpoint: &'a Endpoint, operation: &'static Operation) -> Self {
        let mut path = String::with_capacity(128);
        path.push_str(endpoint.url().path().trim_end_matches('/'));
        let segments = operation.path.trim_start_matches('/').split('/');
        let query = endpoint.url().query().unwrap_or_default().to_owned();
        Self {
            endpoint,
            operation,
            segments,
            path,
            query,
            headers: HeaderMap::new(),
            body: None,
            invalid: None,
            reply_depth: endpoint.limits().depth,
        }
    }

    /// Copies the template up to its next parameter, and gives that parameter.
    fn next_parameter(&mut self) -> Option<&'static str> {
        for segment in &mut self.segments {
            self.path.push('/');
            if segment.starts_with('{') {
                return Some(segment.trim_matches(['{', '}']));
            }
            self.path.push_str(segment);
        }
        None
    }

    /// Fills the path's next parameter.
    pub fn path(mut self, value: &impl Display) -> Self {
        let (name, value) = (self.next_parameter().unwrap_or_default(), value.to_string());
        if matches!(value.as_str(), "" | "." | "..") {
            self.invalid.get_or_insert(format!("{name} cannot be {value:?}, which no URL can carry"));
        }
        self.path.push_str(&encode_segment(&value));
        self
    }

    /// Adds a query parameter once for each value.
    pub fn query(mut self, name: &str, values: impl IntoIterator<Item = impl Display>) -> Self {
        for value in values {
            if !self.query.is_empty() {
                self.query.push('&');
            }
            self.query.extend([&encode_segment(name), "=", &encode_segment(&value.to_string())]);
        }
        self
    }

    /// Adds a header once for each value. The name is in lower case.
    pub fn header(mut self, name: &'static str, values: impl IntoIterator<Item = impl Display>) -> Self {
        for value in values {
            match HeaderValue::try_from(value.to_string()) {
                Ok(value) => _ = self.headers.append(HeaderName::from_static(name), value),
                Err(_) => _ = self.invalid.get_or_insert(format!("{name} cannot hold control characters")),
            }
        }
        self
    }

    /// Sets the body.
    pub fn body(mut self, value: &impl Serialize) -> Self {
        match to_body(value, Format::Json) {
            Ok(body) if body.is_empty() => {}
            Ok(body) => {
                self.headers.insert(header::CONTENT_TYPE, Format::Json.content_type());
                self.body = Some(body);
            }
            Err(error) => _ = self.invalid.get_or_insert(error.to_string()),
        }
        self
    }

    /// Lets the reply nest this many levels deeper than the endpoint's limit.
    pub fn extra_depth(self, levels: usize) -> Self {
        Self { reply_depth: self.reply_depth.saturating_add(levels), ..self }
    }

    /// Makes the call. Any 2xx status is a success, since servers mix up 200, 201 and 204.
    pub async fn send<T: DeserializeOwned, F: Fault>(mut self) -> Result<Reply<T>, CallError<F>> {
        self.next_parameter();
        let Self { endpoint, operation, path, query, mut headers, body, invalid, reply_depth, .. } = self;
        if let Some(why) = invalid {
            return Err(CallError::Invalid(why));
        }
        let mut url = endpoint.url().clone();
        url.set_path(&path);
        url.set_query(Some(query.as_str()).filter(|query| !query.is_empty()));
        headers.insert(header::ACCEPT, Format::Json.content_type());
        if body.is_none() && matches!(operation.method, Method::POST | Method::PUT | Method::PATCH) {
            // IIS answers 411 without it.
            headers.insert(header::CONTENT_LENGTH, HeaderValue::from_static("0"));
        }
        endpoint.authorize(&mut headers)?;
        let reply = endpoint.send(operation.method.clone(), url, headers, body).await?;
        decode(reply, operation, reply_depth)
    }
}

fn decode<T: DeserializeOwned, F: Fault>(
    reply: Reply<Bytes>,
    operation: &Operation,
    depth: usize,
) -> Result<Reply<T>, CallError<F>> {
    let success = reply.status.is_success();
    let bytes = if success && operation.status.is_none() { &[] } else { &reply.value[..] };
    let text = decode_text(bytes, charset(&reply.headers));
    let format = Format::of(&reply.headers).filter(|_| operation.xml).unwrap_or(Format::Json);
    let body = text.as_ref().map(|text| Body::reply(text, format, depth));
    if success {
        let value = match body {
            Ok(body) if body.is_empty() && operation.empty_status.is_none() => {
                Err("it has no body".to_owned())
            }
            Ok(body) => body.decode().map_err(|error| error.to_string()),
            Err(error) => Err(error.to_string()),
        };
        return match value {
            Ok(value) => Ok(reply.map(|_| value)),
            Err(reason) => Err(CallError::unreadable(reply, reason)),
        };
    }
    if let Some(fault) = body.as_ref().ok().and_then(|body| F::decode(reply.status, body)) {
        return Err(CallError::Fault(Box::new(reply.map(|_| fault))));
    }
    let properties = body.ok().and_then(|body| body.decode::<BTreeMap<String, Verbatim>>().ok());
    let message = properties.unwrap_or_default().iter().find_map(|(name, value)| {
        value
            .as_text()
            .filter(|_| name.eq_ignore_ascii_case(operation.api.refusal_property))
            .map(str::to_owned)
    });
    Err(CallError::undeclared(reply, None, message))
}
