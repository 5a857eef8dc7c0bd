use std::fmt;

use super::tokens::{Token, Tokens};
use super::{Content, Error, QName, Reader, Unknown, Writer, chars};
use crate::xsd::AnyType;

/// One element as it was written, with the comments and processing instructions around it.
///
/// It is always well formed and stands on its own. One that was taken out of a larger document has
/// every namespace declaration that was in scope added to its start tag, since values such as
/// `xsi:type="a:B"` use them, and is otherwise the same bytes. `Debug` shows only its name.
#[derive(Clone, PartialEq, Eq)]
pub struct Fragment {
    text: String,
    name: QName,
    /// Where declarations can be added to the start tag.
    pub(super) name_end: usize,
    pub(super) sets_default: bool,
}

impl Fragment {
    /// Checks a document and keeps it, without its BOM, XML declaration and outer white space.
    ///
    /// It fails if the document is not well formed, or has a DOCTYPE or an undeclared prefix.
    pub fn parse(document: &str) -> Result<Self, Error> {
        Self::parse_within(document, usize::MAX)
    }

    /// Like [`parse`](Self::parse), and fails if elements are nested deeper than this. The root is 1.
    #[doc(hidden)]
    pub fn parse_within(document: &str, depth: usize) -> Result<Self, Error> {
        let mut tokens = Tokens::new(document, depth)?;
        let mut start = usize::MAX;
        loop {
            match tokens.next()? {
                Token::Start => break,
                Token::Aside => start = start.min(tokens.start),
                _ => {}
            }
        }
        let start = start.min(tokens.start);
        let name = QName::new(tokens.namespace(tokens.name.prefix).unwrap_or_default(), tokens.name.local);
        let (name_end, sets_default) = (tokens.name_end - start, tokens.scope.uri("").is_some());
        tokens.skip_element()?;
        while tokens.next()? != Token::Eof {}
        Ok(Self::from_parts(chars::trim(&tokens.source[start..]).to_owned(), name, name_end, sets_default))
    }

    /// Builds an element that no schema describes.
    pub fn new(name: &QName, content: &AnyType) -> Result<Self, Error> {
        let mut writer = Writer::new(String::new());
        writer.start_named(name);
        content.write(&mut writer);
        writer.end();
        Self::parse(&writer.finish()?)
    }

    pub(super) fn from_parts(text: String, name: QName, name_end: usize, sets_default: bool) -> Self {
        Self { text, name, name_end, sets_default }
    }

    /// The element's name.
    pub fn name(&self) -> &QName {
        &self.name
    }

    /// The element's attributes, text and children.
    pub fn content(&self) -> Result<AnyType, Error> {
        AnyType::read(&mut self.enter(Unknown::Refuse)?)
    }

    /// Whether a processing instruction stands in or around the element. SOAP allows none in an envelope.
    #[doc(hidden)]
    pub fn has_processing_instruction(&self) -> bool {
        // The same two characters can stand in a comment or in CDATA.
        let search = || -> Result<bool, Error> {
            let mut tokens = Tokens::new(&self.text, usize::MAX)?;
            loop {
                match tokens.next()? {
                    Token::Aside if tokens.raw().starts_with("<?") => return Ok(true),
                    Token::Eof => return Ok(false),
                    _ => {}
                }
            }
        };
        memchr::memmem::find(self.text.as_bytes(), b"<?").is_some() && search().unwrap_or(true)
    }

    /// The XML.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The XML, without a copy.
    pub fn into_string(self) -> String {
        self.text
    }

    /// A reader with this element ahead.
    pub(crate) fn reader(&self, unknown: Unknown) -> Result<Reader<'_>, Error> {
        let mut reader = Reader::new(&self.text, crate::http::Limits::default().depth, unknown)?;
        reader.peek()?;
        Ok(reader)
    }

    /// A reader inside this element.
    pub(crate) fn enter(&self, unknown: Unknown) -> Result<Reader<'_>, Error> {
        let mut reader = self.reader(unknown)?;
        reader.enter(None);
        Ok(reader)
    }

    /// Adds an attribute that the element does not have yet.
    #[cfg(feature = "client")]
    pub(crate) fn with_true_attribute(mut self, name: super::Name) -> Result<Self, Error> {
        let reader = self.reader(Unknown::Skip)?;
        if reader.raw_attribute(name.namespace.uri, name.local).is_some() {
            return Ok(self);
        }
        let numbered = (0..).map(|n: u32| format!("{}{n}", name.namespace.prefix));
        let prefix =
            { numbered }.find(|prefix| reader.tokens.scope.uri(prefix).is_none()).unwrap_or_default();
        drop(reader);
        let mut added = format!(" {prefix}:{}=\"true\"", name.local);
        chars::declaration(&prefix, name.namespace.uri, &mut added);
        self.text.insert_str(self.name_end, &added);
        Ok(self)
    }
}

impl Content for Fragment {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
        reader.fragment()
    }

    fn write(&self, writer: &mut Writer) {
        writer.fragment(self);
    }
}

impl std::str::FromStr for Fragment {
    type Err = Error;

    fn from_str(document: &str) -> Result<Self, Error> {
        Self::parse(document)
    }
}

impl fmt::Display for Fragment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

// It can be a payload or a token.
impl fmt::Debug for Fragment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Fragment({:?}, {} bytes)", self.name.to_string(), self.text.len())
    }
}
