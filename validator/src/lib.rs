//! Checks a message's payload against an XML Schema or a JSON Schema.
//!
//! This crate is a part of `isbm-server` and of `isbm validate`, which therefore give the same verdicts. Nothing here
//! is promised to stay as it is. Schemas come from files only, and a document never makes it read anything.

mod json;
#[cfg(test)]
mod tests;
mod xml;
mod xml_files;
mod xml_workers;

use std::borrow::Cow;
use std::fmt;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use isbm_formats::text;
use isbm_model::Content;

/// The most characters of a violation's description. A library's own may quote a value of any length.
const MAX_DETAIL: usize = 600;

/// A schema that is ready for use, with all the files that it refers to.
pub struct Schema(Language);

enum Language {
    Xml(xml_workers::Workers),
    Json(Box<jsonschema::Validator>),
}

/// Is asked now and then during a long check whether to go on. It may block, to let other work run.
pub type Checkpoint = Box<dyn FnMut() -> bool + Send>;

/// Why a payload did not pass.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Rejection {
    /// It breaks the schema.
    Invalid(Violation),
    /// The checkpoint said to stop.
    Stopped,
}

/// The first thing that is wrong with a payload.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Violation {
    /// Where it is and which rule it breaks, with nothing that was taken from the payload.
    pub summary: String,
    /// More about it, for the poster. It may quote the payload.
    pub detail: Option<String>,
}

impl Rejection {
    fn new(summary: impl Into<String>, detail: Option<String>) -> Self {
        let shorten = |detail: String| {
            let cut = detail.chars().nth(MAX_DETAIL).map(|_| '…');
            // A fault must be fit for XML, whatever it quotes.
            let is_unfit = |c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}');
            detail.chars().take(MAX_DETAIL).map(|c| if is_unfit(c) { ' ' } else { c }).chain(cut).collect()
        };
        Self::Invalid(Violation { summary: summary.into(), detail: detail.map(shorten) })
    }

    /// A payload that makes a library panic is not known to be valid, so it does not pass.
    fn after_panic() -> Self {
        Self::new("the validator failed on it, which is a fault of the validator", None)
    }

    fn wrong_kind(wanted: &str, content: &Content) -> Self {
        let labelled = content.media_type().map(|media_type| format!("its media type is {media_type}"));
        Self::new(format!("it is not {wanted}, which the schema requires"), labelled)
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.summary)?;
        self.detail.iter().try_for_each(|detail| write!(f, ": {detail}"))
    }
}

impl Schema {
    /// Reads an XML Schema 1.0 or a JSON Schema, which it tells apart by their text. The error names the file.
    pub fn load(path: &Path) -> Result<Self, String> {
        let load = || {
            let path = std::path::absolute(path).map_err(|error| format!("cannot read it: {error}"))?;
            let text = read_text(&path)?;
            match text.trim_start().chars().next() {
                Some('<') => xml_workers::Workers::start(&path).map(Language::Xml),
                Some('{') => json::compile(&text, &path).map(|schema| Language::Json(Box::new(schema))),
                _ => Err("it is neither an XML Schema nor a JSON Schema".to_owned()),
            }
        };
        catch_unwind(load)
            .unwrap_or_else(|_| Err("the validator failed on it".to_owned()))
            .map(Self)
            .map_err(|cause| format!("{}: {cause}", path.display()))
    }

    /// About the most memory that checking `content` takes.
    pub fn memory_for(&self, content: &Content) -> usize {
        match &self.0 {
            // It is read as a stream. A decoded copy, its longest text and its keys are all that is held.
            Language::Xml(_) => 4 * content.as_bytes().len(),
            Language::Json(_) => json::memory_for(content.as_bytes()),
        }
    }

    /// Blocks until it has a verdict. XML may be nested `max_depth` deep, and JSON 128.
    pub fn check(&self, content: &Content, max_depth: usize, go_on: Checkpoint) -> Result<(), Rejection> {
        match (&self.0, utf8(content)) {
            (Language::Xml(workers), Some(text))
                if !content.is_json() && (content.is_xml() || text.trim_ascii_start().starts_with(b"<")) =>
            {
                workers.check(text, max_depth, go_on)
            }
            (Language::Json(schema), Some(text)) if !content.is_xml() => {
                catch_unwind(AssertUnwindSafe(|| json::check(schema, &text, content)))
                    .unwrap_or_else(|_| Err(Rejection::after_panic()))
            }
            (_, None) if content.is_xml() || content.is_json() => {
                Err(Rejection::new("its bytes are not text in the encoding that it names, or in UTF-8", None))
            }
            (Language::Xml(_), _) => Err(Rejection::wrong_kind("XML", content)),
            (Language::Json(_), _) => Err(Rejection::wrong_kind("JSON", content)),
        }
    }
}

/// The payload in UTF-8 without a byte-order mark, if it is text.
fn utf8(content: &Content) -> Option<Bytes> {
    let mut bytes = content.to_bytes();
    if content.is_binary() {
        let encoding = text::encoding_of_document(&bytes, content.media_type());
        if let Cow::Owned(text) = encoding.decode_without_bom_handling_and_without_replacement(&bytes)? {
            bytes = text.into();
        }
    }
    let mark = "\u{FEFF}".as_bytes();
    Some(bytes.slice(if bytes.starts_with(mark) { mark.len() } else { 0 }..))
}

fn read_text(path: &Path) -> Result<String, String> {
    let bytes = std::fs::read(path).map_err(|error| format!("cannot read it: {error}"))?;
    let encoding = text::encoding_of_document(&bytes, None);
    let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes);
    let text = text.ok_or_else(|| format!("it is not {} text; save it as UTF-8", encoding.name()))?;
    Ok(text.trim_start_matches('\u{FEFF}').to_owned())
}

/// A schema is never fetched. In place of a URL, the file of that name beside the main schema is read.
fn local_copy(url: &str, main: &Path) -> Option<PathBuf> {
    let url = url::Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"))?;
    Some(main.with_file_name(url.path_segments()?.next_back()?)).filter(|path| path.is_file())
}

/// What to do about a reference that could not be followed.
const NOT_FETCHED: &str = "schemas are never fetched, so put a copy of any that has a URL beside this one";
