//! One YAML or JSON file: its value, its version of OpenAPI, and the line of each thing in it.

use std::cell::OnceCell;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::Value;
use serde_saphyr::granit_parser::{Event, Parser};

use super::{prefixes, step};
use crate::error::{Error, Result};
use crate::input::Inputs;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Version {
    Swagger2,
    OpenApi30,
    OpenApi31,
    /// A file with no version, which holds only parts that others refer to.
    Fragment,
}

pub(crate) struct File {
    pub(crate) path: PathBuf,
    /// With its overlays applied.
    pub(crate) value: Value,
    pub(super) version: Version,
    text: String,
    /// Found when the first error needs them.
    lines: OnceCell<BTreeMap<String, u32>>,
}

impl File {
    pub(super) fn read(path: &Path, inputs: &mut Inputs) -> Result<Self> {
        let text = inputs.text(path)?;
        let value = parse(path, &text)?;
        let mut file =
            Self { path: path.to_owned(), value, version: Version::Fragment, text, lines: OnceCell::new() };
        let Some(key) = ["openapi", "swagger"].into_iter().find(|key| file.value.get(key).is_some()) else {
            return Ok(file);
        };
        // Without quotes, YAML reads `2.0` as a number.
        let number = file.value[key].to_string().replace('"', "");
        file.version = match number.split('.').take(2).collect::<Vec<_>>()[..] {
            ["2", ..] => Version::Swagger2,
            ["3"] | ["3", "0"] => Version::OpenApi30,
            ["3", "1"] => Version::OpenApi31,
            _ => {
                let problem =
                    format!("OpenAPI {number} is not supported; convert it to 3.1, 3.0 or Swagger 2");
                return Err(file.error(&format!("/{key}"), problem));
            }
        };
        Ok(file)
    }

    /// An error at the line of a JSON pointer, or of as much of the pointer as the text has.
    pub(super) fn error(&self, pointer: &str, message: String) -> Error {
        let lines = self.lines.get_or_init(|| lines(&self.text));
        match prefixes(pointer).find_map(|prefix| lines.get(prefix)) {
            Some(&line) => Error::at(&self.path, line, message),
            None => Error::in_file(&self.path, message),
        }
    }
}

/// The text decides between JSON and YAML, since files are sometimes misnamed.
fn parse(path: &Path, text: &str) -> Result<Value> {
    let as_json = serde_json::from_str(text);
    let as_yaml = || {
        // YAML 1.1 would read an enum value `NO` or a property `on` as a boolean.
        let mut options = serde_saphyr::options! { strict_booleans: true };
        if let Some(budget) = &mut options.budget {
            // The defaults refuse descriptions of a few megabytes.
            budget.max_nodes = budget.max_nodes.max(text.len());
            budget.max_events = budget.max_events.max(text.len() * 2);
        }
        serde_saphyr::from_str_with_options(text, options)
    };
    as_json.or_else(|json| {
        as_yaml().map_err(|yaml| match yaml.location() {
            _ if text.trim_start().starts_with('{') => {
                Error::at(path, json.line() as u32, format!("it is not JSON: {json}"))
            }
            Some(place) => {
                Error::at(path, place.line() as u32, format!("it is not YAML: {}", yaml.without_snippet()))
            }
            None => Error::in_file(path, format!("it is not YAML: {}", yaml.without_snippet())),
        })
    })
}

/// The line of every JSON pointer. JSON is YAML too, so one parser finds the lines of both.
fn lines(text: &str) -> BTreeMap<String, u32> {
    struct Collection {
        pointer: String,
        is_map: bool,
        /// How many nodes it has had. In a map, keys and values take turns.
        count: usize,
    }
    let (mut open, mut lines, mut pointer) = (Vec::<Collection>::new(), BTreeMap::new(), String::new());
    for (event, span) in Parser::new_from_str(text).map_while(std::result::Result::ok) {
        let is_start = matches!(event, Event::MappingStart { .. } | Event::SequenceStart { .. });
        if matches!(event, Event::MappingEnd { .. } | Event::SequenceEnd { .. }) {
            open.pop();
        }
        let is_node = is_start || matches!(event, Event::Scalar { .. } | Event::Alias { .. });
        if let Some(parent) = open.last_mut().filter(|_| is_node) {
            let name = match &event {
                _ if !parent.is_map => Some(parent.count.to_string()),
                Event::Scalar { value, .. } if parent.count % 2 == 0 => Some(step(value)),
                _ => None,
            };
            parent.count += 1;
            if let Some(name) = name {
                pointer = format!("{}/{name}", parent.pointer);
                lines.insert(pointer.clone(), span.start.line() as u32);
            }
        }
        if is_start {
            let is_map = matches!(event, Event::MappingStart { .. });
            open.push(Collection { pointer: pointer.clone(), is_map, count: 0 });
        }
    }
    lines
}
