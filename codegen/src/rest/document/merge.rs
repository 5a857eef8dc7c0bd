//! Merges the documents of one run.

use serde_json::{Value, json};

use super::step;

/// Files of one service each repeat what they share, and some leave out what they do not use. So the
/// result has what either has, and requires what both require. An error is the place of a conflict.
pub(super) fn merge(into: &mut Value, from: &Value, place: &str) -> Result<(), String> {
    let key = place.rsplit('/').next().unwrap_or_default();
    match (into, from) {
        (into @ Value::Null, _) => *into = from.clone(),
        (Value::Object(into), Value::Object(from)) => {
            if from.get("properties").is_some_and(Value::is_object) && key != "properties" {
                let theirs = from.get("required").and_then(Value::as_array).map_or(&[][..], Vec::as_slice);
                if let Value::Array(ours) = into.entry("required").or_insert(json!([])) {
                    ours.retain(|name| theirs.contains(name));
                }
            }
            for (name, value) in from {
                merge(into.entry(name).or_insert(Value::Null), value, &format!("{place}/{}", step(name)))?;
            }
        }
        (Value::Array(_), _) if key == "required" => {}
        (Value::Array(into), Value::Array(from)) => {
            let same = |a: &Value, b: &Value| {
                a == b || (a.get("name").is_some() && (&a["name"], &a["in"]) == (&b["name"], &b["in"]))
            };
            let new: Vec<_> =
                from.iter().filter(|item| !into.iter().any(|old| same(old, item))).cloned().collect();
            into.extend(new);
        }
        (Value::String(ours), Value::String(theirs))
            if ours != theirs
                && ["type", "$ref", "operationId"].contains(&key)
                && !place.contains("/example") =>
        {
            return Err(place.to_owned());
        }
        _ => {}
    }
    Ok(())
}
