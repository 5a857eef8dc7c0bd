//! Content filters, which decide whether a session gets a message.
//!
//! A session's filters are compiled once, into a [`FilterSet`]. A message passes if at least one filter
//! applies to its media type, and all that apply match. A session without filters gets every message.
//!
//! Anyone who opens a session can write a filter, so no filter may run for long. Each has a [`Budget`] of
//! steps that grows with the message, and is stopped when that runs out. A post first tries all its sessions'
//! filters on the async thread with one small budget ([`evaluate_if_cheap`]), which is enough for most.
//! Otherwise it runs them on a blocking thread, through a [`Judge`]. `bus::filtering` shares those threads out.

mod budget;
mod cursor;
mod jsonpath;
mod language;
mod memory;
mod payload;
#[cfg(test)]
mod tests;
mod xpath;

use std::{borrow::Borrow, collections::HashMap};

use isbm_model::{Content, Fault, FaultKind, Filter, FilterLanguage, MediaClass};

use budget::{Bounded, Budget, OverBudget};
pub(crate) use budget::{Checkpoint, steps_for};
use cursor::SyntaxError;
use jsonpath::{JsonPath, PatternQuota};
use language::Language;
pub(crate) use memory::parsed_bytes;
use payload::{DecodedText, Payload};
use xpath::XPath;

/// The language of WS-Notification's filters: XPath whose relative paths start at the document's element.
pub const XPATH_FROM_ELEMENT: &str = "XPath-from-element";

/// The most namespace prefixes, and the most media types, that one filter may list.
const MAX_LIST_ITEMS: usize = 256;
/// The largest payload that is parsed on an async thread.
const INLINE_BYTES: usize = 16 << 10;

/// The limits on a session's filters.
#[derive(Clone, Copy, Debug)]
pub(crate) struct FilterLimits {
    pub filters: usize,
    pub expression_bytes: usize,
    pub expression_depth: usize,
    /// A payload nested deeper is over budget for every filter that has to parse it.
    pub document_depth: usize,
}

/// The result of running a session's filters on a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FilterOutcome {
    Match,
    NoMatch,
    /// A filter has no answer: it was stopped, or the payload is past a limit of the parser.
    OverBudget,
}

/// All the filters of one session, checked and ready to run.
#[derive(Debug)]
pub(crate) struct FilterSet {
    filters: Vec<CompiledFilter>,
    document_depth: usize,
    /// The same for sets that were compiled from the same filters.
    pub(crate) fingerprint: [u8; 32],
    /// About how much memory it takes.
    pub(crate) memory_bytes: usize,
}

#[derive(Debug)]
struct CompiledFilter {
    /// The media types that it applies to. If there are none, it applies to all.
    media_types: Vec<String>,
    matcher: Matcher,
    /// Why it may not do what its author expects.
    warning: Option<String>,
}

#[derive(Debug)]
enum Matcher {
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
        let mut quota = PatternQuota::default();
        let compiled = filters
            .iter()
            .zip(1..)
            .map(|(filter, number)| CompiledFilter::new(filter, number, limits, &mut quota));
        Ok(Self {
            filters: compiled.collect::<Result<_, _>>()?,
            document_depth: limits.document_depth,
            fingerprint: fingerprint(filters),
            memory_bytes: filters.iter().map(memory::compiled_bytes).sum::<usize>() + quota.memory_bytes(),
        })
    }

    /// Logs each filter that may not do what its author expects. Call it once, when the session is opened.
    pub(crate) fn log_warnings(&self) {
        for (filter, number) in self.filters.iter().zip(1..) {
            if let Some(warning) = &filter.warning {
                tracing::warn!("filter {number} of a new session: {warning}");
            }
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.filters.is_empty()
    }

    /// Runs the filters. `budget` is asked for each filter's budget.
    fn matches<B: Borrow<Budget>>(&self, payload: &Payload<'_>, budget: impl Fn() -> B) -> Bounded<bool> {
        let mut applied = self.is_empty();
        for filter in &self.filters {
            let budget = budget();
            let budget = budget.borrow();
            if !filter.applies_to(payload.media_type, budget)? {
                continue;
            }
            if !filter.matcher.matches(payload, budget)? {
                return Ok(false);
            }
            applied = true;
        }
        Ok(applied)
    }
}

fn fingerprint(filters: &[Filter]) -> [u8; 32] {
    let mut hash = ring::digest::Context::new(&ring::digest::SHA256);
    for filter in filters {
        hash.update(&filter.media_types().len().to_be_bytes());
        hash.update(&filter.namespaces().len().to_be_bytes());
        for text in memory::texts(filter) {
            hash.update(&text.len().to_be_bytes());
            hash.update(text.as_bytes());
        }
    }
    let hash = hash.finish();
    std::array::from_fn(|index| hash.as_ref()[index])
}

impl From<Bounded<bool>> for FilterOutcome {
    fn from(matches: Bounded<bool>) -> Self {
        match matches {
            Ok(true) => Self::Match,
            Ok(false) => Self::NoMatch,
            Err(OverBudget) => Self::OverBudget,
        }
    }
}

/// Runs sets of filters on one message, which is parsed at most once, and only if a filter needs it.
pub(crate) struct Judge<'a> {
    payload: Payload<'a>,
    checkpoint: Option<Checkpoint>,
}

impl Judge<'_> {
    /// `sets` are those that `work` may run.
    pub(crate) fn with<'s, T>(
        content: &Content,
        sets: impl IntoIterator<Item = &'s FilterSet>,
        checkpoint: Option<Checkpoint>,
        work: impl FnOnce(&Judge<'_>) -> T,
    ) -> T {
        let (text, depth) = (DecodedText::of(content), sets.into_iter().map(|set| set.document_depth).max());
        work(&Judge { payload: Payload::new(&text, depth.unwrap_or(0)), checkpoint })
    }

    /// Gives each of the set's filters this many steps.
    pub(crate) fn run(&self, set: &FilterSet, steps: usize) -> FilterOutcome {
        set.matches(&self.payload, || Budget::new(steps, self.payload.len(), self.checkpoint.clone())).into()
    }

    /// Whether a parser has given up on the message. An overrun may then be no fault of the filter's.
    pub(crate) fn is_unreadable(&self) -> bool {
        self.payload.is_unreadable()
    }
}

/// Runs each set with its full budget.
#[cfg(test)]
fn evaluate(content: &Content, sets: &[&FilterSet]) -> Vec<FilterOutcome> {
    let steps = steps_for(content.as_bytes().len());
    Judge::with(content, sets.iter().copied(), None, |judge| {
        sets.iter().map(|set| judge.run(set, steps)).collect()
    })
}

/// Runs each set, unless that would block an async thread for long.
pub(crate) fn evaluate_if_cheap(content: &Content, sets: &[&FilterSet]) -> Option<Vec<FilterOutcome>> {
    if content.as_bytes().len() > INLINE_BYTES {
        return None;
    }
    let budget = Budget::inline();
    Judge::with(content, sets.iter().copied(), None, |judge| {
        sets.iter().map(|set| Some(Ok(set.matches(&judge.payload, || &budget).ok()?).into())).collect()
    })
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

impl CompiledFilter {
    fn new(
        filter: &Filter,
        number: usize,
        limits: &FilterLimits,
        quota: &mut PatternQuota,
    ) -> Result<Self, Fault> {
        // Clients recognise a NamespaceFault by the word "namespace" in its text, so no other fault may quote
        // that word.
        let refuse = |cause: String| {
            Fault::parameter(format!("FilterExpression {number}: {}", hide_word_namespace(&cause)))
        };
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
        if filter.namespaces().len().max(filter.media_types().len()) > MAX_LIST_ITEMS {
            return Err(refuse(format!("the limit is {MAX_LIST_ITEMS} prefixes and as many media types")));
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
        let mut warning = None;
        let mut allow_all = |why: String| {
            warning = Some(format!("{why}, so it lets every message through"));
            Matcher::AllowAll
        };
        let matcher = match Language::of(filter) {
            Language::AllowAll => Matcher::AllowAll,
            Language::Unknown => allow_all(format!("its language {language:.60?} is unknown")),
            Language::XPath => Matcher::XPath(xpath()?),
            Language::XPathFromElement => Matcher::XPathFromElement(xpath()?),
            Language::XPathSingleNode => match xpath()? {
                path if path.selects_nodes() => Matcher::XPathSingleNode(path),
                _ => return Err(refuse("the XPath must select a node, as `/a[b = 1]` does".to_owned())),
            },
            Language::JsonPath(dialect) => {
                let path = JsonPath::compile(expression, dialect, limits.expression_depth, quota)
                    .map_err(|error| invalid("JSONPath", error))?;
                warning = path
                    .departure_from_rfc()
                    .map(|what| format!("it is accepted, but RFC 9535 does not allow {what}"));
                Matcher::JsonPath(path)
            }
        };
        let media_types = filter.media_types().iter().filter(|media_type| !media_type.trim().is_empty());
        Ok(Self { media_types: media_types.cloned().collect(), matcher, warning })
    }

    fn applies_to(&self, media_type: MediaClass<'_>, budget: &Budget) -> Bounded<bool> {
        for listed in &self.media_types {
            budget.spend_on_scan(listed.len())?;
            if [media_type, MediaClass::Other("*/*")].contains(&MediaClass::of(listed)) {
                return Ok(true);
            }
        }
        Ok(self.media_types.is_empty())
    }
}

impl Matcher {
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

/// Whether a listed media type can never match, such as `xml` or `text/*`. Such a filter would silently hold
/// back every message. A lone parameter is allowed, because an XML list splits `text/xml; charset=utf-8` at
/// the space.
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

/// Writes each "namespace" as "name·space".
fn hide_word_namespace(text: &str) -> String {
    let mut text = text.to_owned();
    let starts: Vec<usize> =
        text.to_ascii_lowercase().rmatch_indices("namespace").map(|(at, _)| at).collect();
    starts.into_iter().for_each(|at| text.insert(at + "name".len(), '·'));
    text
}
