//! A position in an expression, shared by the two parsers.

/// The parsers recurse on nesting, so this caps the configured limit at what a thread's stack can hold.
const MAX_DEPTH: usize = 128;

/// Why an expression was refused, and at which character (from 1).
#[derive(Debug)]
pub(super) struct SyntaxError {
    pub(super) column: usize,
    pub(super) cause: String,
}

pub(super) type Parsed<T> = Result<T, SyntaxError>;

pub(super) struct Cursor<'a> {
    text: &'a str,
    pub(super) at: usize,
    depth: usize,
    depth_limit: usize,
    /// The first thing read that is accepted although the language's standard does not allow it.
    pub(super) departure: Option<&'static str>,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(text: &'a str, depth_limit: usize) -> Self {
        Self { text, at: 0, depth: 0, depth_limit: depth_limit.min(MAX_DEPTH), departure: None }
    }

    /// Records `what` as a departure from the standard, if it `applies`.
    pub(super) fn note_departure(&mut self, applies: bool, what: &'static str) {
        self.departure = self.departure.or(applies.then_some(what));
    }

    pub(super) fn rest(&self) -> &'a str {
        &self.text[self.at..]
    }

    pub(super) fn peek(&self) -> Option<char> {
        self.rest().chars().next()
    }

    pub(super) fn take(&mut self) -> Option<char> {
        let next = self.peek()?;
        self.at += next.len_utf8();
        Some(next)
    }

    pub(super) fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|c| !wanted(c)).unwrap_or(rest.len());
        self.at += length;
        &rest[..length]
    }

    pub(super) fn skip_space(&mut self) {
        self.take_while(is_space);
    }

    /// Whether `token` is next, after any white space.
    pub(super) fn next_is(&mut self, token: &str) -> bool {
        self.skip_space();
        self.rest().starts_with(token)
    }

    /// Takes `token` if it is next, after any white space.
    pub(super) fn eat(&mut self, token: &str) -> bool {
        self.skip_space();
        self.eat_here(token)
    }

    pub(super) fn eat_here(&mut self, token: &str) -> bool {
        let found = self.rest().starts_with(token);
        if found {
            self.at += token.len();
        }
        found
    }

    pub(super) fn expect(&mut self, token: &str) -> Parsed<()> {
        if self.eat(token) { Ok(()) } else { self.expected(&format!("`{token}`")) }
    }

    pub(super) fn expect_end(&mut self) -> Parsed<()> {
        self.skip_space();
        if self.rest().is_empty() { Ok(()) } else { self.expected("the end of the expression") }
    }

    /// Goes one bracket deeper.
    pub(super) fn enter(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > self.depth_limit {
            return self.fail(format!("it is nested deeper than the limit of {}", self.depth_limit));
        }
        Ok(())
    }

    /// Takes the bracket that closes the last [`Self::enter`].
    pub(super) fn leave(&mut self, bracket: &str) -> Parsed<()> {
        self.depth -= 1;
        self.expect(bracket)
    }

    pub(super) fn expected<T>(&self, what: &str) -> Parsed<T> {
        match self.peek() {
            Some(found) => self.fail(format!("expected {what}, found {found:?}")),
            None => self.fail(format!("expected {what}, but the expression ends")),
        }
    }

    pub(super) fn fail<T>(&self, cause: impl Into<String>) -> Parsed<T> {
        self.fail_at(self.at, cause)
    }

    pub(super) fn fail_at<T>(&self, at: usize, cause: impl Into<String>) -> Parsed<T> {
        Err(SyntaxError { column: self.text[..at].chars().count() + 1, cause: cause.into() })
    }
}

/// White space, as XML and JSON both define it.
pub(super) fn is_space(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\r' | '\n')
}
