//! JSON's syntax (RFC 8259), with a limit on nesting.

use std::borrow::Cow;

use super::error::DecodeError;

type Result<T> = std::result::Result<T, DecodeError>;

#[derive(Clone, Copy)]
pub(super) struct Scanner<'a> {
    text: &'a str,
    at: usize,
    depth: usize,
    limit: usize,
}

/// The length of the run that holds no quote, backslash or control character.
#[inline(always)]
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

#[cold]
fn error_at(text: &str, at: usize, expected: &str) -> DecodeError {
    let before = &text[..text.floor_char_boundary(at)];
    let line = before.bytes().filter(|byte| *byte == b'\n').count() + 1;
    let column = before.rsplit('\n').next().unwrap_or_default().chars().count() + 1;
    let what = if at == text.len() { "the JSON ends early" } else { "it is not JSON" };
    DecodeError::new(format_args!("{what}: expected {expected} at line {line}, column {column}"))
}

impl<'a> Scanner<'a> {
    pub(super) fn new(text: &'a str, limit: usize) -> Self {
        Self { text, at: 0, depth: 0, limit }
    }

    #[inline(always)]
    fn rest(&self) -> &'a [u8] {
        &self.text.as_bytes()[self.at..]
    }

    /// The next byte that is not white space.
    #[inline(always)]
    pub(super) fn peek(&mut self) -> Option<u8> {
        loop {
            match *self.text.as_bytes().get(self.at)? {
                byte @ b'!'.. => return Some(byte),
                b' ' | b'\t' | b'\n' | b'\r' => self.at += 1,
                byte => return Some(byte),
            }
        }
    }

    #[inline(always)]
    pub(super) fn eat(&mut self, byte: u8) -> bool {
        let found = self.peek() == Some(byte);
        if found {
            self.at += 1;
        }
        found
    }

    #[inline(always)]
    pub(super) fn error(&self, expected: &str) -> DecodeError {
        error_at(self.text, self.at, expected)
    }

    /// Steps over the `{` or `[` that [`peek`](Self::peek) found.
    #[inline(always)]
    pub(super) fn enter(&mut self) -> Result<()> {
        self.at += 1;
        self.depth += 1;
        if self.depth > self.limit { Err(DecodeError::too_deep(self.limit)) } else { Ok(()) }
    }

    /// Moves to the next member of an object or list, or leaves it and gives false.
    #[inline(always)]
    pub(super) fn next_member(&mut self, first: bool, close: u8) -> Result<bool> {
        if !first && self.eat(b',') {
            return Ok(true);
        }
        if self.eat(close) {
            self.depth -= 1;
            return Ok(false);
        }
        if first {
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

    #[inline(always)]
    fn expect_key(&mut self) -> Result<()> {
        if self.peek() == Some(b'"') { Ok(()) } else { Err(self.error("a property name in double quotes")) }
    }

    #[inline(always)]
    fn colon(&mut self) -> Result<()> {
        if self.eat(b':') { Ok(()) } else { Err(self.error("a colon")) }
    }

    #[inline(always)]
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
        let mut ahead = *self;
        self.at += 1;
        let has_escapes = ahead.skip_string()?;
        let source = &self.text[self.at..ahead.at - 1];
        if !has_escapes {
            self.at = ahead.at;
            return Ok(Cow::Borrowed(source));
        }
        let mut decoded = String::with_capacity(source.len());
        loop {
            let start = self.at;
            let ended = self.run()?;
            decoded.push_str(&self.text[start..self.at - 1]);
            if ended {
                crate::capacity::shrink_if_wasteful(&mut decoded);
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
    #[inline(always)]
    fn run(&mut self) -> Result<bool> {
        self.at += plain_run(self.rest());
        match self.text.as_bytes().get(self.at) {
            Some(&byte @ (b'"' | b'\\')) => {
                self.at += 1;
                Ok(byte == b'"')
            }
            Some(_) => Err(self.error("an escape such as \\n in place of a control character")),
            None => Err(self.error("a closing quote")),
        }
    }

    /// The UTF-16 unit that follows a backslash.
    #[inline(always)]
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

    /// Says whether it had escapes.
    #[inline(always)]
    fn skip_string(&mut self) -> Result<bool> {
        self.at += 1;
        let mut has_escapes = false;
        while !self.run()? {
            self.escape()?;
            has_escapes = true;
        }
        Ok(has_escapes)
    }

    /// The number that [`peek`](Self::peek) found, as it is spelled.
    #[inline(always)]
    pub(super) fn number(&mut self) -> Result<&'a str> {
        let start = self.at;
        self.skip_number().map(|()| &self.text[start..self.at])
    }

    #[inline(always)]
    fn skip_number(&mut self) -> Result<()> {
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
        Ok(())
    }

    #[inline(always)]
    fn eat_one(&mut self, of: &[u8]) -> bool {
        let found = self.text.as_bytes().get(self.at).is_some_and(|byte| of.iter().any(|one| one == byte));
        if found {
            self.at += 1;
        }
        found
    }

    #[inline(always)]
    fn digits(&mut self) -> Result<()> {
        let count = self.rest().iter().take_while(|byte| byte.is_ascii_digit()).count();
        self.at += count;
        if count == 0 { Err(self.error("a digit")) } else { Ok(()) }
    }

    /// Checks one value and gives its source. It does not recurse, so any limit is safe.
    pub(super) fn skip_value(&mut self) -> Result<&'a str> {
        // Every payload passes here. A copy that no call can see stays in registers, so all its steps are inlined.
        let mut copy = *self;
        let value = copy.step_over_value()?;
        self.at = copy.at;
        Ok(value)
    }

    #[inline(always)]
    fn step_over_value(&mut self) -> Result<&'a str> {
        self.peek();
        let (start, floor) = (self.at, self.depth);
        let (mut outer, mut in_object) = (OpenBrackets::default(), false);
        loop {
            if in_object {
                self.expect_key()?;
                self.skip_string()?;
                self.colon()?;
            }
            match self.peek() {
                Some(b'"') => _ = self.skip_string()?,
                Some(b'-' | b'0'..=b'9') => self.skip_number()?,
                Some(bracket @ (b'{' | b'[')) => {
                    self.enter()?;
                    if !self.eat(if bracket == b'{' { b'}' } else { b']' }) {
                        outer.set(self.depth - floor - 1, std::mem::replace(&mut in_object, bracket == b'{'));
                        continue;
                    }
                    self.depth -= 1;
                }
                _ if self.eat_word("true") || self.eat_word("false") || self.eat_word("null") => {}
                _ => return Err(self.error("a value")),
            }
            loop {
                if self.depth == floor {
                    return Ok(&self.text[start..self.at]);
                }
                if self.next_member(false, if in_object { b'}' } else { b']' })? {
                    break;
                }
                in_object = outer.is_object(self.depth - floor);
            }
        }
    }
}

/// For each open level, whether the one around it is an object. Ordinary depths need no allocation.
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
