//! An index into a JSON text: twelve bytes a value, with strings and numbers decoded only when compared.

use std::borrow::Cow;

use crate::filter::budget::{Bounded, OverBudget};

/// A value's place in the index. An object's children are its names and values in turn.
pub(super) type NodeId = u32;

pub(super) const ROOT: NodeId = 0;

struct Node {
    start: u32,
    end: u32,
    /// The first node that is not inside this one.
    after: NodeId,
}

pub(in crate::filter) struct Document<'a> {
    text: &'a str,
    nodes: Vec<Node>,
}

impl<'a> Document<'a> {
    /// `None` when the text is not JSON.
    pub(in crate::filter) fn parse(text: &'a str, depth_limit: usize) -> Bounded<Option<Self>> {
        u32::try_from(text.len()).map_err(|_| OverBudget)?;
        if serde_json::from_str::<serde::de::IgnoredAny>(text).is_err() {
            return Ok(None);
        }
        let bytes = text.as_bytes();
        let mut nodes: Vec<Node> = Vec::new();
        let mut open = Vec::new();
        let mut at = 0;
        while let Some(&byte) = bytes.get(at) {
            let start = at;
            at += 1;
            match byte {
                b' ' | b'\t' | b'\r' | b'\n' | b',' | b':' => continue,
                b'}' | b']' => {
                    let after = nodes.len() as NodeId;
                    if let Some(index) = open.pop() {
                        let node: &mut Node = &mut nodes[index];
                        (node.end, node.after) = (at as u32, after);
                    }
                    continue;
                }
                b'{' | b'[' if open.len() >= depth_limit => return Err(OverBudget),
                b'{' | b'[' => open.push(nodes.len()),
                b'"' => {
                    while let Some(mark) = memchr::memchr2(b'"', b'\\', &bytes[at..]) {
                        at += mark + 1;
                        if bytes[at - 1] == b'"' {
                            break;
                        }
                        at += 1;
                    }
                }
                _ => {
                    at += bytes[at..]
                        .iter()
                        .take_while(|b| b.is_ascii_alphanumeric() || b"+-.".contains(b))
                        .count()
                }
            }
            nodes.push(Node { start: start as u32, end: at as u32, after: nodes.len() as NodeId + 1 });
        }
        Ok(Some(Self { text, nodes }))
    }

    /// The value as it is written.
    pub(super) fn source(&self, id: NodeId) -> &'a str {
        let node = &self.nodes[id as usize];
        &self.text[node.start as usize..node.end as usize]
    }

    pub(super) fn is_object(&self, id: NodeId) -> bool {
        self.source(id).starts_with('{')
    }

    pub(super) fn is_array(&self, id: NodeId) -> bool {
        self.source(id).starts_with('[')
    }

    /// The text of a string node. One with half a surrogate pair stays escaped.
    pub(super) fn string(&self, id: NodeId) -> Cow<'a, str> {
        let source = self.source(id);
        let inner = &source[1..source.len() - 1];
        if inner.contains('\\') {
            serde_json::from_str::<String>(source).map_or(inner.into(), Cow::Owned)
        } else {
            inner.into()
        }
    }

    /// The node and everything inside it, names included.
    pub(super) fn subtree(&self, id: NodeId) -> std::ops::Range<NodeId> {
        id..self.nodes[id as usize].after
    }

    /// An array's items or an object's values. A member's name is the node before its value.
    pub(super) fn children(&self, id: NodeId) -> impl Iterator<Item = NodeId> {
        let names = NodeId::from(self.is_object(id));
        let mut rest = id + 1..self.subtree(id).end;
        std::iter::from_fn(move || {
            let child = rest.next()? + names;
            rest.start = self.subtree(child).end;
            Some(child)
        })
    }
}
