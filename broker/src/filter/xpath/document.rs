//! Parses an XML payload, after checking that the parse fits the budget.
//!
//! Three things can make roxmltree slow: it takes quadratic time in one element's attributes, it copies every
//! inherited namespace declaration for each element that adds one, and it expands entities. A quick pass over
//! the tags first estimates the cost of all three.

use memchr::{memchr, memchr3, memmem};

use crate::filter::budget::{Bounded, Budget, OverBudget};

/// The parser's inner loops compare names, which is cheaper than a step of evaluation.
const COMPARISONS_PER_STEP: usize = 4;
/// roxmltree follows at most this many entity references from one in the document.
const NESTED_REFERENCES: usize = 256;

pub(in crate::filter) struct Document<'input> {
    pub(super) tree: roxmltree::Document<'input>,
}

impl<'input> Document<'input> {
    /// `None` when the text is not well-formed XML.
    pub(in crate::filter) fn parse(text: &'input str, depth_limit: usize) -> Bounded<Option<Self>> {
        if price(text.as_bytes(), depth_limit)?.is_none() {
            return Ok(None);
        }
        let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
        match roxmltree::Document::parse_with_options(text, options) {
            Ok(tree) => Ok(Some(Self { tree })),
            Err(error) if may_be_well_formed(text, &error) => Err(OverBudget),
            Err(_) => Ok(None),
        }
    }
}

/// Whether the error may be the parser's shortcoming, and not the document's. A filter then has no answer.
fn may_be_well_formed(text: &str, error: &roxmltree::Error) -> bool {
    use roxmltree::Error::*;
    match error {
        // The last is also what it calls entities that are nested more than ten deep.
        NodesLimitReached | AttributesLimitReached | NamespacesLimitReached | EntityReferenceLoop(_) => true,
        // A DTD can declare entities and prefixes in ways that the parser does not follow, such as in another file.
        UnknownEntityReference(..) | UnknownNamespace(..) | UnknownToken(_) => text.contains("<!DOCTYPE"),
        _ => false,
    }
}

/// `None` when some markup never ends.
fn price(text: &[u8], depth_limit: usize) -> Bounded<Option<()>> {
    let budget = Budget::for_message(text.len());
    // For each open element, the declarations in scope.
    let mut scopes: Vec<usize> = Vec::new();
    let mut entities = Entities::default();
    let mut rest = text;
    while let Some(open) = memchr(b'<', rest) {
        rest = &rest[open + 1..];
        let past = |end: &[u8]| memmem::find(rest, end).map(|at| at + end.len());
        let length = match rest {
            [b'/', ..] => {
                scopes.pop();
                Some(1)
            }
            [b'?', ..] => past(b"?>"),
            [b'!', b'-', b'-', ..] => memmem::find(&rest[3..], b"-->").map(|at| at + 6),
            [b'!', b'[', ..] => past(b"]]>"),
            [b'!', ..] => declaration_length(rest).inspect(|&length| entities.declare(&rest[..length])),
            _ => match Tag::read(rest) {
                Some(tag) => {
                    if scopes.len() >= depth_limit {
                        return Err(OverBudget);
                    }
                    let in_scope = scopes.last().unwrap_or(&0) + tag.declarations;
                    let comparisons = (tag.attributes + 1).saturating_mul(tag.attributes + in_scope);
                    budget.spend(comparisons / COMPARISONS_PER_STEP)?;
                    budget.spend(if tag.declarations > 0 { in_scope } else { 0 })?;
                    if !tag.empty {
                        scopes.push(in_scope);
                    }
                    Some(tag.length)
                }
                None => None,
            },
        };
        let Some(length) = length else { return Ok(None) };
        rest = &rest[length..];
    }
    budget.spend(entities.price(text))?;
    Ok(Some(()))
}

struct Tag {
    length: usize,
    attributes: usize,
    declarations: usize,
    empty: bool,
}

impl Tag {
    fn read(text: &[u8]) -> Option<Self> {
        let (mut at, mut attributes, mut declarations) = (0, 0, 0);
        loop {
            let mark = at + memchr3(b'>', b'"', b'\'', &text[at..])?;
            if text[mark] == b'>' {
                return Some(Self {
                    length: mark + 1,
                    attributes,
                    declarations,
                    empty: text[..mark].ends_with(b"/"),
                });
            }
            attributes += 1;
            declarations += usize::from(text[at..mark].windows(5).any(|word| word == b"xmlns"));
            at = mark + 2 + memchr(text[mark], &text[mark + 1..])?;
        }
    }
}

/// The length of a DOCTYPE up to its internal subset, or of one declaration in that.
fn declaration_length(text: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        at += match *text.get(at)? {
            b'>' | b'[' => return Some(at + 1),
            quote @ (b'"' | b'\'') => 2 + memchr(quote, &text[at + 1..])?,
            _ => 1,
        };
    }
}

#[derive(Default)]
struct Entities {
    count: usize,
    longest: usize,
    nested: bool,
    markup: bool,
}

impl Entities {
    fn declare(&mut self, declaration: &[u8]) {
        if declaration.starts_with(b"!ENTITY") {
            self.count += 1;
            self.longest = self.longest.max(declaration.len());
            self.nested |= declaration.windows(2).any(|pair| pair[0] == b'&' && pair[1] != b'#');
            self.markup |= declaration.contains(&b'<');
        }
    }

    /// An upper bound on the cost of expanding the entities. Tags inside entities were not examined, so each
    /// of their bytes is charged as if it were compared with every attribute in the document.
    fn price(&self, text: &[u8]) -> usize {
        if self.count == 0 {
            return 0;
        }
        let occurrences = |byte| memchr::memchr_iter(byte, text).count();
        occurrences(b'&')
            .saturating_mul(self.longest + self.count)
            .saturating_mul(if self.nested { NESTED_REFERENCES } else { 1 })
            .saturating_mul(if self.markup { occurrences(b'=') + 1 } else { 1 })
    }
}
