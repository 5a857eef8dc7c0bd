//! A Subscribe's `Filter`, as the broker's interest and filters.

use isbm_api::wsn::soap::{elements, types};
use isbm_broker::{Interest, XPATH_FROM_ELEMENT};
use isbm_model::Filter;
use isbm_wire::soap::Fault;
use isbm_wire::xml::{Element, Fragment};

use super::faults::{BaseFaultElement, FaultBuilder};
use super::topics::{Dialect, Expression, ExpressionError};
use crate::app::App;

const XPATH: &str = "http://www.w3.org/TR/1999/REC-xpath-19991116";

/// What a subscriber asks for. A message must pass all of it.
pub(super) struct Selection {
    pub interest: Interest,
    /// The most expressive topic dialect that the subscriber named.
    pub dialect: Option<Dialect>,
    pub on_content: Vec<Filter>,
    pub on_producer: Vec<Filter>,
}

pub(super) fn read(app: &App, filters: &[Fragment]) -> Result<Selection, Fault> {
    let (faults, limits) = (FaultBuilder(app), &app.broker.settings().limits);
    if filters.len() > limits.filters {
        let reason =
            format!("Filter has {} children; the limit (filters) is {}", filters.len(), limits.filters);
        return Err(faults.plain(elements::SUBSCRIBE_CREATION_FAILED_FAULT, reason));
    }
    let known = [
        elements::TOPIC_EXPRESSION.name(),
        elements::MESSAGE_CONTENT.name(),
        elements::PRODUCER_PROPERTIES.name(),
    ];
    let unknown: Vec<_> =
        filters.iter().map(Fragment::name).filter(|name| !known.contains(name)).cloned().collect();
    if !unknown.is_empty() {
        return Err(faults.unknown_filters(unknown));
    }

    let refused = |ExpressionError(element, reason)| faults.plain(element, reason);
    let mut expressions = Vec::new();
    for filter in filters.iter().filter(|filter| elements::TOPIC_EXPRESSION.matches(filter)) {
        let given = elements::TOPIC_EXPRESSION.decode(filter);
        let given = given
            .map_err(|cause| faults.plain(elements::INVALID_TOPIC_EXPRESSION_FAULT, cause.to_string()))?;
        expressions.push(Expression::read(&given, limits).map_err(refused)?);
    }
    let dialect = expressions.iter().filter_map(|expression| expression.dialect).max();
    // Prefer a list of topics to patterns. The broker indexes topics, so they add no cost to posts on other
    // topics.
    let named = if let [only] = &expressions[..] { only.topics(limits).map_err(refused)? } else { None };
    let interest = match named {
        Some(topics) => Interest::Topics(topics),
        None if expressions.is_empty() => Interest::Everything,
        None => {
            Interest::Patterns(expressions.into_iter().map(|expression| expression.alternatives).collect())
        }
    };
    Ok(Selection {
        interest,
        dialect,
        on_content: xpaths(
            app,
            filters,
            elements::MESSAGE_CONTENT,
            elements::INVALID_MESSAGE_CONTENT_EXPRESSION_FAULT,
        )?,
        on_producer: xpaths(
            app,
            filters,
            elements::PRODUCER_PROPERTIES,
            elements::INVALID_PRODUCER_PROPERTIES_EXPRESSION_FAULT,
        )?,
    })
}

/// The checked expression of each filter that is this `element`.
fn xpaths(
    app: &App,
    filters: &[Fragment],
    element: Element<types::QueryExpressionType>,
    invalid: BaseFaultElement,
) -> Result<Vec<Filter>, Fault> {
    let refuse =
        |cause: String| FaultBuilder(app).plain(invalid, format!("{}: {cause}", element.name().local()));
    let mut xpaths = Vec::new();
    for filter in filters.iter().filter(|filter| element.matches(filter)) {
        let query = element.decode(filter).map_err(|cause| refuse(cause.to_string()))?;
        if query.any.is_some()
            || query.dialect.as_deref().is_some_and(|dialect| !["", XPATH].contains(&dialect.trim()))
        {
            return Err(refuse(format!("it must be text, in the dialect {XPATH}")));
        }
        let text = query.text.to_string();
        // Keep only the prefixes that the expression may use. Envelopes declare dozens, and XPath ignores the
        // default namespace.
        let head = &text[..text.floor_char_boundary(app.broker.settings().limits.filter_bytes)];
        let used = query
            .text
            .namespaces()
            .filter(|(prefix, _)| !prefix.is_empty() && head.contains(&format!("{prefix}:")));
        xpaths.push(xpath(&text, used));
    }
    app.broker
        .check_filters(&xpaths)
        .map_err(|error| refuse(error.to_string().replacen("FilterExpression", "number", 1)))?;
    Ok(xpaths)
}

pub(super) fn xpath<'a>(expression: &str, namespaces: impl Iterator<Item = (&'a str, &'a str)>) -> Filter {
    let filter = Filter::new(XPATH_FROM_ELEMENT, expression).for_media_types(["application/xml"]);
    namespaces.fold(filter, |filter, (prefix, name)| filter.namespace(prefix, name))
}
