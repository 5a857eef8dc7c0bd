//! JSONPath, as Jayway's library reads it or as RFC 9535 defines it.
//!
//! `parse` turns a query into the tree in `syntax`, and `eval` runs that on the index of a message that
//! `document` builds.
//!
//! We do not use the jsonpath-rust crate. Its evaluation cannot be stopped after a number of steps, it builds
//! a path string for each node that it passes, and it lacks Jayway's operators and Jayway's reading of a
//! filter on an object.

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
pub(super) use pattern::PatternQuota;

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
    departure: Option<&'static str>,
}

impl JsonPath {
    pub(super) fn compile(
        text: &str,
        dialect: Dialect,
        depth_limit: usize,
        quota: &mut PatternQuota,
    ) -> Parsed<Self> {
        let (query, departure) = parse::parse(text, dialect, depth_limit, quota)?;
        Ok(Self { query, dialect, departure })
    }

    /// Something in the query that RFC 9535 does not allow, if it was to be read by that RFC.
    pub(super) fn departure_from_rfc(&self) -> Option<&'static str> {
        self.departure.filter(|_| self.dialect == Dialect::Rfc9535)
    }

    pub(super) fn selects_anything(&self, document: &Document<'_>, budget: &Budget) -> Bounded<bool> {
        eval::Evaluator::new(document, budget, self.dialect).exists(&self.query, document::ROOT)
    }
}
