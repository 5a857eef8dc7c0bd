//! XOP: binary values that travel beside a document, and not in it as base64.
//!
//! Where the base64 text would stand, the document has `<xop:Include href="cid:ID"/>`, and the bytes
//! are an attachment with that id. The document means exactly what it would with the text put back.
//! So a `base64Binary` value takes the bytes as they are, and everything else gets the text.

use std::collections::HashMap;

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;

use super::tokens::{Token, Tokens};
use super::{Error, Namespace, chars, quoted};

pub(super) const XOP: &Namespace = &Namespace::new("xop", "http://www.w3.org/2004/08/xop/include");

/// Shorter values stay in the document, where they take less room than an attachment's headers would.
const SMALLEST_ATTACHMENT: usize = 1024;

/// The attachments of a document that is being read, by id.
///
/// Each can be taken once, as MTOM requires. Otherwise a small message could name one attachment
/// thousands of times and fill the memory with copies of it.
#[derive(Default)]
pub(crate) struct Attachments(pub(crate) HashMap<String, Bytes>);

impl Attachments {
    /// Takes the bytes that the `xop:Include` just started refers to, and passes over that element.
    pub(super) fn take(&mut self, tokens: &mut Tokens<'_>) -> Result<Bytes, Error> {
        let href = tokens.attributes.iter().find(|a| a.name.prefix.is_empty() && a.name.local == "href");
        let href = href.and_then(|attribute| chars::attribute_value(attribute.value)).unwrap_or_default();
        let id = match chars::trim(&href).split_once(':') {
            Some((scheme, id)) if scheme.eq_ignore_ascii_case("cid") => id,
            _ => return Err(Error::new("the href of an xop:Include must be cid: and a part's Content-ID")),
        };
        // A cid: URL escapes its id, but some senders put the escapes in the Content-ID too.
        let unescaped = percent_encoding::percent_decode_str(id).decode_utf8_lossy();
        let bytes = self.0.remove(&*unescaped).or_else(|| self.0.remove(id)).ok_or_else(|| {
            Error::new(format_args!(
                "an xop:Include names the part {}, which is missing or is included twice",
                quoted(id)
            ))
        })?;
        tokens.skip_element().map(|()| bytes)
    }

    /// The element with each `xop:Include` inside it replaced by the text that it stands for.
    pub(super) fn expand(&mut self, element: String) -> Result<String, Error> {
        if !element.contains(XOP.uri) {
            return Ok(element);
        }
        let mut tokens = Tokens::new(&element, usize::MAX)?;
        let (mut expanded, mut copied) = (String::new(), 0);
        while next_include(&mut tokens)? {
            if tokens.depth == 1 {
                return Err(Error::new("an xop:Include stands where an element belongs"));
            }
            expanded.push_str(&tokens.source[copied..tokens.start]);
            BASE64_STANDARD.encode_string(self.take(&mut tokens)?, &mut expanded);
            copied = tokens.end;
        }
        Ok(expanded + &tokens.source[copied..])
    }
}

/// Whether the element that has just started is an `xop:Include`.
pub(super) fn is_include(tokens: &Tokens<'_>) -> bool {
    tokens.name.local == "Include" && tokens.namespace(tokens.name.prefix) == Some(XOP.uri)
}

/// Moves to the next `xop:Include`, or says that there is none.
fn next_include(tokens: &mut Tokens<'_>) -> Result<bool, Error> {
    loop {
        match tokens.next()? {
            Token::Start if is_include(tokens) => return Ok(true),
            Token::Eof => return Ok(false),
            _ => {}
        }
    }
}

/// The attachments of a document that is being written.
#[derive(Default)]
pub(crate) struct Outgoing {
    /// In the order of their [`content_id`]s.
    pub(crate) attachments: Vec<Bytes>,
    /// Whether open content brought an `xop:Include` of its own. A reader would take it for one of ours.
    pub(crate) has_foreign_include: bool,
}

impl Outgoing {
    /// Keeps the bytes as an attachment and gives its URL, unless they are too few.
    pub(super) fn attach(&mut self, bytes: &Bytes) -> Option<String> {
        (bytes.len() >= SMALLEST_ATTACHMENT).then(|| {
            self.attachments.push(bytes.clone());
            format!("cid:{}", content_id(self.attachments.len() - 1))
        })
    }

    /// Looks at an element that is copied into the document.
    pub(super) fn inspect(&mut self, element: &str) {
        let search = || next_include(&mut Tokens::new(element, usize::MAX)?);
        self.has_foreign_include |= element.contains(XOP.uri) && search().unwrap_or(true);
    }
}

/// The id of the attachment that was written at this index.
pub(crate) fn content_id(index: usize) -> String {
    format!("attachment-{index}@xop.invalid")
}
