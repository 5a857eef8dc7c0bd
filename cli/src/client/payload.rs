//! Turns a file into content: JSON, XML, text or bytes.

use std::io::IsTerminal;
use std::path::{Path, PathBuf};

use clap::builder::BoolishValueParser;
use encoding_rs::Encoding;
use isbm_client::Content;
use isbm_formats::text::encoding_named;
use isbm_wire::xml::Fragment;
use tokio::io::AsyncReadExt;

use super::failure::{Failure, Result};
use super::print::note;
use super::text::{self, Decoded};

/// Formats that are sent as bytes even where they look like text, by their first bytes.
const SIGNATURES: [(&[u8], &str); 5] = [
    (b"%PDF-", "application/pdf"),
    (b"\x89PNG\r\n", "image/png"),
    (b"\xff\xd8\xff", "image/jpeg"),
    (b"PK\x03\x04", "application/zip"),
    (b"\x1f\x8b", "application/gzip"),
];

const EXTENSIONS: [(&str, &str); 5] = [
    ("json", "application/json"),
    ("xml", "application/xml"),
    ("csv", "text/csv"),
    ("html", "text/html"),
    ("jsonl", "application/jsonl"),
];

/// The advice that ends the error for a document that is not well-formed.
const SEND_AS_TEXT: &str = "; mend it, or send it with --media-type text/plain";

/// How to read a payload.
#[derive(clap::Args, Default)]
pub struct Reading {
    /// The content's media type [default: detected]
    #[arg(long, env = "ISBM_MEDIA_TYPE", value_name = "TYPE")]
    pub media_type: Option<String>,
    /// The text's encoding, such as windows-1250 or shift_jis [default: detected]
    #[arg(long, env = "ISBM_ENCODING", value_name = "NAME", value_parser = encoding, conflicts_with = "binary")]
    pub encoding: Option<&'static Encoding>,
    /// Send the bytes as they are, without reading them as text
    #[arg(long, env = "ISBM_BINARY", value_parser = BoolishValueParser::new())]
    binary: bool,
}

#[derive(clap::Args)]
pub struct Source {
    /// The content; without it or with -, standard input
    file: Option<PathBuf>,
    #[command(flatten)]
    pub reading: Reading,
}

fn encoding(label: &str) -> Result<&'static Encoding, &'static str> {
    encoding_named(label).ok_or("write a name such as windows-1252, shift_jis or utf-16le")
}

impl Source {
    /// `None` stands for standard input.
    pub fn file(&self) -> Option<&Path> {
        self.file.as_deref().filter(|path| *path != Path::new("-"))
    }

    /// What errors call it.
    pub fn name(&self) -> String {
        self.file().map_or_else(|| "standard input".to_owned(), |path| path.display().to_string())
    }

    pub async fn read(&self) -> Result<Content> {
        let (file, name) = (self.file(), self.name());
        let mut bytes = Vec::new();
        match file {
            Some(path) => tokio::fs::read(path).await.map(|read| bytes = read),
            None => {
                if std::io::stdin().is_terminal() {
                    note("type the content, and end it with Ctrl-D");
                }
                tokio::io::stdin().read_to_end(&mut bytes).await.map(drop)
            }
        }
        .map_err(|error| {
            Failure::new(format!("cannot read {name}: {error}; give a file, or pipe the content in"))
        })?;
        // More often than not, this is a command that failed earlier in a pipe.
        if bytes.is_empty() && self.reading.media_type.is_none() {
            return Err(Failure::new(format!(
                "{name} is empty; to post an empty message, add --media-type text/plain"
            )));
        }
        self.reading.content(
            bytes,
            &name,
            file.and_then(Path::extension).and_then(|extension| extension.to_str()),
        )
    }
}

impl Reading {
    /// Reads content as this media type, or detects its type.
    pub fn as_type(media_type: Option<String>) -> Self {
        Self { media_type, ..Self::default() }
    }

    /// Like [`content`](Self::content), for a caller that reports the reason itself. It lacks the advice on sending.
    pub fn content_or_reason(
        &self,
        bytes: Vec<u8>,
        name: &str,
        extension: Option<&str>,
    ) -> Result<Content, String> {
        self.content(bytes, name, extension).map_err(|failure| match failure {
            Failure::Failed(why) | Failure::Usage(why) => why.replace(SEND_AS_TEXT, ""),
            Failure::OutputClosed => format!("{name} cannot be read"),
        })
    }

    /// The encoding that `--encoding` names, or else the `charset` in `--media-type`.
    fn stated_encoding(&self, bytes: &[u8]) -> Result<Option<&'static Encoding>, String> {
        match self.media_type.as_deref().map_or(Ok(None), text::stated_encoding) {
            _ if self.encoding.is_some() => Ok(self.encoding),
            Err(_) if bytes.is_ascii() => Ok(None),
            // .NET labels a string as UTF-16 and then saves it as UTF-8.
            Ok(Some(utf16))
                if utf16.output_encoding() != utf16
                    && !bytes.contains(&0)
                    && str::from_utf8(bytes).is_ok() =>
            {
                Ok(None)
            }
            // Text in a one-byte code page is next to never valid UTF-8, and a pipe from `isbm subscribe` always is.
            Ok(Some(stated))
                if stated.is_single_byte() && !bytes.is_ascii() && str::from_utf8(bytes).is_ok() =>
            {
                Ok(Some(encoding_rs::UTF_8))
            }
            stated => stated,
        }
    }

    /// `name` says where the bytes came from.
    pub fn content(&self, bytes: Vec<u8>, name: &str, extension: Option<&str>) -> Result<Content> {
        let failed = |why| Failure::new(format!("{name}: {why}"));
        let by_signature =
            SIGNATURES.iter().find(|(start, _)| bytes.starts_with(start)).map(|(_, named)| *named);
        let by_extension =
            EXTENSIONS.iter().find(|(known, _)| extension.is_some_and(|e| e.eq_ignore_ascii_case(known)));
        let media_type =
            self.media_type.as_deref().or(by_signature).or(by_extension.map(|(_, named)| *named));
        let labelled = Content::text("").with_media_type(media_type.unwrap_or("text/plain"));
        let is_document = labelled.is_json() || labelled.is_xml();

        // Under a type that is not known as text, only UTF-8 is left as text, so no byte changes.
        let is_opaque =
            !is_document && self.encoding.is_none() && media_type.is_some_and(|t| !t.starts_with("text/"));
        let decoded = match self.stated_encoding(&bytes).and_then(|encoding| text::decode(&bytes, encoding)) {
            _ if self.binary || by_signature.is_some() => Decoded::Binary,
            Ok(Decoded::Text(text)) if !is_opaque || text.as_bytes() == bytes => Decoded::Text(text),
            _ if is_opaque => Decoded::Binary,
            Ok(Decoded::Binary) if is_document => {
                return Err(failed("it is not text; use --binary to send it".into()));
            }
            other => other.map_err(failed)?,
        };
        let text = match decoded {
            Decoded::Binary => {
                return Ok(
                    Content::bytes(bytes).with_media_type(media_type.unwrap_or("application/octet-stream"))
                );
            }
            Decoded::Guessed(text, encoding) => {
                note(format_args!(
                    "{name} is not UTF-8, and was read as {}; --encoding names another",
                    encoding.name()
                ));
                text
            }
            Decoded::Text(text) => text,
        };

        typed_text(text, media_type).map_err(failed)
    }
}

/// Text as JSON, XML or plain text: by `media_type` if there is one, and else by how it starts.
pub fn typed_text(text: String, media_type: Option<&str>) -> Result<Content, String> {
    let labelled = Content::text("").with_media_type(media_type.unwrap_or("text/plain"));
    let start = text.trim_start();
    let content = match media_type {
        Some(_) if labelled.is_json() => json(text),
        Some(_) if labelled.is_xml() => xml(text),
        Some(_) => Ok(Content::text(text)),
        // What was meant as JSON or XML and is not would pass no filter, so it is refused.
        None if start.strip_prefix('{').is_some_and(|rest| rest.trim_start().starts_with('"')) => json(text),
        None if start.starts_with("<?xml") => xml(text),
        None if start.starts_with(['{', '[']) => json(text.clone()).or(Ok(Content::text(text))),
        None if start.starts_with('<') => xml(text.clone()).or(Ok(Content::text(text))),
        None => Ok(Content::text(text)),
    };
    let content = content.map_err(|why| format!("{why}{SEND_AS_TEXT}"))?;
    Ok(media_type
        .map(text::with_utf8_charset)
        .into_iter()
        .fold(content, |content, named| content.with_media_type(&named)))
}

fn json(text: String) -> Result<Content, String> {
    Content::json_text(text).map_err(|fault| fault.reason().to_owned())
}

fn xml(text: String) -> Result<Content, String> {
    // It is UTF-8 from here on, and a reader that saves it must not be told otherwise.
    let text = text::with_utf8_declaration(&text).into_owned();
    match Fragment::parse(&text) {
        // A DOCTYPE is never read, so such a document goes unchecked.
        Err(error) if !text.contains("<!DOCTYPE") => Err(format!("the content is not XML: {error}")),
        _ => Ok(Content::xml(text)),
    }
}
