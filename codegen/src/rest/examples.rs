//! Finds the objects whose examples have properties that their schemas do not name.
//!
//! Descriptions often fall behind their servers. Such an example shows that the server sends more than the
//! schema says, so the object must keep what it does not know.

use std::collections::BTreeSet;

use serde_json::Value;

use super::document::Document;
use super::schema::{Flat, Shape, flatten};

/// Those objects, each known by the text of its `properties`.
#[derive(Default)]
pub(super) struct Incomplete(BTreeSet<String>);

impl Incomplete {
    pub(super) fn find(document: &Document) -> Self {
        let (mut found, mut pending) = (Self::default(), vec![&document.merged]);
        while let Some(value) = pending.pop() {
            pending.extend(value.as_array().into_iter().flatten());
            let Some(members) = value.as_object() else { continue };
            pending.extend(
                members.iter().filter(|(key, _)| !key.starts_with("example")).map(|(_, member)| member),
            );
            // The examples stand beside a body's schema, or inside any schema.
            let schema = members.get("schema").filter(|schema| schema.is_object()).unwrap_or(value);
            let named = value["examples"].as_object().into_iter().flatten();
            let named = named.filter_map(|(_, example)| document.resolve(example, "").ok()?.get("value"));
            let listed = value["examples"].as_array().into_iter().flatten();
            for example in named.chain(listed).chain(members.get("example")) {
                found.compare(document, schema, example);
            }
        }
        found
    }

    pub(super) fn contains(&self, object: &Flat) -> bool {
        !self.0.is_empty() && self.0.contains(&object.get("properties").to_string())
    }

    fn compare(&mut self, document: &Document, schema: &Value, example: &Value) {
        if !schema.is_object() || !(example.is_object() || example.is_array()) {
            return;
        }
        let Ok(flat) = flatten(document, schema, "") else { return };
        match (flat.shape(), example) {
            (Shape::List, Value::Array(items)) => {
                items.iter().for_each(|item| self.compare(document, flat.get("items"), item))
            }
            // An example without a required property is not of this schema.
            (Shape::Struct | Shape::Map, Value::Object(members))
                if flat.properties().all(|(name, _)| !flat.requires(name) || members.contains_key(name)) =>
            {
                for (name, member) in members {
                    match flat.get("properties").get(name).or(flat.others()) {
                        Some(schema) => self.compare(document, schema, member),
                        None => _ = self.0.insert(flat.get("properties").to_string()),
                    }
                }
            }
            _ => {}
        }
    }
}
