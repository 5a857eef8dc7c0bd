//! Takes a request's typed values from its path, query, headers and body.

use std::borrow::Cow;
use std::fmt::Display;

use http::header;
use serde::de::DeserializeOwned;

use super::codec::Scalar;
use super::{Body, Format, Operation, url};
use crate::http::{Context, Refusal, charset, decode_text};

/// A request whose body has arrived.
pub struct Incoming<'a> {
    pub(super) operation: &'static Operation,
    pub(super) context: &'a Context,
    pub(super) body: &'a [u8],
    pub(super) depth: usize,
}

impl Incoming<'_> {
    /// The path segment at this index.
    pub fn path<T: DeserializeOwned>(&self, index: usize, name: &str) -> Result<T, Refusal> {
        let raw = self.context.uri().path().split('/').nth(index + 1).unwrap_or_default();
        self.parse(name, url::decode(raw))
    }

    /// Each value of a query parameter.
    pub fn query<T: DeserializeOwned>(&self, name: &str) -> Result<Vec<T>, Refusal> {
        let pairs = self.context.uri().query().unwrap_or_default().split('&');
        pairs
            .map(|pair| pair.split_once('=').unwrap_or((pair, "")))
            .filter(|(key, _)| url::decode_form(key).is_some_and(|key| key == name))
            .map(|(_, value)| self.parse(name, url::decode_form(value).map(Cow::Owned)))
            .collect()
    }

    /// A header, with its lines joined by commas as HTTP defines. The name is in lower case.
    pub fn header<T: DeserializeOwned>(&self, name: &'static str) -> Result<Option<T>, Refusal> {
        let mut lines = self.context.headers().get_all(header::HeaderName::from_static(name)).into_iter();
        let Some(first) = lines.next() else { return Ok(None) };
        let joined =
            lines.fold(first.as_bytes().to_vec(), |all, line| [&all[..], b", ", line.as_bytes()].concat());
        // What is not UTF-8 is Latin-1, as HTTP first had it.
        let text = String::from_utf8(joined)
            .unwrap_or_else(|latin1| latin1.as_bytes().iter().copied().map(char::from).collect());
        self.parse(name, Some(Cow::Owned(text))).map(Some)
    }

    /// The value of a parameter that may be given once.
    pub fn single<T>(&self, name: &str, mut values: Vec<T>) -> Result<Option<T>, Refusal> {
        match values.len() {
            0 | 1 => Ok(values.pop()),
            _ => Err(self.refuse(format_args!("{name}: it is given more than once"))),
        }
    }

    /// The value of a parameter that must be given.
    pub fn required<T>(&self, name: &str, value: Option<T>) -> Result<T, Refusal> {
        value.ok_or_else(|| self.refuse(format_args!("{name}: it is missing")))
    }

    /// The body. It is JSON unless it is labelled as XML, or is unlabelled and looks like it.
    pub fn body<T: DeserializeOwned>(&self) -> Result<T, Refusal> {
        self.body_refusing(&[])
    }

    /// Like [`body`](Self::body), but refuses each of these misspellings, naming the property that it is paired with.
    pub fn body_refusing<T: DeserializeOwned>(
        &self,
        misspellings: &'static [(&'static str, &'static str)],
    ) -> Result<T, Refusal> {
        let headers = self.context.headers();
        let text = decode_text(self.body, charset(headers)).map_err(|error| self.refuse(error))?;
        let format = match Format::of(headers) {
            _ if !self.operation.xml => Format::Json,
            Some(format) => format,
            None if text.trim_start().starts_with('<') => Format::Xml,
            None => Format::Json,
        };
        let body = Body::request(&text, format, self.depth, self.operation.list_property);
        body.refusing(misspellings).decode().map_err(|error| self.refuse(error))
    }

    fn parse<T: DeserializeOwned>(&self, name: &str, text: Option<Cow<'_, str>>) -> Result<T, Refusal> {
        let text = text.ok_or_else(|| self.refuse(format_args!("{name}: its %-escapes are not UTF-8")))?;
        T::deserialize(Scalar(text)).map_err(|error| self.refuse(error.within(name)))
    }

    fn refuse(&self, why: impl Display) -> Refusal {
        let mut text = why.to_string();
        for (word, spelling) in self.operation.api.respell {
            let lower = text.to_ascii_lowercase();
            for (at, _) in lower.rmatch_indices(word) {
                text.replace_range(at..at + word.len(), spelling);
            }
        }
        Refusal::bad_request(text)
    }
}

/// The other reading of a path parameter that was sent with a bare `+`.
///
/// In a path a `+` is a plus, and that is what a handler is given. Some clients encode a space that
/// way, so this gives `value` with those, but not any `%2B`, as spaces. It gives `None` if there were none.
pub fn plus_as_space(context: &Context, value: &str) -> Option<String> {
    let mut with_plus = context.uri().path().split('/').filter(|segment| segment.contains('+'));
    url::decode_form(with_plus.find(|segment| url::decode(segment).is_some_and(|text| text == value))?)
}

/// The format that the caller prefers for the reply of an operation that offers both.
///
/// `Accept` decides. Where it does not, the reply is in the format of the request, or else JSON.
pub fn reply_format(context: &Context) -> Format {
    let headers = context.headers();
    let (mut json, mut xml, mut any) = (None, None, 0.0f32);
    let lines = headers.get_all(header::ACCEPT).into_iter().filter_map(|line| line.to_str().ok());
    for range in lines.flat_map(|line| line.split(',')) {
        let mut parts = range.split(';').map(str::trim);
        let name = parts.next().unwrap_or_default();
        let quality = parts.find_map(|part| part.strip_prefix("q=")?.parse().ok()).unwrap_or(1.0f32);
        match Format::named(name) {
            Some(Format::Json) => json = Some(quality.max(json.unwrap_or_default())),
            Some(Format::Xml) => xml = Some(quality.max(xml.unwrap_or_default())),
            // A browser lists XML above everything else, without wanting it.
            None if name == "text/html" => return Format::of(headers).unwrap_or(Format::Json),
            None if name.ends_with("/*") => any = any.max(quality),
            None => {}
        }
    }
    match xml.unwrap_or(any).total_cmp(&json.unwrap_or(any)).then(xml.is_some().cmp(&json.is_some())) {
        std::cmp::Ordering::Greater => Format::Xml,
        std::cmp::Ordering::Less => Format::Json,
        std::cmp::Ordering::Equal => Format::of(headers).unwrap_or(Format::Json),
    }
}
