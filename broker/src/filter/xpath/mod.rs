//! XPath 1.0. It is complete except for variables, which ISBM has no way to bind.
//!
//! `parse` turns an expression into the typed tree in `syntax`. `eval` runs that on a message that `document`
//! has parsed, seeing it through XPath's data model in `tree`.

mod document;
mod eval;
mod functions;
mod parse;
mod syntax;
#[cfg(test)]
mod tests;
mod tree;
mod value;

pub(super) use document::Document;

use super::budget::{Bounded, Budget};
use super::cursor::Parsed;
use eval::{EvalContext, Evaluator};
use syntax::{Expr, Type};

/// A checked expression, with its prefixes resolved.
#[derive(Debug)]
pub(super) struct XPath {
    expr: Expr,
    /// How many [`Expr::Cached`] it holds.
    slots: usize,
}

impl XPath {
    /// `bindings` are pairs of prefix and namespace name.
    pub(super) fn compile(text: &str, bindings: &[(&str, &str)], depth_limit: usize) -> Parsed<Self> {
        parse::parse(text, bindings, depth_limit)
    }

    pub(super) fn selects_nodes(&self) -> bool {
        self.expr.result_type() == Type::Nodes
    }

    /// `boolean()` of the result.
    pub(super) fn is_true(&self, document: &Document<'_>, budget: &Budget) -> Bounded<bool> {
        Evaluator::new(document, budget, self.slots).boolean(&self.expr, EvalContext::ROOT)
    }

    /// Like [`is_true`](Self::is_true), with the document's element as the context node.
    pub(super) fn is_true_of_element(&self, document: &Document<'_>, budget: &Budget) -> Bounded<bool> {
        let element = EvalContext::on(tree::NodeRef::of(document.tree.root_element()));
        Evaluator::new(document, budget, self.slots).boolean(&self.expr, element)
    }

    pub(super) fn selects_one_node(&self, document: &Document<'_>, budget: &Budget) -> Bounded<bool> {
        Ok(Evaluator::new(document, budget, self.slots).nodes(&self.expr, EvalContext::ROOT)?.len() == 1)
    }
}
