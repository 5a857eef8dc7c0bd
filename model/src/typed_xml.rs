//! XML content as the Rust types that `isbm-codegen` makes from a schema.

use std::borrow::Cow;

use isbm_api::wire::http::decode_text;
use isbm_api::wire::xml::{self, Element};

use crate::{Content, Fault};

/// Each method takes one of the constants in a generated `elements` module, which stands for a document's root.
impl Content {
    /// `value` as an XML document with this root, typed `application/xml`.
    ///
    /// It fails on a value that XML cannot hold, such as a string with a NUL in it.
    pub fn encode_xml<T: xml::Content>(root: Element<T>, value: &T) -> Result<Self, Fault> {
        let unwritable = |error| Fault::parameter(format!("the content cannot be written as XML: {error}"));
        root.to_xml(value).map(Self::xml).map_err(unwritable)
    }

    /// Reads the content as an XML document with this root, whichever form carried it.
    ///
    /// It fails if the document has another root, lacks something that the schema requires, or holds an element
    /// that the schema has no place for. The error names the place.
    pub fn parse_xml<T: xml::Content>(&self, root: Element<T>) -> Result<T, Fault> {
        root.parse(&self.document()?).map_err(|error| {
            Fault::parameter(format!("the content is not a valid {}: {error}", root.name().local()))
        })
    }

    /// Whether the content is an XML document that starts with this root. The rest of it is not checked.
    pub fn has_xml_root<T>(&self, root: Element<T>) -> bool {
        self.document().is_ok_and(|document| root.is_root_of(&document))
    }

    fn document(&self) -> Result<Cow<'_, str>, Fault> {
        // Text is in UTF-8, whatever its XML declaration says. Bytes are as their sender encoded them.
        let charset = match self.is_binary() {
            true => self.media_type().and_then(isbm_formats::text::charset),
            false => Some("utf-8"),
        };
        decode_text(self.as_bytes(), charset)
            .map_err(|error| Fault::parameter(format!("the content is not XML: {error}")))
    }
}

#[cfg(test)]
mod tests {
    use isbm_api::wire::xml::{Slot, UNQUALIFIED};

    use super::*;

    const NOTE: Element<String> = Element::new(&Slot::named(UNQUALIFIED, "Note"));

    #[test]
    fn a_value_becomes_an_xml_document_and_comes_back() {
        let content = Content::encode_xml(NOTE, &"a < b".into()).unwrap();
        assert_eq!(content, Content::xml("<Note>a &lt; b</Note>"));
        assert_eq!(content.parse_xml(NOTE).unwrap(), "a < b");
        let fault = Content::encode_xml(NOTE, &"\0".into()).unwrap_err();
        assert!(fault.reason().ends_with("Note: XML cannot hold the character U+0000"), "{fault}");
    }

    #[test]
    fn bytes_are_read_in_their_own_encoding_and_text_in_utf_8() {
        let declared = "<?xml version='1.0' encoding='ISO-8859-1'?><Note>é</Note>";
        let latin1 = |text: &str| Content::bytes(text.chars().map(|c| c as u8).collect::<Vec<_>>());
        let utf16: Vec<u8> = "\u{feff}<Note>é</Note>".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let labelled = latin1("<Note>é</Note>").with_media_type("text/xml; charset=ISO-8859-1");
        for content in [Content::xml(declared), latin1(declared), Content::bytes(utf16), labelled] {
            assert!(content.has_xml_root(NOTE), "{content:?}");
            assert_eq!(content.parse_xml(NOTE).unwrap(), "é");
        }
    }

    #[test]
    fn other_content_is_refused_with_the_reason() {
        let fault = Content::xml("<Memo/>").parse_xml(NOTE).unwrap_err();
        assert_eq!(fault.reason(), "the content is not a valid Note: expected Note, not \"Memo\"");
        for content in
            [Content::xml("<Memo/>"), Content::text(""), Content::text("{}"), Content::bytes(vec![0xff])]
        {
            assert!(!content.has_xml_root(NOTE) && content.parse_xml(NOTE).is_err(), "{content:?}");
        }
    }
}
