//! Decides whether a `oneOf` can be a Rust enum. Any other union is carried verbatim, since reading a
//! value as the wrong choice would drop properties without a word.

use serde_json::Value;

use super::document::Document;
use super::schema::{Flat, Shape, flatten};
use super::settings::Settings;
use crate::error::Result;

/// Whether trying the choices in order always finds the one that was meant.
pub(super) fn is_distinct(
    document: &Document,
    settings: &Settings,
    union: &Flat,
    place: &str,
) -> Result<bool> {
    if union.list("oneOf").len() < 2 || union.0.contains_key("anyOf") || union.properties().next().is_some() {
        return Ok(false);
    }
    let mut choices: Vec<Flat> = Vec::new();
    for schema in union.list("oneOf") {
        let choice = flatten(document, schema, place)?;
        if reaches_any(document, schema, place)?
            || choices.iter().any(|earlier| !excludes(document, settings, earlier, &choice, place))
        {
            return Ok(false);
        }
        choices.push(choice);
    }
    Ok(true)
}

/// Whether `earlier` refuses every value of `later`.
fn excludes(document: &Document, settings: &Settings, earlier: &Flat, later: &Flat, place: &str) -> bool {
    let kind = |flat: &Flat| match flat.shape() {
        Shape::Enum => Shape::String,
        Shape::Integer => Shape::Number,
        // serde reads a list as a struct's fields in order.
        Shape::Map | Shape::List => Shape::Struct,
        shape => shape,
    };
    if (earlier.shape(), later.shape()) != (Shape::Struct, Shape::Struct) {
        return kind(earlier) != kind(later)
            || (earlier.shape() == Shape::List && later.shape() != Shape::List);
    }
    // A property that may be absent tells nothing.
    let may_be_absent = |schema| {
        let flat = flatten(document, schema, place);
        let says = |key| flat.as_ref().is_ok_and(|flat| flat.get(key) == true);
        settings.is_lossless() && (says("readOnly") || says("writeOnly") || says("nullable"))
    };
    earlier.properties().filter(|(name, ours)| earlier.requires(name) && !may_be_absent(ours)).any(
        |(name, ours)| match later.get("properties").get(name) {
            None => later.others().is_none() && ours["nullable"] != true,
            Some(theirs) => match (flatten(document, ours, place), flatten(document, theirs, place)) {
                (Ok(ours), Ok(theirs)) if (ours.shape(), theirs.shape()) == (Shape::Enum, Shape::Enum) => {
                    !ours.list("enum").iter().any(|value| theirs.list("enum").contains(value))
                }
                _ => false,
            },
        },
    )
}

/// Whether a schema holds a value that may be verbatim. serde buffers the choices of an enum and a
/// flattened map, and a buffer does not keep the source.
pub(super) fn reaches_any(document: &Document, schema: &Value, place: &str) -> Result<bool> {
    let (mut pending, mut seen) = (vec![schema.clone()], Vec::new());
    while let Some(schema) = pending.pop() {
        if seen.contains(&schema) {
            continue;
        }
        let flat = flatten(document, &schema, place)?;
        match flat.shape() {
            Shape::Any | Shape::Union => return Ok(true),
            Shape::List if flat.get("items").is_null() => return Ok(true),
            Shape::List => pending.push(flat.get("items").clone()),
            _ => {
                pending.extend(flat.properties().map(|(_, property)| property).chain(flat.others()).cloned())
            }
        }
        seen.push(schema);
    }
    Ok(false)
}
