//! Rewrites the paths of a Swagger 2 document as those of OpenAPI 3.0.
//!
//! By now every `$ref` but those to schemas has been replaced with what it names.

use serde_json::{Map, Value, json};

use super::METHODS;

const URLENCODED: &str = "application/x-www-form-urlencoded";
const MULTIPART: &str = "multipart/form-data";

pub(super) fn to_openapi_30(root: &Value) -> Value {
    let mut paths = root["paths"].clone();
    for item in paths.as_object_mut().into_iter().flat_map(Map::values_mut).filter_map(Value::as_object_mut) {
        let shared = item.remove("parameters").unwrap_or_default();
        for (_, operation) in
            item.iter_mut().filter(|(key, value)| METHODS.contains(&key.as_str()) && value.is_object())
        {
            convert_operation(operation, &shared, root);
        }
    }
    json!({"paths": paths, "tags": root["tags"], "components": {"schemas": root["definitions"]}})
}

fn convert_operation(operation: &mut Value, shared: &Value, root: &Value) {
    let media_types = |key: &str| {
        let listed = operation.get(key).unwrap_or(&root[key]).as_array().into_iter().flatten();
        let listed: Vec<_> = listed.filter_map(Value::as_str).map(str::to_owned).collect();
        if listed.is_empty() { vec!["application/json".to_owned()] } else { listed }
    };
    let (consumes, produces) = (media_types("consumes"), media_types("produces"));
    let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
    let mut all = list(&operation["parameters"]);
    let is_replaced = |old: &Value| {
        all.iter().any(|own| own["in"] == old["in"] && (own["name"] == old["name"] || own["in"] == "body"))
    };
    let inherited: Vec<_> = list(shared).into_iter().filter(|old| !is_replaced(old)).collect();
    all.extend(inherited);

    let (mut parameters, mut fields) = (Vec::new(), Vec::new());
    for parameter in all {
        match parameter["in"].as_str() {
            Some("body") => {
                operation["requestBody"] = json!({
                    "description": parameter["description"],
                    "required": parameter["required"] == true,
                    "content": content(&consumes, &parameter["schema"]),
                });
            }
            Some("formData") => fields.push(parameter),
            Some(_) => parameters.push(convert_parameter(&parameter)),
            None => parameters.push(parameter),
        }
    }
    operation["parameters"] = parameters.into();
    if !fields.is_empty() {
        operation["requestBody"] = form(&fields, &consumes);
    }
    let responses = operation.get_mut("responses").and_then(Value::as_object_mut);
    for response in responses.into_iter().flat_map(Map::values_mut).filter_map(Value::as_object_mut) {
        if let Some(schema) = response.remove("schema") {
            let (mut content, examples) =
                (content(&produces, &schema), response.remove("examples").unwrap_or_default());
            for (media_type, media) in content.as_object_mut().into_iter().flatten() {
                media["example"] = examples[media_type].clone();
            }
            response.insert("content".into(), content);
        }
        for header in
            response.get_mut("headers").and_then(Value::as_object_mut).into_iter().flat_map(Map::values_mut)
        {
            *header = json!({"schema": schema_of(header)});
        }
    }
}

fn content(media_types: &[String], schema: &Value) -> Value {
    media_types.iter().map(|name| (name.clone(), json!({"schema": schema}))).collect::<Map<_, _>>().into()
}

/// Swagger 2 writes a parameter's schema among its other keys.
fn schema_of(parameter: &Value) -> Value {
    let own = ["name", "in", "required", "collectionFormat", "allowEmptyValue"];
    let keys = parameter.as_object().into_iter().flatten().filter(|(key, _)| !own.contains(&key.as_str()));
    let schema = || keys.map(|(key, value)| (key.clone(), value.clone())).collect::<Map<_, _>>().into();
    parameter.get("schema").cloned().unwrap_or_else(schema)
}

/// The `style` and `explode` of a list. `tabDelimited` is our own name, since 3.0 dropped tabs.
fn style_of(parameter: &Value) -> Value {
    let style = match parameter["collectionFormat"].as_str() {
        _ if parameter["type"] != "array" => return json!({}),
        Some("multi") => return json!({}),
        Some("ssv") => "spaceDelimited",
        Some("tsv") => "tabDelimited",
        Some("pipes") => "pipeDelimited",
        _ if parameter["in"] == "path" || parameter["in"] == "header" => "simple",
        _ => "form",
    };
    json!({"style": style, "explode": false})
}

fn convert_parameter(parameter: &Value) -> Value {
    let mut converted = style_of(parameter);
    for key in ["name", "in", "required", "description"] {
        converted[key] = parameter[key].clone();
    }
    converted["schema"] = schema_of(parameter);
    converted
}

fn form(fields: &[Value], consumes: &[String]) -> Value {
    let name = |field: &Value| field["name"].as_str().unwrap_or_default().to_owned();
    let is_file = |field: &Value| field["type"] == "file" || field["items"]["type"] == "file";
    let required: Vec<_> = fields.iter().filter(|field| field["required"] == true).map(name).collect();
    let properties: Map<_, _> = fields.iter().map(|field| (name(field), schema_of(field))).collect();
    let encoding: Map<_, _> =
        fields.iter().filter(|field| !is_file(field)).map(|field| (name(field), style_of(field))).collect();
    let offers = |media_type: &str| consumes.iter().any(|offered| offered.starts_with(media_type));
    let media_types = match (offers(URLENCODED), offers(MULTIPART)) {
        _ if fields.iter().any(is_file) => vec![MULTIPART],
        (true, true) => vec![URLENCODED, MULTIPART],
        (false, true) => vec![MULTIPART],
        _ => vec![URLENCODED],
    };
    let media = json!({"schema": {"type": "object", "required": required, "properties": properties}, "encoding": encoding});
    let content: Map<_, _> = media_types.into_iter().map(|name| (name.to_owned(), media.clone())).collect();
    json!({"required": !required.is_empty(), "content": content})
}
