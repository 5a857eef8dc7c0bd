//! The core function library.

use std::borrow::Cow;
use std::collections::{HashMap, HashSet};
use std::ops::{Range, RangeInclusive};

use roxmltree::NS_XML_URI;

use super::eval::{EvalContext, Evaluator};
use super::syntax::{Expr, Type};
use super::tree::NodeRef;
use super::value::{Nodes, Value, parse_number};
use crate::filter::budget::Bounded;
use crate::filter::cursor::is_space;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Function {
    Last,
    Position,
    Count,
    Id,
    LocalName,
    NamespaceUri,
    Name,
    String,
    Concat,
    StartsWith,
    Contains,
    SubstringBefore,
    SubstringAfter,
    Substring,
    StringLength,
    NormalizeSpace,
    Translate,
    Boolean,
    Not,
    True,
    False,
    Lang,
    Number,
    Sum,
    Floor,
    Ceiling,
    Round,
}

impl Function {
    /// The function and how many arguments it takes. Where that is 0 or 1, the default is the context node.
    pub(super) fn named(name: &str) -> Option<(Self, RangeInclusive<usize>)> {
        Some(match name {
            "last" => (Self::Last, 0..=0),
            "position" => (Self::Position, 0..=0),
            "count" => (Self::Count, 1..=1),
            "id" => (Self::Id, 1..=1),
            "local-name" => (Self::LocalName, 0..=1),
            "namespace-uri" => (Self::NamespaceUri, 0..=1),
            "name" => (Self::Name, 0..=1),
            "string" => (Self::String, 0..=1),
            "concat" => (Self::Concat, 2..=usize::MAX),
            "starts-with" => (Self::StartsWith, 2..=2),
            "contains" => (Self::Contains, 2..=2),
            "substring-before" => (Self::SubstringBefore, 2..=2),
            "substring-after" => (Self::SubstringAfter, 2..=2),
            "substring" => (Self::Substring, 2..=3),
            "string-length" => (Self::StringLength, 0..=1),
            "normalize-space" => (Self::NormalizeSpace, 0..=1),
            "translate" => (Self::Translate, 3..=3),
            "boolean" => (Self::Boolean, 1..=1),
            "not" => (Self::Not, 1..=1),
            "true" => (Self::True, 0..=0),
            "false" => (Self::False, 0..=0),
            "lang" => (Self::Lang, 1..=1),
            "number" => (Self::Number, 0..=1),
            "sum" => (Self::Sum, 1..=1),
            "floor" => (Self::Floor, 1..=1),
            "ceiling" => (Self::Ceiling, 1..=1),
            "round" => (Self::Round, 1..=1),
            _ => return None,
        })
    }

    pub(super) fn takes_nodes(self) -> bool {
        matches!(self, Self::Count | Self::LocalName | Self::NamespaceUri | Self::Name | Self::Sum)
    }

    pub(super) fn result_type(self) -> Type {
        use Function::*;
        match self {
            Id => Type::Nodes,
            Last | Position | Count | StringLength | Number | Sum | Floor | Ceiling | Round => Type::Number,
            StartsWith | Contains | Boolean | Not | True | False | Lang => Type::Boolean,
            LocalName | NamespaceUri | Name | String | Concat | SubstringBefore | SubstringAfter
            | Substring | NormalizeSpace | Translate => Type::String,
        }
    }
}

impl<'a> Evaluator<'a> {
    /// The parser has checked the number of arguments.
    pub(super) fn call(
        &self,
        function: Function,
        arguments: &'a [Expr],
        context: EvalContext,
    ) -> Bounded<Value<'a>> {
        let string = |index: usize| self.string(&arguments[index], context);
        let number = || self.number(&arguments[0], context);
        Ok(match function {
            Function::Last => Value::Number(context.size as f64),
            Function::Position => Value::Number(context.position as f64),
            Function::Count => Value::Number(self.nodes(&arguments[0], context)?.len() as f64),
            Function::Id => Value::Nodes(self.with_ids(self.value(&arguments[0], context)?)?),
            Function::StartsWith => Value::Boolean(string(0)?.starts_with(&*string(1)?)),
            Function::Contains => Value::Boolean(string(0)?.contains(&*string(1)?)),
            Function::StringLength => Value::Number(string(0)?.chars().count() as f64),
            Function::Boolean => Value::Boolean(self.boolean(&arguments[0], context)?),
            Function::Not => Value::Boolean(!self.boolean(&arguments[0], context)?),
            Function::True => Value::Boolean(true),
            Function::False => Value::Boolean(false),
            Function::Lang => Value::Boolean(self.is_in_language(context.node, &string(0)?)?),
            Function::Number => Value::Number(number()?),
            Function::Floor => Value::Number(number()?.floor()),
            Function::Ceiling => Value::Number(number()?.ceil()),
            Function::Round => Value::Number(round(number()?)),
            Function::Sum => {
                let mut sum = 0.0;
                for &node in self.nodes(&arguments[0], context)?.iter() {
                    sum += parse_number(&self.tree.string_value(node)?);
                }
                Value::Number(sum)
            }
            _ => {
                let text = self.call_for_string(function, arguments, context)?;
                self.tree.budget.spend_on_scan(text.len())?;
                Value::String(text)
            }
        })
    }

    fn call_for_string(
        &self,
        function: Function,
        arguments: &'a [Expr],
        context: EvalContext,
    ) -> Bounded<Cow<'a, str>> {
        let string = |index: usize| self.string(&arguments[index], context);
        let budget = self.tree.budget;
        if function.takes_nodes() {
            let Some(&node) = self.nodes(&arguments[0], context)?.first() else { return Ok("".into()) };
            return Ok(Cow::Borrowed(match function {
                Function::NamespaceUri => self.tree.expanded_name(node)?.0,
                Function::LocalName => self.tree.expanded_name(node)?.1,
                _ => self.tree.qualified_name(node)?,
            }));
        }
        let text = string(0)?;
        if function != Function::String {
            budget.spend_on_string(text.len())?;
        }
        Ok(match function {
            Function::Concat => {
                let mut all = text.into_owned();
                for index in 1..arguments.len() {
                    let part = string(index)?;
                    budget.spend_on_string(part.len())?;
                    all.push_str(&part);
                    budget.check_size(all.as_bytes())?;
                }
                all.into()
            }
            Function::SubstringBefore => {
                let end = text.find(&*string(1)?).unwrap_or(0);
                slice(text, 0..end)
            }
            Function::SubstringAfter => {
                let (mark, end) = (string(1)?, text.len());
                let start = text.find(&*mark).map_or(end, |at| at + mark.len());
                slice(text, start..end)
            }
            Function::Substring => {
                let first = round(self.number(&arguments[1], context)?);
                let end = match arguments.get(2) {
                    Some(length) => first + round(self.number(length, context)?),
                    None => f64::INFINITY,
                };
                let offset = |position: f64| {
                    text.char_indices().nth((position - 1.0) as usize).map_or(text.len(), |(at, _)| at)
                };
                let range = if first < end { offset(first)..offset(end) } else { 0..0 };
                slice(text, range)
            }
            Function::NormalizeSpace => {
                let mut all = String::with_capacity(text.len());
                for word in words(&text) {
                    all.extend([if all.is_empty() { "" } else { " " }, word]);
                }
                all.into()
            }
            Function::Translate => {
                let (from, to) = (string(1)?, string(2)?);
                budget.spend(text.len() + from.len())?;
                translate(&text, &from, &to).into()
            }
            _ => text,
        })
    }

    /// No DTD is read for attribute types, so only `xml:id` makes an id.
    fn with_ids(&self, argument: Value<'a>) -> Bounded<Nodes> {
        let lists = match argument {
            Value::Nodes(nodes) => {
                nodes.iter().map(|&node| self.tree.string_value(node)).collect::<Bounded<_>>()?
            }
            other => vec![other.into_string(self.tree)?],
        };
        let mut wanted = HashSet::new();
        for id in lists.iter().flat_map(|list| words(list)) {
            self.tree.budget.spend_on_nodes(4)?;
            wanted.insert(id);
        }
        let mut found = Nodes::NONE;
        for node in self.tree.document.descendants() {
            self.tree.budget.spend(1 + node.attributes().len())?;
            if let Some(id) = node.attribute((NS_XML_URI, "id")) {
                self.tree.budget.spend_on_scan(id.len())?;
                if wanted.remove(id) {
                    found.push(NodeRef::of(node));
                }
            }
        }
        Ok(found)
    }

    fn is_in_language(&self, node: NodeRef, wanted: &str) -> Bounded<bool> {
        for ancestor in self.tree.owner(node).ancestors() {
            self.tree.budget.spend(1 + ancestor.attributes().len())?;
            if let Some(language) = ancestor.attribute((NS_XML_URI, "lang")) {
                return Ok(language.split_at_checked(wanted.len()).is_some_and(|(head, rest)| {
                    head.eq_ignore_ascii_case(wanted) && (rest.is_empty() || rest.starts_with('-'))
                }));
            }
        }
        Ok(false)
    }
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(is_space).filter(|word| !word.is_empty())
}

fn slice(text: Cow<'_, str>, range: Range<usize>) -> Cow<'_, str> {
    match text {
        Cow::Borrowed(text) => text[range].into(),
        Cow::Owned(text) => text[range].to_owned().into(),
    }
}

fn translate(text: &str, from: &str, to: &str) -> String {
    // Case folding runs this on every node, so ASCII goes through a table with no hashing.
    let mut ascii = [None; 128];
    let mut others = HashMap::new();
    let mut replacements = to.chars();
    for c in from.chars() {
        let replacement = replacements.next();
        match ascii.get_mut(c as usize) {
            Some(entry) => entry.get_or_insert(replacement),
            None => others.entry(c).or_insert(replacement),
        };
    }
    let lookup = |c: char| ascii.get(c as usize).copied().unwrap_or_else(|| others.get(&c).copied());
    text.chars().filter_map(|c| lookup(c).unwrap_or(Some(c))).collect()
}

/// Halves go up, and a negative number that rounds to zero keeps its sign.
fn round(number: f64) -> f64 {
    let floor = number.floor();
    (if number - floor >= 0.5 { floor + 1.0 } else { floor }).copysign(number)
}
