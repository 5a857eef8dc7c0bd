//! Reads OpenAPI files of any version, and makes one OpenAPI 3.0 document of them.
//!
//! Each file has its [`overlay`]s applied. Then [`bundle`] brings in what it takes from other files,
//! [`swagger`] and [`json_schema`] rewrite it as 3.0, and [`merge`](mod@merge) joins it to the others. The rest of the
//! generator sees only the result, and an error in that is traced back to its file and line.

mod bundle;
mod file;
mod json_schema;
mod locate;
mod merge;
mod overlay;
mod structure;
mod swagger;

use std::collections::BTreeMap;
use std::fmt::Display;

use serde_json::{Value, json};

use self::bundle::Bundler;
use self::file::{File, Version};
use self::locate::Library;
use self::merge::merge;
use self::structure::Kind;
use crate::error::{Error, Result};
use crate::input::Inputs;
use crate::job::Job;

pub(super) const METHODS: [&str; 8] = ["post", "get", "put", "patch", "delete", "head", "options", "trace"];
/// The start of a named schema's JSON pointer.
const SCHEMAS: &str = "/components/schemas/";

/// Where a part of the merged document was written.
struct Origin {
    place: String,
    file: usize,
    pointer: String,
}

pub(crate) struct Document {
    files: Vec<File>,
    /// The index of each input that is a document of its own.
    documents: Vec<usize>,
    origins: Vec<Origin>,
    broken: BTreeMap<String, String>,
    /// The `paths`, `components` and `tags` of every file.
    pub(crate) merged: Value,
}

impl Document {
    pub(crate) fn read(job: &Job, inputs: &mut Inputs) -> Result<Self> {
        let read = job.openapi.iter().map(|path| File::read(path, inputs)).collect::<Result<Vec<_>>>()?;
        let (overlays, mut files): (Vec<_>, Vec<_>) =
            read.into_iter().partition(|file| file.value.get("overlay").is_some());
        for file in &overlays {
            overlay::apply(file, &mut files)?;
        }
        let (fragments, documents): (Vec<_>, Vec<_>) =
            (0..files.len()).partition(|index| files[*index].version == Version::Fragment);
        let mut bundler = Bundler::new(Library::new(files, &job.schema_folders, inputs), documents.clone());
        let mut merged = json!({});
        for &index in &documents {
            let mut root = bundler.document(index)?;
            let file = &bundler.library.files[index];
            if file.version == Version::Swagger2 {
                root = swagger::to_openapi_30(&root);
            }
            if file.version != Version::OpenApi30 {
                json_schema::to_openapi_30(&mut root, Kind::Object);
            }
            for part in ["paths", "components", "tags"] {
                merge(&mut merged[part], &root[part], &format!("/{part}")).map_err(|place| {
                    file.error(&place, format!("#{place} differs from the same place in an earlier file"))
                })?;
            }
        }
        for (name, schema) in bundler.schemas()? {
            if let Some(schemas) =
                object_at(&mut merged, "components").and_then(|all| object_at(all, "schemas"))
            {
                schemas[name] = schema;
            }
        }
        let Bundler { library, origins, broken, referred_files, .. } = bundler;
        if let Some(unused) = fragments.into_iter().find(|index| !referred_files.contains(index)) {
            let problem =
                "it is not an OpenAPI document: it has no `openapi` version, and no `$ref` leads to it";
            return Err(Error::in_file(&library.files[unused].path, problem));
        }
        Ok(Self { files: library.files, documents, origins, broken, merged })
    }

    /// The inputs that are documents of their own, as they were written but for their overlays.
    pub(super) fn documents(&self) -> impl Iterator<Item = &File> {
        self.documents.iter().map(|index| &self.files[*index])
    }

    /// An error at a JSON pointer into the merged document.
    pub(super) fn error(&self, pointer: &str, message: impl Display) -> Error {
        let source = prefixes(pointer).find_map(|prefix| {
            if let Some(origin) = self.origins.iter().rev().find(|origin| origin.place == prefix) {
                return Some((&self.files[origin.file], pointer.replacen(prefix, &origin.pointer, 1)));
            }
            let is_copied =
                self.origins.iter().any(|origin| prefixes(prefix).any(|outer| outer == origin.place));
            self.documents().filter(|_| !is_copied).find_map(|file| {
                let own = |pointer: &str| match file.version {
                    Version::Swagger2 => pointer.replacen("/components/schemas", "/definitions", 1),
                    _ => pointer.to_owned(),
                };
                file.value.pointer(&own(prefix)).map(|_| (file, own(pointer)))
            })
        });
        let shown =
            |pointer: &str| format!("#{}: {message}", pointer.replace("~1", "/").replacen("//", "/", 1));
        match source {
            Some((file, pointer)) => file.error(&pointer, shown(&pointer)),
            None => Error::new(shown(pointer)),
        }
    }

    pub(super) fn schema(&self, name: &str) -> Option<&Value> {
        self.merged["components"]["schemas"].get(name)
    }

    pub(super) fn schemas(&self) -> impl Iterator<Item = (&String, &Value)> {
        self.merged["components"]["schemas"].as_object().into_iter().flatten()
    }

    /// Follows `$ref` until it reaches a value that has none.
    pub(crate) fn resolve<'a>(&'a self, mut value: &'a Value, place: &str) -> Result<&'a Value> {
        for _ in 0..32 {
            let Some(reference) = value.get("$ref").and_then(Value::as_str) else { return Ok(value) };
            value = self.target(reference).ok_or_else(|| match self.broken.get(reference) {
                Some(why) => self.error(place, why),
                None => self.error(place, format!("$ref `{reference}` names nothing")),
            })?;
        }
        Err(self.error(place, "its $ref leads back to itself"))
    }

    pub(super) fn target(&self, reference: &str) -> Option<&Value> {
        self.merged.pointer(reference.strip_prefix('#').filter(|pointer| !pointer.is_empty())?)
    }
}

/// The object under a key, which is made if there is nothing.
fn object_at<'a>(parent: &'a mut Value, key: &str) -> Option<&'a mut Value> {
    let value = parent.as_object_mut()?.entry(key).or_insert(Value::Null);
    if value.is_null() {
        *value = json!({});
    }
    value.is_object().then_some(value)
}

/// A JSON pointer, and then each one that it is inside.
fn prefixes(pointer: &str) -> impl Iterator<Item = &str> {
    std::iter::successors(Some(pointer), |rest| Some(rest.rsplit_once('/')?.0))
}

/// A name as one step of a JSON pointer.
pub(super) fn step(name: &str) -> String {
    name.replace('~', "~0").replace('/', "~1")
}

/// A `$ref` is a URL, so it may have `%` escapes.
fn unescape(text: &str) -> String {
    percent_encoding::percent_decode_str(text).decode_utf8_lossy().into_owned()
}
