//! Compiling an XML Schema from its files.
//!
//! A schema is compiled several times while it is in use (see `xml_workers`). Its files are read only the first time,
//! so that editing them changes nothing until the config is reloaded.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use xsd_schema::parser::frames::ComplexContentResult;
use xsd_schema::{
    EmbeddedLoader, FileSystemLoader, LocationRequest, RegexCompat, SchemaError, SchemaLoader,
    SchemaResolver, SchemaResult, SchemaSet, SchemaSetBuilder, XsdVersion,
};

use crate::{NOT_FETCHED, local_copy, read_text};

#[derive(Clone, Debug)]
pub(crate) struct SchemaFiles {
    main: PathBuf,
    /// Each file's text, by its location.
    texts: Arc<Mutex<HashMap<String, Result<String, String>>>>,
    /// The file that stands for each URL, if there is one.
    copies: Arc<Mutex<HashMap<String, Option<String>>>>,
}

impl SchemaFiles {
    /// `main` is absolute.
    pub fn new(main: &Path) -> Self {
        Self { main: main.to_owned(), texts: Arc::default(), copies: Arc::default() }
    }

    pub fn compile(&self) -> Result<SchemaSet, String> {
        let mut builder = SchemaSetBuilder::with_loader(Box::new(self.clone()));
        let (main, copies) = (self.main.clone(), self.copies.clone());
        builder.set_location_rewriter(move |request: &LocationRequest<'_>, _: &SchemaResolver| {
            let find = || local_copy(request.location, &main).map(|path| path.display().to_string());
            copies.lock().entry(request.location.to_owned()).or_insert_with(find).clone()
        });
        let compiled = builder.add("", &self.main.display().to_string()).and_then(SchemaSetBuilder::compile);
        let compiled = compiled.map_err(|error| self.explain(error.to_string()))?;
        // The standard lets a validator go on without a file, but a part of the schema would then be missing unnoticed.
        if let Some(failure) =
            compiled.directive_failures().iter().find(|failure| !failure.namespace_supplied())
        {
            return Err(self.explain(failure.to_string()));
        }
        let mut schema = compiled.into_schema_set();
        // The library compiles the patterns of simple types only. It would compile these again for each value.
        for (_, complex) in &mut schema.arenas.entries_mut().complex_types {
            if let ComplexContentResult::Simple(content) = &mut complex.content {
                let compiled = content.facets.compile_patterns(XsdVersion::V1_0, RegexCompat::default());
                compiled.map_err(|error| error.to_string())?;
            }
        }
        Ok(schema)
    }

    /// The library names a file that it could not read, but not the reason.
    fn explain(&self, error: String) -> String {
        let texts = self.texts.lock();
        let mut causes: BTreeSet<_> =
            texts.values().filter_map(|text| text.as_ref().err()).map(String::as_str).collect();
        let lacks_copy =
            self.copies.lock().iter().any(|(url, copy)| url.starts_with("http") && copy.is_none());
        causes.extend(lacks_copy.then_some(NOT_FETCHED));
        causes.into_iter().fold(error, |said, cause| format!("{said}; {cause}"))
    }
}

impl SchemaLoader for SchemaFiles {
    fn load(&self, location: &str) -> SchemaResult<String> {
        if EmbeddedLoader.can_load(location) {
            return EmbeddedLoader.load(location);
        }
        let read = || {
            if !FileSystemLoader::default().can_load(location) {
                return Err(NOT_FETCHED.to_owned());
            }
            let file = url::Url::parse(location).ok().and_then(|url| url.to_file_path().ok());
            let text = read_text(&file.unwrap_or_else(|| location.into()))?;
            Ok(without_declaration(&text))
        };
        let text = self.texts.lock().entry(location.to_owned()).or_insert_with(read).clone();
        text.map_err(|cause| SchemaError::resolution(format!("{location}: {cause}")))
    }

    fn can_load(&self, _: &str) -> bool {
        true
    }
}

/// The text is decoded already, so the encoding that it declares no longer holds. Its lines keep their numbers.
fn without_declaration(text: &str) -> String {
    match text.strip_prefix("<?xml ").and_then(|rest| rest.split_once("?>")) {
        Some((declaration, rest)) => declaration.matches('\n').chain([rest]).collect(),
        None => text.to_owned(),
    }
}
