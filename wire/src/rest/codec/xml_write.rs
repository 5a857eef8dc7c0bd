//! Writes OpenAPI's default XML form, or the [layout](super::xml_layout) that a struct asks for.
//!
//! OpenAPI gives no name to a list that is a whole body. Here it is `List`, and each item is named after
//! its schema.

use std::fmt::Display;

use serde::ser::Error;

use super::error::{EncodeError, safe_to_quote};
use super::walk::{Sink, Written};
use super::xml_layout::{Layout, Position};
use crate::xml::can_hold;

#[derive(Default)]
pub(super) struct XmlSink {
    out: String,
    open: Vec<Open>,
}

enum Open {
    /// With the name of the property that is being written.
    Object {
        element: String,
        property: String,
        position: Option<Position>,
        layout: Layout,
        /// Where its next attribute goes.
        tag_end: usize,
    },
    /// A property's list inside an element of its own, with the name of its items.
    Wrapper(String, &'static str),
    /// A property's list, which has no element of its own.
    Repeating(String),
    List(String),
}

/// Within ASCII, which every XML parser agrees on.
fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
}

impl XmlSink {
    /// The name of the next value's element.
    fn name(&self, by_type: &str) -> String {
        match self.open.last() {
            Some(Open::Object { property: name, .. } | Open::Repeating(name)) => name.clone(),
            Some(Open::Wrapper(_, item)) => (*item).to_owned(),
            _ if is_name(by_type) => by_type.to_owned(),
            _ => "Value".to_owned(),
        }
    }

    fn start(&mut self, by_type: &str) -> String {
        let name = self.name(by_type);
        if self.out.is_empty() {
            self.out.push_str("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n");
        }
        self.out.extend(["<", &name, ">"]);
        name
    }

    fn close(&mut self) -> Written {
        if let Some(Open::Object { element, .. } | Open::List(element) | Open::Wrapper(element, _)) =
            self.open.pop()
        {
            self.out.extend(["</", &element, ">"]);
        }
        Ok(())
    }
}

impl Sink for XmlSink {
    type Output = Vec<u8>;

    fn null(&mut self) -> Written {
        if !matches!(
            self.open.last(),
            None | Some(Open::Object { position: Some(Position::Attribute(_)), .. })
        ) {
            let name = self.name("Value");
            self.out.extend([
                "<",
                &name,
                r#" xsi:nil="true" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"/>"#,
            ]);
        }
        Ok(())
    }

    fn literal(&mut self, value: &dyn Display) -> Written {
        self.string(&value.to_string())
    }

    fn string(&mut self, text: &str) -> Written {
        if !can_hold(text) {
            let name = self.name("Value");
            return Err(EncodeError::custom(format_args!("{name} holds a character that XML cannot")));
        }
        if let Some(Open::Object { position: Some(Position::Attribute(name)), tag_end, .. }) =
            self.open.last_mut()
        {
            // In an attribute, these would be read as spaces.
            let value = quick_xml::escape::escape(text)
                .replace('\t', "&#9;")
                .replace('\n', "&#10;")
                .replace('\r', "&#13;");
            let attribute = format!(" {name}=\"{value}\"");
            self.out.insert_str(*tag_end, &attribute);
            *tag_end += attribute.len();
            return Ok(());
        }
        let name = self.start("Value");
        // A bare carriage return would be read as a line feed.
        self.out.push_str(&quick_xml::escape::partial_escape(text).replace('\r', "&#13;"));
        self.out.extend(["</", &name, ">"]);
        Ok(())
    }

    /// As text, which loses nothing.
    fn json(&mut self, source: &[u8]) -> Written {
        self.string(str::from_utf8(source).map_err(EncodeError::custom)?)
    }

    fn open_object(&mut self, type_name: &'static str) -> Written {
        let layout = Layout(type_name);
        let element = self.start(layout.element());
        let tag_end = self.out.len() - 1;
        self.open.push(Open::Object { element, property: String::new(), position: None, layout, tag_end });
        Ok(())
    }

    fn key(&mut self, name: &str) -> Written {
        let Some(Open::Object { property, position, layout, .. }) = self.open.last_mut() else {
            return Ok(());
        };
        *position = layout.moved().find(|(moved, _)| *moved == name).map(|(_, position)| position);
        let name = match *position {
            Some(Position::Attribute(own) | Position::Element(own) | Position::Wrapped(own, _)) => own,
            None => name,
        };
        if !is_name(name) {
            return Err(EncodeError::custom(format_args!(
                "the property \"{}\" is no name for XML",
                safe_to_quote(name)
            )));
        }
        name.clone_into(property);
        Ok(())
    }

    fn close_object(&mut self) -> Written {
        self.close()
    }

    fn open_list(&mut self) -> Written {
        let list = match self.open.last() {
            Some(&Open::Object { position: Some(Position::Wrapped(_, item)), .. }) => {
                Open::Wrapper(self.start(""), item)
            }
            Some(Open::Object { property, .. }) => Open::Repeating(property.clone()),
            _ => Open::List(self.start("List")),
        };
        self.open.push(list);
        Ok(())
    }

    fn close_list(&mut self) -> Written {
        self.close()
    }

    fn finish(self) -> Vec<u8> {
        self.out.into_bytes()
    }
}
