//! Where a description holds schemas and other objects, as opposed to examples and extensions.
//!
//! An example may have a `$ref` or a `type` of its own, and a property may be called `example`, so a
//! walk must know what it is looking at.

use serde_json::Value;

use super::step;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Schema,
    /// Any other object of OpenAPI: the root, a path, an operation, a parameter and so on.
    Object,
}

/// What is directly inside a value, each with the rest of its JSON pointer.
pub(super) fn children(value: &mut Value, kind: Kind) -> Vec<(String, &mut Value, Kind)> {
    let mut found = Vec::new();
    for (key, value) in value.as_object_mut().into_iter().flatten() {
        let (inner, is_named) = match (kind, key.as_str()) {
            (Kind::Schema, "properties" | "patternProperties" | "dependentSchemas") => (Kind::Schema, true),
            (
                Kind::Schema,
                "items"
                | "prefixItems"
                | "additionalProperties"
                | "unevaluatedProperties"
                | "allOf"
                | "anyOf"
                | "oneOf",
            )
            | (Kind::Object, "schema") => (Kind::Schema, false),
            (Kind::Object, "schemas" | "definitions") => (Kind::Schema, true),
            (
                Kind::Object,
                "paths" | "pathItems" | "parameters" | "requestBodies" | "responses" | "headers" | "content",
            ) => (Kind::Object, true),
            (Kind::Object, "components" | "requestBody") => (Kind::Object, false),
            (Kind::Object, method) if super::METHODS.contains(&method) => (Kind::Object, false),
            _ => continue,
        };
        if value.is_array() {
            let items = value.as_array_mut().into_iter().flatten().enumerate();
            found.extend(items.map(|(index, item)| (format!("/{key}/{index}"), item, inner)));
        } else if is_named && value.get("$ref").is_none_or(|reference| !reference.is_string()) {
            let members = value.as_object_mut().into_iter().flatten();
            let members = members.filter(|(name, _)| !(key == "paths" && name.starts_with("x-")));
            found.extend(members.map(|(name, member)| (format!("/{key}/{}", step(name)), member, inner)));
        } else if !is_named {
            found.push((format!("/{key}"), value, inner));
        }
    }
    found
}

/// The collections of an object that are a `$ref` as a whole, as in `paths: {$ref: paths.yaml}`.
/// OpenAPI does not allow this, but tools do.
pub(super) fn referred_collections(value: &mut Value) -> impl Iterator<Item = (&String, &mut Value)> {
    let keys = [
        "paths",
        "components",
        "schemas",
        "definitions",
        "parameters",
        "responses",
        "requestBodies",
        "headers",
    ];
    (value.as_object_mut().into_iter().flatten())
        .filter(move |(key, value)| keys.contains(&key.as_str()) && value["$ref"].is_string())
}
