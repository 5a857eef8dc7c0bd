//! What the `xml` keys of a schema ask for, and whether the runtime can do it.

use serde_json::Value;

use super::document::Document;
use super::schema::{Flat, Schemas, Shape, flatten};

fn is_name(text: &str) -> bool {
    text.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_')
        && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
}

/// What follows a struct's name to tell `isbm-wire` where its properties stand, as in `;=pump;id=@id;tags=tags/tag`.
/// It is empty for OpenAPI's default form, and `None` for a layout that cannot be written so.
pub(super) fn layout(document: &Document, object: &Flat, name: &str) -> Option<String> {
    let named = |flat: &Flat| flat.get("xml")["name"].as_str().map(str::to_owned);
    let mut entries = Vec::from_iter(named(object).filter(|own| own != name).map(|own| ("", own)));
    for (property, schema) in object.properties() {
        let Ok(flat) = flatten(document, schema, "") else { continue };
        let own = named(&flat).unwrap_or_else(|| property.clone());
        let item = flat.0.get("items").and_then(|items| named(&flatten(document, items, "").ok()?));
        let position = match flat.shape() {
            Shape::List if flat.get("xml")["wrapped"] == true => {
                format!("{own}/{}", item.as_ref().unwrap_or(&own))
            }
            Shape::List => item.unwrap_or_else(|| property.clone()),
            _ if flat.get("xml")["attribute"] != true => own,
            Shape::Struct | Shape::Map | Shape::Any | Shape::Union => return None,
            _ => format!("@{own}"),
        };
        entries.extend((position != *property).then_some((property.as_str(), position)));
    }
    let mut positions: Vec<_> = entries
        .iter()
        .filter(|(property, _)| !property.is_empty())
        .map(|(_, at)| at.split('/').next())
        .collect();
    let stays = |property: &&String| entries.iter().all(|(moved, _)| moved != property);
    positions.extend(
        object
            .properties()
            .map(|(property, _)| property)
            .filter(stays)
            .map(|property| Some(property.as_str())),
    );
    positions.sort_unstable();
    let is_legal = entries.iter().all(|(property, position)| {
        !property.contains([';', '=']) && position.trim_start_matches('@').split('/').all(is_name)
    });
    // Two properties with one element could not be told apart.
    (is_legal && positions.windows(2).all(|pair| pair[0] != pair[1]))
        .then(|| entries.iter().map(|(property, position)| format!(";{property}={position}")).collect())
}

/// Whether `test` holds for a schema and for every schema inside it.
fn all(document: &Document, schema: &Value, test: impl Fn(&Flat) -> bool) -> bool {
    let (mut pending, mut seen) = (vec![schema.clone()], Vec::new());
    while let Some(schema) = pending.pop() {
        let Some(flat) = flatten(document, &schema, "").ok().filter(|_| !seen.contains(&schema)) else {
            continue;
        };
        if !test(&flat) {
            return false;
        }
        pending.extend(
            flat.properties()
                .map(|(_, property)| property)
                .chain(flat.others())
                .chain(flat.0.get("items"))
                .cloned(),
        );
        seen.push(schema);
    }
    true
}

/// serde treats a struct with `extra` as a map, which has no name to carry a layout.
fn has_extra(schemas: &Schemas<'_>, flat: &Flat) -> bool {
    flat.others().is_some() || schemas.is_open(flat, "")
}

/// Whether every property of a schema is read from where its `xml` keys put it.
pub(super) fn can_place(document: &Document, schemas: &Schemas<'_>, schema: &Value) -> bool {
    all(document, schema, |flat| {
        let name = flat.get("xml")["name"].as_str().unwrap_or_default();
        flat.shape() != Shape::Struct
            || layout(document, flat, name)
                .is_some_and(|layout| layout.is_empty() || !has_extra(schemas, flat))
    })
}

/// Whether a body that is offered only as XML can have a Rust type, and lose nothing.
pub(super) fn can_type(document: &Document, schemas: &Schemas<'_>, schema: &Value) -> bool {
    let is_plain = |flat: &Flat| match flat.shape() {
        _ if flat.get("xml").get("namespace").is_some() => false,
        Shape::Any | Shape::Union => false,
        Shape::List => flat.0.contains_key("items"),
        Shape::Struct => !has_extra(schemas, flat) && flat.properties().all(|(name, _)| is_name(name)),
        _ => true,
    };
    flatten(document, schema, "").is_ok_and(|root| root.shape() == Shape::Struct)
        && all(document, schema, is_plain)
        && can_place(document, schemas, schema)
}
