//! Normalises schemas into the few shapes that progenitor turns into faithful types.
//!
//! Every object, string enum and union gets a name that is legal and unique in Rust, and everything
//! else is written in place. Constraints such as `pattern` and `format` are dropped: progenitor's
//! types for them rewrite values, need more crates, and fail with no word of which property was wrong.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value, json};

use super::document::{Document, step};
use super::examples::Incomplete;
use super::settings::Settings;
use super::travel::{self, Travel};
use super::{union, xml};
use crate::error::Result;
use crate::names::{self, Scope};
use crate::unsupported::Unsupported;

/// The schema that stands for any JSON value.
pub(super) const VERBATIM: &str = "Verbatim";
/// The schema that stands for bytes. As a key, it marks a schema as that one.
pub(super) const BLOB: &str = "IsbmWireBlob";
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

/// How a property tells `null` and `[]` from its absence.
#[derive(Clone, Copy)]
pub(super) struct Presence {
    /// Whether its type needs an `Option` around the one that progenitor gives it.
    pub(super) is_wrapped: bool,
    /// The function of `isbm_wire::rest` that reads it.
    pub(super) reader: &'static str,
}

/// A schema that becomes a Rust type.
pub(super) struct Named {
    pub(super) wire: String,
    pub(super) doc: String,
    /// Its members go by their Rust names here.
    pub(super) schema: Value,
    pub(super) members: Vec<Member>,
    /// By Rust name, for the properties that need it.
    pub(super) presence: BTreeMap<String, Presence>,
    /// What its `xml` keys add to the name that serde knows it by.
    pub(super) xml_layout: String,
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
    unsupported: &'a Unsupported,
    /// The schemas that are being normalised, outermost first, each with its Rust name if it has one.
    enclosing: Vec<(Value, Option<String>)>,
    /// The components that others extend with `allOf`.
    bases: BTreeSet<&'a str>,
    incomplete: Incomplete,
    /// The way that the schema in hand travels.
    pub(super) travel: Travel,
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

    pub(super) fn requires(&self, name: &str) -> bool {
        self.list("required").iter().any(|listed| listed == name)
    }

    /// Whether it is a string that stands for raw bytes.
    pub(super) fn is_binary(&self) -> bool {
        self.get("format") == "binary" && matches!(self.shape(), Shape::String | Shape::Any)
    }

    pub(super) fn shape(&self) -> Shape {
        let values = || self.list("enum").iter().filter(|value| !value.is_null());
        let all = |test: fn(&Value) -> bool| values().next().is_some() && values().all(test);
        match self.get("type").as_str() {
            _ if self.0.contains_key(BLOB) => Shape::Blob,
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
    Blob,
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
                ("items", Some(known), _) if known != value && *known != json!({}) => {
                    *known = json!({"allOf": [known, value]})
                }
                // A value must fit a choice of each, which no one enum can say.
                ("oneOf", Some(known), _) if known != value => _ = flat.insert("anyOf".into(), value.clone()),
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
        Some([only]) if ["properties", "oneOf", "anyOf"].iter().all(|key| schema.get(key).is_none()) => {
            component(only)
        }
        _ => Some(schema["$ref"].as_str()?.split_once(PREFIX)?.1).filter(|name| !name.contains('/')),
    }
}

fn reference(name: &str) -> Value {
    json!({"$ref": format!("{PREFIX}{name}")})
}

impl<'a> Schemas<'a> {
    pub(super) fn new(document: &'a Document, settings: &'a Settings, unsupported: &'a Unsupported) -> Self {
        let reserved =
            [VERBATIM, BLOB, SLOTS, "Box", "Deserialize", "Option", "Result", "Serialize", "String", "Vec"];
        let scope = Scope::reserving(&reserved);
        let parts = document.schemas().filter_map(|(_, schema)| schema["allOf"].as_array()).flatten();
        let bases = parts.filter_map(component).collect();
        let (components, named, slots, enclosing, travel) = Default::default();
        let mut schemas = Self {
            document,
            settings,
            scope,
            components,
            named,
            slots,
            unsupported,
            enclosing,
            bases,
            incomplete: Incomplete::find(document),
            travel,
        };
        let mut found = Vec::new();
        for (name, schema) in document.schemas() {
            let place = format!("/components/schemas/{}", step(name));
            let flat = flatten(document, schema, &place);
            let Some(flat) = unsupported.or_skip(&format!("the schema `{name}`"), flat) else { continue };
            if schemas.needs_name(&flat, &place) {
                let rust = schemas.claim(name);
                schemas.components.insert(name, rust.clone());
                found.push((rust, name, flat, place));
            }
        }
        let travels = travel::travels(document);
        for (rust, name, flat, place) in found {
            schemas.travel = travels.get(name.as_str()).copied().unwrap_or_default();
            schemas.define(rust, name, &flat, &place);
        }
        schemas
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

    fn needs_name(&self, flat: &Flat, place: &str) -> bool {
        match flat.shape() {
            Shape::Struct | Shape::Enum => true,
            Shape::Union => {
                union::is_distinct(self.document, self.settings, flat, place).unwrap_or_else(|why| {
                    self.unsupported.record("the choices of this `oneOf`, which stays untyped", why);
                    false
                })
            }
            _ => false,
        }
    }

    /// Whether an object keeps properties that it neither names nor gives a schema.
    pub(super) fn is_open(&self, flat: &Flat, name: &str) -> bool {
        let others = flat.get("additionalProperties");
        let mut required = flat.list("required").iter().filter_map(Value::as_str);
        // A subtype inherits the discriminator. Unless it has subtypes too, it names all that it can hold.
        let is_leaf = |schema: &Value| {
            !self.bases.contains(name)
                && schema.get("discriminator").is_none()
                && schema["allOf"]
                    .as_array()
                    .is_some_and(|parts| parts.iter().all(|part| part.get("discriminator").is_none()))
        };
        let stands_for_subtypes =
            flat.0.contains_key("discriminator") && !self.document.schema(name).is_some_and(is_leaf);
        let allows_more = (!others.is_null() && others != false)
            || stands_for_subtypes
            || (others != false && self.incomplete.contains(flat))
            || (others != false && required.any(|name| flat.get("properties").get(name).is_none()));
        (self.settings.is_lossless() && allows_more)
            || (self.settings.keep_unknown_properties && others != false)
    }

    fn claim(&mut self, name: &str) -> String {
        // progenitor converts the case again, so the name must be one that this leaves alone.
        let rust = names::pascal(&names::pascal(name)).replace('_', "Value");
        self.scope.claim_first(&[rust.clone(), format!("{rust}Value")])
    }

    fn normalise(&mut self, schema: &Value, hint: &str, place: &str, keep_null: bool) -> Result<Value> {
        let depth = self.enclosing.len();
        let normal = self.expand(schema, hint, place, keep_null);
        self.enclosing.truncate(depth);
        normal
    }

    /// Like `normalise`, but what is unsupported is recorded, and can then hold any value.
    fn normalise_or_any(&mut self, schema: &Value, hint: &str, place: &str, keep_null: bool) -> Value {
        let normal = self.normalise(schema, hint, place, keep_null);
        self.unsupported.or_skip("the type of this value", normal).unwrap_or_else(|| reference(VERBATIM))
    }

    fn expand(&mut self, schema: &Value, hint: &str, place: &str, keep_null: bool) -> Result<Value> {
        let flat = flatten(self.document, schema, place)?;
        if self.enclosing.len() > 48 {
            return Err(self.document.error(place, "its schemas are nested more than 48 levels deep"));
        }
        // A list or a map that contains itself has no name to go by, so the inner one stays untyped.
        let again = self.enclosing.iter().find(|(outer, _)| outer == schema);
        let again = again.map(|(_, name)| name.as_deref().unwrap_or(VERBATIM).to_owned());
        let known = component(schema).and_then(|name| self.components.get(name)).cloned().or(again);
        let name = (known.is_none() && self.needs_name(&flat, place)).then(|| self.claim(hint));
        self.enclosing.push((schema.clone(), name.clone()));
        let mut normal = match (known.or(name.clone()), flat.shape()) {
            (Some(rust), _) => {
                if name.is_some() {
                    self.define(rust.clone(), &rust, &flat, place);
                }
                reference(&rust)
            }
            (_, Shape::Blob) => reference(BLOB),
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
                    .error(place, format!("{} is not a type of this version of OpenAPI", flat.get("type"))));
            }
            _ => reference(VERBATIM),
        };
        if keep_null && flat.get("nullable") == true && normal != reference(VERBATIM) {
            if normal.get("$ref").is_some() {
                normal = json!({"allOf": [normal]});
            }
            normal["nullable"] = true.into();
        }
        Ok(normal)
    }

    fn define(&mut self, rust: String, wire: &str, flat: &Flat, place: &str) {
        let (mut scope, mut members, mut presence) = (Scope::default(), Vec::new(), BTreeMap::new());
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
                    self.normalise_or_any(
                        choice,
                        &format!("{rust}Choice{}", index + 1),
                        &format!("{place}/oneOf/{index}"),
                        false,
                    )
                });
                json!({"oneOf": choices.collect::<Vec<_>>()})
            }
            _ => {
                let mut schema = json!({"type": "object", "properties": {}});
                if flat.others().is_some() || self.is_open(flat, wire) {
                    scope.claim("extra");
                    // The subtypes' properties need not fit the schema of the others.
                    let has_subtypes = self.settings.is_lossless() && flat.0.contains_key("discriminator");
                    schema["additionalProperties"] = match flat.others().filter(|_| !has_subtypes) {
                        Some(others) if union::reaches_any(self.document, others, place) != Ok(true) => {
                            self.normalise_or_any(others, &format!("{rust}Value"), place, true)
                        }
                        _ => json!({}),
                    };
                }
                let mut required = Vec::new();
                for (name, property) in flat.properties() {
                    let place = format!("{place}/properties/{}", step(name));
                    let hint = format!("{rust}{}", names::pascal(name));
                    // `normalise_or_any` reports the same error.
                    let details = flatten(self.document, property, &place).unwrap_or(Flat(Map::new()));
                    let is_lossless = self.settings.is_lossless();
                    let is_required = flat.requires(name) && !(is_lossless && self.travel.may_omit(&details));
                    let member = Member {
                        rust: scope.claim(&names::snake(name)),
                        wire: name.clone(),
                        doc: description(property.get("description").unwrap_or(details.get("description"))),
                        secret: self.is_secret(name, &details),
                    };
                    let normal = self.normalise_or_any(property, &hint, &place, is_required || is_lossless);
                    let kept = presence_of(&details, &normal, is_required).filter(|_| is_lossless);
                    if is_required || kept.is_some_and(|kept| kept.is_wrapped) {
                        required.push(member.rust.clone());
                    }
                    schema["properties"][&member.rust] = normal;
                    presence.extend(kept.map(|kept| (member.rust.clone(), kept)));
                    members.push(member);
                }
                schema["required"] = required.into();
                schema
            }
        };
        let doc = description(flat.get("description"));
        let has_layout = self.settings.is_lossless() && flat.shape() == Shape::Struct;
        let xml_layout =
            has_layout.then(|| xml::layout(self.document, flat, wire)).flatten().unwrap_or_default();
        let closed = self.settings.refuse_unknown_properties
            && flat.get("additionalProperties") == false
            && schema.get("additionalProperties").is_none();
        self.named.insert(
            rust,
            Named { wire: wire.to_owned(), doc, schema, members, presence, xml_layout, closed },
        );
    }
}

/// What a property needs so that `null`, `[]` and `{}` come back wherever its schema allows them.
fn presence_of(flat: &Flat, normal: &Value, is_required: bool) -> Option<Presence> {
    let is_verbatim = *normal == reference(VERBATIM);
    let is_nullable = flat.get("nullable") == true || (is_verbatim && flat.get("type").is_null());
    let allows_none = |bound| flat.get(bound).as_u64().unwrap_or_default() == 0;
    let can_be_empty = match flat.shape() {
        _ if is_verbatim => false,
        Shape::List => allows_none("minItems"),
        Shape::Map => allows_none("minProperties"),
        shape => shape == Shape::Union,
    };
    let is_collection = matches!(flat.shape(), Shape::List | Shape::Map | Shape::Union);
    let (is_wrapped, reader) = match () {
        () if !is_required && is_nullable => (true, "present"),
        () if !is_required && can_be_empty => (true, "exact"),
        () if is_collection && normal.to_string().contains("\"nullable\"") => (false, "exact"),
        () => return None,
    };
    Some(Presence { is_wrapped, reader })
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
