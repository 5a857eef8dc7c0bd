//! Content filters: which of a session's filters apply to a message, and whether they match.

mod budget;
mod cursor;
mod jsonpath;
mod payload;
#[cfg(test)]
mod tests;
mod xpath;

use std::collections::HashMap;

use isbm_model::{Content, Fault, FaultKind, Filter, FilterLanguage, MediaClass};

use budget::{Bounded, Budget, OverBudget};
use cursor::SyntaxError;
use jsonpath::{Dialect, JsonPath, PatternAllowance};
use payload::{Payload, Text};
use xpath::XPath;

/// The language of WS-Notification's filters: XPath whose relative paths start at the document's element.
pub const XPATH_FROM_ELEMENT: &str = "XPath-from-element";

/// Prefixes, and media types, on one filter.
const MOST_LIST_ITEMS: usize = 256;
/// The largest payload that is parsed on an async thread.
const BRIEF_BYTES: usize = 16 << 10;

/// What a session's filters may ask of the bus.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FilterLimits {
    pub filters: usize,
    pub expression_bytes: usize,
    pub expression_depth: usize,
    /// A payload nested deeper is over budget for every filter that has to parse it.
    pub document_depth: usize,
}

/// What a session's filters make of a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Match,
    NoMatch,
    /// A filter has no answer: it was stopped, or the payload is past a limit of the parser.
    OverBudget,
}

/// All the filters of one session, checked and ready to run.
#[derive(Debug)]
pub(crate) struct FilterSet {
    filters: Vec<Compiled>,
    document_depth: usize,
}

#[derive(Debug)]
struct Compiled {
    /// Empty means all.
    media_types: Vec<String>,
    test: Test,
}

#[derive(Debug)]
enum Test {
    AllowAll,
    XPath(XPath),
    XPathFromElement(XPath),
    XPathSingleNode(XPath),
    JsonPath(JsonPath),
}

impl FilterSet {
    /// Fails with a `ParameterFault` or a `NamespaceFault`.
    pub(crate) fn compile(filters: &[Filter], limits: &FilterLimits) -> Result<Self, Fault> {
        if filters.len() > limits.filters {
            return Err(Fault::parameter(format!(
                "FilterExpression: {} were given, and the limit is {} filters a session",
                filters.len(),
                limits.filters
            )));
        }
        let mut allowance = PatternAllowance::default();
        let filters = filters
            .iter()
            .zip(1..)
            .map(|(filter, number)| Compiled::new(filter, number, limits, &mut allowance));
        Ok(Self { filters: filters.collect::<Result<_, _>>()?, document_depth: limits.document_depth })
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.filters.is_empty()
    }

    /// Without a `shared` budget, each filter has its own.
    fn matches(&self, payload: &Payload<'_>, shared: Option<&Budget>) -> Bounded<bool> {
        let mut applied = self.is_empty();
        for filter in &self.filters {
            let own = Budget::for_message(payload.len());
            let budget = shared.unwrap_or(&own);
            if !filter.applies_to(payload.media_type, budget)? {
                continue;
            }
            if !filter.test.matches(payload, budget)? {
                return Ok(false);
            }
            applied = true;
        }
        Ok(applied)
    }
}

/// One verdict for each set. The payload is parsed once at most, and only if a filter needs it.
pub(crate) fn evaluate(content: &Content, sets: &[&FilterSet]) -> Vec<Verdict> {
    verdicts(content, sets, None)
}

/// As [`evaluate`], unless that would keep an async thread for long.
pub(crate) fn evaluate_briefly(content: &Content, sets: &[&FilterSet]) -> Option<Vec<Verdict>> {
    let verdicts =
        (content.as_bytes().len() <= BRIEF_BYTES).then(|| verdicts(content, sets, Some(&Budget::brief())));
    verdicts.filter(|verdicts| !verdicts.contains(&Verdict::OverBudget))
}

fn verdicts(content: &Content, sets: &[&FilterSet], shared: Option<&Budget>) -> Vec<Verdict> {
    let text = Text::of(content);
    let payload = Payload::new(&text, sets.iter().map(|set| set.document_depth).max().unwrap_or(0));
    sets.iter()
        .map(|set| match set.matches(&payload, shared) {
            Ok(true) => Verdict::Match,
            Ok(false) => Verdict::NoMatch,
            Err(OverBudget) => Verdict::OverBudget,
        })
        .collect()
}

/// The languages that filters are evaluated in. Any other is read as `ALLOW-ALL`.
pub fn languages() -> Vec<FilterLanguage> {
    let language = |name: &str, version: Option<&str>, media_types: &[&str]| {
        let mut language = FilterLanguage::default();
        language.name = name.to_owned();
        language.version = version.map(str::to_owned);
        language.media_types = media_types.iter().map(|&media_type| media_type.to_owned()).collect();
        language
    };
    vec![
        language("XPath", Some("1.0"), &["application/xml", "text/xml"]),
        language("JSONPath", None, &["application/json"]),
        language("JSONPath", Some("RFC9535"), &["application/json"]),
        language("ALLOW-ALL", None, &["*/*"]),
    ]
}

impl Compiled {
    fn new(
        filter: &Filter,
        number: usize,
        limits: &FilterLimits,
        allowance: &mut PatternAllowance,
    ) -> Result<Self, Fault> {
        // Clients tell a NamespaceFault by the word "namespace", so no other fault may echo it.
        let refuse =
            |cause: String| Fault::parameter(format!("FilterExpression {number}: {}", break_word(&cause)));
        let (language, expression) = (filter.language().trim(), filter.expression());
        if language.is_empty() {
            return Err(refuse("its language is blank; use XPath, JSONPath or ALLOW-ALL".to_owned()));
        }
        let pairs = filter.namespaces().iter().flat_map(|(prefix, name)| [prefix, name]);
        let longest = pairs.chain(filter.media_types()).map(String::len).fold(expression.len(), usize::max);
        if longest > limits.expression_bytes {
            return Err(refuse(format!(
                "{longest} bytes is over the limit of {} bytes an expression",
                limits.expression_bytes
            )));
        }
        if filter.namespaces().len().max(filter.media_types().len()) > MOST_LIST_ITEMS {
            return Err(refuse(format!("the limit is {MOST_LIST_ITEMS} prefixes and as many media types")));
        }
        if let Some(listed) = filter.media_types().iter().find(|listed| can_never_apply(listed)) {
            return Err(refuse(format!(
                "{listed:.60?} is not a media type; write one like application/xml, or */*"
            )));
        }
        let bindings = bindings(filter, number)?;
        let invalid = |language: &str, error: SyntaxError| {
            refuse(format!("bad {language} at character {}: {}", error.column, error.cause))
        };
        let xpath = || {
            XPath::compile(expression, &bindings, limits.expression_depth).map_err(|e| invalid("XPath", e))
        };
        let test = if language.eq_ignore_ascii_case("XPath") {
            Test::XPath(xpath()?)
        } else if language == XPATH_FROM_ELEMENT {
            Test::XPathFromElement(xpath()?)
        } else if language == Filter::XPATH_SINGLE_NODE {
            let path = xpath()?;
            if !path.selects_nodes() {
                return Err(refuse("the XPath must select a node, as `/a[b = 1]` does".to_owned()));
            }
            Test::XPathSingleNode(path)
        } else if language.eq_ignore_ascii_case("JSONPath") {
            let rfc = filter.language_version().is_some_and(|version| version.contains("9535"));
            let dialect = if rfc { Dialect::Rfc9535 } else { Dialect::Jayway };
            Test::JsonPath(
                JsonPath::compile(expression, dialect, limits.expression_depth, allowance)
                    .map_err(|e| invalid("JSONPath", e))?,
            )
        } else {
            Test::AllowAll
        };
        let media_types = filter.media_types().iter().filter(|media_type| !media_type.trim().is_empty());
        Ok(Self { media_types: media_types.cloned().collect(), test })
    }

    fn applies_to(&self, media_type: MediaClass<'_>, budget: &Budget) -> Bounded<bool> {
        for listed in &self.media_types {
            budget.scan(listed.len())?;
            if [media_type, MediaClass::Other("*/*")].contains(&MediaClass::of(listed)) {
                return Ok(true);
            }
        }
        Ok(self.media_types.is_empty())
    }
}

impl Test {
    /// Content that is not in the filter's syntax does not match.
    fn matches(&self, payload: &Payload<'_>, budget: &Budget) -> Bounded<bool> {
        match self {
            Self::AllowAll => Ok(true),
            Self::XPath(path) => payload.xml()?.map_or(Ok(false), |xml| path.is_true(xml, budget)),
            Self::XPathFromElement(path) => {
                payload.xml()?.map_or(Ok(false), |xml| path.is_true_of_element(xml, budget))
            }
            Self::XPathSingleNode(path) => {
                payload.xml()?.map_or(Ok(false), |xml| path.selects_one_node(xml, budget))
            }
            Self::JsonPath(path) => {
                payload.json()?.map_or(Ok(false), |json| path.selects_anything(json, budget))
            }
        }
    }
}

/// A filter for `xml` or `text/*` would silently hold back every message. A stray parameter is harmless: it
/// is what a list in XML makes of `text/xml; charset=utf-8`.
fn can_never_apply(listed: &str) -> bool {
    match MediaClass::of(listed) {
        MediaClass::Other("" | "*/*") | MediaClass::Xml | MediaClass::Json => false,
        MediaClass::Other(other) => other.contains('*') || !other.contains(['/', '=']),
    }
}

fn bindings(filter: &Filter, number: usize) -> Result<Vec<(&str, &str)>, Fault> {
    let mut names = HashMap::new();
    for (prefix, name) in filter.namespaces() {
        let (prefix, name) = (prefix.trim(), name.trim());
        if names.insert(prefix, name).is_some_and(|other| other != name) {
            let reason = format!(
                "FilterExpression {number}: the prefix {prefix:?} is bound to more than one namespace"
            );
            return Err(Fault::new(FaultKind::Namespace, reason));
        }
    }
    Ok(names.into_iter().collect())
}

fn break_word(text: &str) -> String {
    let mut text = text.to_owned();
    let starts: Vec<usize> =
        text.to_ascii_lowercase().rmatch_indices("namespace").map(|(at, _)| at).collect();
    starts.into_iter().for_each(|at| text.insert(at + "name".len(), '·'));
    text
}
