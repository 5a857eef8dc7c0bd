use std::fmt;

use super::chars;

/// The text of mixed content, with its place among the child elements and the namespaces in scope.
///
/// It prints as all its pieces in one string. Two values are equal when their pieces are.
///
/// ```
/// use isbm_wire::xml::Text;
///
/// let path = Text::new("plant:Line/Speed").with_namespace("plant", "urn:example:plant");
/// assert_eq!(path.namespace("plant"), Some("urn:example:plant"));
/// assert_eq!(path.to_string(), "plant:Line/Speed");
/// ```
#[derive(Clone, Debug, Default)]
pub struct Text {
    pub(super) pieces: Vec<(usize, String)>,
    pub(super) namespaces: Vec<(String, String)>,
}

impl Text {
    /// Text that stands before any child element.
    pub fn new(text: &str) -> Self {
        Self::default().with_piece(0, text)
    }

    /// Adds text that stands after this many child elements.
    #[must_use]
    pub fn with_piece(mut self, children_before: usize, text: &str) -> Self {
        self.push(children_before, text);
        self
    }

    /// Declares a prefix that the text uses. The empty prefix is the default namespace.
    #[must_use]
    pub fn with_namespace(mut self, prefix: impl Into<String>, uri: impl Into<String>) -> Self {
        let prefix = prefix.into();
        self.namespaces.retain(|(other, _)| *other != prefix);
        self.namespaces.push((prefix, uri.into()));
        self
    }

    /// Each run of text, with the number of child elements before it.
    pub fn pieces(&self) -> impl Iterator<Item = (usize, &str)> {
        self.pieces.iter().map(|(before, text)| (*before, text.as_str()))
    }

    /// The namespace of a prefix where the text stood. The empty prefix is the default namespace.
    pub fn namespace(&self, prefix: &str) -> Option<&str> {
        self.namespaces().find(|(other, _)| *other == prefix).map(|(_, uri)| uri)
    }

    /// Every prefix in scope, with its namespace. Blank text that was read has none.
    pub fn namespaces(&self) -> impl Iterator<Item = (&str, &str)> {
        let all = self.namespaces.iter().map(|(prefix, uri)| (prefix.as_str(), uri.as_str()));
        all.filter(|(_, uri)| !uri.is_empty())
    }

    /// Whether there is nothing but white space.
    pub fn is_blank(&self) -> bool {
        self.pieces.iter().all(|(_, text)| chars::trim(text).is_empty())
    }

    pub(super) fn push(&mut self, children_before: usize, text: &str) {
        match self.pieces.binary_search_by_key(&children_before, |(before, _)| *before) {
            Ok(at) => self.pieces[at].1.push_str(text),
            Err(_) if text.is_empty() => {}
            Err(at) => self.pieces.insert(at, (children_before, text.to_owned())),
        }
    }
}

impl PartialEq for Text {
    fn eq(&self, other: &Self) -> bool {
        self.pieces == other.pieces
    }
}

impl From<&str> for Text {
    fn from(text: &str) -> Self {
        Self::new(text)
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.pieces.iter().try_for_each(|(_, text)| f.write_str(text))
    }
}
