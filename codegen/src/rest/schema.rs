//! Normalises schemas into the few shapes that progenitor turns into faithful types.
//!
//! Every object, string enum and union gets a name that is legal and unique in Rust, and everything
//! else is written in place. Constraints such as `pattern` and `format` are dropped: progenitor's
//! types for them rewrite values, need more crates, and fail with no word of which property was wrong.

use std::collections::BTreeMap;

use serde_json::{Map, Value, json};

use super::document::{Document, step};
use super::settings::Settings;
use super::union;
use crate::error::Result;
use crate::names::{self, Scope};

/// The schema that stands for any JSON value.
pub(super) const VERBATIM: &str = "Verbatim";
/// The schema that has a property for each [`Slot`].
pub(super) const SLOTS: &str = "Slots";
const PREFIX: &str = "#/components/schemas/";

/// A parameter's or a body's type, which is known once progenitor has run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Slot(pub(super) usize);

/// A property or an enum value.
#[derive(Clone)]
pub(super) struct Member {
    pub(super) rust: String,
    pub(super) wire: String,
    pub(super) doc: String,
    pub(super) secret: bool,
}

/// A schema that becomes a Rust type.
pub(super) struct Named {
    pub(super) wire: String,
    pub(super) doc: String,
    /// Its members go by their Rust names here.
    pub(super) schema: Value,
    pub(super) members: Vec<Member>,
    /// Whether a property that it does not name is an error.
    pub(super) closed: bool,
}

pub(super) struct Schemas<'a> {
    document: &'a Document,
    settings: &'a Settings,
    scope: Scope,
    /// The Rust name of each component that has one.
    components: BTreeMap<&'a str, String>,
    pub(super) named: BTreeMap<String, Named>,
    pub(super) slots: Vec<Value>,
    depth: usize,
}

/// A schema with its `allOf` merged in.
pub(super) struct Flat(pub(super) Map<String, Value>);

impl Flat {
    pub(super) fn get(&self, key: &str) -> &Value {
        self.0.get(key).unwrap_or(&Value::Null)
    }

    pub(super) fn list(&self, key: &str) -> &[Value] {
        self.get(key).as_array().map_or(&[], Vec::as_slice)
    }

    pub(super) fn properties(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.get("properties").as_object().into_iter().flatten()
    }

    /// The schema of the properties that it does not name.
    pub(super) fn others(&self) -> Option<&Value> {
        Some(self.get("additionalProperties"))
            .filter(|schema| schema.as_object().is_some_and(|s| !s.is_empty()))
    }

    pub(super) fn shape(&self) -> Shape {
        let values = || self.list("enum").iter().filter(|value| !value.is_null());
        let all = |test: fn(&Value) -> bool| values().next().is_some() && values().all(test);
        match self.get("type").as_str() {
            _ if self.0.contains_key("oneOf") || self.0.contains_key("anyOf") => Shape::Union,
            None | Some("string") if all(Value::is_string) => Shape::Enum,
            None | Some("number") if all(Value::is_i64) => Shape::Integer,
            None | Some("object") if self.properties().next().is_some() => Shape::Struct,
            None | Some("object") if self.others().is_some() => Shape::Map,
            None | Some("object") => Shape::Any,
            Some("string") => Shape::String,
            Some("integer") => Shape::Integer,
            Some("number") => Shape::Number,
            Some("boolean") => Shape::Boolean,
            Some("array") => Shape::List,
            Some(_) => Shape::Unknown,
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Shape {
    Any,
    Boolean,
    Enum,
    Integer,
    List,
    Map,
    Number,
    String,
    Struct,
    Union,
    Unknown,
}

pub(super) fn flatten(document: &Document, schema: &Value, place: &str) -> Result<Flat> {
    let (mut flat, mut pending, mut seen) = (Map::new(), vec![schema], Vec::<&Value>::new());
    while let Some(part) = pending.pop() {
        let part = document.resolve(part, place)?;
        if seen.iter().any(|earlier| std::ptr::eq(*earlier, part)) {
            continue;
        }
        seen.push(part);
        let members = part.as_object().ok_or_else(|| document.error(place, "a schema must be an object"))?;
        for (key, value) in members {
            match (key.as_str(), flat.get_mut(key), value) {
                ("allOf", _, Value::Array(parts)) => pending.extend(parts.iter().rev()),
                ("required", Some(Value::Array(names)), Value::Array(more)) => {
                    names.extend(more.iter().cloned())
                }
                ("properties", Some(Value::Object(known)), Value::Object(more)) => {
                    for (name, schema) in more {
                        // Both hold, and one often only adds a description to the other.
                        let both = known.get(name).map(|first| json!({"allOf": [first, schema]}));
                        known.insert(name.clone(), both.unwrap_or_else(|| schema.clone()));
                    }
                }
                (_, None, _) => _ = flat.insert(key.clone(), value.clone()),
                _ => {}
            }
        }
    }
    Ok(Flat(flat))
}

/// The component that a schema is only another name for.
pub(super) fn component(schema: &Value) -> Option<&str> {
    match schema["allOf"].as_array().map(Vec::as_slice) {
        Some([only]) if schema.get("properties").is_none() => component(only),
        _ => Some(schema["$ref"].as_str()?.split_once(PREFIX)?.1).filter(|name| !name.contains('/')),
    }
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("{PREFIX}{name}")})
}

impl<'a> Schemas<'a> {
    pub(super) fn new(document: &'a Document, settings: &'a Settings) -> Result<Self> {
        let reserved =
            [VERBATIM, SLOTS, "Box", "Deserialize", "Option", "Result", "Serialize", "String", "Vec"];
        let scope = Scope::reserving(&reserved);
        let (components, named, slots) = Default::default();
        let mut schemas = Self { document, settings, scope, components, named, slots, depth: 0 };
        let mut found = Vec::new();
        for (name, schema) in document.merged["components"]["schemas"].as_object().into_iter().flatten() {
            let place = format!("/components/schemas/{}", step(name));
            let flat = flatten(document, schema, &place)?;
            if schemas.needs_name(&flat, &place)? {
                let rust = schemas.claim(name);
                schemas.components.insert(name, rust.clone());
                found.push((rust, name, flat, place));
            }
        }
        for (rust, name, flat, place) in found {
            schemas.define(rust, name, &flat, &place)?;
        }
        Ok(schemas)
    }

    /// Asks for the Rust type of a schema. `hint` names it if it needs a name and has none.
    pub(super) fn slot(&mut self, schema: &Value, hint: &str, place: &str) -> Result<Slot> {
        let normal = self.normalise(schema, hint, place, true)?;
        Ok(Slot(self.slots.iter().position(|slot| *slot == normal).unwrap_or_else(|| {
            self.slots.push(normal);
            self.slots.len() - 1
        })))
    }

    /// The one property of a component that is just a required string.
    pub(super) fn text_property(&self, component: &str) -> Option<Member> {
        let named = self.named.get(self.components.get(component)?)?;
        let [member] = named.members.as_slice() else { return None };
        let is_text = named.schema["properties"][&member.rust] == json!({"type": "string"});
        let is_all = named.schema["required"] == json!([member.rust])
            && named.schema.get("additionalProperties").is_none();
        (is_text && is_all).then(|| member.clone())
    }

    pub(super) fn is_secret(&self, name: &str, schema: &Flat) -> bool {
        self.settings.secrets.contains(name) || schema.get("format") == "password"
    }

    fn needs_name(&self, flat: &Flat, place: &str) -> Result<bool> {
        Ok(match flat.shape() {
            Shape::Struct | Shape::Enum => true,
            Shape::Union => union::is_distinct(self.document, flat, place)?,
            _ => false,
        })
    }

    fn claim(&mut self, name: &str) -> String {
        // progenitor converts the case again, so the name must be one that this leaves alone.
        let rust = names::pascal(&names::pascal(name)).replace('_', "Value");
        self.scope.claim_first(&[rust.clone(), format!("{rust}Value")])
    }

    fn normalise(&mut self, schema: &Value, hint: &str, place: &str, keep_null: bool) -> Result<Value> {
        self.depth += 1;
        if self.depth > 48 {
            return Err(self
                .document
                .error(place, "it contains itself without passing through a named object"));
        }
        let flat = flatten(self.document, schema, place)?;
        let mut normal = match (component(schema).and_then(|name| self.components.get(name)), flat.shape()) {
            (Some(rust), _) => reference(rust),
            _ if self.needs_name(&flat, place)? => {
                let rust = self.claim(hint);
                self.define(rust.clone(), &rust, &flat, place)?;
                reference(&rust)
            }
            (_, Shape::String) => json!({"type": "string"}),
            (_, Shape::Boolean) => json!({"type": "boolean"}),
            (_, Shape::Number) => json!({"type": "number"}),
            (_, Shape::Integer) => json!({"type": "integer", "format": integer_format(&flat)}),
            (_, Shape::List) => {
                let items = flat.0.get("items").cloned().unwrap_or(json!({}));
                let items =
                    self.normalise(&items, &format!("{hint}Item"), &format!("{place}/items"), true)?;
                json!({"type": "array", "items": items})
            }
            (_, Shape::Map) => {
                let values =
                    self.normalise(flat.get("additionalProperties"), &format!("{hint}Value"), place, true)?;
                json!({"type": "object", "additionalProperties": values})
            }
            (_, Shape::Unknown) => {
                return Err(self
                    .document
                    .error(place, format!("{} is not a type of OpenAPI 3.0", flat.get("type"))));
            }
            _ => reference(VERBATIM),
        };
        if keep_null && flat.get("nullable") == true && normal != reference(VERBATIM) {
            if normal.get("$ref").is_some() {
                normal = json!({"allOf": [normal]});
            }
            normal["nullable"] = true.into();
        }
        self.depth -= 1;
        Ok(normal)
    }

    fn define(&mut self, rust: String, wire: &str, flat: &Flat, place: &str) -> Result<()> {
        let (mut scope, mut members) = (Scope::default(), Vec::new());
        let schema = match flat.shape() {
            Shape::Enum => {
                for value in flat.list("enum").iter().filter_map(Value::as_str) {
                    let rust = scope.claim(&names::pascal(&names::pascal(value)).replace('_', "Value"));
                    members.push(Member { rust, wire: value.to_owned(), doc: String::new(), secret: false });
                }
                json!({"type": "string", "enum": members.iter().map(|member| &member.rust).collect::<Vec<_>>()})
            }
            Shape::Union => {
                let choices = flat.list("oneOf").iter().enumerate().map(|(index, choice)| {
                    self.normalise(
                        choice,
                        &format!("{rust}Choice{}", index + 1),
                        &format!("{place}/oneOf/{index}"),
                        false,
                    )
                });
                json!({"oneOf": choices.collect::<Result<Vec<_>>>()?})
            }
            _ => {
                let mut schema = json!({"type": "object", "properties": {}});
                if let Some(others) = flat.others() {
                    scope.claim("extra");
                    schema["additionalProperties"] = match union::reaches_any(self.document, others, place)? {
                        true => json!({}),
                        false => self.normalise(others, &format!("{rust}Value"), place, true)?,
                    };
                }
                let mut required = Vec::new();
                for (name, property) in flat.properties() {
                    let place = format!("{place}/properties/{}", step(name));
                    let is_required = flat.list("required").iter().any(|listed| listed == name);
                    let hint = format!("{rust}{}", names::pascal(name));
                    let details = flatten(self.document, property, &place)?;
                    let member = Member {
                        rust: scope.claim(&names::snake(name)),
                        wire: name.clone(),
                        doc: description(property.get("description").unwrap_or(details.get("description"))),
                        secret: self.is_secret(name, &details),
                    };
                    schema["properties"][&member.rust] =
                        self.normalise(property, &hint, &place, is_required)?;
                    required.extend(is_required.then(|| member.rust.clone()));
                    members.push(member);
                }
                schema["required"] = required.into();
                schema
            }
        };
        let doc = description(flat.get("description"));
        let closed = self.settings.refuse_unknown_properties && flat.get("additionalProperties") == false;
        self.named.insert(rust, Named { wire: wire.to_owned(), doc, schema, members, closed });
        Ok(())
    }
}

pub(super) fn description(value: &Value) -> String {
    value.as_str().unwrap_or_default().trim().to_owned()
}

fn integer_format(flat: &Flat) -> &str {
    let unsigned = flat.get("minimum").as_f64().is_some_and(|minimum| minimum >= 0.0);
    match flat.get("format").as_str() {
        Some(format @ ("int8" | "int16" | "uint8" | "uint16" | "uint32" | "uint64")) => format,
        Some("int32") if unsigned => "uint32",
        Some("int32") => "int32",
        _ if unsigned => "uint64",
        _ => "int64",
    }
}
