//! The services and operations of a document, as the emitters need them.

use std::collections::BTreeMap;

use openapiv3::{Content, ParameterSchemaOrContent, QueryStyle, ReferenceOr, StatusCode};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::document::{Document, step};
use super::schema::{self, Member, Schemas, Shape, Slot};
use super::settings::Settings;
use crate::error::Result;
use crate::names::{self, Scope};
use crate::unsupported::Unsupported;

const METHODS: [&str; 8] = ["post", "get", "put", "patch", "delete", "head", "options", "trace"];

pub(super) struct Service {
    /// In Pascal case, without `Service` at its end.
    pub(super) name: String,
    pub(super) module: String,
    pub(super) doc: String,
    pub(super) operations: Vec<Operation>,
}

#[derive(Default)]
pub(super) struct Operation {
    pub(super) id: String,
    /// In Pascal case. Its types' names start with this.
    pub(super) name: String,
    pub(super) function: String,
    pub(super) doc: String,
    pub(super) method: String,
    pub(super) path: String,
    /// Those in the path come first, in its order.
    pub(super) parameters: Vec<Parameter>,
    pub(super) body: Option<RequestBody>,
    pub(super) reply: Option<(u16, Slot)>,
    pub(super) empty_status: Option<u16>,
    pub(super) faults: Vec<Fault>,
    pub(super) xml: bool,
    /// Levels of its bodies that do not count toward the nesting limit.
    pub(super) extra_depth: Option<usize>,
}

pub(super) struct Parameter {
    pub(super) member: Member,
    pub(super) place: Place,
    pub(super) count: Count,
    /// The type of one value.
    pub(super) slot: Slot,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place {
    /// The index of its segment.
    Path(usize),
    Query,
    Header,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Count {
    One,
    Optional,
    Many,
}

pub(super) struct RequestBody {
    pub(super) slot: Slot,
    pub(super) doc: String,
    pub(super) required: bool,
    pub(super) list_property: Option<String>,
    /// Each name to refuse, with the property that it stands for.
    pub(super) misspellings: Vec<(String, String)>,
}

pub(super) struct Fault {
    pub(super) variant: String,
    /// Its schema's name.
    pub(super) name: String,
    pub(super) doc: String,
    /// The lowest and highest status. They differ for a range such as `4XX`, and for `default`.
    pub(super) statuses: (u16, u16),
    pub(super) slot: Option<Slot>,
    /// The body's one property, where it is just a string.
    pub(super) text: Option<Member>,
}

pub(super) fn services(
    document: &Document,
    settings: &Settings,
    schemas: &mut Schemas<'_>,
    unsupported: &Unsupported,
) -> Result<Vec<Service>> {
    let mut services = BTreeMap::<String, (Service, Scope, Scope)>::new();
    let mut modules = Scope::reserving(&["documents", "types"]);
    let mut routes = BTreeMap::new();
    let paths = document.merged["paths"].as_object().into_iter().flatten();
    for (path, item) in paths.filter(|(path, _)| !path.starts_with("x-")) {
        let item = document.resolve(item, &format!("/paths/{}", step(path)))?;
        for (method, source) in METHODS.iter().filter_map(|method| Some((method, item.get(method)?))) {
            let place = format!("/paths/{}/{method}", step(path));
            let mut reader = Reader { document, settings, schemas: &mut *schemas, place: &place };
            let source: openapiv3::Operation = reader.typed(source)?;
            let pattern: Vec<_> =
                path.split('/').map(|part| if part.starts_with('{') { "{}" } else { part }).collect();
            if let Some(other) = routes.insert((method, pattern), path) {
                return Err(document.error(&place, format!("no request can tell it from {other}")));
            }

            let tag = match source.tags.as_slice() {
                [] => "Api",
                [tag] => tag,
                _ => settings.shared_service.as_deref().unwrap_or("Shared"),
            };
            let name = names::pascal(tag).replace('_', "");
            let name = name.strip_suffix("Service").filter(|stem| !stem.is_empty()).unwrap_or(&name);
            let (service, type_names, functions) = services.entry(name.to_owned()).or_insert_with(|| {
                let described =
                    document.merged["tags"].as_array().into_iter().flatten().find(|t| t["name"] == tag);
                let doc = match described {
                    Some(tag) => schema::description(&tag["description"]),
                    None if source.tags.len() > 1 => "The operations that several services share.".to_owned(),
                    None => String::new(),
                };
                let module = modules.claim(&names::snake(name));
                let service = Service { name: name.to_owned(), module, doc, operations: Vec::new() };
                (service, Scope::default(), Scope::reserving(&["new", "endpoint"]))
            });

            let id = source.operation_id.clone().unwrap_or_else(|| format!("{method} {path}"));
            let texts = [&source.summary, &source.description];
            let mut operation = Operation {
                name: type_names.claim(&names::pascal(&id).replace('_', "")),
                function: functions.claim(&names::snake(&id)),
                extra_depth: settings.extra_depth.get(&id).copied(),
                id,
                doc: texts.into_iter().flatten().map(|text| text.trim()).collect::<Vec<_>>().join("\n\n"),
                method: method.to_ascii_uppercase(),
                path: path.clone(),
                ..Operation::default()
            };
            let shared: Option<Vec<_>> = reader.typed(&item["parameters"])?;
            let read = (reader.parameters(&mut operation, shared.iter().flatten().chain(&source.parameters)))
                .and_then(|()| reader.body(&mut operation, &source))
                .and_then(|()| reader.responses(&mut operation, &source.responses));
            if unsupported.or_skip(&format!("the operation `{}`", operation.id), read).is_some() {
                service.operations.push(operation);
            }
        }
    }
    Ok(services.into_values().map(|(service, ..)| service).collect())
}

struct Reader<'r, 'a> {
    document: &'r Document,
    settings: &'r Settings,
    schemas: &'r mut Schemas<'a>,
    place: &'r str,
}

impl Reader<'_, '_> {
    fn fail<T>(&self, message: impl std::fmt::Display) -> Result<T> {
        Err(self.document.error(self.place, message))
    }

    fn typed<T: DeserializeOwned>(&self, value: &Value) -> Result<T> {
        T::deserialize(value).or_else(|error| self.fail(format!("it is not valid OpenAPI: {error}")))
    }

    fn item<T: DeserializeOwned + Serialize>(&self, item: &ReferenceOr<T>) -> Result<T> {
        self.typed(self.document.resolve(&json!(item), self.place)?)
    }

    fn parameters<'p>(
        &mut self,
        operation: &mut Operation,
        declared: impl Iterator<Item = &'p ReferenceOr<openapiv3::Parameter>>,
    ) -> Result<()> {
        let segments: Vec<_> = operation.path.split('/').skip(1).collect();
        let mut by_place = BTreeMap::new();
        for parameter in declared {
            let parameter = self.item(parameter)?;
            let name = &parameter.parameter_data_ref().name;
            let (place, name) = match &parameter {
                openapiv3::Parameter::Path { .. } => {
                    match segments.iter().position(|s| *s == format!("{{{name}}}")) {
                        Some(index) => (Place::Path(index), name.clone()),
                        None => {
                            return self
                                .fail(format!("the path parameter `{name}` must be one whole segment"));
                        }
                    }
                }
                openapiv3::Parameter::Query { .. } => (Place::Query, name.clone()),
                openapiv3::Parameter::Header { .. } => (Place::Header, name.to_ascii_lowercase()),
                openapiv3::Parameter::Cookie { .. } => {
                    return self.fail("cookie parameters are not supported");
                }
            };
            // An operation's own parameter comes later, and replaces its path's.
            by_place.insert((place, name), parameter);
        }
        let declared = |index| by_place.keys().any(|(place, _)| *place == Place::Path(index));
        if let Some((_, text)) =
            segments.iter().enumerate().find(|(i, s)| s.contains(['{', '}']) && !declared(*i))
        {
            return self.fail(format!("no path parameter is declared for the segment `{text}`"));
        }
        if !operation.path.starts_with('/') {
            return self.fail("a path must start with /");
        }

        let mut fields = Scope::reserving(&["body"]);
        for ((place, wire), parameter) in by_place {
            let is_token =
                |name: &str| name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b));
            match wire.as_str() {
                _ if place != Place::Header => {}
                // OpenAPI says that these are described elsewhere.
                "accept" | "authorization" | "content-type" => continue,
                name if name.is_empty() || !is_token(name) => {
                    return self.fail(format!("`{name}` is no header name"));
                }
                _ => {}
            }
            let repeats = matches!(parameter, openapiv3::Parameter::Query { style: QueryStyle::Form, .. });
            let data = parameter.parameter_data();
            let ParameterSchemaOrContent::Schema(schema) = &data.format else {
                return self.fail(format!("the parameter `{wire}` must have a `schema`, not `content`"));
            };
            let mut schema = json!(schema);
            let mut count = if data.required || place < Place::Query { Count::One } else { Count::Optional };
            let mut flat = schema::flatten(self.document, &schema, self.place)?;
            if flat.shape() == Shape::List && repeats && data.explode != Some(false) {
                (count, schema) = (Count::Many, flat.get("items").clone());
                flat = schema::flatten(self.document, &schema, self.place)?;
            }
            if ![Shape::String, Shape::Enum, Shape::Integer, Shape::Number, Shape::Boolean]
                .contains(&flat.shape())
            {
                return self.fail(format!(
                    "the parameter `{wire}` must be a string, number or boolean, or in a query an exploded list of them"
                ));
            }
            let hint = format!("{}{}", operation.name, names::pascal(&wire));
            let slot =
                self.schemas.slot(&json!({"nullable": false, "allOf": [schema]}), &hint, self.place)?;
            let member = Member {
                rust: fields.claim(&names::snake(&wire)),
                doc: data.description.unwrap_or_default(),
                secret: self.schemas.is_secret(&wire, &flat),
                wire,
            };
            operation.parameters.push(Parameter { member, place, count, slot });
        }
        Ok(())
    }

    /// The schema of the JSON body, if there is one. It notes whether XML is offered too.
    fn json_schema(&self, operation: &mut Operation, content: &Content) -> Result<Option<Value>> {
        let is = |media_type: &str, syntax| {
            media_type.split(';').next().and_then(|essence| essence.trim().rsplit(['/', '+']).next())
                == Some(syntax)
        };
        operation.xml |= content.keys().any(|media_type| is(media_type, "xml"));
        match content.iter().find(|(media_type, _)| is(media_type, "json") || *media_type == "*/*") {
            Some((_, body)) => Ok(body.schema.as_ref().map(|schema| json!(schema))),
            None => match content.keys().next() {
                Some(other) => {
                    self.fail(format!("a body of {other} is not supported; offer application/json too"))
                }
                None => Ok(None),
            },
        }
    }

    fn body(&mut self, operation: &mut Operation, source: &openapiv3::Operation) -> Result<()> {
        let Some(body) = &source.request_body else { return Ok(()) };
        let body = self.item(body)?;
        let mut schema = self.json_schema(operation, &body.content)?.unwrap_or(json!({}));
        // An absent list is an empty one.
        let required =
            body.required || schema::flatten(self.document, &schema, self.place)?.shape() == Shape::List;
        if !required {
            schema = json!({"nullable": false, "allOf": [schema]});
        }
        operation.body = Some(RequestBody {
            slot: self.schemas.slot(&schema, &format!("{}Body", operation.name), self.place)?,
            doc: body.description.unwrap_or_default(),
            required,
            list_property: self.settings.list_property.get(&operation.id).cloned(),
            misspellings: (self.settings.misspellings.get(&operation.id).into_iter().flatten())
                .flat_map(|(meant, names)| names.iter().map(|name| (name.clone(), meant.clone())))
                .collect(),
        });
        Ok(())
    }

    fn responses(&mut self, operation: &mut Operation, responses: &openapiv3::Responses) -> Result<()> {
        let mut all: Vec<_> = (responses.responses.iter())
            .map(|(status, response)| match *status {
                StatusCode::Code(code) => ((code, code), response),
                StatusCode::Range(hundreds) => ((hundreds * 100, hundreds * 100 + 99), response),
            })
            .collect();
        all.sort_by_key(|((low, high), _)| (high - low, *low));
        let has_success = all.iter().any(|((low, _), _)| (200..300).contains(low));
        all.extend(
            responses
                .default
                .iter()
                .map(|default| (if has_success { (300, 599) } else { (200, 200) }, default)),
        );

        let mut variants = Scope::reserving(&["Refused"]);
        for (statuses @ (status, _), response) in all.into_iter().filter(|((low, _), _)| *low >= 200) {
            let response = self.item(response)?;
            let schema = self.json_schema(operation, &response.content)?;
            match schema {
                _ if status >= 300 => {
                    self.faults(operation, statuses, schema, &response.description, &mut variants)?
                }
                Some(schema) if status != 204 => {
                    let slot = self.schemas.slot(&schema, &format!("{}Reply", operation.name), self.place)?;
                    if operation.reply.get_or_insert((status, slot)).1 != slot {
                        return self
                            .fail("its 2xx responses have different schemas; give them one, with oneOf");
                    }
                }
                _ => _ = operation.empty_status.get_or_insert(status),
            }
        }
        if operation.reply.is_none() {
            operation.empty_status.get_or_insert(204);
        }
        Ok(())
    }

    /// Adds a fault for each schema that this status can carry.
    fn faults(
        &mut self,
        operation: &mut Operation,
        statuses: (u16, u16),
        schema: Option<Value>,
        doc: &str,
        variants: &mut Scope,
    ) -> Result<()> {
        let choices =
            schema.as_ref().and_then(|schema| schema.get("anyOf").or(schema.get("oneOf"))?.as_array());
        let schemas = match choices.filter(|choices| choices.iter().all(|c| schema::component(c).is_some())) {
            Some(choices) => choices.iter().cloned().map(Some).collect(),
            None => vec![schema],
        };
        let label = match statuses {
            (low, high) if low == high => low.to_string(),
            (low, high) if high - low < 100 => format!("{}xx", low / 100),
            _ => "Other".to_owned(),
        };
        for schema in &schemas {
            let component = schema.as_ref().and_then(schema::component);
            if component.is_some() && component == self.settings.refusal_schema.as_deref() {
                continue;
            }
            let name = component.map_or_else(|| format!("Status{label}"), str::to_owned);
            let hint = format!("{}Error{label}", operation.name);
            let stem = names::pascal(&name).replace('_', "Value");
            let slot =
                |schema| self.schemas.slot(&json!({"nullable": false, "allOf": [schema]}), &hint, self.place);
            let slot = schema.as_ref().map(slot).transpose()?;
            operation.faults.push(Fault {
                variant: variants.claim_first(&[stem.clone(), format!("{stem}{label}")]),
                doc: format!("{label}: {doc}"),
                text: component.and_then(|name| self.schemas.text_property(name)),
                name,
                statuses,
                slot,
            });
        }
        Ok(())
    }
}
