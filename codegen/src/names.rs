//! Rust names for the names in a description.

use std::collections::BTreeSet;

use heck::{ToSnakeCase, ToUpperCamelCase};
use proc_macro2::{Ident, Span};

const KEYWORDS: &[&str] = &[
    "abstract", "as", "async", "await", "become", "box", "break", "const", "continue", "do", "dyn", "else",
    "enum", "extern", "false", "final", "fn", "for", "gen", "if", "impl", "in", "let", "loop", "macro",
    "match", "mod", "move", "mut", "override", "priv", "pub", "ref", "return", "static", "struct", "trait",
    "true", "try", "type", "typeof", "unsafe", "unsized", "use", "virtual", "where", "while", "yield",
];

/// Keywords that cannot be written as `r#name`.
const RESERVED: &[&str] = &["crate", "self", "Self", "super"];

/// `ChannelURI` as `ChannelUri`: for types and variants.
pub(crate) fn pascal(name: &str) -> String {
    legal(spelled(name).to_upper_camel_case(), "Value")
}

/// `ChannelURI` as `channel_uri`: for fields, methods and modules.
pub(crate) fn snake(name: &str) -> String {
    legal(spelled(name).to_snake_case(), "value_")
}

/// The identifier for a name from [`pascal`] or [`snake`], raw where it is a keyword.
pub(crate) fn ident(name: &str) -> Ident {
    if KEYWORDS.contains(&name) {
        Ident::new_raw(name, Span::call_site())
    } else {
        Ident::new(name, Span::call_site())
    }
}

/// Keeps to ASCII, since rustc warns of many other identifiers and refuses them as file names.
fn spelled(name: &str) -> String {
    let mut out = String::new();
    for c in name.chars() {
        match c {
            _ if c.is_ascii() => out.push(c),
            _ if c.is_alphanumeric() => out.push_str(&format!("_u{:x}_", u32::from(c))),
            _ => out.push('_'),
        }
    }
    out
}

fn legal(name: String, prefix: &str) -> String {
    match name.chars().next() {
        None => prefix.trim_end_matches('_').to_owned(),
        Some('0'..='9') => format!("{prefix}{name}"),
        _ if RESERVED.contains(&name.as_str()) => format!("{name}_"),
        _ => name,
    }
}

/// The names taken in one Rust namespace.
#[derive(Debug, Default, Clone)]
pub(crate) struct Scope(BTreeSet<String>);

impl Scope {
    pub(crate) fn reserving(names: &[&str]) -> Self {
        Self(names.iter().map(|&name| name.to_owned()).collect())
    }

    /// Takes the name, with a number after it if it is taken already.
    pub(crate) fn claim(&mut self, name: &str) -> String {
        self.claim_first(&[name])
    }

    /// Takes the first of these names that is free, or else the first with a number after it.
    pub(crate) fn claim_first(&mut self, names: &[impl AsRef<str>]) -> String {
        let stem = names.first().map_or("Value", |name| name.as_ref().trim_end_matches('_'));
        let wanted = names.iter().map(|name| name.as_ref().to_owned());
        let numbered = (2..).map(|n: u32| format!("{stem}{n}"));
        wanted.chain(numbered).find(|name| self.0.insert(name.clone())).unwrap_or_default()
    }
}
