//! Brings what a document takes from other files into the document itself.
//!
//! A schema from another file becomes a component, so that it has a name and can contain itself. Any
//! other object, such as a parameter or a response, is copied to the place that refers to it. Only what
//! is reached is taken.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::{Map, Value, json};

use super::file::Version;
use super::locate::Library;
use super::structure::{Kind, children, referred_collections};
use super::{Origin, SCHEMAS, json_schema, step, unescape};
use crate::error::Result;

/// How many references may lead from one to the next.
const MAX_CHAIN: usize = 32;

/// A file's index, and a JSON pointer into it.
type Target = (usize, String);

pub(super) struct Bundler<'a> {
    pub(super) library: Library<'a>,
    /// The files that are documents of their own, whose components are merged by name.
    documents: Vec<usize>,
    names: BTreeMap<Target, String>,
    taken: BTreeSet<String>,
    /// Schemas that have a name, and are yet to be copied.
    pending: Vec<(String, Target)>,
    pub(super) origins: Vec<Origin>,
    /// Why each reference that leads nowhere does so. It is an error only if something uses it.
    pub(super) broken: BTreeMap<String, String>,
    pub(super) referred_files: BTreeSet<usize>,
}

fn component_name(pointer: &str) -> Option<&str> {
    let name = pointer.strip_prefix(SCHEMAS).or_else(|| pointer.strip_prefix("/definitions/"))?;
    Some(name).filter(|name| !name.contains('/'))
}

impl<'a> Bundler<'a> {
    pub(super) fn new(library: Library<'a>, documents: Vec<usize>) -> Self {
        let values = documents.iter().map(|index| &library.files[*index].value);
        let schemas = values.flat_map(|root| [&root["components"]["schemas"], &root["definitions"]]);
        let taken = schemas.filter_map(Value::as_object).flat_map(Map::keys).cloned().collect();
        let (names, pending, origins, broken, referred_files) = Default::default();
        Self { library, documents, names, taken, pending, origins, broken, referred_files }
    }

    /// One of the documents, with references only to the merged document.
    pub(super) fn document(&mut self, file: usize) -> Result<Value> {
        let mut root = self.library.files[file].value.clone();
        // `Pump: {$ref: pump.yaml}` gives that file's schema its name.
        for holder in ["/components/schemas", "/definitions"] {
            for (name, schema) in root.pointer(holder).and_then(Value::as_object).into_iter().flatten() {
                self.name_if_foreign(name, schema, file)?;
            }
        }
        self.visit(&mut root, Kind::Object, file, "", 0)?;
        Ok(root)
    }

    fn name_if_foreign(&mut self, name: &str, schema: &Value, file: usize) -> Result<()> {
        self.taken.insert(name.to_owned());
        if let Some(reference) = schema["$ref"].as_str()
            && let Some(target) = self.follow(reference, file, Kind::Schema)?
            && !self.is_merged(&target, Kind::Schema)
            && !self.names.contains_key(&target)
        {
            self.names.insert(target.clone(), name.to_owned());
            self.pending.push((name.to_owned(), target));
        }
        Ok(())
    }

    /// The schemas that were taken from elsewhere, by their names.
    pub(super) fn schemas(&mut self) -> Result<Map<String, Value>> {
        let mut schemas = Map::new();
        while let Some((name, target)) = self.pending.pop() {
            let (file, place) = (target.0, format!("{SCHEMAS}{}", step(&name)));
            let mut schema = self.copy(target, &place);
            self.visit(&mut schema, Kind::Schema, file, &place, 0)?;
            if self.library.files[file].version != Version::OpenApi30 {
                json_schema::to_openapi_30(&mut schema, Kind::Schema);
            }
            schemas.insert(name, schema);
        }
        Ok(schemas)
    }

    fn copy(&mut self, (file, pointer): Target, place: &str) -> Value {
        let value = self.library.files[file].value.pointer(&pointer).cloned().unwrap_or_default();
        self.origins.push(Origin { place: place.to_owned(), file, pointer });
        value
    }

    /// Whether the merged document has the target, under the same pointer or as the same component.
    fn is_merged(&self, (file, pointer): &Target, kind: Kind) -> bool {
        let version = self.library.files[*file].version;
        let is_component = match version {
            Version::Swagger2 => pointer.starts_with("/definitions/"),
            _ => pointer.starts_with("/components/"),
        };
        // Other versions are rewritten, which moves what is inside their schemas and operations.
        let stays = version == Version::OpenApi30 && (is_component || pointer.starts_with("/paths/"));
        let is_whole = component_name(pointer).is_some() || kind == Kind::Object;
        self.documents.contains(file) && (stays || is_component && is_whole)
    }

    /// Where a reference ends, after any others that it leads to.
    fn follow(&mut self, reference: &str, mut file: usize, kind: Kind) -> Result<Option<Target>> {
        let mut next = reference.to_owned();
        for _ in 0..MAX_CHAIN {
            let (location, pointer) = next.split_once('#').unwrap_or((&next, ""));
            let pointer = unescape(pointer);
            if !location.is_empty() {
                match self.library.find(file, location, &pointer)? {
                    Ok(found) => file = found,
                    Err(why) => return Ok(self.give_up(reference, &next, &why)),
                }
                self.referred_files.insert(file);
            }
            let target = (file, pointer);
            if self.is_merged(&target, kind) {
                return Ok(Some(target));
            }
            let source = &self.library.files[file];
            let Some(value) = source.value.pointer(&target.1) else {
                let why = format!("names nothing in {}", source.path.display());
                return Ok(self.give_up(reference, &next, &why));
            };
            match value["$ref"].as_str().filter(|_| value.as_object().is_some_and(|keys| keys.len() == 1)) {
                Some(further) => next = further.to_owned(),
                None => return Ok(Some(target)),
            }
        }
        Ok(self.give_up(reference, reference, "leads back to itself"))
    }

    fn give_up(&mut self, reference: &str, last: &str, why: &str) -> Option<Target> {
        self.broken.insert(reference.to_owned(), format!("$ref `{last}` {why}"));
        None
    }

    /// `value` is from `file`, and will stand at `place`. `copies` counts the copied objects around it.
    fn visit(
        &mut self,
        value: &mut Value,
        kind: Kind,
        file: usize,
        place: &str,
        copies: usize,
    ) -> Result<()> {
        if let Some(reference) = value["$ref"].as_str().map(str::to_owned)
            && let Some(target) = self.follow(&reference, file, kind)?
        {
            let pointer = if self.is_merged(&target, kind) {
                component_name(&target.1).map_or(target.1.clone(), |name| format!("{SCHEMAS}{name}"))
            } else if kind == Kind::Schema {
                format!("{SCHEMAS}{}", step(&self.name(target)))
            } else if copies < MAX_CHAIN {
                let source = target.0;
                *value = self.copy(target, place);
                self.visit(value, kind, source, place, copies + 1)?;
                if self.library.files[source].version != Version::OpenApi30 {
                    json_schema::to_openapi_30(value, kind);
                }
                return Ok(());
            } else {
                self.give_up(&reference, &reference, "leads back to itself");
                return Ok(());
            };
            value["$ref"] = format!("#{pointer}").into();
        }
        let mut done = Vec::new();
        for (key, collection) in
            referred_collections(value).filter(|_| kind == Kind::Object && copies < MAX_CHAIN)
        {
            let reference = collection["$ref"].as_str().unwrap_or_default().to_owned();
            let Some(target) = self.follow(&reference, file, kind)? else { continue };
            let (source, is_schemas) = (target.0, key == "schemas" || key == "definitions");
            let members = self.copy(target.clone(), &format!("{place}/{key}"));
            let mut holder = json!({key.as_str(): members});
            if let Some(schemas) = holder[key].as_object().filter(|_| is_schemas) {
                for (name, schema) in schemas {
                    self.names.insert((source, format!("{}/{}", target.1, step(name))), name.clone());
                    self.name_if_foreign(name, schema, source)?;
                }
            }
            self.visit(&mut holder, kind, source, place, copies + 1)?;
            *collection = holder[key].take();
            done.push(format!("/{key}"));
        }
        for (rest, child, kind) in children(value, kind) {
            if !done.iter().any(|key| rest.starts_with(key)) {
                self.visit(child, kind, file, &format!("{place}{rest}"), copies)?;
            }
        }
        Ok(())
    }

    /// The name of a schema from elsewhere. Its file's name tells it from another of the same name.
    fn name(&mut self, target: Target) -> String {
        if let Some(name) = self.names.get(&target) {
            return name.clone();
        }
        let stem = self.library.files[target.0].path.file_stem().unwrap_or_default().to_string_lossy();
        let own =
            target.1.rsplit('/').next().filter(|last| !last.is_empty()).unwrap_or(&stem).replace('~', "_");
        let wanted =
            [own.clone(), format!("{stem}_{own}")].into_iter().chain((2..).map(|n| format!("{own}{n}")));
        let name = wanted.into_iter().find(|name| !self.taken.contains(name)).unwrap_or_default();
        self.taken.insert(name.clone());
        self.names.insert(target.clone(), name.clone());
        self.pending.push((name.clone(), target));
        name
    }
}
