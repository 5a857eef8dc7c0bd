//! JSON's syntax (RFC 8259), with a limit on nesting.

use std::borrow::Cow;

use super::error::DecodeError;

type Result<T> = std::result::Result<T, DecodeError>;

pub(super) struct Scanner<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
    limit: usize,
}

/// The length of the run that holds no quote, backslash or control character.
pub(super) fn plain_run(bytes: &[u8]) -> usize {
    const ONES: u64 = u64::MAX / 255;
    let (words, tail) = bytes.as_chunks::<8>();
    for (index, word) in words.iter().enumerate() {
        let word = u64::from_le_bytes(*word);
        let below = |word: u64, bound: u64| word.wrapping_sub(ONES * bound) & !word;
        let found = (below(word, 0x20) | below(word ^ (ONES * 0x22), 1) | below(word ^ (ONES * 0x5c), 1))
            & (ONES << 7);
        if found != 0 {
            return index * 8 + found.trailing_zeros() as usize / 8;
        }
    }
    words.len() * 8 + tail.iter().take_while(|byte| !matches!(byte, b'"' | b'\\' | ..0x20)).count()
}

impl<'a> Scanner<'a> {
    pub(super) fn new(text: &'a str, limit: usize) -> Self {
        Self { text, at: 0, depth: 0, limit }
    }

    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    /// The next byte that is not white space.
    pub(super) fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.text.as_bytes().get(self.at)? {
                b' ' | b'\t' | b'\n' | b'\r' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    pub(super) fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        self.at += usize::from(found);
        found
    }

    #[cold]
    pub(super) fn error(&self, expected: &str) -> DecodeError {
        let before = &self.text[..self.text.floor_char_boundary(self.at)];
        let line = before.bytes().filter(|byte| *byte == b'\n').count() + 1;
        let column = before.rsplit('\n').next().unwrap_or_default().chars().count() + 1;
        let what = if self.rest().is_empty() { "the JSON ends early" } else { "it is not JSON" };
        DecodeError::new(format_args!("{what}: expected {expected} at line {line}, column {column}"))
    }

    /// Steps over the `{` or `[` that [`peek`](Self::peek) found.
    pub(super) fn enter(&mut self) -> Result<()> {
        self.at += 1;
        self.depth += 1;
        if self.depth > self.limit { Err(DecodeError::too_deep(self.limit)) } else { Ok(()) }
    }

    /// Moves to the next member of an object or list, or leaves it and gives false.
    pub(super) fn next_member(&mut self, first: bool, close: u8) -> Result<bool> {
        if self.eat(close) {
            self.depth -= 1;
            return Ok(false);
        }
        if first || self.eat(b',') {
            return Ok(true);
        }
        Err(self.error(if close == b'}' { "a comma or }" } else { "a comma or ]" }))
    }

    /// A property's name, and its colon.
    pub(super) fn key(&mut self) -> Result<Cow<'a, str>> {
        self.expect_key()?;
        let key = self.string()?;
        self.colon().map(|()| key)
    }

    fn expect_key(&mut self) -> Result<()> {
        if self.peek() == Some(b'"') { Ok(()) } else { Err(self.error("a property name in double quotes")) }
    }

    fn colon(&mut self) -> Result<()> {
        if self.eat(b':') { Ok(()) } else { Err(self.error("a colon")) }
    }

    pub(super) fn eat_word(&mut self, word: &str) -> bool {
        self.peek();
        let found = self.rest().starts_with(word.as_bytes());
        self.at += if found { word.len() } else { 0 };
        found
    }

    /// Steps over `null` or `[]`.
    pub(super) fn eat_absent(&mut self) -> bool {
        let start = self.at;
        let found = self.eat_word("null") || (self.eat(b'[') && self.eat(b']'));
        if !found {
            self.at = start;
        }
        found
    }

    /// The string that [`peek`](Self::peek) found, decoded.
    pub(super) fn string(&mut self) -> Result<Cow<'a, str>> {
        self.at += 1;
        let mut decoded = String::new();
        loop {
            let start = self.at;
            let ended = self.run()?;
            let run = &self.text[start..self.at - 1];
            if ended && decoded.is_empty() {
                return Ok(Cow::Borrowed(run));
            }
            decoded.push_str(run);
            if ended {
                return Ok(Cow::Owned(decoded));
            }
            let mut code = self.escape()?;
            if (0xD800..0xDC00).contains(&code) && self.rest().starts_with(b"\\") {
                self.at += 1;
                if let low @ 0xDC00..0xE000 = self.escape()? {
                    code = 0x10000 + ((code - 0xD800) << 10) + (low - 0xDC00);
                }
            }
            decoded.push(char::from_u32(code).ok_or_else(|| self.error("a whole surrogate pair"))?);
        }
    }

    /// Steps past the next quote or backslash in a string, and says whether it was the quote.
    fn run(&mut self) -> Result<bool> {
        self.at += plain_run(self.rest());
        match self.rest().first() {
            Some(&byte @ (b'"' | b'\\')) => {
                self.at += 1;
                Ok(byte == b'"')
            }
            Some(_) => Err(self.error("an escape such as \\n in place of a control character")),
            None => Err(self.error("a closing quote")),
        }
    }

    /// The UTF-16 unit that follows a backslash.
    fn escape(&mut self) -> Result<u32> {
        let (unit, length) = match self.rest() {
            [byte @ (b'"' | b'\\' | b'/'), ..] => (Some(u32::from(*byte)), 1),
            [b'b', ..] => (Some(0x08), 1),
            [b'f', ..] => (Some(0x0C), 1),
            [b'n', ..] => (Some(0x0A), 1),
            [b'r', ..] => (Some(0x0D), 1),
            [b't', ..] => (Some(0x09), 1),
            [b'u', a, b, c, d, ..] => (
                [a, b, c, d]
                    .into_iter()
                    .try_fold(0, |sum, digit| Some(sum * 16 + char::from(*digit).to_digit(16)?)),
                5,
            ),
            _ => (None, 0),
        };
        let unit = unit.ok_or_else(|| self.error("an escape; write a backslash as \\\\"))?;
        self.at += length;
        Ok(unit)
    }

    fn skip_string(&mut self) -> Result<()> {
        self.at += 1;
        while !self.run()? {
            self.escape()?;
        }
        Ok(())
    }

    /// The number that [`peek`](Self::peek) found, as it is spelled.
    pub(super) fn number(&mut self) -> Result<&'a str> {
        let start = self.at;
        self.eat_one(b"-");
        if !self.eat_one(b"0") {
            self.digits()?;
        }
        if self.eat_one(b".") {
            self.digits()?;
        }
        if self.eat_one(b"eE") {
            self.eat_one(b"+-");
            self.digits()?;
        }
        Ok(&self.text[start..self.at])
    }

    fn eat_one(&mut self, of: &[u8]) -> bool {
        let found = self.rest().first().is_some_and(|byte| of.iter().any(|one| one == byte));
        self.at += usize::from(found);
        found
    }

    fn digits(&mut self) -> Result<()> {
        let count = self.rest().iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.at += count;
        if count == 0 { Err(self.error("a digit")) } else { Ok(()) }
    }

    /// Checks one value and gives its source. It does not recurse, so any limit is safe.
    pub(super) fn skip_value(&mut self) -> Result<&'a str> {
        self.peek();
        let (start, floor) = (self.at, self.depth);
        let mut open = OpenBrackets::default();
        loop {
            let mut first = false;
            match self.peek() {
                Some(b'"') => self.skip_string()?,
                Some(b'-' | b'0'..=b'9') => _ = self.number()?,
                Some(bracket @ (b'{' | b'[')) => {
                    open.set(self.depth - floor, bracket == b'{');
                    self.enter()?;
                    first = true;
                }
                _ if self.eat_word("true") || self.eat_word("false") || self.eat_word("null") => {}
                _ => return Err(self.error("a value")),
            }
            loop {
                if self.depth == floor {
                    return Ok(&self.text[start..self.at]);
                }
                let in_object = open.is_object(self.depth - floor - 1);
                if self.next_member(std::mem::take(&mut first), if in_object { b'}' } else { b']' })? {
                    if in_object {
                        self.expect_key()?;
                        self.skip_string()?;
                        self.colon()?;
                    }
                    break;
                }
            }
        }
    }
}

/// Whether each open level is an object. Ordinary depths need no allocation.
#[derive(Default)]
struct OpenBrackets {
    shallow: [bool; 32],
    deep: Vec<bool>,
}

impl OpenBrackets {
    fn set(&mut self, level: usize, is_object: bool) {
        match level.checked_sub(self.shallow.len()) {
            None => self.shallow[level] = is_object,
            Some(level) => {
                self.deep.truncate(level);
                self.deep.push(is_object);
            }
        }
    }

    fn is_object(&self, level: usize) -> bool {
        level.checked_sub(self.shallow.len()).map_or_else(|| self.shallow[level], |level| self.deep[level])
    }
}
