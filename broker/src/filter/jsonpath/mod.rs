//! JSONPath, as Jayway's library reads it or as RFC 9535 defines it.
//!
//! The jsonpath-rust crate does not serve here: its evaluation cannot be stopped after so many steps, it
//! builds a path string for each node it passes, and it has neither Jayway's operators nor its reading
//! of a filter on an object.

mod compare;
mod document;
mod eval;
mod literal;
mod parse;
mod pattern;
mod syntax;
#[cfg(test)]
mod tests;

pub(super) use document::Document;
pub(super) use pattern::PatternAllowance;

use super::budget::{Bounded, Budget};
use super::cursor::Parsed;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    /// A filter on an object tests the object, and `1 == '1'`.
    Jayway,
    /// A filter on an object tests its members.
    Rfc9535,
}

/// A checked query.
#[derive(Debug)]
pub(super) struct JsonPath {
    query: syntax::Query,
    dialect: Dialect,
}

impl JsonPath {
    pub(super) fn compile(
        text: &str,
        dialect: Dialect,
        depth_limit: usize,
        allowance: &mut PatternAllowance,
    ) -> Parsed<Self> {
        Ok(Self { query: parse::parse(text, dialect, depth_limit, allowance)?, dialect })
    }

    pub(super) fn selects_anything(&self, document: &Document<'_>, budget: &Budget) -> Bounded<bool> {
        eval::Evaluator::new(document, budget, self.dialect).exists(&self.query, document::ROOT)
    }
}
