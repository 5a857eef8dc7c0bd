//! The four types of value, their conversions and their comparison.

use std::borrow::Cow;
use std::collections::HashSet;
use std::rc::Rc;

use super::syntax::Comparison;
use super::tree::{NodeRef, Tree};
use crate::filter::budget::Bounded;
use crate::filter::cursor::is_space;

/// Distinct nodes in document order.
#[derive(Clone)]
pub(super) enum Nodes {
    /// Most paths in a predicate select one node, which then needs no allocation.
    One(NodeRef),
    Many(Vec<NodeRef>),
    Shared(Rc<[NodeRef]>),
}

impl Nodes {
    pub(super) const NONE: Self = Self::Many(Vec::new());

    /// Adds a node in any order. Call [`Self::normalize`] afterwards to sort the nodes and drop repeats.
    pub(super) fn push(&mut self, node: NodeRef) {
        match self {
            Self::Many(nodes) if !nodes.is_empty() => nodes.push(node),
            Self::Many(_) => *self = Self::One(node),
            _ => *self = Self::Many([self, &[node][..]].concat()),
        }
    }

    pub(super) fn normalize(&mut self) {
        if let Self::Many(nodes) = self {
            nodes.sort_unstable();
            nodes.dedup();
        }
    }
}

impl std::ops::Deref for Nodes {
    type Target = [NodeRef];

    fn deref(&self) -> &[NodeRef] {
        match self {
            Self::One(node) => std::slice::from_ref(node),
            Self::Many(nodes) => nodes,
            Self::Shared(nodes) => nodes,
        }
    }
}

pub(super) enum Value<'a> {
    Nodes(Nodes),
    Boolean(bool),
    Number(f64),
    String(Cow<'a, str>),
}

impl<'a> Value<'a> {
    pub(super) fn boolean(&self) -> bool {
        match self {
            Self::Nodes(nodes) => !nodes.is_empty(),
            Self::Boolean(value) => *value,
            Self::Number(number) => *number != 0.0 && !number.is_nan(),
            Self::String(text) => !text.is_empty(),
        }
    }

    pub(super) fn number(&self, tree: Tree<'a>) -> Bounded<f64> {
        Ok(match self {
            Self::Nodes(nodes) => match nodes.first() {
                Some(&node) => parse_number(&tree.string_value(node)?),
                None => f64::NAN,
            },
            Self::Boolean(value) => f64::from(*value),
            Self::Number(number) => *number,
            Self::String(text) => parse_number(text),
        })
    }

    pub(super) fn into_string(self, tree: Tree<'a>) -> Bounded<Cow<'a, str>> {
        Ok(match self {
            Self::Nodes(nodes) => match nodes.first() {
                Some(&node) => tree.string_value(node)?,
                None => "".into(),
            },
            Self::Boolean(value) => if value { "true" } else { "false" }.into(),
            Self::Number(number) => {
                let text = format_number(number);
                tree.budget.spend(text.len())?;
                text
            }
            Self::String(text) => text,
        })
    }
}

/// XPath's numbers have no exponent, no `+` and no names.
pub(super) fn parse_number(text: &str) -> f64 {
    let text = text.trim_matches(is_space);
    let digits = text.strip_prefix('-').unwrap_or(text);
    if digits.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.') {
        text.parse().unwrap_or(f64::NAN)
    } else {
        f64::NAN
    }
}

fn format_number(number: f64) -> Cow<'static, str> {
    match number {
        0.0 => "0".into(),
        f64::INFINITY => "Infinity".into(),
        f64::NEG_INFINITY => "-Infinity".into(),
        // Rust, like XPath, writes NaN so, and otherwise the fewest digits that identify the number.
        _ => number.to_string().into(),
    }
}

impl Comparison {
    pub(super) fn holds<'a>(self, left: &Value<'a>, right: &Value<'a>, tree: Tree<'a>) -> Bounded<bool> {
        let equality = matches!(self, Self::Equal | Self::NotEqual);
        match (left, right) {
            (Value::Nodes(left), Value::Nodes(right)) => self.between_sets(left, right, tree),
            (_, Value::Nodes(_)) => self.mirrored().holds(right, left, tree),
            (Value::Nodes(_), Value::Boolean(_)) => self.holds(&Value::Boolean(left.boolean()), right, tree),
            (Value::Nodes(nodes), Value::String(other)) if equality => {
                any_text(nodes, tree, |text| (text == other) == (self == Self::Equal))
            }
            (Value::Nodes(nodes), _) => {
                let other = right.number(tree)?;
                any_text(nodes, tree, |text| self.between_numbers(parse_number(text), other))
            }
            (Value::Boolean(_), _) | (_, Value::Boolean(_)) if equality => {
                Ok((left.boolean() == right.boolean()) == (self == Self::Equal))
            }
            (Value::String(left), Value::String(right)) if equality => {
                Ok((left == right) == (self == Self::Equal))
            }
            _ => Ok(self.between_numbers(left.number(tree)?, right.number(tree)?)),
        }
    }

    /// Whether any pair of nodes, one from each set, satisfies the comparison. It takes one pass over each
    /// set.
    fn between_sets(self, left: &[NodeRef], right: &[NodeRef], tree: Tree<'_>) -> Bounded<bool> {
        if left.len() < right.len() {
            return self.mirrored().between_sets(right, left, tree);
        }
        match (self, right) {
            (_, []) => Ok(false),
            (Self::Equal | Self::NotEqual, [only]) => {
                let other = tree.string_value(*only)?;
                any_text(left, tree, |text| (text == other) == (self == Self::Equal))
            }
            (Self::Equal | Self::NotEqual, _) => {
                tree.budget.spend_on_nodes(right.len() * 4)?;
                let others =
                    right.iter().map(|&node| tree.string_value(node)).collect::<Bounded<HashSet<_>>>()?;
                any_text(left, tree, |text| match self {
                    Self::Equal => others.contains(text),
                    _ => others.len() > 1 || !others.contains(text),
                })
            }
            _ => {
                let easiest =
                    if matches!(self, Self::Less | Self::LessOrEqual) { f64::max } else { f64::min };
                let mut bound = f64::NAN;
                for &node in right {
                    bound = easiest(bound, parse_number(&tree.string_value(node)?));
                }
                any_text(left, tree, |text| self.between_numbers(parse_number(text), bound))
            }
        }
    }

    fn between_numbers(self, left: f64, right: f64) -> bool {
        match self {
            Self::Equal => left == right,
            Self::NotEqual => left != right,
            Self::Less => left < right,
            Self::LessOrEqual => left <= right,
            Self::Greater => left > right,
            Self::GreaterOrEqual => left >= right,
        }
    }

    fn mirrored(self) -> Self {
        match self {
            Self::Less => Self::Greater,
            Self::LessOrEqual => Self::GreaterOrEqual,
            Self::Greater => Self::Less,
            Self::GreaterOrEqual => Self::LessOrEqual,
            Self::Equal | Self::NotEqual => self,
        }
    }
}

fn any_text(nodes: &[NodeRef], tree: Tree<'_>, wanted: impl Fn(&str) -> bool) -> Bounded<bool> {
    for &node in nodes {
        if wanted(&tree.string_value(node)?) {
            return Ok(true);
        }
    }
    Ok(false)
}
