//! Rewrites the schemas of OpenAPI 3.1, Swagger 2 and plain JSON Schema as those of OpenAPI 3.0.
//!
//! What 3.0 cannot say becomes something that allows more, never less, so no valid value is refused.

use serde_json::{Map, Value, json};

use super::structure::{Kind, children};

/// Rewrites every schema in a value.
pub(super) fn to_openapi_30(value: &mut Value, kind: Kind) {
    if kind == Kind::Schema {
        if value.is_boolean() {
            *value = json!({});
        }
        if let Some(schema) = value.as_object_mut() {
            rewrite(schema);
        }
    }
    for (place, child, kind) in children(value, kind) {
        if !(child.is_boolean() && place.ends_with("Properties") && place.rfind('/') == Some(0)) {
            to_openapi_30(child, kind);
        }
    }
}

fn rewrite(schema: &mut Map<String, Value>) {
    if let Some(value) = schema.remove("const") {
        schema.insert("enum".into(), json!([value]));
    }
    let lists_null =
        schema.get("enum").and_then(Value::as_array).is_some_and(|all| all.contains(&Value::Null));
    if lists_null || schema.remove("x-nullable") == Some(true.into()) {
        schema.insert("nullable".into(), true.into());
    }
    if let Some(Value::String(property)) = schema.get("discriminator") {
        schema.insert("discriminator".into(), json!({"propertyName": property}));
    }
    for (exclusive, bound) in [("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum")] {
        if let Some(number) = schema.get(exclusive).filter(|value| value.is_number()).cloned() {
            schema.extend([(bound.into(), number), (exclusive.into(), true.into())]);
        }
    }
    choices(schema);
    types(schema);
    if schema.contains_key("prefixItems") || schema.get("items").is_some_and(Value::is_array) {
        schema.insert("items".into(), json!({}));
    }
    // Each of these can describe properties that `properties` does not name.
    if ["patternProperties", "dependentSchemas", "then", "else"].iter().any(|key| schema.contains_key(*key)) {
        schema.insert("additionalProperties".into(), true.into());
    } else if let Some(others) = schema.remove("unevaluatedProperties") {
        schema.entry("additionalProperties").or_insert(others);
    }
    // In 3.0, whatever stands beside a `$ref` is ignored.
    let matter = [
        "properties",
        "additionalProperties",
        "nullable",
        "readOnly",
        "writeOnly",
        "allOf",
        "anyOf",
        "oneOf",
    ];
    if matter.iter().any(|key| schema.contains_key(*key))
        && let Some(reference) = schema.remove("$ref")
    {
        add_part(schema, json!({"$ref": reference}));
    }
}

fn add_part(schema: &mut Map<String, Value>, part: Value) {
    if let Value::Array(parts) = schema.entry("allOf").or_insert(json!([])) {
        parts.insert(0, part);
    }
}

/// A choice of `null` becomes `nullable`, and a choice among constants becomes an enum.
fn choices(schema: &mut Map<String, Value>) {
    for key in ["anyOf", "oneOf"] {
        let Some(Value::Array(mut choices)) = schema.remove(key) else { continue };
        let count = choices.len();
        choices.retain(|choice| choice["type"] != "null" && choice["type"] != json!(["null"]));
        if choices.len() < count {
            schema.insert("nullable".into(), true.into());
        }
        if !choices.is_empty() && choices.iter().all(|choice| choice["const"].is_string()) {
            schema.insert("enum".into(), choices.iter().map(|choice| choice["const"].clone()).collect());
        } else if choices.len() == 1 {
            add_part(schema, choices.remove(0));
        } else {
            schema.insert(key.into(), choices.into());
        }
    }
}

fn types(schema: &mut Map<String, Value>) {
    let mut types = match schema.remove("type") {
        Some(Value::Array(types)) => types,
        one => Vec::from_iter(one),
    };
    if types.contains(&"null".into()) {
        types.retain(|name| name != "null");
        schema.insert("nullable".into(), true.into());
    }
    let is_bytes = schema.contains_key("contentMediaType") && !schema.contains_key("contentEncoding");
    match &types[..] {
        [only] if only == "file" || (only == "string" && is_bytes) => {
            schema.extend([("type".into(), "string".into()), ("format".into(), "binary".into())]);
        }
        [] => {}
        [only] => _ = schema.insert("type".into(), only.clone()),
        several if several.iter().all(|name| name != "object" && name != "array") => {
            let choices = several.iter().map(|name| json!({"type": name})).collect();
            schema.entry("oneOf").or_insert(choices);
        }
        _ => _ = schema.entry("anyOf").or_insert(json!([{}])),
    }
}
