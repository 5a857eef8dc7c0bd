//! From text to a tree, by recursive descent. One grammar serves both dialects.

use super::compare::Value;
use super::pattern::{Pattern, PatternQuota};
use super::syntax::{Aggregate, Operand, Query, Relation, Segment, Selector, Test};
use super::{Dialect, literal};
use crate::filter::cursor::{Cursor, Parsed, is_space};

/// A longer token comes before its prefix.
const RELATIONS: [(&str, Relation); 16] = [
    ("===", Relation::Identical),
    ("!==", Relation::NotIdentical),
    ("==", Relation::Equal),
    ("!=", Relation::NotEqual),
    ("<=", Relation::LessOrEqual),
    ("<", Relation::Less),
    (">=", Relation::GreaterOrEqual),
    (">", Relation::Greater),
    ("in", Relation::In),
    ("nin", Relation::NotIn),
    ("subsetof", Relation::SubsetOf),
    ("anyof", Relation::AnyOf),
    ("noneof", Relation::NoneOf),
    ("contains", Relation::Contains),
    ("size", Relation::Size),
    ("empty", Relation::Empty),
];

/// Returns the query, and the first thing in it that RFC 9535 does not allow.
pub(super) fn parse(
    text: &str,
    dialect: Dialect,
    depth_limit: usize,
    quota: &mut PatternQuota,
) -> Parsed<(Query, Option<&'static str>)> {
    let mut parser = Parser { input: Cursor::new(text, depth_limit), dialect, quota };
    let mut segments = Vec::new();
    if !parser.input.eat("$") {
        // Jayway lets a query start with `@`, a bracket or a bare name. A leading `/` is XPath sent by mistake.
        if dialect == Dialect::Rfc9535 || parser.input.next_is("/") {
            return parser.input.expected("`$`");
        }
        if !parser.input.eat("@") && !parser.input.next_is("[") && !parser.input.next_is(".") {
            segments.push(Segment { descendants: false, selectors: vec![parser.shorthand()?] });
        }
    }
    let query = parser.segments(true, segments)?;
    parser.input.expect_end()?;
    parser.input.note_departure(text.trim_matches(is_space) != text, "white space around the query");
    Ok((query, parser.input.departure))
}

struct Parser<'a> {
    input: Cursor<'a>,
    dialect: Dialect,
    quota: &'a mut PatternQuota,
}

impl Parser<'_> {
    fn segments(&mut self, absolute: bool, mut segments: Vec<Segment>) -> Parsed<Query> {
        loop {
            let descendants = self.input.eat("..");
            let dotted = descendants || self.input.eat(".");
            let start = self.input.at;
            let selectors = if self.input.eat_here("[") {
                self.input.note_departure(dotted && !descendants, "a dot before a bracket");
                self.bracket()?
            } else if dotted {
                vec![self.shorthand()?]
            } else {
                return Ok(Query { absolute, segments, aggregate: None });
            };
            if let ([Selector::Name(name)], false, Dialect::Jayway) =
                (&selectors[..], descendants, self.dialect)
                && self.input.eat_here("(")
            {
                let aggregate = Some(self.aggregate(name, start)?);
                self.input.expect(")")?;
                return Ok(Query { absolute, segments, aggregate });
            }
            segments.push(Segment { descendants, selectors });
        }
    }

    fn aggregate(&self, name: &str, at: usize) -> Parsed<Aggregate> {
        Ok(match name {
            "length" | "size" => Aggregate::Length,
            "min" => Aggregate::Min,
            "max" => Aggregate::Max,
            "sum" => Aggregate::Sum,
            "avg" => Aggregate::Average,
            "first" => Aggregate::First,
            "last" => Aggregate::Last,
            _ => {
                return self.input.fail_at(
                    at,
                    format!("`{name}()` is not one of length, size, min, max, sum, avg, first and last"),
                );
            }
        })
    }

    fn shorthand(&mut self) -> Parsed<Selector> {
        if self.input.eat_here("*") {
            return Ok(Selector::Wildcard);
        }
        let name = match self.dialect {
            Dialect::Jayway => self.input.take_while(|c| !is_space(c) && !".[]()<>=!&|,'\"*?".contains(c)),
            Dialect::Rfc9535 if self.input.rest().starts_with(|c: char| c.is_ascii_digit()) => "",
            Dialect::Rfc9535 => {
                self.input.take_while(|c| c.is_ascii_alphanumeric() || c == '_' || !c.is_ascii())
            }
        };
        if name.is_empty() {
            self.input.expected("a name or `*`")
        } else {
            Ok(Selector::Name(name.to_owned()))
        }
    }

    fn bracket(&mut self) -> Parsed<Vec<Selector>> {
        self.input.enter()?;
        let mut selectors = vec![self.selector()?];
        while self.input.eat(",") {
            selectors.push(self.selector()?);
        }
        self.input.leave("]")?;
        Ok(selectors)
    }

    fn selector(&mut self) -> Parsed<Selector> {
        if let Some(name) = literal::string(&mut self.input)? {
            return Ok(Selector::Name(name));
        }
        if self.input.eat("*") {
            return Ok(Selector::Wildcard);
        }
        if self.input.eat("?") {
            return Ok(Selector::Filter(self.any()?));
        }
        let start = literal::integer(&mut self.input)?;
        if !self.input.eat(":") {
            return start.map_or_else(
                || self.input.expected("a quoted name, an index, a slice, `*` or `?`"),
                |index| Ok(Selector::Index(index)),
            );
        }
        let end = literal::integer(&mut self.input)?;
        let step = if self.input.eat(":") { literal::integer(&mut self.input)? } else { None };
        Ok(Selector::Slice { start, end, step: step.unwrap_or(1) })
    }

    fn any(&mut self) -> Parsed<Test> {
        self.joined("||", Self::all, Test::Any)
    }

    fn all(&mut self) -> Parsed<Test> {
        self.joined("&&", Self::negatable, Test::All)
    }

    fn joined(
        &mut self,
        token: &str,
        part: fn(&mut Self) -> Parsed<Test>,
        join: fn(Vec<Test>) -> Test,
    ) -> Parsed<Test> {
        let first = part(self)?;
        if !self.input.next_is(token) {
            return Ok(first);
        }
        let mut parts = vec![first];
        while self.input.eat(token) {
            parts.push(part(self)?);
        }
        Ok(join(parts))
    }

    fn negatable(&mut self) -> Parsed<Test> {
        let negated = self.input.eat("!");
        let test = if self.input.eat("(") {
            self.input.enter()?;
            let inner = self.any()?;
            self.input.leave(")")?;
            inner
        } else if self.input.eat("match(") {
            self.match_call(true)?
        } else if self.input.eat("search(") {
            self.match_call(false)?
        } else {
            let test = self.relation()?;
            let is_comparison = !matches!(test, Test::Exists(_));
            self.input
                .note_departure(negated && is_comparison, "`!` before a comparison without parentheses");
            test
        };
        Ok(if negated { Test::Not(Box::new(test)) } else { test })
    }

    fn match_call(&mut self, whole: bool) -> Parsed<Test> {
        self.input.enter()?;
        let text = self.single_operand()?;
        self.input.expect(",")?;
        let start = self.input.at;
        let test = match self.single_operand()? {
            Operand::Literal(Value::String(source)) => {
                Test::Matches(text, self.pattern(&source, "", whole, start)?)
            }
            pattern => Test::MatchesOperand { text, pattern, whole },
        };
        self.input.leave(")")?;
        Ok(test)
    }

    fn pattern(&mut self, source: &str, flags: &str, whole: bool, at: usize) -> Parsed<Pattern> {
        let pattern = self.quota.take(source).and_then(|()| Pattern::new(source, flags, whole));
        let pattern = pattern.inspect(|pattern| self.quota.count_compiled(pattern));
        pattern.or_else(|cause| self.input.fail_at(at, cause))
    }

    fn relation(&mut self) -> Parsed<Test> {
        let start = self.input.at;
        let left = self.operand()?;
        if self.input.eat("=~") {
            self.input.note_departure(true, "the operator `=~`");
            let start = self.input.at;
            let (source, flags) = literal::regular_expression(&mut self.input)?;
            return Ok(Test::Like(left, self.pattern(&source, flags, true, start)?));
        }
        let rest = self.input.rest();
        let is_next =
            |token: &str| rest.get(..token.len()).is_some_and(|head| head.eq_ignore_ascii_case(token));
        let Some(&(token, relation)) = RELATIONS.iter().find(|(token, _)| is_next(token)) else {
            return match left {
                _ if rest.starts_with('=') => self.input.fail("write `==` to compare"),
                Operand::Query(query) => Ok(Test::Exists(query)),
                _ => self.input.expected("a comparison"),
            };
        };
        self.input.at += token.len();
        let is_jayways = token.len() > 2 || token == "in";
        self.input.note_departure(is_jayways, "operators other than ==, !=, <, <=, > and >=");
        let right = self.operand()?;
        if self.dialect == Dialect::Rfc9535 && !token.starts_with(char::is_alphabetic) {
            self.require_single(&left, start)?;
            self.require_single(&right, start)?;
        }
        Ok(Test::Relation(left, relation, right))
    }

    fn single_operand(&mut self) -> Parsed<Operand> {
        let start = self.input.at;
        let operand = self.operand()?;
        self.require_single(&operand, start)?;
        Ok(operand)
    }

    fn require_single(&self, operand: &Operand, at: usize) -> Parsed<()> {
        match operand {
            Operand::Query(query) if !query.is_singular() && query.aggregate.is_none() => {
                self.input.fail_at(at, "a query that can select several values cannot stand for one; use a filter, count() or value()")
            }
            _ => Ok(()),
        }
    }

    fn operand(&mut self) -> Parsed<Operand> {
        if let Some(value) = literal::value(&mut self.input)? {
            return Ok(Operand::Literal(value));
        }
        let Some(function) = ["length(", "count(", "value("].into_iter().find(|name| self.input.eat(name))
        else {
            return self.query().map(Operand::Query);
        };
        self.input.enter()?;
        let operand = match function {
            "length(" => Operand::Length(Box::new(self.single_operand()?)),
            "count(" => Operand::Count(self.query()?),
            _ => Operand::OnlyValue(self.query()?),
        };
        self.input.leave(")")?;
        Ok(operand)
    }

    fn query(&mut self) -> Parsed<Query> {
        let absolute = self.input.eat("$");
        if !absolute && !self.input.eat("@") {
            return self.input.expected("`@`, `$`, a quoted string or a number");
        }
        self.segments(absolute, Vec::new())
    }
}
