//! A value taken apart, for the writers of parameters and forms, which choose a spelling by its shape.

use std::fmt::Display;

use serde::Serialize;
use serde::ser::Error;

use super::binary::BLOB;
use super::error::EncodeError;
use super::json_write::JsonSink;
use super::walk::{self, Sink, Written};
use crate::rest::Blob;

pub(in crate::rest) enum Node {
    Null,
    /// The JSON source of a number, a boolean or a `Verbatim`.
    Source(String),
    Text(String),
    Blob(Blob),
    List(Vec<Node>),
    Object(Vec<(String, Node)>),
}

impl Node {
    pub(in crate::rest) fn of(value: &impl Serialize) -> Result<Self, EncodeError> {
        walk::write(value, TreeSink::default())
    }

    /// A string as it is, and any other value as JSON.
    pub(in crate::rest) fn into_text(self) -> Result<String, EncodeError> {
        match self {
            Self::Text(text) | Self::Source(text) => Ok(text),
            Self::Null => Err(EncodeError::custom("null can be sent only in JSON")),
            other => other.to_json(),
        }
    }

    pub(in crate::rest) fn to_json(&self) -> Result<String, EncodeError> {
        let mut sink = JsonSink::default();
        self.write(&mut sink)?;
        String::from_utf8(sink.finish()).map_err(EncodeError::custom)
    }

    fn write(&self, sink: &mut JsonSink) -> Written {
        match self {
            Self::Null => sink.json(b"null"),
            Self::Source(source) => sink.json(source.as_bytes()),
            Self::Text(text) => sink.string(text),
            Self::Blob(blob) => sink.base64(&blob.bytes),
            Self::List(items) => {
                sink.open_list()?;
                items.iter().try_for_each(|item| item.write(sink))?;
                sink.close_list()
            }
            Self::Object(properties) => {
                sink.open_object("")?;
                properties
                    .iter()
                    .try_for_each(|(name, value)| sink.key(name).and_then(|()| value.write(sink)))?;
                sink.close_object()
            }
        }
    }
}

#[derive(Default)]
struct TreeSink {
    /// The lists, objects and blob that are being filled, each with the name of its next property.
    open: Vec<(Node, String)>,
    root: Option<Node>,
}

impl TreeSink {
    fn add(&mut self, node: Node) -> Written {
        match (self.open.last_mut(), node) {
            (Some((Node::List(items), _)), node) => items.push(node),
            (Some((Node::Object(properties), name)), node) => properties.push((std::mem::take(name), node)),
            (Some((Node::Blob(blob), name)), Node::Text(text)) if name == "file_name" => {
                blob.file_name = Some(text)
            }
            (Some((Node::Blob(blob), _)), Node::Text(text)) => blob.media_type = Some(text),
            (Some(_), _) => {}
            (None, node) => self.root = Some(node),
        }
        Ok(())
    }

    fn open(&mut self, node: Node) -> Written {
        self.open.push((node, String::new()));
        Ok(())
    }

    fn close(&mut self) -> Written {
        self.open.pop().map_or(Ok(()), |(node, _)| self.add(node))
    }
}

impl Sink for TreeSink {
    type Output = Node;

    fn null(&mut self) -> Written {
        self.add(Node::Null)
    }

    fn literal(&mut self, value: &dyn Display) -> Written {
        self.add(Node::Source(value.to_string()))
    }

    fn string(&mut self, text: &str) -> Written {
        self.add(Node::Text(text.to_owned()))
    }

    fn base64(&mut self, bytes: &[u8]) -> Written {
        use base64::prelude::{BASE64_STANDARD, Engine};
        match self.open.last_mut() {
            Some((Node::Blob(blob), _)) => blob.bytes = bytes.to_vec().into(),
            _ => return self.add(Node::Text(BASE64_STANDARD.encode(bytes))),
        }
        Ok(())
    }

    fn json(&mut self, source: &[u8]) -> Written {
        self.add(Node::Source(str::from_utf8(source).map_err(EncodeError::custom)?.to_owned()))
    }

    fn open_object(&mut self, type_name: &'static str) -> Written {
        self.open(if type_name == BLOB { Node::Blob(Blob::default()) } else { Node::Object(Vec::new()) })
    }

    fn key(&mut self, name: &str) -> Written {
        if let Some((_, next)) = self.open.last_mut() {
            name.clone_into(next);
        }
        Ok(())
    }

    fn close_object(&mut self) -> Written {
        self.close()
    }

    fn open_list(&mut self) -> Written {
        self.open(Node::List(Vec::new()))
    }

    fn close_list(&mut self) -> Written {
        self.close()
    }

    fn finish(self) -> Node {
        self.root.unwrap_or(Node::Null)
    }
}
