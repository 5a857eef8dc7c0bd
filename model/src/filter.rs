//! Content filters.

/// A test of a message's content, given when a session is opened.
///
/// A session with filters receives a message only when at least one filter applies to the message's media
/// type, and all that apply match.
///
/// ```
/// # use isbm_model::Filter;
/// let released = Filter::xpath("//b:State = 'Released'").namespace("b", "urn:example:b2mml");
/// let urgent = Filter::json_path("$[?(@.priority > 5)]");
/// let any_text = Filter::allow_all().for_media_types(["text/plain"]);
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Filter {
    language: String,
    language_version: Option<String>,
    expression: String,
    media_types: Vec<String>,
    namespaces: Vec<(String, String)>,
}

impl Filter {
    /// The language of ISBM 1.0 RC6's filters: XPath that must select exactly one node.
    #[doc(hidden)]
    pub const XPATH_SINGLE_NODE: &str = "XPath-single-node";

    /// A filter in any language, for every media type. Providers let everything through for a language
    /// that they do not know.
    pub fn new(language: impl Into<String>, expression: impl Into<String>) -> Self {
        Self {
            language: language.into(),
            language_version: None,
            expression: expression.into(),
            media_types: Vec::new(),
            namespaces: Vec::new(),
        }
    }

    /// An XPath 1.0 filter for XML content.
    pub fn xpath(expression: impl Into<String>) -> Self {
        Self::new("XPath", expression).version("1.0").for_media_types(["application/xml", "text/xml"])
    }

    /// A JSONPath filter for JSON content.
    pub fn json_path(expression: impl Into<String>) -> Self {
        Self::new("JSONPath", expression).for_media_types(["application/json"])
    }

    /// Lets everything through. Narrow it with [`for_media_types`](Self::for_media_types) to receive
    /// content that a session's other filters do not apply to.
    pub fn allow_all() -> Self {
        Self::new("ALLOW-ALL", "")
    }

    /// Names the language's version, such as `RFC9535` for JSONPath.
    #[must_use]
    pub fn version(mut self, version: impl Into<String>) -> Self {
        self.language_version = Some(version.into());
        self
    }

    /// Applies the filter to just these media types, or to all if there are none.
    #[must_use]
    pub fn for_media_types(mut self, media_types: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.media_types = media_types.into_iter().map(Into::into).collect();
        self
    }

    /// Binds a prefix that the expression uses.
    #[must_use]
    pub fn namespace(mut self, prefix: impl Into<String>, name: impl Into<String>) -> Self {
        self.namespaces.push((prefix.into(), name.into()));
        self
    }

    /// The language's name.
    pub fn language(&self) -> &str {
        &self.language
    }

    /// The language's version, if one was named.
    pub fn language_version(&self) -> Option<&str> {
        self.language_version.as_deref()
    }

    /// The expression.
    pub fn expression(&self) -> &str {
        &self.expression
    }

    /// The media types that it applies to. Empty means all.
    pub fn media_types(&self) -> &[String] {
        &self.media_types
    }

    /// Each prefix with its namespace.
    pub fn namespaces(&self) -> &[(String, String)] {
        &self.namespaces
    }
}
