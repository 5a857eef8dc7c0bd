//! Reads OpenAPI files and overlays, and merges them into one document.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::overlay;
use crate::error::{Error, Result};
use crate::input::Inputs;

/// One OpenAPI file, with its overlays applied.
pub(crate) struct File {
    pub(crate) path: PathBuf,
    pub(crate) value: Value,
}

pub(crate) struct Document {
    pub(crate) files: Vec<File>,
    /// The `paths`, `components` and `tags` of every file.
    pub(crate) merged: Value,
}

impl Document {
    pub(crate) fn read(paths: &[PathBuf], inputs: &mut Inputs) -> Result<Self> {
        let (mut files, mut overlays) = (Vec::new(), Vec::new());
        for path in paths {
            let file = File { path: path.clone(), value: parse(path, &inputs.text(path)?)? };
            if file.value.get("overlay").is_some() {
                overlays.push(file);
            } else {
                check_version(&file)?;
                files.push(file);
            }
        }
        for file in &overlays {
            overlay::apply(file, &mut files)?;
        }
        let mut merged = json!({});
        for file in &files {
            for part in ["paths", "components", "tags"] {
                merge(&mut merged[part], &file.value[part], &format!("/{part}")).map_err(|place| {
                    Error::in_file(
                        &file.path,
                        format!("#{place} differs from the same place in an earlier file"),
                    )
                })?;
            }
        }
        Ok(Self { files, merged })
    }

    /// An error at a JSON pointer, in the file that has the most of that pointer.
    pub(super) fn error(&self, pointer: &str, message: impl Display) -> Error {
        let mut prefixes = std::iter::successors(Some(pointer), |rest| Some(rest.rsplit_once('/')?.0));
        let file =
            prefixes.find_map(|prefix| self.files.iter().find(|file| file.value.pointer(prefix).is_some()));
        let message = format!("#{}: {message}", pointer.replace("~1", "/").replacen("//", "/", 1));
        file.map_or_else(|| Error::new(&message), |file| Error::in_file(&file.path, &message))
    }

    pub(super) fn schema(&self, name: &str) -> Option<&Value> {
        self.merged["components"]["schemas"].get(name)
    }

    /// Follows `$ref` until it reaches a value that has none.
    pub(crate) fn resolve<'a>(&'a self, mut value: &'a Value, place: &str) -> Result<&'a Value> {
        for _ in 0..32 {
            let Some(reference) = value.get("$ref").and_then(Value::as_str) else { return Ok(value) };
            value = self.target(reference, place)?;
        }
        Err(self.error(place, "its $ref leads back to itself"))
    }

    pub(super) fn target(&self, reference: &str, place: &str) -> Result<&Value> {
        let (file, pointer) = reference.split_once('#').unwrap_or((reference, ""));
        let given =
            |file: &str| self.files.iter().any(|known| known.path.file_name() == Path::new(file).file_name());
        if !file.is_empty() && !given(file) {
            return Err(self.error(
                place,
                format!("$ref `{reference}` is in another file; give that file as an input too"),
            ));
        }
        let target = self.merged.pointer(pointer).filter(|_| !pointer.is_empty());
        target.ok_or_else(|| self.error(place, format!("$ref `{reference}` names nothing")))
    }
}

/// A name as one step of a JSON pointer.
pub(super) fn step(name: &str) -> String {
    name.replace('~', "~0").replace('/', "~1")
}

/// The text decides between JSON and YAML, since files are sometimes misnamed.
fn parse(path: &Path, text: &str) -> Result<Value> {
    let as_json = serde_json::from_str(text);
    // YAML 1.1 would read an enum value `NO` or a property `on` as a boolean.
    let as_yaml =
        || serde_saphyr::from_str_with_options(text, serde_saphyr::options! { strict_booleans: true });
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

fn check_version(file: &File) -> Result<()> {
    let problem = match file.value.get("openapi").map(|version| version.to_string().replace('"', "")) {
        Some(version) if version.starts_with("3.0") => return Ok(()),
        Some(version) => format!("OpenAPI {version} is not supported; convert it to 3.0"),
        None if file.value.get("swagger").is_some() => {
            "Swagger 2 is not supported; convert it to OpenAPI 3.0".into()
        }
        None => "it is not an OpenAPI document: it has no `openapi` version".into(),
    };
    Err(Error::in_file(&file.path, problem))
}

/// Files of one service each repeat what they share, and some leave out what they do not use. So the
/// result has what either has, and requires what both require. An error is the place of a conflict.
fn merge(into: &mut Value, from: &Value, place: &str) -> Result<(), String> {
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
