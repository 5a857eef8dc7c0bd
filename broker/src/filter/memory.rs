//! Estimates of the memory that filters take, so that it can be counted before it is allocated.

use isbm_model::{Content, Filter};
use memchr::{memchr_iter, memchr3_iter, memmem};

use super::{FilterSet, Matcher};

/// What a compiled filter takes for each character of its expression that can start a node of the syntax tree.
const BYTES_PER_SIGN: usize = 192;
/// What each of a filter's texts takes beyond its characters.
const BYTES_PER_TEXT: usize = 64;

/// A node or an attribute of roxmltree's.
const BYTES_PER_XML_NODE: usize = 72;
/// An entry in the index of a JSON text, with the room that a growing list has to spare.
const BYTES_PER_JSON_VALUE: usize = 24;
/// Entities may expand to as many bytes as the budget has steps.
const EXPANSION: usize = 16;

/// Every text that the caller gave with the filter.
pub(super) fn texts(filter: &Filter) -> impl Iterator<Item = &str> {
    let namespaces = filter.namespaces().iter().flat_map(|(prefix, name)| [prefix, name]);
    let lists = filter.media_types().iter().chain(namespaces).map(String::as_str);
    [filter.language(), filter.language_version().unwrap_or_default(), filter.expression()]
        .into_iter()
        .chain(lists)
}

/// The filter as it was given and as it is compiled, but for its regular expressions.
pub(super) fn compiled_bytes(filter: &Filter) -> usize {
    let is_sign = |byte: &u8| byte.is_ascii() && !byte.is_ascii_alphabetic() && !b"_:'\")]".contains(byte);
    let signs = filter.expression().bytes().filter(is_sign).count();
    (signs + 1) * BYTES_PER_SIGN + texts(filter).map(|text| 2 * text.len() + BYTES_PER_TEXT).sum::<usize>()
}

/// What running these sets on the content takes: a decoded copy, and each kind of tree that they need.
pub(crate) fn parsed_bytes<'a>(content: &Content, sets: impl Iterator<Item = &'a FilterSet>) -> usize {
    let (mut needs_xml, mut needs_json) = (false, false);
    for filter in sets.flat_map(|set| &set.filters) {
        match filter.matcher {
            Matcher::AllowAll => {}
            Matcher::JsonPath(_) => needs_json = true,
            _ => needs_xml = true,
        }
    }
    // A parser gives up at once on a text that starts as another syntax does.
    let text = content.as_bytes();
    let first = text.iter().find(|byte| b"<{[".contains(byte));
    text.len()
        + match first {
            Some(b'<') if needs_xml => xml_bytes(text),
            Some(b'{' | b'[') if needs_json => {
                memchr3_iter(b',', b'{', b'[', text).count() * BYTES_PER_JSON_VALUE
                    + memchr_iter(b':', text).count() * BYTES_PER_JSON_VALUE
            }
            _ => 0,
        }
}

fn xml_bytes(text: &[u8]) -> usize {
    let nodes_at = |at: usize| {
        let (is_start_tag, follows_text) = (text.get(at + 1) != Some(&b'/'), !text[..at].ends_with(b">"));
        usize::from(is_start_tag) + usize::from(follows_text)
    };
    let nodes = memchr_iter(b'<', text).map(nodes_at).sum::<usize>() + memchr_iter(b'=', text).count();
    let entities = memmem::find(text, b"<!ENTITY").map_or(0, |_| EXPANSION * text.len());
    nodes * BYTES_PER_XML_NODE + entities
}
