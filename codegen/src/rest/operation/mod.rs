//! The services and operations of a document, as the emitters need them.

mod body;
mod content;
mod parameter;
mod response;

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::document::{Document, METHODS, step};
use super::media::{Media, Style};
use super::schema::{self, Flat, Member, Schemas, Slot};
use super::settings::Settings;
use crate::error::{Error, Result};
use crate::names::{self, Scope};
use crate::unsupported::Unsupported;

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
    pub(super) replies: Replies,
    /// The `Accept` header, where it is not `application/json`.
    pub(super) accept: Option<String>,
    pub(super) faults: Vec<Fault>,
    pub(super) xml: bool,
    /// Levels of its bodies that do not count toward the nesting limit.
    pub(super) extra_depth: Option<usize>,
}

/// What an operation's 2xx responses come to.
#[derive(Default)]
pub(super) enum Replies {
    /// At most one body, which the runtime reads and writes as JSON without being told.
    #[default]
    Plain,
    /// One body, written in this way.
    One(Media),
    /// Bodies that differ, so that the status tells which one came.
    Several(Vec<Success>),
}

pub(super) struct Success {
    /// `None` for the range `2XX`.
    pub(super) status: Option<u16>,
    pub(super) doc: String,
    pub(super) body: Option<(Media, Slot)>,
}

pub(super) struct Parameter {
    pub(super) member: Member,
    pub(super) place: Place,
    pub(super) count: Count,
    /// `None` for single values, and lists that repeat a query's name, which the runtime has shorter calls for.
    pub(super) style: Option<Style>,
    /// The type of one value.
    pub(super) slot: Slot,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place {
    /// The index of its segment, and its position among all of the path's parameters.
    Path {
        segment: usize,
        position: usize,
    },
    Query,
    Header,
    Cookie,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Count {
    One,
    Optional,
    Many,
}

pub(super) struct RequestBody {
    /// The ways in which a server reads it, of which a client uses the first. It is empty for plain JSON.
    pub(super) media: Vec<Media>,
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
    /// How its body is written, if not as JSON.
    pub(super) media: Option<Media>,
    /// Whether another fault has the same status.
    pub(super) has_rivals: bool,
    /// The discriminator that tells it from those: a property, and the values that mean this fault.
    pub(super) tag: Option<(String, Vec<String>)>,
}

fn paths(document: &Document) -> impl Iterator<Item = (&String, &Value)> {
    document.merged["paths"].as_object().into_iter().flatten().filter(|(path, _)| !path.starts_with("x-"))
}

fn methods(item: &Value) -> impl Iterator<Item = (&'static str, &Value)> {
    METHODS.into_iter().filter_map(|method| Some((method, item.get(method)?)))
}

fn id(source: &Value, method: &str, path: &str) -> String {
    source["operationId"].as_str().map_or_else(|| format!("{method} {path}"), str::to_owned)
}

/// The id of every operation, supported or not.
pub(super) fn ids(document: &Document) -> BTreeSet<String> {
    let items = paths(document).filter_map(|(path, item)| Some((path, document.resolve(item, "").ok()?)));
    items
        .flat_map(|(path, item)| methods(item).map(move |(method, source)| id(source, method, path)))
        .collect()
}

pub(super) fn services(
    document: &Document,
    settings: &Settings,
    schemas: &mut Schemas<'_>,
    unsupported: &Unsupported,
) -> Vec<Service> {
    let mut services = BTreeMap::<String, (Service, Scope, Scope)>::new();
    let mut modules = Scope::reserving(&["documents", "types"]);
    let mut routes = BTreeMap::new();
    for (path, item) in paths(document) {
        let item = document.resolve(item, &format!("/paths/{}", step(path)));
        let Some(item) = unsupported.or_skip(&format!("the path `{path}`"), item) else { continue };
        for (method, source) in methods(item) {
            let place = format!("/paths/{}/{method}", step(path));
            let tags: Vec<_> =
                source["tags"].as_array().into_iter().flatten().filter_map(Value::as_str).collect();
            let tag = match tags[..] {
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
                    None if tags.len() > 1 => "The operations that several services share.".to_owned(),
                    None => String::new(),
                };
                let module = modules.claim(&names::snake(name));
                let service = Service { name: name.to_owned(), module, doc, operations: Vec::new() };
                (service, Scope::default(), Scope::reserving(&["new", "endpoint"]))
            });

            let id = id(source, method, path);
            let texts = ["summary", "description"].into_iter().filter_map(|key| source[key].as_str());
            let mut operation = Operation {
                name: type_names.claim(&names::pascal(&id).replace('_', "")),
                function: functions.claim(&names::snake(&id)),
                extra_depth: settings.extra_depth.get(&id).copied(),
                id,
                doc: texts.map(str::trim).collect::<Vec<_>>().join("\n\n"),
                method: method.to_ascii_uppercase(),
                path: path.clone(),
                ..Operation::default()
            };
            let mut reader =
                Reader { document, settings, schemas: &mut *schemas, place, problems: Vec::new() };
            let pattern: Vec<_> = path.split(['{', '}']).step_by(2).collect();
            if let Some(other) = routes.insert((method, pattern), path) {
                reader.problems.push(reader.error(format!("no request can tell it from {other}")));
            }
            reader.read(&mut operation, item, source);
            if reader.problems.is_empty() {
                service.operations.push(operation);
                continue;
            }
            for problem in reader.problems {
                unsupported.record(&format!("the operation `{}`", operation.id), problem);
            }
        }
    }
    services
        .into_values()
        .map(|(service, ..)| service)
        .filter(|service| !service.operations.is_empty())
        .collect()
}

/// Reads one operation, and gathers everything in it that is unsupported.
struct Reader<'r, 'a> {
    document: &'r Document,
    settings: &'r Settings,
    schemas: &'r mut Schemas<'a>,
    /// The JSON pointer of what is being read.
    place: String,
    problems: Vec<Error>,
}

impl<'r> Reader<'r, '_> {
    fn read(&mut self, operation: &mut Operation, item: &'r Value, source: &'r Value) {
        let is = |key: &str, test: fn(&Value) -> bool| source[key].is_null() || test(&source[key]);
        if !(source.is_object()
            && is("tags", Value::is_array)
            && is("parameters", Value::is_array)
            && is("responses", Value::is_object))
        {
            let rule = "an operation is an object, whose `tags` and `parameters` are lists and whose `responses` is an object";
            return self.problems.push(self.error(format!("it is not valid OpenAPI: {rule}")));
        }
        self.parameters(operation, &item["parameters"], &source["parameters"]);
        if let Some(body) = source.get("requestBody").filter(|body| !body.is_null()) {
            self.at(format!("{}/requestBody", self.place), |reader| reader.body(operation, body));
        }
        self.responses(operation, &source["responses"]);
    }

    /// Reads the part at a JSON pointer. An error is kept, so that the other parts are still read.
    fn at<T>(&mut self, place: String, read: impl FnOnce(&mut Self) -> Result<T>) -> Option<T> {
        let outer = std::mem::replace(&mut self.place, place);
        let result = read(self);
        self.place = outer;
        result.map_err(|problem| self.problems.push(problem)).ok()
    }

    fn error(&self, message: impl std::fmt::Display) -> Error {
        self.document.error(&self.place, message)
    }

    fn resolve(&self, value: &'r Value) -> Result<&'r Value> {
        let value = self.document.resolve(value, &self.place)?;
        if value.is_object() {
            Ok(value)
        } else {
            Err(self.error("it is not valid OpenAPI: expected an object"))
        }
    }

    fn flatten(&self, schema: &Value) -> Result<Flat> {
        schema::flatten(self.document, schema, &self.place)
    }

    fn slot(&mut self, schema: &Value, hint: &str) -> Result<Slot> {
        self.schemas.slot(schema, hint, &self.place)
    }
}

/// The same schema without `null`, for a value that is an `Option` already or cannot be null on the wire.
fn not_null(schema: &Value) -> Value {
    serde_json::json!({"nullable": false, "allOf": [schema]})
}
