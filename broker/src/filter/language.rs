//! Recognises the language that a filter names.

use isbm_model::Filter;

use super::XPATH_FROM_ELEMENT;
use super::jsonpath::Dialect;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Language {
    AllowAll,
    XPath,
    XPathFromElement,
    XPathSingleNode,
    JsonPath(Dialect),
    /// The standard says to treat it as `ALLOW-ALL`.
    Unknown,
}

impl Language {
    /// Names ignore case, spaces, `-` and `_`, and may end in a version: `XPath 1.0`, `JSONPath (RFC 9535)`.
    pub(super) fn of(filter: &Filter) -> Self {
        match filter.language().trim() {
            XPATH_FROM_ELEMENT => return Self::XPathFromElement,
            Filter::XPATH_SINGLE_NODE => return Self::XPathSingleNode,
            _ => {}
        }
        let name = filter
            .language()
            .to_ascii_lowercase()
            .replace(|c: char| c.is_whitespace() || "-_()".contains(c), "");
        let version_after = |language: &str| {
            let version = name.strip_prefix(language)?.trim_start_matches(['/', ':']);
            let number =
                ["version", "rfc", "v"].iter().find_map(|word| version.strip_prefix(word)).unwrap_or(version);
            number.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.').then_some(number)
        };
        if let Some(version) = version_after("xpath") {
            // A later version's expression may be XPath 1.0 too and yet mean something else, as `>=` on dates does.
            if version.is_empty() || version.starts_with('1') { Self::XPath } else { Self::Unknown }
        } else if let Some(version) = version_after("jsonpath") {
            let is_rfc = version == "9535"
                || filter.language_version().is_some_and(|version| version.contains("9535"));
            Self::JsonPath(if is_rfc { Dialect::Rfc9535 } else { Dialect::Jayway })
        } else if version_after("allowall").is_some() {
            Self::AllowAll
        } else {
            Self::Unknown
        }
    }
}
