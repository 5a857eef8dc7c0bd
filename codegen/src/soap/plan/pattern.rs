//! Whether a `pattern` facet rules out the form in which a Rust value is written.
//!
//! Under `\d{4}`, the `xs:int` `0042` is valid and `42` is not, so such a type must keep its text. Under `\d+`
//! nothing goes wrong, and the type stays an `i32`. To tell them apart, this module lists texts that the
//! pattern takes, writes each as generated code would, and checks that the pattern takes the result.

use std::collections::HashMap;

use regex_automata::hybrid::dfa::DFA;
use regex_automata::meta::Regex;
use regex_automata::{Anchored, Input};

/// Long enough for a SHA-512 digest in hexadecimal.
const LONGEST_SAMPLE: usize = 130;
/// How many texts of one length are followed from each state of the pattern's automaton.
const SAMPLES_PER_STATE: usize = 12;

/// How a Rust type reads a text and writes it again.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Form {
    Boolean,
    Integer,
    Float,
    Hex,
    /// It writes the text that it read.
    Unchanged,
}

impl Form {
    pub(super) fn of(rust_path: &str) -> Self {
        match rust_path {
            "bool" => Self::Boolean,
            "f32" | "f64" => Self::Float,
            "xsd::HexBinary" => Self::Hex,
            sized if sized.starts_with(['i', 'u']) => Self::Integer,
            _ => Self::Unchanged,
        }
    }

    /// The characters of its texts, with those that get rewritten first.
    fn alphabet(self) -> &'static str {
        match self {
            Self::Boolean => "01truefals",
            Self::Integer => "0123456789+-",
            Self::Float => ".0123456789+-Ee",
            Self::Hex => "abcdef0123456789ABCDEF",
            Self::Unchanged => "",
        }
    }

    /// What is written for this text, or `None` if it is no value of the type.
    fn rewrite(self, text: &str) -> Option<String> {
        match (self, text) {
            (Self::Boolean, "1" | "true") => Some("true".into()),
            (Self::Boolean, "0" | "false") => Some("false".into()),
            (Self::Boolean, _) => None,
            (Self::Integer, _) => Some(text.parse::<i64>().ok()?.to_string()),
            (Self::Float, _) => {
                let value = text.parse::<f64>().ok().filter(|value| value.is_finite())?;
                Some(format!("{value:?}").trim_end_matches(".0").to_owned())
            }
            (Self::Hex, _) => (text.len().is_multiple_of(2) && text.bytes().all(|b| b.is_ascii_hexdigit()))
                .then(|| text.to_uppercase()),
            (Self::Unchanged, _) => Some(text.to_owned()),
        }
    }
}

/// Whether some text that matches one of the patterns is written as one that matches none.
///
/// A text is read in the first of the forms that takes it, as in a union. In a list, each word is.
pub(super) fn refuses_written_form(patterns: &[&str], forms: &[Form], is_list: bool) -> bool {
    if patterns.is_empty() || forms.iter().all(|form| *form == Form::Unchanged) {
        return false;
    }
    let expression = format!("^(?:{})$", translate(&patterns.join("|")));
    let mut alphabet: Vec<u8> = forms.iter().flat_map(|form| form.alphabet().bytes()).collect();
    alphabet.extend(is_list.then_some(b' '));
    // Keeping the text is always correct, so it is the answer for a pattern that cannot be analysed.
    let (Ok(regex), Some(samples)) = (Regex::new(&expression), samples(&expression, &alphabet)) else {
        return true;
    };
    let rewrite = |text: &String| {
        let words = text.split(' ').map(|word| forms.iter().find_map(|form| form.rewrite(word)));
        Some(words.collect::<Option<Vec<_>>>()?.join(" "))
    };
    samples.iter().filter_map(rewrite).any(|written| !regex.is_match(&written))
}

/// XML Schema subtracts a class of characters with `-[`, where the regex crate needs `--[`.
fn translate(pattern: &str) -> String {
    let (mut expression, mut depth) = (String::new(), 0_usize);
    let mut characters = pattern.chars().peekable();
    while let Some(character) = characters.next() {
        expression.push(character);
        match character {
            '\\' => expression.extend(characters.next()),
            '[' => depth += 1,
            ']' => depth = depth.saturating_sub(1),
            '-' if depth > 0 && characters.peek() == Some(&'[') => expression.push('-'),
            _ => {}
        }
    }
    expression
}

/// Texts that the expression matches: some of each length, for each way through it.
fn samples(expression: &str, alphabet: &[u8]) -> Option<Vec<String>> {
    // Clearing the cache would invalidate the states held here, so a full cache is an error.
    let config = DFA::config().minimum_cache_clear_count(Some(0));
    let automaton = DFA::builder().configure(config).build(expression).ok()?;
    let mut cache = automaton.create_cache();
    let start = automaton.start_state_forward(&mut cache, &Input::new("").anchored(Anchored::Yes)).ok()?;
    let (mut matching, mut prefixes) = (Vec::new(), vec![(start, String::new())]);
    for _ in 0..LONGEST_SAMPLE {
        let mut counts = HashMap::new();
        for (state, prefix) in std::mem::take(&mut prefixes) {
            for &byte in alphabet {
                let next = automaton.next_state(&mut cache, state, byte).ok()?;
                let count: &mut usize = counts.entry(next).or_default();
                if next.is_dead() || *count == SAMPLES_PER_STATE {
                    continue;
                }
                *count += 1;
                let text = format!("{prefix}{}", char::from(byte));
                if automaton.next_eoi_state(&mut cache, next).ok()?.is_match() {
                    matching.push(text.clone());
                }
                prefixes.push((next, text));
            }
        }
    }
    Some(matching)
}
