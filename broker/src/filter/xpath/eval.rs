//! Running an expression on a document. It recurses on the expression, never on the document.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::rc::Rc;

use super::Document;
use super::syntax::{Expr, Operator, Start, Step};
use super::tree::{NodeRef, Tree};
use super::value::{Nodes, Value};
use crate::filter::budget::{Bounded, Budget};

/// The context node, position and size.
#[derive(Clone, Copy)]
pub(super) struct EvalContext {
    pub(super) node: NodeRef,
    pub(super) position: usize,
    pub(super) size: usize,
}

impl EvalContext {
    pub(super) const ROOT: Self = Self::on(NodeRef::ROOT);

    pub(super) const fn on(node: NodeRef) -> Self {
        Self { node, position: 1, size: 1 }
    }
}

/// How much of a node-set the enclosing expression needs.
#[derive(Clone, Copy, PartialEq)]
enum NodesNeeded {
    All,
    AnyOne,
}

pub(super) struct Evaluator<'a> {
    pub(super) tree: Tree<'a>,
    slots: Vec<OnceCell<Rc<[NodeRef]>>>,
}

impl<'a> Evaluator<'a> {
    pub(super) fn new(document: &'a Document<'a>, budget: &'a Budget, slots: usize) -> Self {
        Self { tree: Tree { document: &document.tree, budget }, slots: vec![OnceCell::new(); slots] }
    }

    pub(super) fn value(&self, expr: &'a Expr, context: EvalContext) -> Bounded<Value<'a>> {
        self.tree.budget.spend(1)?;
        Ok(match expr {
            Expr::Number(number) => Value::Number(*number),
            Expr::Literal(text) => {
                self.tree.budget.spend_on_scan(text.len())?;
                Value::String(text.into())
            }
            Expr::Negate(operand) => Value::Number(-self.number(operand, context)?),
            Expr::Call(function, arguments) => self.call(*function, arguments, context)?,
            Expr::Chain(first, rest) => self.chain(first, rest, context)?,
            Expr::Union(_) | Expr::Filter(..) | Expr::Path(..) | Expr::Cached(..) => {
                Value::Nodes(self.nodes(expr, context)?)
            }
        })
    }

    pub(super) fn boolean(&self, expr: &'a Expr, context: EvalContext) -> Bounded<bool> {
        match expr {
            Expr::Path(start, steps) => {
                Ok(!self.path(start, steps, context, NodesNeeded::AnyOne)?.is_empty())
            }
            _ => Ok(self.value(expr, context)?.boolean()),
        }
    }

    pub(super) fn number(&self, expr: &'a Expr, context: EvalContext) -> Bounded<f64> {
        self.value(expr, context)?.number(self.tree)
    }

    pub(super) fn string(&self, expr: &'a Expr, context: EvalContext) -> Bounded<Cow<'a, str>> {
        self.value(expr, context)?.into_string(self.tree)
    }

    /// The parser has checked that `expr` gives a node-set.
    pub(super) fn nodes(&self, expr: &'a Expr, context: EvalContext) -> Bounded<Nodes> {
        match expr {
            Expr::Path(start, steps) => self.path(start, steps, context, NodesNeeded::All),
            Expr::Cached(slot, path) => {
                let slot = &self.slots[*slot];
                if let Some(nodes) = slot.get() {
                    return Ok(Nodes::Shared(nodes.clone()));
                }
                let nodes = self.nodes(path, context)?;
                Ok(Nodes::Shared(slot.get_or_init(|| Rc::from(&*nodes)).clone()))
            }
            Expr::Union(parts) => {
                let mut all = Vec::new();
                for part in parts {
                    let nodes = self.nodes(part, context)?;
                    self.tree.budget.spend_on_nodes(nodes.len() + 1)?;
                    all.extend_from_slice(&nodes);
                }
                let mut all = Nodes::Many(all);
                all.normalize();
                Ok(all)
            }
            Expr::Filter(source, predicates) => self.narrow(self.nodes(source, context)?, predicates),
            _ => Ok(match self.value(expr, context)? {
                Value::Nodes(nodes) => nodes,
                _ => Nodes::NONE,
            }),
        }
    }

    fn chain(
        &self,
        first: &'a Expr,
        rest: &'a [(Operator, Expr)],
        context: EvalContext,
    ) -> Bounded<Value<'a>> {
        let mut left = match rest.first() {
            Some((Operator::Or | Operator::And, _)) => Value::Boolean(self.boolean(first, context)?),
            _ => self.value(first, context)?,
        };
        for (operator, right) in rest {
            let arithmetic = |apply: fn(f64, f64) -> f64| {
                Ok(Value::Number(apply(left.number(self.tree)?, self.number(right, context)?)))
            };
            left = match operator {
                Operator::Or if left.boolean() => break,
                Operator::And if !left.boolean() => break,
                Operator::Or | Operator::And => Value::Boolean(self.boolean(right, context)?),
                Operator::Compare(how) => {
                    Value::Boolean(how.holds(&left, &self.value(right, context)?, self.tree)?)
                }
                Operator::Add => arithmetic(|a, b| a + b)?,
                Operator::Subtract => arithmetic(|a, b| a - b)?,
                Operator::Multiply => arithmetic(|a, b| a * b)?,
                Operator::Divide => arithmetic(|a, b| a / b)?,
                Operator::Modulo => arithmetic(|a, b| a % b)?,
            };
        }
        Ok(left)
    }

    fn path(
        &self,
        start: &'a Start,
        steps: &'a [Step],
        context: EvalContext,
        need: NodesNeeded,
    ) -> Bounded<Nodes> {
        self.tree.budget.spend(1)?;
        let mut nodes = match start {
            Start::Root => Nodes::One(NodeRef::ROOT),
            Start::Context => Nodes::One(context.node),
            Start::Nodes(source) => self.nodes(source, context)?,
        };
        for (index, step) in steps.iter().enumerate() {
            if nodes.is_empty() {
                break;
            }
            nodes =
                self.step(step, &nodes, if index + 1 == steps.len() { need } else { NodesNeeded::All })?;
        }
        Ok(nodes)
    }

    fn step(&self, step: &'a Step, from: &[NodeRef], need: NodesNeeded) -> Bounded<Nodes> {
        let mut found = Nodes::NONE;
        for &node in from {
            self.tree.budget.spend(1)?;
            if let Some(first) = step.positional.first() {
                // `following-sibling::a[1]` must not walk all the siblings from each of them.
                let enough = if let Expr::Number(position) = first { *position as usize } else { usize::MAX };
                let mut candidates = Nodes::NONE;
                self.gather(step, node, enough, &mut candidates)?;
                self.narrow(candidates, &step.positional)?.iter().for_each(|&node| found.push(node));
            } else {
                self.gather(
                    step,
                    node,
                    if need == NodesNeeded::AnyOne { 1 } else { usize::MAX },
                    &mut found,
                )?;
            }
            if need == NodesNeeded::AnyOne && !found.is_empty() {
                break;
            }
        }
        found.normalize();
        Ok(found)
    }

    /// Adds the nodes that pass the step's test and conditions, until `found` has `enough`.
    fn gather(&self, step: &'a Step, from: NodeRef, enough: usize, found: &mut Nodes) -> Bounded<()> {
        self.tree.walk(from, step.axis, &step.test, &mut |node| {
            for condition in &step.conditions {
                if !self.boolean(condition, EvalContext::on(node))? {
                    return Ok(true);
                }
            }
            self.tree.budget.spend_on_nodes(1)?;
            found.push(node);
            self.tree.budget.check_size(found)?;
            Ok(found.len() < enough)
        })
    }

    /// Applies predicates, counting positions in the order given.
    fn narrow(&self, mut nodes: Nodes, predicates: &'a [Expr]) -> Bounded<Nodes> {
        for predicate in predicates {
            if nodes.is_empty() {
                break;
            }
            let mut kept = Nodes::NONE;
            for (&node, position) in nodes.iter().zip(1..) {
                let passes = match self.value(predicate, EvalContext { node, position, size: nodes.len() })? {
                    Value::Number(wanted) => wanted == position as f64,
                    other => other.boolean(),
                };
                if passes {
                    self.tree.budget.spend_on_nodes(1)?;
                    kept.push(node);
                }
            }
            nodes = kept;
        }
        Ok(nodes)
    }
}
