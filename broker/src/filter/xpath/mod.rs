//! XPath 1.0, complete but for variables, which ISBM has no way to bind.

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
use eval::{Evaluator, Focus};
use syntax::{Expr, Type};

/// A checked expression, with its prefixes resolved.
#[derive(Debug)]
pub(super) struct XPath {
    expr: Expr,
    /// How many [`Expr::Once`] it holds.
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
        Evaluator::new(document, budget, self.slots).boolean(&self.expr, Focus::ROOT)
    }

    /// Like [`is_true`](Self::is_true), with the document's element as the context node.
    pub(super) fn is_true_of_element(&self, document: &Document<'_>, budget: &Budget) -> Bounded<bool> {
        let element = Focus::on(tree::NodeRef::of(document.tree.root_element()));
        Evaluator::new(document, budget, self.slots).boolean(&self.expr, element)
    }

    pub(super) fn selects_one_node(&self, document: &Document<'_>, budget: &Budget) -> Bounded<bool> {
        Ok(Evaluator::new(document, budget, self.slots).nodes(&self.expr, Focus::ROOT)?.len() == 1)
    }
}
