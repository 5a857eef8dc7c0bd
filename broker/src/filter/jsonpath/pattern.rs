//! Regular expressions in filters. Matching one is charged to the budget by the byte.

use regex_automata::meta::Regex;
use regex_syntax::hir::{Hir, HirKind};

use crate::filter::budget::{Bounded, Budget};

const COMPILED_BYTES: usize = 256 << 10;
/// The most that a pattern's lazy DFA grows to. A pattern that needs more is matched by a slower engine.
const CACHE_BYTES: usize = 16 << 10;
const POSITIONS_PER_STEP: usize = 16;
const MAX_PATTERNS: usize = 32;
const MAX_SOURCE_BYTES: usize = 4096;

/// Counts one session's regular expressions against their limits. Compiling one takes time, and keeping it
/// takes memory.
#[derive(Default)]
pub(in crate::filter) struct PatternQuota {
    patterns: usize,
    bytes: usize,
    memory_bytes: usize,
}

impl PatternQuota {
    /// What the patterns take, each with the caches of one search forward and one backward.
    pub(in crate::filter) fn memory_bytes(&self) -> usize {
        self.memory_bytes
    }

    pub(super) fn count_compiled(&mut self, pattern: &Pattern) {
        self.memory_bytes += 2 * (pattern.regex.memory_usage() + CACHE_BYTES);
    }

    pub(super) fn take(&mut self, source: &str) -> Result<(), String> {
        self.patterns += 1;
        self.bytes += source.len();
        if self.patterns > MAX_PATTERNS || self.bytes > MAX_SOURCE_BYTES {
            return Err(format!(
                "the limit is {MAX_PATTERNS} regular expressions a session, of {MAX_SOURCE_BYTES} bytes in all"
            ));
        }
        Ok(())
    }
}

#[derive(Debug)]
pub(super) struct Pattern {
    regex: Regex,
    /// Matching never backtracks, but at worst it tries each position of the pattern on each byte.
    steps_per_byte: usize,
}

impl Pattern {
    /// `flags` are those after a `/…/`. The error is its cause in words.
    pub(super) fn new(source: &str, flags: &str, whole: bool) -> Result<Self, String> {
        if let Some(flag) = flags.chars().find(|flag| !"imsxuUd".contains(*flag)) {
            return Err(format!("`{flag}` is not a flag of a regular expression; use i, m, s or x"));
        }
        let on = |flag| flags.contains(flag);
        let tree = regex_syntax::ParserBuilder::new()
            .case_insensitive(on('i'))
            .multi_line(on('m'))
            .dot_matches_new_line(on('s'))
            .ignore_whitespace(on('x'))
            .crlf(!on('d'))
            .nest_limit(32)
            .build()
            .parse(&if on('U') { source.to_owned() } else { with_ascii_classes(source) })
            .map_err(|error| match error {
                regex_syntax::Error::Parse(error) => format!("bad regular expression: {}", error.kind()),
                regex_syntax::Error::Translate(error) => format!("bad regular expression: {}", error.kind()),
                _ => "bad regular expression".to_owned(),
            })?;
        let source = if whole { format!(r"\A(?:{tree})\z") } else { tree.to_string() };
        // The backtracker would keep a table of 256 KiB with each pattern.
        let config = Regex::config()
            .nfa_size_limit(Some(COMPILED_BYTES))
            .hybrid_cache_capacity(CACHE_BYTES)
            .backtrack(false);
        let regex = Regex::builder().configure(config).build(&source);
        let regex = regex.map_err(|_| "the regular expression is too large; use smaller repeat counts")?;
        Ok(Self { regex, steps_per_byte: 1 + positions(&tree) / POSITIONS_PER_STEP })
    }

    pub(super) fn matches(&self, text: &str, budget: &Budget) -> Bounded<bool> {
        budget.spend((text.len() + 1).saturating_mul(self.steps_per_byte))?;
        Ok(self.regex.is_match(text))
    }
}

/// In Java `\d`, `\s` and `\w` are ASCII, which also keeps a repeated one small.
fn with_ascii_classes(source: &str) -> String {
    let mut out = String::with_capacity(source.len());
    let mut chars = source.chars();
    while let Some(c) = chars.next() {
        if c != '\\' {
            out.push(c);
            continue;
        }
        match chars.next() {
            Some('d') => out.push_str("[0-9]"),
            Some('D') => out.push_str("[^0-9]"),
            Some('s') => out.push_str("[[:space:]]"),
            Some('S') => out.push_str("[[:^space:]]"),
            Some('w') => out.push_str("[[:word:]]"),
            Some('W') => out.push_str("[[:^word:]]"),
            // Java reads these two as themselves; the regex crate would read word boundaries.
            Some(c @ ('<' | '>')) => out.push(c),
            other => out.extend(std::iter::once('\\').chain(other)),
        }
    }
    out
}

fn positions(tree: &Hir) -> usize {
    match tree.kind() {
        HirKind::Repetition(repeat) => {
            positions(&repeat.sub).saturating_mul(repeat.max.unwrap_or(repeat.min).max(1) as usize)
        }
        HirKind::Capture(group) => positions(&group.sub),
        HirKind::Concat(parts) | HirKind::Alternation(parts) => {
            parts.iter().map(positions).fold(0, usize::saturating_add)
        }
        HirKind::Literal(literal) => literal.0.len(),
        HirKind::Empty | HirKind::Class(_) | HirKind::Look(_) => 1,
    }
}
