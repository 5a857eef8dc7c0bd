//! The contract of an OpenAPI description.

use std::collections::BTreeMap;

use serde_json::Value;

use super::contract::{Contract, Field, Operation, Shape};
use crate::error::Result;
use crate::rest::Document;

const METHODS: [&str; 8] = ["get", "put", "post", "delete", "options", "head", "patch", "trace"];
const FACETS: [&str; 13] = [
    "format",
    "pattern",
    "minimum",
    "maximum",
    "exclusiveMinimum",
    "exclusiveMaximum",
    "multipleOf",
    "minLength",
    "maxLength",
    "uniqueItems",
    "minProperties",
    "maxProperties",
    "not",
];

struct Reducer<'a> {
    document: &'a Document,
    contract: &'a mut Contract,
    /// By the address of the schema, which a `$ref` leads to from anywhere.
    shapes: BTreeMap<*const Value, usize>,
    /// The JSON pointer of the operation, for errors.
    place: String,
}

fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten().filter(|(name, _)| !name.starts_with("x-"))
}

fn items(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().into_iter().flatten()
}

fn text(value: &Value) -> String {
    value.as_str().map_or_else(|| value.to_string(), str::to_owned)
}

pub(super) fn add(document: &Document, contract: &mut Contract) -> Result<()> {
    let mut reducer = Reducer { document, contract, shapes: BTreeMap::new(), place: String::new() };
    for (path, item) in entries(&document.merged["paths"]) {
        let pointer = format!("/paths/{}", path.replace('~', "~0").replace('/', "~1"));
        let item = document.resolve(item, &pointer)?;
        for method in METHODS.iter().filter(|method| item[**method].is_object()) {
            reducer.place = format!("{pointer}/{method}");
            let operation =
                reducer.operation(&method.to_uppercase(), path, &item["parameters"], &item[*method])?;
            reducer.contract.operations.push(operation);
        }
    }
    Ok(())
}

impl<'a> Reducer<'a> {
    fn resolve(&self, value: &'a Value) -> Result<&'a Value> {
        self.document.resolve(value, &self.place)
    }

    fn operation(
        &mut self,
        method: &str,
        path: &str,
        shared: &'a Value,
        operation: &'a Value,
    ) -> Result<Operation> {
        // The name of a path's parameter is not on the wire; its position is.
        let mut pieces = path.split(['{', '}']);
        let route = format!("{method} {}", pieces.clone().step_by(2).collect::<Vec<_>>().join("{}"));
        pieces.next();
        let in_path: Vec<&str> = pieces.step_by(2).collect();

        let mut fields = Vec::<Field>::new();
        for parameter in items(shared).chain(items(&operation["parameters"])) {
            let parameter = self.resolve(parameter)?;
            let (place, name) = (text(&parameter["in"]), text(&parameter["name"]));
            let name = match (place.as_str(), in_path.iter().position(|known| *known == name)) {
                ("path", Some(at)) => format!("path parameter {}", at + 1),
                ("header", _) => format!("header {}", name.to_lowercase()),
                _ => format!("{place} {name}"),
            };
            fields.retain(|earlier| earlier.name != name);
            let described = entries(&parameter["content"]).next().map_or(parameter, |(_, media)| media);
            let mut field =
                self.field("parameter", name, parameter["required"] == true, &described["schema"])?;
            field.facts.extend(self.style(parameter, field.shape).map(|style| ("style".to_owned(), style)));
            fields.push(field);
        }
        let body = self.resolve(&operation["requestBody"])?;
        if body.is_object() {
            let alternatives = self.media_types(body)?;
            let shape = self.contract.add(Shape { alternatives, ..Shape::default() });
            fields.push(Field::new("body", "body", body["required"] == true, shape));
        }
        let request = Some(self.contract.add(Shape { fields, ..Shape::default() }));

        let mut outcomes = BTreeMap::new();
        for (status, response) in entries(&operation["responses"]) {
            let response = self.resolve(response)?;
            let mut shape = Shape { alternatives: self.media_types(response)?, ..Shape::default() };
            for (name, header) in response["headers"].as_object().into_iter().flatten() {
                let (name, header) = (format!("header {}", name.to_lowercase()), self.resolve(header)?);
                shape.fields.push(self.field(
                    "header",
                    name,
                    header["required"] == true,
                    &header["schema"],
                )?);
            }
            outcomes.insert(format!("status {status}"), self.contract.add(shape));
        }
        let id = operation["operationId"].as_str().unwrap_or_default();
        let name = if id.is_empty() { format!("REST {route}") } else { format!("REST {id}") };
        let facts = BTreeMap::from([("route".to_owned(), route.clone())]);
        Ok(Operation { name, keys: [route, id.to_owned()], facts, request, outcomes })
    }

    /// How a parameter is spelled, where its type leaves a choice.
    fn style(&self, parameter: &Value, shape: usize) -> Option<String> {
        if let Some((media_type, _)) = entries(&parameter["content"]).next() {
            return Some(media_type.clone());
        }
        let usual = if parameter["in"] == "query" || parameter["in"] == "cookie" { "form" } else { "simple" };
        let style = parameter["style"].as_str().unwrap_or(usual);
        let explode = parameter["explode"].as_bool().unwrap_or(style == "form");
        match (self.contract.shapes[shape].kind.as_str(), style) {
            ("array", "simple") | (_, "deepObject") => Some(style.to_owned()),
            ("array" | "object", _) | (_, "label" | "matrix") => {
                Some(format!("{style}{}", if explode { ", exploded" } else { "" }))
            }
            _ => None,
        }
    }

    fn media_types(&mut self, holder: &'a Value) -> Result<Vec<Field>> {
        entries(&holder["content"])
            .map(|(name, media)| self.field("media type", name.to_lowercase(), true, &media["schema"]))
            .collect()
    }

    fn field(
        &mut self,
        noun: &'static str,
        name: String,
        required: bool,
        schema: &'a Value,
    ) -> Result<Field> {
        let schema = self.resolve(schema)?;
        let mut field = Field {
            nullable: schema["nullable"] == true,
            ..Field::new(noun, name, required, self.shape(schema)?)
        };
        field.facts.extend(schema.get("default").map(|value| ("default".to_owned(), text(value))));
        Ok(field)
    }

    fn shape(&mut self, schema: &'a Value) -> Result<usize> {
        if let Some(&known) = self.shapes.get(&std::ptr::from_ref(schema)) {
            return Ok(known);
        }
        let at = self.contract.add(Shape::default());
        self.shapes.insert(schema, at);
        let (mut shape, mut parts, mut next) = (Shape::default(), vec![schema], 0);
        while let Some(&part) = parts.get(next) {
            for inner in items(&part["allOf"]) {
                let inner = self.resolve(inner)?;
                parts.extend(
                    Some(inner).filter(|inner| !parts.iter().any(|known| std::ptr::eq(*known, *inner))),
                );
            }
            next += 1;
        }
        for part in parts.iter().rev() {
            self.absorb(part, &mut shape)?;
        }
        for field in shape.fields.iter_mut().filter(|field| field.noun == "property") {
            field.min = parts
                .iter()
                .flat_map(|part| items(&part["required"]))
                .any(|name| *name == *field.name)
                .into();
        }
        self.contract.shapes[at] = shape;
        Ok(at)
    }

    /// Adds what one schema says, but for its `allOf` and `required`.
    fn absorb(&mut self, schema: &'a Value, shape: &mut Shape) -> Result<()> {
        let implied = schema.get("properties").map(|_| "object".to_owned());
        shape.kind = schema.get("type").map(text).or(implied).unwrap_or(std::mem::take(&mut shape.kind));
        if schema["enum"].is_array() {
            shape.values = items(&schema["enum"]).map(text).collect();
        }
        let facets = FACETS
            .iter()
            .filter_map(|name| Some((name.to_string(), schema.get(name).filter(|value| **value != false)?)));
        shape.facets.extend(facets.map(|(name, value)| (name, text(value))));
        for (name, property) in schema["properties"].as_object().into_iter().flatten() {
            shape.fields.retain(|earlier| earlier.name != *name);
            shape.fields.push(self.field("property", name.clone(), false, property)?);
        }
        match &schema["additionalProperties"] {
            Value::Bool(false) => drop(shape.facets.insert("additionalProperties".into(), "false".into())),
            other if other.as_object().is_some_and(|other| !other.is_empty()) => {
                shape.fields.push(self.field("schema of other properties", "*".into(), false, other)?);
            }
            _ => {}
        }
        if schema["type"] == "array" {
            let count = |name: &str| schema[name].as_u64().and_then(|count| usize::try_from(count).ok());
            let field = self.field("items", "(items)".into(), false, &schema["items"])?;
            shape.fields.push(Field {
                min: count("minItems").unwrap_or(0),
                max: count("maxItems").unwrap_or(usize::MAX),
                ..field
            });
        }
        for alternative in items(&schema["oneOf"]).chain(items(&schema["anyOf"])) {
            let kind = self.resolve(alternative)?.get("type").map_or_else(|| "object".to_owned(), text);
            let earlier =
                shape.alternatives.iter().filter(|other| other.name.starts_with(&format!("({kind}"))).count();
            let name = if earlier == 0 { format!("({kind})") } else { format!("({kind} {})", earlier + 1) };
            shape.alternatives.push(self.field("alternative", name, true, alternative)?);
        }
        Ok(())
    }
}
