//! JSON Schema, in the draft that `$schema` names, or else 2020-12.

use std::path::{Path, PathBuf};

use isbm_model::Content;
use jsonschema::{Retrieve, Uri, Validator};
use memchr::{memchr_iter, memchr3_iter};
use serde_json::Value;
use url::Url;

use crate::{NOT_FETCHED, Rejection, local_copy, read_text};

/// What a parsed value takes, with the room that a growing list has to spare, and what an object's first node takes.
const BYTES_PER_VALUE: usize = 96;
const BYTES_PER_OBJECT: usize = 640;

/// Reads the files that a schema refers to.
struct Files {
    main: PathBuf,
}

impl Retrieve for Files {
    fn retrieve(&self, uri: &Uri<String>) -> Result<Value, Box<dyn std::error::Error + Send + Sync>> {
        let file = Url::parse(uri.as_str()).ok().filter(|url| url.scheme() == "file");
        let path = file.and_then(|url| url.to_file_path().ok());
        let path = path.or_else(|| local_copy(uri.as_str(), &self.main)).ok_or(NOT_FETCHED)?;
        Ok(serde_json::from_str(&read_text(&path)?)?)
    }
}

/// `path` is absolute.
pub(crate) fn compile(text: &str, path: &Path) -> Result<Validator, String> {
    let schema: Value = serde_json::from_str(text).map_err(|error| format!("it is not JSON: {error}"))?;
    let base = Url::from_file_path(path).map_err(|()| "its path cannot be made a URL")?;
    jsonschema::options()
        .with_base_uri(base)
        .with_retriever(Files { main: path.to_owned() })
        .build(&schema)
        .map_err(|error| match error.instance_path().as_str() {
            "" => error.to_string(),
            place => format!("at {place}: {error}"),
        })
}

pub(crate) fn memory_for(text: &[u8]) -> usize {
    2 * text.len()
        + memchr3_iter(b',', b':', b'[', text).count() * BYTES_PER_VALUE
        + memchr_iter(b'{', text).count() * BYTES_PER_OBJECT
}

pub(crate) fn check(schema: &Validator, text: &[u8], content: &Content) -> Result<(), Rejection> {
    let document: Value = serde_json::from_slice(text).map_err(|error| match content.is_json() {
        true => {
            Rejection::new(format!("line {} cannot be read as JSON", error.line()), Some(error.to_string()))
        }
        false => Rejection::wrong_kind("JSON", content),
    })?;
    schema.validate(&document).map_err(|error| {
        // The keys in a path can be data, such as the names in a map of people. So the path is left to the detail.
        let place = Some(error.instance_path().as_str()).filter(|path| !path.is_empty()).unwrap_or("the top");
        Rejection::new(
            format!("it breaks the rule at #{}", error.schema_path()),
            Some(format!("at {place}, {}", error.masked_with("the value"))),
        )
    })
}
