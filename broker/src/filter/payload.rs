//! A message's content as filters see it: decoded and parsed on first use, then shared.

use std::borrow::Cow;
use std::cell::OnceCell;

use encoding_rs::{Encoding, UTF_8};
use isbm_formats::text;
use isbm_model::{Content, MediaClass};

use super::budget::Bounded;
use super::{jsonpath, xpath};

/// Owns the decoded text, which the parsed documents borrow.
pub(super) struct DecodedText<'a> {
    content: &'a Content,
    /// Only for bytes that are not UTF-8 already.
    transcoded: OnceCell<Option<String>>,
}

impl<'a> DecodedText<'a> {
    pub(super) fn of(content: &'a Content) -> Self {
        Self { content, transcoded: OnceCell::new() }
    }

    /// Without a byte-order mark or leading space, which would hide an XML declaration.
    fn get(&self) -> Option<&str> {
        let text = match encoding(self.content) {
            encoding if encoding == UTF_8 => self.content.as_str(),
            encoding => {
                let decode =
                    || encoding.decode_without_bom_handling_and_without_replacement(self.content.as_bytes());
                self.transcoded.get_or_init(|| decode().map(Cow::into_owned)).as_deref()
            }
        };
        Some(text?.trim_start_matches(['\u{FEFF}', ' ', '\t', '\r', '\n']))
    }
}

fn encoding(content: &Content) -> &'static Encoding {
    if content.is_binary() {
        text::encoding_of_document(content.as_bytes(), content.media_type())
    } else {
        UTF_8
    }
}

pub(super) struct Payload<'a> {
    text: &'a DecodedText<'a>,
    pub(super) media_type: MediaClass<'a>,
    depth_limit: usize,
    xml: OnceCell<Bounded<Option<xpath::Document<'a>>>>,
    json: OnceCell<Bounded<Option<jsonpath::Document<'a>>>>,
}

impl<'a> Payload<'a> {
    pub(super) fn new(text: &'a DecodedText<'a>, depth_limit: usize) -> Self {
        let media_type = MediaClass::of(text.content.media_type().unwrap_or("application/octet-stream"));
        Self { text, media_type, depth_limit, xml: OnceCell::new(), json: OnceCell::new() }
    }

    pub(super) fn len(&self) -> usize {
        self.text.content.as_bytes().len()
    }

    pub(super) fn is_unreadable(&self) -> bool {
        self.xml.get().is_some_and(Result::is_err) || self.json.get().is_some_and(Result::is_err)
    }

    pub(super) fn xml(&self) -> Bounded<Option<&xpath::Document<'a>>> {
        self.parsed(&self.xml, xpath::Document::parse)
    }

    pub(super) fn json(&self) -> Bounded<Option<&jsonpath::Document<'a>>> {
        self.parsed(&self.json, jsonpath::Document::parse)
    }

    fn parsed<'s, T>(
        &self,
        cell: &'s OnceCell<Bounded<Option<T>>>,
        parse: fn(&'a str, usize) -> Bounded<Option<T>>,
    ) -> Bounded<Option<&'s T>> {
        let parsed = cell.get_or_init(|| match (self.text.get(), self.media_type) {
            (Some(text), _) => parse(text, self.depth_limit),
            // It may be a sound document in an encoding that we lack.
            (None, MediaClass::Xml | MediaClass::Json) => Err(super::OverBudget),
            (None, _) => Ok(None),
        });
        parsed.as_ref().map(Option::as_ref).map_err(|over| *over)
    }
}
