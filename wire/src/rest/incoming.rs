//! Takes a request's typed values from its path, query, headers and body.

use std::borrow::Cow;
use std::fmt::Display;

use http::header;
use serde::de::DeserializeOwned;

use super::codec::{Exact, Field, Scalar};
use super::{
    Body, DecodeError, Format, Location, Media, Operation, Style, form, media, multipart, style, template,
    url,
};
use crate::http::{Context, Refusal, charset, decode_text, media_type};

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

    /// An optional parameter in any location and style.
    pub fn optional_parameter<T: DeserializeOwned>(
        &self,
        location: Location,
        name: &'static str,
        style: Style,
    ) -> Result<Option<T>, Refusal> {
        let value = self.field(location, name, style)?.map(|field| field.decode(self.depth));
        value.transpose().map_err(|error| self.refuse(error.within(name)))
    }

    /// A list, or a required parameter. An empty list or object is not on the wire, so an absent one is empty.
    pub fn parameter<T: DeserializeOwned>(
        &self,
        location: Location,
        name: &'static str,
        style: Style,
    ) -> Result<T, Refusal> {
        let field = match self.field(location, name, style)? {
            None if style != Style::Json => Some(Field::Repeated(Vec::new())),
            field => field,
        };
        self.required(name, field)?.decode(self.depth).map_err(|error| self.refuse(error.within(name)))
    }

    fn field(&self, location: Location, name: &'static str, style: Style) -> Result<Option<Field>, Refusal> {
        let uri = self.context.uri();
        let header: Option<String> = if location == Location::Header { self.header(name)? } else { None };
        let named = |(name, value): (&str, _)| (name.to_owned(), value);
        let pairs = match location {
            Location::Query => {
                style::pairs(uri.query().unwrap_or_default()).map_err(|error| self.refuse(error))?
            }
            Location::Header => header.iter().map(|value| named((name, value.as_str()))).collect(),
            Location::Path => std::iter::zip(self.operation.path.split('/'), uri.path().split('/'))
                .filter_map(|(pattern, given)| template::capture(pattern, given))
                .flatten()
                .map(named)
                .collect(),
            Location::Cookie => (self.context.headers().get_all(header::COOKIE).iter())
                .flat_map(|line| line.as_bytes().split(|byte| *byte == b';'))
                .filter_map(|cookie| str::from_utf8(cookie).ok()?.trim().split_once('='))
                .filter_map(|(name, value)| Some((url::decode(name)?.into_owned(), value.trim_matches('"'))))
                .collect(),
        };
        style
            .read(name, &pairs, location.escaping(), self.depth)
            .map_err(|error| self.refuse(error.within(name)))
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

    /// A body of one of these kinds. Its `Content-Type` chooses, and otherwise it is of the first.
    pub fn content<T: DeserializeOwned>(&self, offered: &[Media]) -> Result<T, Refusal> {
        let headers = self.context.headers();
        let given = media_type(headers).unwrap_or_default();
        // curl labels every body as a form unless it is told otherwise.
        let is_json = self.body.trim_ascii_start().starts_with(b"{");
        let named = offered.iter().find(|media| !is_json && media.content_type().eq_ignore_ascii_case(given));
        let text = || decode_text(self.body, charset(headers)).map_err(DecodeError::new);
        let value = match named.or(offered.first()) {
            None | Some(Media::Json(_)) => return self.body().map(|Exact(value)| value),
            Some(Media::Xml(_)) => {
                text().and_then(|text| Body::request(&text, Format::Xml, self.depth, None).decode())
            }
            Some(Media::Text(_) | Media::Bytes(_)) => media::decode_raw(headers, self.body),
            // Nearly any text reads as a form with unknown fields, which would be ignored.
            Some(form) if named.is_none() && !self.body.is_empty() => {
                let why = format!("the body must be a form, with the Content-Type {}", form.content_type());
                return Err(Refusal::new(http::StatusCode::UNSUPPORTED_MEDIA_TYPE, why));
            }
            Some(Media::Multipart(fields)) if !self.body.is_empty() => {
                let label = headers.get(header::CONTENT_TYPE).and_then(|label| label.to_str().ok());
                multipart::read(label.unwrap_or_default(), self.body)
                    .and_then(|parts| form::read_parts(parts, fields, self.depth)?.decode(self.depth))
            }
            Some(Media::Form(fields) | Media::Multipart(fields)) => {
                text().and_then(|text| form::read_urlencoded(&text, fields, self.depth)?.decode(self.depth))
            }
        };
        value.map_err(|error| self.refuse(error))
    }

    /// Like [`content`](Self::content), for a body that may be left out.
    pub fn optional_content<T: DeserializeOwned>(&self, offered: &[Media]) -> Result<Option<T>, Refusal> {
        // Empty text, an empty file and an empty form are values if they come with a media type.
        let can_be_empty = !matches!(offered.first(), Some(Media::Json(_) | Media::Xml(_)));
        match self.body.is_empty() && !(can_be_empty && media_type(self.context.headers()).is_some()) {
            true => Ok(None),
            false => self.content(offered).map(Some),
        }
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
