//! A description's prose as rustdoc that raises no warning and runs no doctest.

use proc_macro2::TokenStream;
use quote::quote;

const WIDTH: usize = 92;

/// Doc attributes for text from a description, which may hold anything.
pub(crate) fn prose(text: &str) -> TokenStream {
    markdown(&escape(text))
}

/// Doc attributes for Markdown paragraphs that the generator wrote.
pub(crate) fn markdown(text: &str) -> TokenStream {
    let mut lines: Vec<String> = Vec::new();
    for paragraph in text.split("\n\n").filter(|p| !p.trim().is_empty()) {
        if !lines.is_empty() {
            lines.push(String::new());
        }
        let mut line = String::new();
        for word in paragraph.split_whitespace() {
            if line.len() + word.len() >= WIDTH && !line.is_empty() && !starts_block(word) {
                lines.push(std::mem::take(&mut line));
            }
            line.push(' ');
            line.push_str(word);
        }
        lines.push(line);
    }
    quote!(#(#[doc = #lines])*)
}

/// Whether Markdown would read this word as a list item or heading at the start of a line.
fn starts_block(word: &str) -> bool {
    let numbered = word.strip_suffix(['.', ')']).is_some_and(|n| n.bytes().all(|b| b.is_ascii_digit()));
    numbered || word.starts_with(['-', '+', '*', '#', '=', '>', '|', ':'])
}

/// Plain text as Markdown. A short `code span` stays one.
pub(crate) fn escape(text: &str) -> String {
    let lines: Vec<&str> = text.lines().map(str::trim).collect();
    let paragraphs = lines.split(|line| line.is_empty()).filter(|lines| !lines.is_empty());
    let paragraphs = paragraphs.map(|lines| {
        lines.iter().flat_map(|line| line.split_whitespace()).map(escape_word).collect::<Vec<_>>().join(" ")
    });
    paragraphs.collect::<Vec<_>>().join("\n\n")
}

fn escape_word(word: &str) -> String {
    // Direction marks in a comment are a compiler error.
    let word = word.replace(
        |c: char| c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}'),
        "",
    );
    if let [before, code, after] = word.split('`').collect::<Vec<_>>()[..]
        && !code.is_empty()
    {
        return format!("{}`{code}`{}", escape_word(before), escape_word(after));
    }
    if word.contains("://") {
        let url = word.trim_end_matches(['.', ',', ';', ')']);
        return format!("`{}`{}", url.replace('`', ""), &word[url.len()..]);
    }
    let mut out = String::new();
    for c in word.chars() {
        if matches!(c, '[' | ']' | '<' | '>' | '`' | '*' | '\\' | '~' | '#' | '|') {
            out.push('\\');
        }
        out.push(c);
    }
    out
}
