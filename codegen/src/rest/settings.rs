//! `rest.toml`: what OpenAPI cannot say.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use serde::Deserialize;

use super::document::Document;
use super::growth::Growable;
use super::operation::Service;
use super::schema::Schemas;
use crate::error::{Error, Result};
use crate::input::Inputs;

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, rename_all = "kebab-case")]
pub(super) struct Settings {
    #[serde(skip)]
    path: PathBuf,
    /// The service of the operations that have several tags.
    pub(super) shared_service: Option<String>,
    /// The schema of the errors that any operation can meet. They become the `Refused` variant.
    pub(super) refusal_schema: Option<String>,
    /// Properties and parameters that `Debug` hides, besides those of `format: password`.
    pub(super) secrets: BTreeSet<String>,
    /// By `operationId`: the property under which an object may hold a body that is a list.
    pub(super) list_property: BTreeMap<String, String>,
    /// By `operationId` and property: other names for it that are refused, where they would otherwise be ignored.
    pub(super) misspellings: BTreeMap<String, BTreeMap<String, Vec<String>>>,
    /// Words that a decoding error must not hold, each with its replacement.
    pub(super) respell: BTreeMap<String, String>,
    pub(super) growable: Growable,
    /// Whether an object with `additionalProperties: false` refuses the properties that it does not name.
    pub(super) refuse_unknown_properties: bool,
    /// By `operationId`: how many levels of its request and reply do not count toward the nesting limit.
    pub(super) extra_depth: BTreeMap<String, usize>,
    /// Whether every object keeps the properties that it does not name, unless its schema forbids them.
    pub(super) keep_unknown_properties: bool,
    layout: Option<Layout>,
}

/// An earlier release, whose types and signatures are to be kept even where they lose data.
#[derive(Debug, Deserialize)]
enum Layout {
    #[serde(rename = "0.1")]
    V0_1,
}

impl Settings {
    pub(super) fn read(path: Option<&Path>, inputs: &mut Inputs) -> Result<Self> {
        let Some(path) = path else { return Ok(Self::default()) };
        Ok(Self { path: path.to_owned(), ..inputs.toml(path)? })
    }

    /// Whether the output may differ from that of 0.1, in order to keep all that a description allows.
    pub(super) fn is_lossless(&self) -> bool {
        self.layout.is_none()
    }

    /// Refuses a setting that names nothing, as happens after a rename.
    pub(super) fn check(&self, document: &Document) -> Result<()> {
        // An operation that is skipped as unsupported still exists.
        let ids = super::operation::ids(document);
        let exists = |id: &str| ids.contains(id);
        let problem = if let Some(id) = self.list_property.keys().find(|id| !exists(id)) {
            format!("`list-property` names `{id}`, which is no operation")
        } else if let Some(id) = self.misspellings.keys().find(|id| !exists(id)) {
            format!("`misspellings` names `{id}`, which is no operation")
        } else if let Some(id) = self.extra_depth.keys().find(|id| !exists(id)) {
            format!("`extra-depth` names `{id}`, which is no operation")
        } else if let Some(name) = self.refusal_schema.as_ref().filter(|name| document.schema(name).is_none())
        {
            format!("`refusal-schema` names `{name}`, which is no schema")
        } else if self.respell.keys().any(|word| word.len() < 2 || !word.is_ascii()) {
            "each key of `respell` must be an ASCII word".to_owned()
        } else {
            return Ok(());
        };
        Err(Error::in_file(&self.path, problem))
    }

    /// The schema and the property that carry a refusal's text. Unless one is set, the first fault that is
    /// just a string lends its shape.
    pub(super) fn refusal(&self, schemas: &Schemas<'_>, services: &[Service]) -> Result<(String, String)> {
        if let Some(name) = &self.refusal_schema {
            let text = schemas.text_property(name).ok_or_else(|| {
                Error::in_file(
                    &self.path,
                    format!("`refusal-schema`: `{name}` must have one property, a required string"),
                )
            })?;
            return Ok((name.clone(), text.wire));
        }
        let faults =
            services.iter().flat_map(|service| &service.operations).flat_map(|operation| &operation.faults);
        let property = faults.filter_map(|fault| fault.text.as_ref()).map(|text| text.wire.clone()).next();
        Ok(("Error".to_owned(), property.unwrap_or_else(|| "error".to_owned())))
    }
}
