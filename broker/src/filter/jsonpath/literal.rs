//! The literals of a query: strings, numbers, lists and regular expressions.

use super::compare::{Number, Value};
use crate::filter::cursor::{Cursor, Parsed};

/// `None` where something else starts.
pub(super) fn value(input: &mut Cursor<'_>) -> Parsed<Option<Value<'static>>> {
    if let Some(text) = string(input)? {
        return Ok(Some(Value::String(text.into())));
    }
    for (word, value) in
        [("true", Value::Boolean(true)), ("false", Value::Boolean(false)), ("null", Value::Null)]
    {
        if input.eat(word) {
            return Ok(Some(value));
        }
    }
    if input.eat("[") {
        input.note_departure(true, "a list as a literal");
        input.enter()?;
        let mut items = Vec::new();
        while !input.next_is("]") && (items.is_empty() || input.eat(",")) {
            let Some(item) = value(input)? else {
                return input.expected("a string, a number, true, false or null");
            };
            items.push(item);
        }
        input.leave("]")?;
        return Ok(Some(Value::List(items)));
    }
    if !input.rest().starts_with(|c: char| c == '-' || c.is_ascii_digit()) {
        return Ok(None);
    }
    let start = input.at;
    let text = input.take_while(|c| c.is_ascii_digit() || "+-.eE".contains(c));
    let mut parts = text.split(['e', 'E']).next().unwrap_or_default().split('.');
    let is_plain = parts.next().is_some_and(|whole| whole == "-0" || is_plain_integer(whole))
        && parts.next() != Some("");
    input.note_departure(
        !is_plain,
        "a number with a leading zero, or without digits on both sides of its point",
    );
    match Number::parse(text.to_owned().into()) {
        Some(number) => Ok(Some(Value::Number(number))),
        None => input.fail_at(start, format!("`{text}` is not a number")),
    }
}

pub(super) fn integer(input: &mut Cursor<'_>) -> Parsed<Option<i64>> {
    input.skip_space();
    let start = input.at;
    match input.take_while(|c| c == '-' || c.is_ascii_digit()) {
        "" => Ok(None),
        text => match text.parse::<i64>() {
            Ok(index) if index.unsigned_abs() < 1 << 53 => {
                input.note_departure(!is_plain_integer(text), "an index with a leading zero, or -0");
                Ok(Some(index))
            }
            _ => input.fail_at(start, format!("`{text}` is not an index")),
        },
    }
}

/// Whether an integer is written as RFC 9535 asks: as `0`, or with a first digit that is not 0.
fn is_plain_integer(text: &str) -> bool {
    text == "0" || text.strip_prefix('-').unwrap_or(text).starts_with(|c| matches!(c, '1'..='9'))
}

pub(super) fn string(input: &mut Cursor<'_>) -> Parsed<Option<String>> {
    input.skip_space();
    let start = input.at;
    let Some(quote @ ('"' | '\'')) = input.peek() else { return Ok(None) };
    input.take();
    let mut text = String::new();
    loop {
        match input.take() {
            None => return input.fail_at(start, "this string is never closed"),
            Some('\\') => {
                let is_other_quote = input.peek().is_some_and(|c| c != quote && matches!(c, '"' | '\''));
                input.note_departure(is_other_quote, "an escaped quote of the other kind");
                text.push(escape(input)?);
            }
            Some(c) if c == quote => return Ok(Some(text)),
            Some(c) => {
                input.note_departure(c < ' ', "a control character in a string");
                text.push(c);
            }
        }
    }
}

fn escape(input: &mut Cursor<'_>) -> Parsed<char> {
    let start = input.at - 1;
    let unit = |input: &mut Cursor<'_>| {
        let digits =
            input.rest().get(..4).filter(|digits| digits.bytes().all(|byte| byte.is_ascii_hexdigit()))?;
        input.at += 4;
        u16::from_str_radix(digits, 16).ok()
    };
    let decoded = match input.take() {
        Some('b') => Some('\u{8}'),
        Some('f') => Some('\u{c}'),
        Some('n') => Some('\n'),
        Some('r') => Some('\r'),
        Some('t') => Some('\t'),
        Some('u') => {
            let first = unit(input);
            let second = if matches!(first, Some(0xD800..0xDC00)) && input.eat_here("\\u") {
                unit(input)
            } else {
                None
            };
            char::decode_utf16(first.into_iter().chain(second)).next().and_then(Result::ok)
        }
        other => other.filter(|c| matches!(c, '\\' | '/' | '"' | '\'')),
    };
    decoded.map_or_else(|| input.fail_at(start, r"unknown escape; write a backslash as `\\`"), Ok)
}

/// `/source/flags`, or a string for one with no flags.
pub(super) fn regular_expression<'a>(input: &mut Cursor<'a>) -> Parsed<(String, &'a str)> {
    if let Some(source) = string(input)? {
        return Ok((source, ""));
    }
    let start = input.at;
    if !input.eat("/") {
        return input.expected("a regular expression such as `/pump.*/i`");
    }
    let mut source = String::new();
    loop {
        match input.take() {
            None => return input.fail_at(start, "this regular expression is never closed"),
            Some('/') => return Ok((source, input.take_while(|c| c.is_ascii_alphabetic()))),
            Some('\\') => source.extend(std::iter::once('\\').chain(input.take())),
            Some(c) => source.push(c),
        }
    }
}
