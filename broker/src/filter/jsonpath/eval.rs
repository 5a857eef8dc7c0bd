//! Running a query on a document. It recurses on the query, never on the document.

use std::borrow::Cow;
use std::cell::RefCell;

use super::Dialect;
use super::compare::{Number, Value};
use super::document::{Document, NodeId, ROOT};
use super::pattern::Pattern;
use super::syntax::{Aggregate, Operand, Query, Selector, Test};
use crate::filter::budget::{Bounded, Budget};

/// Compiling a pattern found in a message costs this, and as much again for every 16 bytes of it.
const STEPS_TO_COMPILE: usize = 50_000;

pub(super) struct Evaluator<'a> {
    pub(super) document: &'a Document<'a>,
    pub(super) budget: &'a Budget,
    pub(super) dialect: Dialect,
    /// The last pattern taken from the message, which is usually the same for every node.
    found_pattern: RefCell<Option<(String, bool, Option<Pattern>)>>,
}

impl<'a> Evaluator<'a> {
    pub(super) fn new(document: &'a Document<'a>, budget: &'a Budget, dialect: Dialect) -> Self {
        Self { document, budget, dialect, found_pattern: RefCell::new(None) }
    }

    pub(super) fn exists(&self, query: &'a Query, current: NodeId) -> Bounded<bool> {
        Ok(match query.aggregate {
            Some(_) => !matches!(self.query_value(query, current)?, Value::Nothing),
            None => !self.select(query, current)?.is_empty(),
        })
    }

    pub(super) fn select(&self, query: &'a Query, current: NodeId) -> Bounded<Vec<NodeId>> {
        self.budget.spend(1 + query.segments.len())?;
        let mut nodes = vec![if query.absolute { ROOT } else { current }];
        for segment in &query.segments {
            let mut found = Vec::new();
            for &node in &nodes {
                for node in if segment.descendants { self.document.subtree(node) } else { node..node + 1 } {
                    for selector in &segment.selectors {
                        let before = found.len();
                        self.apply(selector, node, segment.descendants, &mut found)?;
                        self.budget.spend(1)?;
                        self.budget.spend_on_nodes(found.len() - before)?;
                        self.budget.check_size(&found)?;
                    }
                }
            }
            nodes = found;
        }
        Ok(nodes)
    }

    fn apply(
        &self,
        selector: &'a Selector,
        node: NodeId,
        scanning: bool,
        found: &mut Vec<NodeId>,
    ) -> Bounded<()> {
        let document = self.document;
        match selector {
            Selector::Name(name) => found.extend(self.member(node, name)?),
            Selector::Wildcard => found.extend(document.children(node)),
            Selector::Index(index) if document.is_array(node) => {
                let index = if *index < 0 { index + self.count_children(node)? as i64 } else { *index };
                if let Ok(index) = usize::try_from(index) {
                    let passed = document.children(node).take(index.saturating_add(1)).enumerate().last();
                    self.budget.spend(passed.map_or(0, |(position, _)| position))?;
                    found.extend(passed.filter(|(position, _)| *position == index).map(|(_, item)| item));
                }
            }
            Selector::Slice { start, end, step } if document.is_array(node) => {
                let items: Vec<NodeId> = document.children(node).collect();
                self.budget.spend_on_nodes(items.len())?;
                slice(&items, *start, *end, *step, found);
            }
            Selector::Index(_) | Selector::Slice { .. } => {}
            Selector::Filter(test) if self.dialect == Dialect::Jayway && document.is_object(node) => {
                if self.holds(test, node)? {
                    found.push(node);
                }
            }
            Selector::Filter(test) => {
                // Jayway's `..` visits an array's objects separately, so they must not be counted here as
                // well.
                let later = |child| scanning && self.dialect == Dialect::Jayway && document.is_object(child);
                for child in document.children(node) {
                    self.budget.spend(1)?;
                    if !later(child) && self.holds(test, child)? {
                        found.push(child);
                    }
                }
            }
        }
        Ok(())
    }

    /// Finds an object's member. If the name is repeated the last one counts, as in most JSON readers.
    pub(super) fn member(&self, node: NodeId, name: &str) -> Bounded<Option<NodeId>> {
        let mut found = None;
        if self.document.is_object(node) {
            for value in self.document.children(node) {
                self.budget.spend_on_scan(self.document.source(value - 1).len())?;
                if self.document.string(value - 1) == name {
                    found = Some(value);
                }
            }
        }
        Ok(found)
    }

    pub(super) fn count_children(&self, node: NodeId) -> Bounded<usize> {
        let count = self.document.children(node).count();
        self.budget.spend(count)?;
        Ok(count)
    }

    fn holds(&self, test: &'a Test, current: NodeId) -> Bounded<bool> {
        self.budget.spend(1)?;
        let operand = |operand| self.operand(operand, current);
        match test {
            Test::Any(tests) => any(tests, |test| self.holds(test, current)),
            Test::All(tests) => Ok(!any(tests, |test| Ok(!self.holds(test, current)?))?),
            Test::Not(test) => Ok(!self.holds(test, current)?),
            Test::Exists(query) => self.exists(query, current),
            Test::Relation(left, relation, right) => {
                self.relates(&*operand(left)?, *relation, &*operand(right)?)
            }
            Test::Like(value, pattern) => {
                let like = |value: &Value<'a>| {
                    value.scalar_text().map_or(Ok(false), |text| pattern.matches(text, self.budget))
                };
                let value = operand(value)?;
                self.items(&value)?.map_or_else(|| like(&value), |items| any(&items, like))
            }
            Test::Matches(text, pattern) => match &*operand(text)? {
                Value::String(text) => pattern.matches(text, self.budget),
                _ => Ok(false),
            },
            Test::MatchesOperand { text, pattern, whole } => match (&*operand(text)?, &*operand(pattern)?) {
                (Value::String(text), Value::String(source)) => {
                    self.matches_found_pattern(text, source, *whole)
                }
                _ => Ok(false),
            },
        }
    }

    /// Matches against a pattern that came from the message. If it does not compile, it matches nothing.
    fn matches_found_pattern(&self, text: &str, source: &str, whole: bool) -> Bounded<bool> {
        let mut found = self.found_pattern.borrow_mut();
        if !found.as_ref().is_some_and(|(known, known_whole, _)| known == source && *known_whole == whole) {
            self.budget.spend(STEPS_TO_COMPILE.saturating_mul(1 + source.len() / 16))?;
            *found = Some((source.to_owned(), whole, Pattern::new(source, "", whole).ok()));
        }
        let pattern = found.as_ref().and_then(|(.., pattern)| pattern.as_ref());
        pattern.map_or(Ok(false), |pattern| pattern.matches(text, self.budget))
    }

    fn operand(&self, operand: &'a Operand, current: NodeId) -> Bounded<Cow<'a, Value<'a>>> {
        Ok(Cow::Owned(match operand {
            Operand::Literal(value) => return Ok(Cow::Borrowed(value)),
            Operand::Query(query) => self.query_value(query, current)?,
            Operand::Length(inner) => {
                self.length(&*self.operand(inner, current)?)?.map_or(Value::Nothing, Value::count)
            }
            Operand::Count(query) => Value::count(self.select(query, current)?.len()),
            Operand::OnlyValue(query) => match self.select(query, current)?[..] {
                [only] => self.value(only)?,
                _ => Value::Nothing,
            },
        }))
    }

    fn query_value(&self, query: &'a Query, current: NodeId) -> Bounded<Value<'a>> {
        let nodes = self.select(query, current)?;
        let value = match nodes.first() {
            _ if !query.is_singular() => Value::List(self.values(nodes.into_iter())?),
            Some(&node) => self.value(node)?,
            None => Value::Nothing,
        };
        let Some(aggregate) = query.aggregate else { return Ok(value) };
        if aggregate == Aggregate::Length {
            return Ok(self.length(&value)?.map_or(Value::Nothing, Value::count));
        }
        let items = self.items(&value)?.unwrap_or_default();
        let numbers = items
            .iter()
            .filter_map(|item| if let Value::Number(number) = item { Some(number.value) } else { None });
        let sum = || numbers.clone().reduce(|sum, number| sum + number);
        let number = match aggregate {
            Aggregate::First => return Ok(items.first().cloned().unwrap_or(Value::Nothing)),
            Aggregate::Last => return Ok(items.last().cloned().unwrap_or(Value::Nothing)),
            Aggregate::Min => numbers.reduce(f64::min),
            Aggregate::Max => numbers.reduce(f64::max),
            Aggregate::Average => sum().map(|sum| sum / numbers.clone().count() as f64),
            Aggregate::Sum | Aggregate::Length => sum(),
        };
        Ok(number.map_or(Value::Nothing, |number| Value::Number(Number::computed(number))))
    }
}

pub(super) fn any<'t, T>(items: &'t [T], mut wanted: impl FnMut(&'t T) -> Bounded<bool>) -> Bounded<bool> {
    for item in items {
        if wanted(item)? {
            return Ok(true);
        }
    }
    Ok(false)
}

fn slice(items: &[NodeId], start: Option<i64>, end: Option<i64>, step: i64, found: &mut Vec<NodeId>) {
    let length = items.len() as i64;
    // Going backwards, a bound names the item before the boundary that it stands for.
    let boundary = |index: i64| {
        (index + if index < 0 { length } else { 0 } + i64::from(step < 0)).clamp(0, length) as usize
    };
    let (low, high) = if step < 0 { (end, start) } else { (start, end) };
    let range = items.get(low.map_or(0, boundary)..high.map_or(items.len(), boundary)).unwrap_or_default();
    let stride = usize::try_from(step.unsigned_abs()).unwrap_or(usize::MAX);
    match step {
        0 => {}
        1.. => found.extend(range.iter().step_by(stride)),
        _ => found.extend(range.iter().rev().step_by(stride)),
    }
}
