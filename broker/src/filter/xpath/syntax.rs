//! The tree of a parsed expression.

use std::sync::Arc;

use super::functions::Function;

/// With no variables, every expression's type is known before it runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Type {
    Nodes,
    Boolean,
    Number,
    String,
}

#[derive(Debug)]
pub(super) enum Expr {
    Number(f64),
    Literal(String),
    /// Operators of one precedence, applied from the left. Flat, so that a long chain needs no stack.
    Chain(Box<Expr>, Vec<(Operator, Expr)>),
    Negate(Box<Expr>),
    Union(Vec<Expr>),
    Call(Function, Vec<Expr>),
    Filter(Box<Expr>, Vec<Expr>),
    Path(Start, Vec<Step>),
    /// An absolute path inside a predicate: the same for every node, so its result is kept in this slot.
    Cached(usize, Box<Expr>),
}

#[derive(Debug)]
pub(super) enum Start {
    Root,
    Context,
    Nodes(Box<Expr>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Operator {
    Or,
    And,
    Compare(Comparison),
    Add,
    Subtract,
    Multiply,
    Divide,
    Modulo,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

#[derive(Debug)]
pub(super) struct Step {
    pub(super) axis: Axis,
    pub(super) test: NodeTest,
    /// The leading predicates that ignore position, which can be tried while the axis is walked.
    pub(super) conditions: Vec<Expr>,
    /// The first predicate that depends on position, and all after it.
    pub(super) positional: Vec<Expr>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Axis {
    Ancestor,
    AncestorOrSelf,
    Attribute,
    Child,
    Descendant,
    DescendantOrSelf,
    Following,
    FollowingSibling,
    Namespace,
    Parent,
    Preceding,
    PrecedingSibling,
    Itself,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum NodeTest {
    Node,
    Text,
    Comment,
    Instruction(Option<String>),
    /// `*`
    AnyName,
    /// `prefix:*`
    AnyNameIn(Arc<str>),
    /// The namespace is empty for a name that is in none. It is shared, since a long one can be used many times.
    Name {
        namespace: Arc<str>,
        local: String,
    },
}

impl Axis {
    pub(super) fn named(name: &str) -> Option<Self> {
        Some(match name {
            "ancestor" => Self::Ancestor,
            "ancestor-or-self" => Self::AncestorOrSelf,
            "attribute" => Self::Attribute,
            "child" => Self::Child,
            "descendant" => Self::Descendant,
            "descendant-or-self" => Self::DescendantOrSelf,
            "following" => Self::Following,
            "following-sibling" => Self::FollowingSibling,
            "namespace" => Self::Namespace,
            "parent" => Self::Parent,
            "preceding" => Self::Preceding,
            "preceding-sibling" => Self::PrecedingSibling,
            "self" => Self::Itself,
            _ => return None,
        })
    }
}

impl Step {
    pub(super) fn new(axis: Axis, test: NodeTest, mut predicates: Vec<Expr>) -> Self {
        let by_position = |p: &Expr| p.result_type() == Type::Number || p.reads_position();
        let positional =
            predicates.split_off(predicates.iter().position(by_position).unwrap_or(predicates.len()));
        Self { axis, test, conditions: predicates, positional }
    }

    /// The step that `//` stands for.
    pub(super) fn is_double_slash(&self) -> bool {
        self.axis == Axis::DescendantOrSelf
            && self.test == NodeTest::Node
            && self.conditions.is_empty()
            && self.positional.is_empty()
    }
}

impl Expr {
    pub(super) fn result_type(&self) -> Type {
        match self {
            Self::Number(_) | Self::Negate(_) => Type::Number,
            Self::Literal(_) => Type::String,
            Self::Chain(_, rest) => match rest.first() {
                Some((Operator::Or | Operator::And | Operator::Compare(_), _)) => Type::Boolean,
                _ => Type::Number,
            },
            Self::Call(function, _) => function.result_type(),
            Self::Union(_) | Self::Filter(..) | Self::Path(..) | Self::Cached(..) => Type::Nodes,
        }
    }

    /// Whether it calls `position()` or `last()` outside predicates of its own.
    fn reads_position(&self) -> bool {
        match self {
            Self::Call(Function::Position | Function::Last, _) => true,
            Self::Call(_, parts) | Self::Union(parts) => parts.iter().any(Self::reads_position),
            Self::Chain(first, rest) => {
                first.reads_position() || rest.iter().any(|(_, e)| e.reads_position())
            }
            Self::Negate(inner) | Self::Filter(inner, _) | Self::Path(Start::Nodes(inner), _) => {
                inner.reads_position()
            }
            Self::Number(_) | Self::Literal(_) | Self::Path(..) | Self::Cached(..) => false,
        }
    }
}
