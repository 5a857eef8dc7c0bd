//! Which components travel in requests, and which in replies.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::document::{Document, METHODS};
use super::schema::{Flat, component};

/// The ways in which a schema is known to travel. One that no operation uses may go either way.
#[derive(Clone, Copy, Default)]
pub(super) struct Travel {
    in_requests: bool,
    in_replies: bool,
}

impl Travel {
    pub(super) const REQUEST: Self = Self { in_requests: true, in_replies: false };
    pub(super) const REPLY: Self = Self { in_requests: false, in_replies: true };

    /// Whether a required property can be absent even so: requests leave out `readOnly` ones, and replies
    /// leave out `writeOnly` ones.
    pub(super) fn may_omit(self, property: &Flat) -> bool {
        (property.get("readOnly") == true && (self.in_requests || !self.in_replies))
            || (property.get("writeOnly") == true && (self.in_replies || !self.in_requests))
    }
}

/// Every object inside these values, and inside whatever they refer to.
fn objects<'a>(document: &'a Document, mut pending: Vec<&'a Value>) -> Vec<&'a Value> {
    let (mut found, mut followed) = (Vec::new(), BTreeSet::new());
    while let Some(value) = pending.pop() {
        pending.extend(value.as_array().into_iter().flatten());
        let Some(members) = value.as_object() else { continue };
        pending.extend(members.values());
        let reference = value["$ref"].as_str().filter(|reference| followed.insert(*reference));
        pending.extend(reference.and_then(|reference| document.target(reference)));
        found.push(value);
    }
    found
}

/// How each component travels, by its name.
pub(super) fn travels(document: &Document) -> BTreeMap<&str, Travel> {
    let items = document.merged["paths"].as_object().into_iter().flatten();
    let items = items.filter_map(|(_, item)| document.resolve(item, "").ok());
    let operations: Vec<_> =
        items.flat_map(|item| METHODS.map(|method| &item[method]).into_iter().chain([item])).collect();
    let reached = |keys: &[&str]| {
        let roots = operations.iter().flat_map(|operation| keys.iter().map(|key| &operation[*key])).collect();
        objects(document, roots).into_iter().filter_map(component)
    };
    let mut travels = BTreeMap::<_, Travel>::new();
    reached(&["parameters", "requestBody"])
        .for_each(|name| travels.entry(name).or_default().in_requests = true);
    reached(&["responses"]).for_each(|name| travels.entry(name).or_default().in_replies = true);
    travels
}
