//! Values in a filter, and the relations between them.

use std::borrow::Cow;
use std::cmp::Ordering;

use super::Dialect;
use super::document::NodeId;
use super::eval::{Evaluator, any};
use super::syntax::Relation;
use crate::filter::budget::Bounded;

#[derive(Debug, Clone)]
pub(super) enum Value<'a> {
    /// What a query gives when it selects nothing, which is not `null`.
    Nothing,
    Null,
    Boolean(bool),
    Number(Number<'a>),
    String(Cow<'a, str>),
    List(Vec<Value<'a>>),
    Array(NodeId),
    Object(NodeId),
}

#[derive(Debug, Clone)]
pub(super) struct Number<'a> {
    pub(super) value: f64,
    /// As written, so that ids too long for a float still compare exactly. Empty when computed.
    text: Cow<'a, str>,
}

impl<'a> Number<'a> {
    pub(super) fn parse(text: Cow<'a, str>) -> Option<Self> {
        let value = text.parse().ok().filter(|_| text.ends_with(|c: char| c.is_ascii_digit()))?;
        Some(Self { value, text })
    }

    pub(super) fn computed(value: f64) -> Self {
        Self { value, text: "".into() }
    }

    fn order(&self, other: &Number<'_>) -> Option<Ordering> {
        let rough = self.value.partial_cmp(&other.value)?;
        let (Ordering::Equal, Some(ours), Some(theirs)) = (rough, self.digits(), other.digits()) else {
            return Some(rough);
        };
        let exact = (ours.len(), ours).cmp(&(theirs.len(), theirs));
        Some(if self.value < 0.0 { exact.reverse() } else { exact })
    }

    /// The significant digits of an integer.
    fn digits(&self) -> Option<&str> {
        let digits = self.text.trim_start_matches(['-', '0']);
        (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit())).then_some(digits)
    }
}

impl Value<'_> {
    pub(super) fn count(count: usize) -> Self {
        Self::Number(Number::computed(count as f64))
    }

    pub(super) fn scalar_text(&self) -> Option<&str> {
        match self {
            Self::String(text) => Some(text),
            Self::Number(number) => Some(&number.text),
            Self::Boolean(value) => Some(if *value { "true" } else { "false" }),
            _ => None,
        }
    }
}

impl<'a> Evaluator<'a> {
    pub(super) fn value(&self, node: NodeId) -> Bounded<Value<'a>> {
        let source = self.document.source(node);
        Ok(match source.as_bytes()[0] {
            b'{' => Value::Object(node),
            b'[' => Value::Array(node),
            b'n' => Value::Null,
            b't' => Value::Boolean(true),
            b'f' => Value::Boolean(false),
            first => {
                self.budget.spend_on_string(source.len())?;
                match first {
                    b'"' => Value::String(self.document.string(node)),
                    _ => Number::parse(source.into()).map_or(Value::Nothing, Value::Number),
                }
            }
        })
    }

    pub(super) fn values(&self, nodes: impl Iterator<Item = NodeId>) -> Bounded<Vec<Value<'a>>> {
        nodes.map(|node| self.budget.spend_on_nodes(4).and_then(|()| self.value(node))).collect()
    }

    /// The items of a list or an array.
    pub(super) fn items<'v>(&self, value: &'v Value<'a>) -> Bounded<Option<Cow<'v, [Value<'a>]>>> {
        Ok(match value {
            Value::List(items) => Some(items.into()),
            Value::Array(node) => Some(self.values(self.document.children(*node))?.into()),
            _ => None,
        })
    }

    pub(super) fn length(&self, value: &Value<'a>) -> Bounded<Option<usize>> {
        Ok(match value {
            Value::String(text) => Some(text.chars().count()),
            Value::List(items) => Some(items.len()),
            Value::Array(node) | Value::Object(node) => Some(self.count_children(*node)?),
            _ => None,
        })
    }

    pub(super) fn relates(&self, left: &Value<'a>, relation: Relation, right: &Value<'a>) -> Bounded<bool> {
        let jayway = self.dialect == Dialect::Jayway;
        let among =
            |value: &Value<'a>, items: &[Value<'a>]| any(items, |item| self.equal(value, item, jayway));
        Ok(match relation {
            Relation::Equal => self.equal(left, right, jayway)?,
            Relation::NotEqual => !self.equal(left, right, jayway)?,
            Relation::Identical => self.equal(left, right, false)?,
            Relation::NotIdentical => !self.equal(left, right, false)?,
            Relation::Less => order(left, right) == Some(Ordering::Less),
            Relation::Greater => order(left, right) == Some(Ordering::Greater),
            Relation::LessOrEqual => order(left, right)
                .map_or_else(|| Ok(!jayway && self.equal(left, right, false)?), |o| Ok(o.is_le()))?,
            Relation::GreaterOrEqual => self.relates(right, Relation::LessOrEqual, left)?,
            Relation::In => among(left, &self.items(right)?.unwrap_or_default())?,
            Relation::NotIn => !self.relates(left, Relation::In, right)?,
            Relation::Contains => match (left, right) {
                (Value::String(text), Value::String(part)) => text.contains(&**part),
                _ => self.relates(right, Relation::In, left)?,
            },
            Relation::SubsetOf | Relation::AnyOf | Relation::NoneOf => {
                let (Some(ours), Some(theirs)) = (self.items(left)?, self.items(right)?) else {
                    return Ok(false);
                };
                match relation {
                    Relation::SubsetOf => !any(&ours, |item| Ok(!among(item, &theirs)?))?,
                    _ => any(&ours, |item| among(item, &theirs))? == (relation == Relation::AnyOf),
                }
            }
            Relation::Size => {
                matches!((self.length(left)?, right), (Some(length), Value::Number(size)) if length as f64 == size.value)
            }
            Relation::Empty => {
                matches!((self.length(left)?, right), (Some(length), Value::Boolean(empty)) if (length == 0) == *empty)
            }
        })
    }

    /// Deep equality. `loose` lets a string equal the number that it spells, at the top only.
    fn equal(&self, left: &Value<'a>, right: &Value<'a>, loose: bool) -> Bounded<bool> {
        let mut pending = Vec::new();
        let mut same = self.equal_at_top(left, right, loose, &mut pending)?;
        while let (true, Some((left, right))) = (same, pending.pop()) {
            same = self.equal_at_top(&left, &right, false, &mut pending)?;
        }
        Ok(same)
    }

    /// Compares scalars, or the shapes of containers, leaving the pairs of their children in `pending`.
    fn equal_at_top(
        &self,
        left: &Value<'a>,
        right: &Value<'a>,
        loose: bool,
        pending: &mut Vec<(Value<'a>, Value<'a>)>,
    ) -> Bounded<bool> {
        let size = |value: &Value<'_>| value.scalar_text().map_or(0, str::len);
        self.budget.spend_on_scan(size(left) + size(right))?;
        Ok(match (left, right) {
            (Value::Nothing, Value::Nothing) => self.dialect == Dialect::Rfc9535,
            (Value::Null, Value::Null) => true,
            (Value::Boolean(left), Value::Boolean(right)) => left == right,
            (Value::String(left), Value::String(right)) => left == right,
            (Value::Number(left), Value::Number(right)) => left.order(right) == Some(Ordering::Equal),
            (Value::Number(number), Value::String(text)) | (Value::String(text), Value::Number(number)) => {
                loose
                    && Number::parse(Cow::Borrowed(text)).and_then(|spelt| spelt.order(number))
                        == Some(Ordering::Equal)
            }
            (Value::Object(left), Value::Object(right)) => {
                for ours in self.document.children(*left) {
                    let Some(theirs) = self.member(*right, &self.document.string(ours - 1))? else {
                        return Ok(false);
                    };
                    self.budget.spend_on_nodes(8)?;
                    pending.push((self.value(ours)?, self.value(theirs)?));
                }
                self.count_children(*left)? == self.count_children(*right)?
            }
            (Value::List(_) | Value::Array(_), Value::List(_) | Value::Array(_)) => {
                let (ours, theirs) =
                    (self.items(left)?.unwrap_or_default(), self.items(right)?.unwrap_or_default());
                self.budget.spend_on_nodes(8 * ours.len().min(theirs.len()))?;
                pending.extend(ours.iter().cloned().zip(theirs.iter().cloned()));
                ours.len() == theirs.len()
            }
            _ => false,
        })
    }
}

fn order(left: &Value<'_>, right: &Value<'_>) -> Option<Ordering> {
    match (left, right) {
        (Value::Number(left), Value::Number(right)) => left.order(right),
        (Value::String(left), Value::String(right)) => Some(left.cmp(right)),
        _ => None,
    }
}
