//! The tree of a parsed query.

use super::compare::Value;
use super::pattern::Pattern;

#[derive(Debug)]
pub(super) struct Query {
    /// Starts at `$`, not at `@`.
    pub(super) absolute: bool,
    pub(super) segments: Vec<Segment>,
    /// Jayway's trailing function, as in `@.items.length()`.
    pub(super) aggregate: Option<Aggregate>,
}

#[derive(Debug)]
pub(super) struct Segment {
    /// Written with `..`.
    pub(super) descendants: bool,
    pub(super) selectors: Vec<Selector>,
}

#[derive(Debug)]
pub(super) enum Selector {
    Name(String),
    Wildcard,
    Index(i64),
    Slice { start: Option<i64>, end: Option<i64>, step: i64 },
    Filter(Test),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Aggregate {
    Length,
    Min,
    Max,
    Sum,
    Average,
    First,
    Last,
}

#[derive(Debug)]
pub(super) enum Test {
    Any(Vec<Test>),
    All(Vec<Test>),
    Not(Box<Test>),
    Exists(Query),
    Relation(Operand, Relation, Operand),
    /// `=~`, which also tries numbers, booleans and an array's items.
    Like(Operand, Pattern),
    /// `match()` or `search()` with a literal pattern.
    Matches(Operand, Pattern),
    /// `match()` (`whole`) or `search()` with a pattern taken from the message.
    MatchesOperand {
        text: Operand,
        pattern: Operand,
        whole: bool,
    },
}

#[derive(Debug)]
pub(super) enum Operand {
    Literal(Value<'static>),
    /// A singular query's value, or the list of what any other selects.
    Query(Query),
    Length(Box<Operand>),
    Count(Query),
    OnlyValue(Query),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Relation {
    Equal,
    NotEqual,
    Identical,
    NotIdentical,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    In,
    NotIn,
    SubsetOf,
    AnyOf,
    NoneOf,
    Contains,
    Size,
    Empty,
}

impl Query {
    /// Whether it can select one node at most.
    pub(super) fn is_singular(&self) -> bool {
        self.segments.iter().all(|segment| {
            !segment.descendants && matches!(segment.selectors[..], [Selector::Name(_) | Selector::Index(_)])
        })
    }
}
