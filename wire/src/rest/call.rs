//! One call of a generated client.

use std::collections::BTreeMap;
use std::fmt::Display;

use bytes::Bytes;
use http::{HeaderMap, HeaderName, HeaderValue, Method, header};
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::codec::Node;
use super::{
    Body, Fault, Format, Location, Media, Operation, Received, Style, Verbatim, encode_segment, template,
    to_body,
};
use crate::http::{CallError, Endpoint, Reply, charset, decode_text};

/// A request being built. The first value that cannot be sent fails it at [`send`](Self::send).
pub struct Call<'a> {
    endpoint: &'a Endpoint,
    operation: &'static Operation,
    /// What is left of the path's template.
    template: &'static str,
    /// The escaped values in the path, kept only where a segment mixes text and parameters.
    filled: Vec<(&'static str, String)>,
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
        path.push('/');
        let template = operation.path.trim_start_matches('/');
        let query = endpoint.url().query().unwrap_or_default().to_owned();
        Self {
            endpoint,
            operation,
            template,
            filled: Vec::new(),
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
        let (text, rest) = self.template.split_once('{').unwrap_or((self.template, ""));
        self.path.push_str(text);
        let (name, rest) = rest.split_once('}').unwrap_or_default();
        self.template = rest;
        Some(name).filter(|name| !name.is_empty())
    }

    /// Fills the path's next parameter.
    pub fn path(mut self, value: &impl Display) -> Self {
        self.fill(&encode_segment(&value.to_string()));
        self
    }

    fn fill(&mut self, escaped: &str) {
        let name = self.next_parameter().unwrap_or_default();
        if matches!(escaped, "" | "." | "..") {
            self.invalid.get_or_insert(format!("{name} cannot be {escaped:?}, which no URL can carry"));
        }
        if !self.path.ends_with('/') || !(self.template.is_empty() || self.template.starts_with('/')) {
            self.filled.push((name, escaped.to_owned()));
        }
        self.path.push_str(escaped);
    }

    /// Refuses values that would be read back differently, as `a` and `b.c` would from `{name}.{type}`.
    fn check_mixed_segments(&mut self) {
        let segments = std::iter::zip(self.operation.path.rsplit('/'), self.path.rsplit('/'));
        let read: Vec<_> =
            segments.filter_map(|(pattern, given)| template::capture(pattern, given)).flatten().collect();
        if let Some((name, _)) = self.filled.iter().find(|(name, value)| !read.contains(&(name, value))) {
            self.invalid
                .get_or_insert(format!("{name} cannot be told from the parameter beside it in the path"));
        }
    }

    /// Adds a parameter in any location and style. Those of the path must come in its order.
    pub fn parameter(
        mut self,
        location: Location,
        name: &'static str,
        style: Style,
        value: &impl Serialize,
    ) -> Self {
        let pairs = Node::of(value).and_then(|value| style.write(name, value, location.escaping()));
        let pairs = pairs.unwrap_or_else(|error| {
            self.invalid.get_or_insert(format!("{name}: {error}"));
            Vec::new()
        });
        let values = pairs.iter().map(|(_, value)| value.as_str());
        let assignments = pairs.iter().map(|(name, value)| format!("{}={value}", encode_segment(name)));
        match location {
            Location::Path => self.fill(&values.collect::<String>()),
            Location::Header => return self.header(name, values),
            Location::Query => {
                let earlier = Some(std::mem::take(&mut self.query)).filter(|query| !query.is_empty());
                self.query = earlier.into_iter().chain(assignments).collect::<Vec<_>>().join("&");
            }
            Location::Cookie => {
                // HTTP/1.1 allows only one such header.
                let earlier = self
                    .headers
                    .remove(header::COOKIE)
                    .and_then(|line| line.to_str().map(str::to_owned).ok());
                let line = earlier.into_iter().chain(assignments).collect::<Vec<_>>().join("; ");
                return self.header("cookie", Some(line).filter(|line| !line.is_empty()));
            }
        }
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

    /// Sets a body that is not `application/json`.
    pub fn content(mut self, media: Media, value: &impl Serialize) -> Self {
        match media.encode(value) {
            Ok(None) => {}
            Ok(Some((content_type, body))) => {
                self.headers.insert(header::CONTENT_TYPE, content_type);
                self.body = Some(body);
            }
            Err(error) => _ = self.invalid.get_or_insert(error.to_string()),
        }
        self
    }

    /// Asks for a reply of these media types, in place of `application/json`.
    pub fn accept(self, media_types: &'static str) -> Self {
        self.header("accept", [media_types])
    }

    /// Lets the reply nest this many levels deeper than the endpoint's limit.
    pub fn extra_depth(self, levels: usize) -> Self {
        Self { reply_depth: self.reply_depth.saturating_add(levels), ..self }
    }

    /// Makes the call. Any 2xx status is a success, since servers mix up 200, 201 and 204.
    pub async fn send<T: DeserializeOwned, F: Fault>(self) -> Result<Reply<T>, CallError<F>> {
        let (operation, depth) = (self.operation, self.reply_depth);
        decode(self.exchange().await?, operation, depth)
    }

    /// Makes the call, and has `read` read a reply with a 2xx status.
    pub async fn send_with<T, F: Fault>(
        self,
        read: fn(&Received<'_>) -> Result<T, String>,
    ) -> Result<Reply<T>, CallError<F>> {
        let (operation, depth) = (self.operation, self.reply_depth);
        let reply = self.exchange().await?;
        if !reply.status.is_success() {
            return Err(failure(reply, operation, depth));
        }
        match read(&Received { operation, reply: &reply, depth }) {
            Ok(value) => Ok(reply.map(|_| value)),
            Err(reason) => Err(CallError::unreadable(reply, reason)),
        }
    }

    async fn exchange<F>(mut self) -> Result<Reply<Bytes>, CallError<F>> {
        self.next_parameter();
        if !self.filled.is_empty() {
            self.check_mixed_segments();
        }
        let Self { endpoint, operation, path, query, mut headers, body, invalid, .. } = self;
        if let Some(why) = invalid {
            return Err(CallError::Invalid(why));
        }
        let mut url = endpoint.url().clone();
        url.set_path(&path);
        url.set_query(Some(query.as_str()).filter(|query| !query.is_empty()));
        headers.entry(header::ACCEPT).or_insert(Format::Json.content_type());
        if body.is_none() && matches!(operation.method, Method::POST | Method::PUT | Method::PATCH) {
            // IIS answers 411 without it.
            headers.insert(header::CONTENT_LENGTH, HeaderValue::from_static("0"));
        }
        endpoint.authorize(&mut headers)?;
        endpoint.send(operation.method.clone(), url, headers, body).await
    }
}

fn decode<T: DeserializeOwned, F: Fault>(
    reply: Reply<Bytes>,
    operation: &Operation,
    depth: usize,
) -> Result<Reply<T>, CallError<F>> {
    if !reply.status.is_success() {
        return Err(failure(reply, operation, depth));
    }
    let bytes = if operation.status.is_none() { &[] } else { &reply.value[..] };
    let text = decode_text(bytes, charset(&reply.headers));
    let value = match text.as_ref().map(|text| Body::reply(text, format(&reply, operation), depth)) {
        Ok(body) if body.is_empty() && operation.empty_status.is_none() => Err("it has no body".to_owned()),
        Ok(body) => body.decode().map_err(|error| error.to_string()),
        Err(error) => Err(error.to_string()),
    };
    match value {
        Ok(value) => Ok(reply.map(|_| value)),
        Err(reason) => Err(CallError::unreadable(reply, reason)),
    }
}

fn format(reply: &Reply<Bytes>, operation: &Operation) -> Format {
    Format::of(&reply.headers).filter(|_| operation.xml).unwrap_or(Format::Json)
}

fn failure<F: Fault>(reply: Reply<Bytes>, operation: &Operation, depth: usize) -> CallError<F> {
    let text = decode_text(&reply.value, charset(&reply.headers));
    let body = text.as_ref().map(|text| Body::reply(text, format(&reply, operation), depth));
    if let Some(fault) = body.as_ref().ok().and_then(|body| F::decode(reply.status, body)) {
        return CallError::Fault(Box::new(reply.map(|_| fault)));
    }
    let properties = body.ok().and_then(|body| body.decode::<BTreeMap<String, Verbatim>>().ok());
    let message = properties.unwrap_or_default().iter().find_map(|(name, value)| {
        value
            .as_text()
            .filter(|_| name.eq_ignore_ascii_case(operation.api.refusal_property))
            .map(str::to_owned)
    });
    CallError::undeclared(reply, None, message)
}
