//! WS-Topics' expressions, to and from the bus's topics.
//!
//! `p:A/B` is the topic `{namespace}A/B`. A child names its namespace only where that differs from its parent's.

use isbm_api::wsn::soap::elements;
use isbm_api::wsn::soap::types::TopicExpressionType;
use isbm_broker::{Limits, PatternStep, TopicPath, TopicPattern};
use isbm_model::Topic;
use isbm_wire::xml::{Text, is_name};
use serde::{Deserialize, Serialize};

use super::faults::BaseFaultElement;

const DIALECTS: &str = "http://docs.oasis-open.org/wsn/t-1/TopicExpression/";

/// A topic expression dialect. Each allows everything that the earlier ones do. The variants' names are
/// stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum Dialect {
    Simple,
    Concrete,
    Full,
}

impl Dialect {
    pub const ALL: [Self; 3] = [Self::Simple, Self::Concrete, Self::Full];

    pub fn uri(self) -> String {
        format!("{DIALECTS}{self:?}")
    }
}

/// The fault for an expression, with its reason.
#[derive(Debug)]
pub(super) struct ExpressionError(pub BaseFaultElement, pub String);

fn invalid(cause: impl std::fmt::Display) -> ExpressionError {
    ExpressionError(elements::INVALID_TOPIC_EXPRESSION_FAULT, format!("TopicExpression: {cause}"))
}

fn unsupported(cause: impl std::fmt::Display) -> ExpressionError {
    ExpressionError(elements::TOPIC_NOT_SUPPORTED_FAULT, format!("TopicExpression: {cause}"))
}

/// A checked expression.
#[derive(Debug)]
pub(super) struct Expression {
    /// `None` where the client named none.
    pub dialect: Option<Dialect>,
    pub alternatives: Vec<TopicPattern>,
}

impl Expression {
    /// Without a dialect, it is read as Full.
    pub fn read(given: &TopicExpressionType, limits: &Limits) -> Result<Self, ExpressionError> {
        let named = given.dialect.as_deref().map(str::trim).filter(|uri| !uri.is_empty());
        let dialect = named.map(|uri| {
            Dialect::ALL.into_iter().find(|dialect| dialect.uri() == uri).ok_or_else(|| {
                let reason = format!("Dialect must be {DIALECTS} followed by Simple, Concrete or Full");
                ExpressionError(elements::TOPIC_EXPRESSION_DIALECT_UNKNOWN_FAULT, reason)
            })
        });
        Self::read_as(dialect.transpose()?, given, limits)
    }

    /// Reads the expression in `dialect`, ignoring the dialect that the element names.
    pub fn read_as(
        dialect: Option<Dialect>,
        given: &TopicExpressionType,
        limits: &Limits,
    ) -> Result<Self, ExpressionError> {
        let text = given.text.to_string();
        if text.len() > limits.filter_bytes {
            return Err(invalid(format_args!(
                "it has {} bytes; the limit (filter_bytes) is {}",
                text.len(),
                limits.filter_bytes
            )));
        }
        if given.any.is_some() {
            return Err(invalid("it must be text, and holds an element"));
        }
        // Each step of a path copies its namespace, so refuse one that is too long before any copy is made.
        let resolve = |prefix: &str| match given.text.namespace(prefix) {
            Some(name) if name.contains('}') || name.len() > limits.name_bytes => {
                Err(unsupported(format_args!(
                    "a namespace must have no brace, and at most {} bytes (name_bytes)",
                    limits.name_bytes
                )))
            }
            // Many clients make this the default namespace of the whole request, and mean no topic to be in it.
            Some(name) if prefix.is_empty() && name == elements::NOTIFY.name().namespace() => {
                Ok(String::new())
            }
            None if !prefix.is_empty() => Err(invalid(format_args!("the prefix {prefix:?} is not declared"))),
            name => Ok(name.unwrap_or_default().to_owned()),
        };
        let alternatives = text
            .split('|')
            .map(|path| pattern(path.trim_ascii(), &resolve))
            .collect::<Result<Vec<_>, _>>()?;
        let needed = match &alternatives[..] {
            [only] if is_concrete(only) && !text.split('/').any(|step| step.trim_ascii() == ".") => {
                if only.steps.len() == 1 { Dialect::Simple } else { Dialect::Concrete }
            }
            _ => Dialect::Full,
        };
        match dialect.filter(|&dialect| dialect < needed) {
            Some(dialect) => {
                Err(invalid(format_args!("it is not in the {dialect:?} dialect; name the {needed:?} one")))
            }
            None => Ok(Self { dialect, alternatives }),
        }
    }

    /// The topics that it names, unless it has a wildcard.
    pub fn topics(&self, limits: &Limits) -> Result<Option<Vec<Topic>>, ExpressionError> {
        let concrete = self.alternatives.iter().all(is_concrete);
        concrete.then(|| self.alternatives.iter().map(|pattern| topic(pattern, limits)).collect()).transpose()
    }

    pub fn single_topic(&self, limits: &Limits) -> Result<Topic, ExpressionError> {
        let mut topics = self.topics(limits)?.unwrap_or_default();
        topics.dedup();
        let [topic] = topics.try_into().map_err(|_| {
            ExpressionError(
                elements::MULTIPLE_TOPICS_SPECIFIED_FAULT,
                "Topic must name exactly one topic, without a wildcard".to_owned(),
            )
        })?;
        Ok(topic)
    }
}

fn is_concrete(pattern: &TopicPattern) -> bool {
    pattern.steps.iter().all(|step| matches!(step, PatternStep::Named { .. }))
}

fn pattern(
    path: &str,
    resolve: &impl Fn(&str) -> Result<String, ExpressionError>,
) -> Result<TopicPattern, ExpressionError> {
    let bad = || {
        invalid(format_args!(
            "{:?} is no topic path, such as p:Line/Speed or p:Line//.",
            &path[..path.floor_char_boundary(80)]
        ))
    };
    let prefixed = path.split_once(':').filter(|(prefix, _)| is_name(prefix));
    let (prefix, below) = prefixed.map_or((None, path), |(prefix, rest)| (Some(prefix), rest));
    let mut steps = Vec::new();
    let below = below.strip_prefix("//").inspect(|_| steps.push(PatternStep::Descend)).unwrap_or(below);
    let names: Vec<_> = below.split('/').collect();
    for (index, &name) in names.iter().enumerate() {
        let is_root = index == 0;
        match name.split_once(':') {
            // An empty name lies between the two slashes of `//`.
            _ if name.is_empty() && !is_root && names.get(index + 1).is_some_and(|next| !next.is_empty()) => {
                steps.push(PatternStep::Descend)
            }
            _ if name == "." && !is_root => {}
            _ if name == "*" => steps.push(PatternStep::Any),
            None if is_name(name) => {
                steps.push(PatternStep::Named { namespace: None, name: name.to_owned() })
            }
            Some((prefix, name)) if !is_root && is_name(prefix) && is_name(name) => {
                steps.push(PatternStep::Named { namespace: Some(resolve(prefix)?), name: name.to_owned() });
            }
            _ => return Err(bad()),
        }
    }
    if steps.iter().filter(|step| **step != PatternStep::Descend).count() > TopicPath::MOST_LEVELS {
        return Err(unsupported(format_args!("a topic has at most {} levels", TopicPath::MOST_LEVELS)));
    }
    // As in XPath, a bare `*` is in any namespace.
    let namespace =
        if prefix.is_none() && names[0] == "*" { None } else { Some(resolve(prefix.unwrap_or_default())?) };
    Ok(TopicPattern { namespace, steps })
}

fn topic(concrete: &TopicPattern, limits: &Limits) -> Result<Topic, ExpressionError> {
    let (mut levels, mut parent) = (Vec::new(), "");
    for step in &concrete.steps {
        let PatternStep::Named { namespace, name } = step else { continue };
        let own =
            if levels.is_empty() { &concrete.namespace } else { namespace }.as_deref().unwrap_or(parent);
        levels.push(if own == parent { name.clone() } else { format!("{{{own}}}{name}") });
        parent = own;
    }
    let text = levels.join("/");
    if text.len() > limits.name_bytes {
        return Err(unsupported(format_args!(
            "with its namespace it has {} bytes; the limit (name_bytes) is {}",
            text.len(),
            limits.name_bytes
        )));
    }
    Topic::new(text).map_err(|fault| unsupported(fault.reason()))
}

/// The topic as a path, if a topic expression can name it.
pub(super) fn legal_path(topic: &Topic) -> Option<TopicPath<'_>> {
    let path = TopicPath::parse(topic.as_str())?;
    let levels = path.levels();
    // No prefix may be bound to these namespaces. An expression also cannot name a child without a namespace
    // under a parent with one.
    let reserved = |namespace| {
        matches!(namespace, "http://www.w3.org/XML/1998/namespace" | "http://www.w3.org/2000/xmlns/")
    };
    let is_expressible = levels.iter().all(|level| is_name(level.name) && !reserved(level.namespace))
        && levels.windows(2).all(|pair| pair[0].namespace.is_empty() || !pair[1].namespace.is_empty());
    is_expressible.then_some(path)
}

/// The expression for one topic, in the subscriber's dialect or else the simplest that can say it.
pub(super) fn write(topic: &Topic, dialect: Option<Dialect>) -> Option<TopicExpressionType> {
    let path = legal_path(topic)?;
    let (mut namespaces, mut names, mut parent) = (Vec::new(), Vec::new(), "");
    let prefix = |number| if number == 1 { "tns".to_owned() } else { format!("tns{number}") };
    for level in path.levels() {
        if level.namespace == std::mem::replace(&mut parent, level.namespace) {
            names.push(level.name.to_owned());
        } else {
            namespaces.push(level.namespace);
            names.push(format!("{}:{}", prefix(namespaces.len()), level.name));
        }
    }
    let text = namespaces
        .into_iter()
        .zip(1..)
        .fold(Text::new(&names.join("/")), |text, (name, number)| text.with_namespace(prefix(number), name));
    let needed = if names.len() == 1 { Dialect::Simple } else { Dialect::Concrete };
    let dialect = Some(dialect.map_or(needed, |dialect| dialect.max(needed)).uri());
    Some(TopicExpressionType { dialect, ..TopicExpressionType::new(text) })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(dialect: Dialect, text: &str) -> Result<Expression, ExpressionError> {
        let text = Text::new(text).with_namespace("p", "urn:p").with_namespace("q", "http://q/");
        Expression::read_as(Some(dialect), &TopicExpressionType::new(text), &Limits::default())
    }

    #[test]
    fn each_dialect_takes_just_its_own_grammar() {
        use Dialect::*;
        let cases = [
            (Some(Simple), &["A", " p:A\n", "Öl-1.x"][..]),
            (Some(Concrete), &["A/B", "p:A/q:B/C"]),
            (Some(Full), &["*", "p:*", "p://*", "//B", "A//.", "A/.", "A/*/B", "A//q:B", "A|p:B", "A | B"]),
            (
                None,
                &[
                    "", "/A", "A/", "A//", "A///B", "///A", ".", "//.", "A B", "1A", "x:A", "p:", "p:q:A",
                    "A/q:*", "A|", "//p:A", "A/..",
                ],
            ),
        ];
        for (least, texts) in cases {
            for (text, dialect) in texts.iter().flat_map(|text| Dialect::ALL.map(|dialect| (text, dialect))) {
                assert_eq!(
                    read(dialect, text).is_ok(),
                    least.is_some_and(|least| least <= dialect),
                    "{text:?} as {dialect:?}"
                );
            }
        }
    }

    #[test]
    fn a_path_and_its_bus_topic_convert_both_ways() {
        let limits = Limits::default();
        for (path, topic) in [
            ("A", "A"),
            ("p:A/B", "{urn:p}A/B"),
            ("p:A/p:B", "{urn:p}A/B"),
            ("A/q:B/C", "A/{http://q/}B/C"),
            ("p:A/q:B/p:C", "{urn:p}A/{http://q/}B/{urn:p}C"),
        ] {
            let found = read(Dialect::Concrete, path).unwrap().single_topic(&limits).unwrap();
            assert_eq!(found.as_str(), topic);
            let again = Expression::read(&write(&found, None).unwrap(), &limits).unwrap();
            assert_eq!(again.single_topic(&limits).unwrap(), found);
        }
        for topic in
            ["Work Orders", "/a", "a//b", "p:A", "{urn:p", "{urn:p}A/{}B", "{http://www.w3.org/2000/xmlns/}A"]
        {
            assert!(write(&topic.parse().unwrap(), None).is_none(), "{topic}");
        }
    }
}
