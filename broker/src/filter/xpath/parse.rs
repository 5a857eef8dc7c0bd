//! From text to a typed tree, by recursive descent.

use std::sync::Arc;

use super::XPath;
use super::functions::Function;
use super::syntax::{Axis, Comparison, Expr, NodeTest, Operator, Start, Step, Type};
use crate::filter::cursor::{Cursor, Parsed};

/// From the loosest binding to the tightest; within a level, a longer token comes before its prefix.
const PRECEDENCE: [&[(&str, Operator)]; 6] = [
    &[("or", Operator::Or)],
    &[("and", Operator::And)],
    &[("=", Operator::Compare(Comparison::Equal)), ("!=", Operator::Compare(Comparison::NotEqual))],
    &[
        ("<=", Operator::Compare(Comparison::LessOrEqual)),
        ("<", Operator::Compare(Comparison::Less)),
        (">=", Operator::Compare(Comparison::GreaterOrEqual)),
        (">", Operator::Compare(Comparison::Greater)),
    ],
    &[("+", Operator::Add), ("-", Operator::Subtract)],
    &[("*", Operator::Multiply), ("div", Operator::Divide), ("mod", Operator::Modulo)],
];

const NODE_TYPES: [&str; 4] = ["node", "text", "comment", "processing-instruction"];

pub(super) fn parse(text: &str, bindings: &[(&str, &str)], depth_limit: usize) -> Parsed<XPath> {
    let bindings = bindings.iter().map(|&(prefix, name)| (prefix, name.into())).collect();
    let mut parser = Parser { input: Cursor::new(text, depth_limit), bindings, open_predicates: 0, slots: 0 };
    let expr = parser.binary(0)?;
    parser.input.expect_end()?;
    Ok(XPath { expr, slots: parser.slots })
}

struct Parser<'a> {
    input: Cursor<'a>,
    bindings: Vec<(&'a str, Arc<str>)>,
    open_predicates: usize,
    slots: usize,
}

impl<'a> Parser<'a> {
    fn binary(&mut self, level: usize) -> Parsed<Expr> {
        let Some(operators) = PRECEDENCE.get(level) else { return self.unary() };
        let first = self.binary(level + 1)?;
        let mut rest = Vec::new();
        while let Some(&(_, operator)) = operators.iter().find(|(token, _)| self.operator(token)) {
            rest.push((operator, self.binary(level + 1)?));
        }
        Ok(if rest.is_empty() { first } else { Expr::Chain(Box::new(first), rest) })
    }

    /// Takes `token`, unless it is only the start of a longer word, as `or` is of `order`.
    fn operator(&mut self, token: &str) -> bool {
        self.input.next_is(token)
            && !(token.starts_with(is_name_start)
                && self.input.rest()[token.len()..].starts_with(is_name_start))
            && self.input.eat_here(token)
    }

    fn unary(&mut self) -> Parsed<Expr> {
        let mut signs = 0_usize;
        while self.input.eat("-") {
            signs += 1;
        }
        let operand = self.union()?;
        Ok(match signs {
            0 => operand,
            _ if signs % 2 == 1 => Expr::Negate(Box::new(operand)),
            _ => Expr::Call(Function::Number, vec![operand]),
        })
    }

    fn union(&mut self) -> Parsed<Expr> {
        let start = self.input.at;
        let first = self.path()?;
        if !self.input.next_is("|") {
            return Ok(first);
        }
        let mut parts = vec![first];
        while self.input.eat("|") {
            parts.push(self.path()?);
        }
        parts.iter().try_for_each(|part| self.require_nodes(part, start, "`|`"))?;
        Ok(Expr::Union(parts))
    }

    fn require_nodes(&self, expr: &Expr, at: usize, user: &str) -> Parsed<()> {
        match expr.result_type() {
            Type::Nodes => Ok(()),
            _ => self.input.fail_at(at, format!("{user} needs a node-set")),
        }
    }

    fn path(&mut self) -> Parsed<Expr> {
        if self.input.next_is("/") {
            return self.absolute_path();
        }
        let start = self.input.at;
        let Some(mut primary) = self.primary()? else {
            let first = self.step()?;
            return Ok(Expr::Path(Start::Context, self.further_steps(vec![first])?));
        };
        let predicates = self.predicates()?;
        if !predicates.is_empty() {
            self.require_nodes(&primary, start, "a predicate")?;
            primary = Expr::Filter(Box::new(primary), predicates);
        }
        if !self.input.next_is("/") {
            return Ok(primary);
        }
        self.require_nodes(&primary, start, "`/`")?;
        Ok(Expr::Path(Start::Nodes(Box::new(primary)), self.further_steps(Vec::new())?))
    }

    fn absolute_path(&mut self) -> Parsed<Expr> {
        let slash = self.input.at;
        self.input.eat_here("/");
        let double = self.input.peek() == Some('/');
        self.input.skip_space();
        if !double && !self.input.rest().starts_with(|c| is_name_start(c) || matches!(c, '*' | '@' | '.')) {
            return Ok(Expr::Path(Start::Root, Vec::new()));
        }
        self.input.at = slash;
        let path = Expr::Path(Start::Root, self.further_steps(Vec::new())?);
        if self.open_predicates == 0 {
            return Ok(path);
        }
        self.slots += 1;
        Ok(Expr::Cached(self.slots - 1, Box::new(path)))
    }

    fn further_steps(&mut self, mut steps: Vec<Step>) -> Parsed<Vec<Step>> {
        while self.input.eat("/") {
            if self.input.eat_here("/") {
                steps.push(Step::new(Axis::DescendantOrSelf, NodeTest::Node, Vec::new()));
            }
            let mut step = self.step()?;
            // `//a[b]` is `descendant::a[b]`, which needs no list of every node. `//a[1]` is not.
            if step.axis == Axis::Child
                && step.positional.is_empty()
                && steps.pop_if(|last| last.is_double_slash()).is_some()
            {
                step.axis = Axis::Descendant;
            }
            steps.push(step);
        }
        steps.shrink_to_fit();
        Ok(steps)
    }

    fn step(&mut self) -> Parsed<Step> {
        for (token, axis) in [("..", Axis::Parent), (".", Axis::Itself)] {
            if self.input.eat(token) {
                return Ok(Step::new(axis, NodeTest::Node, Vec::new()));
            }
        }
        let axis = self.axis()?;
        let test = self.node_test(axis)?;
        Ok(Step::new(axis, test, self.predicates()?))
    }

    fn axis(&mut self) -> Parsed<Axis> {
        if self.input.eat("@") {
            return Ok(Axis::Attribute);
        }
        let start = self.input.at;
        match self.name() {
            Some(name) if self.input.eat("::") => Axis::named(name)
                .map_or_else(|| self.input.fail_at(start, format!("`{name}` is not an axis")), Ok),
            _ => {
                self.input.at = start;
                Ok(Axis::Child)
            }
        }
    }

    fn node_test(&mut self, axis: Axis) -> Parsed<NodeTest> {
        if self.input.eat("*") {
            return Ok(NodeTest::AnyName);
        }
        let start = self.input.at;
        let Some(name) = self.name() else { return self.input.expected("a name, a literal or a number") };
        if self.input.eat_here(":") {
            let namespace = self.resolve(name, start)?;
            if self.input.eat_here("*") {
                return Ok(NodeTest::AnyNameIn(namespace));
            }
            let Some(local) = self.name() else { return self.input.expected("a name after the prefix") };
            return Ok(NodeTest::Name { namespace, local: local.to_owned() });
        }
        if !self.input.eat("(") {
            // The empty prefix names the namespace of unprefixed elements. As in XML, it does not apply to attributes.
            let is_element = !matches!(axis, Axis::Attribute | Axis::Namespace);
            let default = self.bindings.iter().find(|(prefix, _)| prefix.is_empty() && is_element);
            let namespace = default.map(|(_, name)| name.clone()).unwrap_or_default();
            return Ok(NodeTest::Name { namespace, local: name.to_owned() });
        }
        let test = match name {
            "node" => NodeTest::Node,
            "text" => NodeTest::Text,
            "comment" => NodeTest::Comment,
            "processing-instruction" => NodeTest::Instruction(self.literal()?),
            _ => {
                return self
                    .input
                    .fail_at(start, format!("in XPath 1.0 `{name}()` cannot be a step of a path"));
            }
        };
        self.input.expect(")")?;
        Ok(test)
    }

    fn resolve(&self, prefix: &str, at: usize) -> Parsed<Arc<str>> {
        match self.bindings.iter().find(|(bound, _)| *bound == prefix) {
            Some((_, name)) => Ok(name.clone()),
            None if prefix == "xml" => Ok(roxmltree::NS_XML_URI.into()),
            None => self
                .input
                .fail_at(at, format!("the prefix `{prefix}` is not bound; declare it with the filter")),
        }
    }

    fn predicates(&mut self) -> Parsed<Vec<Expr>> {
        let mut predicates = Vec::new();
        while self.input.eat("[") {
            self.input.enter()?;
            self.open_predicates += 1;
            predicates.push(self.binary(0)?);
            self.open_predicates -= 1;
            self.input.leave("]")?;
        }
        predicates.shrink_to_fit();
        Ok(predicates)
    }

    /// `None` where a location path starts instead.
    fn primary(&mut self) -> Parsed<Option<Expr>> {
        if self.input.eat("(") {
            self.input.enter()?;
            let inner = self.binary(0)?;
            self.input.leave(")")?;
            return Ok(Some(inner));
        }
        if self.input.next_is("$") {
            return self.input.fail("a filter has no variables");
        }
        if let Some(text) = self.literal()? {
            return Ok(Some(Expr::Literal(text)));
        }
        if let Some(number) = self.number() {
            return Ok(Some(Expr::Number(number)));
        }
        let start = self.input.at;
        if self.name().is_some() && self.input.eat_here(":") {
            self.name();
        }
        let end = self.input.at;
        let called = end > start && self.input.eat("(");
        let arguments_at = std::mem::replace(&mut self.input.at, start);
        let name = &self.input.rest()[..end - start];
        if !called || NODE_TYPES.contains(&name) {
            return Ok(None);
        }
        self.input.at = arguments_at;
        self.call(name, start).map(Some)
    }

    fn call(&mut self, name: &str, start: usize) -> Parsed<Expr> {
        let Some((function, arity)) = Function::named(name) else {
            return self.input.fail_at(start, format!("XPath 1.0 has no function `{name}()`"));
        };
        self.input.enter()?;
        let mut arguments = Vec::new();
        if !self.input.next_is(")") {
            arguments.push(self.binary(0)?);
            while self.input.eat(",") {
                arguments.push(self.binary(0)?);
            }
        }
        self.input.leave(")")?;
        if !arity.contains(&arguments.len()) {
            return self
                .input
                .fail_at(start, format!("`{name}()` does not take {} arguments", arguments.len()));
        }
        if arguments.is_empty() && *arity.end() == 1 {
            arguments.push(Expr::Path(Start::Context, Vec::new()));
        }
        if function.takes_nodes() {
            self.require_nodes(&arguments[0], start, &format!("`{name}()`"))?;
        }
        Ok(Expr::Call(function, arguments))
    }

    fn literal(&mut self) -> Parsed<Option<String>> {
        self.input.skip_space();
        let start = self.input.at;
        let Some(quote @ ('"' | '\'')) = self.input.peek() else { return Ok(None) };
        self.input.take();
        let text = self.input.take_while(|c| c != quote);
        match self.input.take() {
            Some(_) => Ok(Some(text.to_owned())),
            None => self.input.fail_at(start, "this string is never closed"),
        }
    }

    fn number(&mut self) -> Option<f64> {
        let (start, text) = (self.input.at, self.input.rest());
        self.input.take_while(|c| c.is_ascii_digit());
        if self.input.eat_here(".") {
            self.input.take_while(|c| c.is_ascii_digit());
        }
        let number = text[..self.input.at - start].parse().ok();
        if number.is_none() {
            self.input.at = start;
        }
        number
    }

    fn name(&mut self) -> Option<&'a str> {
        self.input.rest().starts_with(is_name_start).then(|| self.input.take_while(is_name_part))
    }
}

fn is_name_start(c: char) -> bool {
    matches!(c, 'A'..='Z' | '_' | 'a'..='z' | '\u{C0}'..='\u{D6}' | '\u{D8}'..='\u{F6}' | '\u{F8}'..='\u{2FF}'
        | '\u{370}'..='\u{37D}' | '\u{37F}'..='\u{1FFF}' | '\u{200C}'..='\u{200D}' | '\u{2070}'..='\u{218F}'
        | '\u{2C00}'..='\u{2FEF}' | '\u{3001}'..='\u{D7FF}' | '\u{F900}'..='\u{FDCF}' | '\u{FDF0}'..='\u{FFFD}'
        | '\u{10000}'..='\u{EFFFF}')
}

fn is_name_part(c: char) -> bool {
    is_name_start(c)
        || matches!(c, '-' | '.' | '0'..='9' | '\u{B7}' | '\u{300}'..='\u{36F}' | '\u{203F}'..='\u{2040}')
}
