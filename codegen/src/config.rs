//! `codegen.toml`: what a folder of descriptions cannot say about itself.

use std::fs;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::error::{Error, Result};
use crate::job::Job;

pub(crate) const FILE: &str = "codegen.toml";
const REST_FILE: &str = "rest.toml";

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, rename_all = "kebab-case")]
pub(crate) struct Config {
    /// The name of the module, and of the Cargo feature that turns it on.
    pub(crate) module: String,
    /// The module's documentation.
    pub(crate) doc: String,
    pub(crate) soap: crate::soap::Settings,
}

/// The entries of a folder, in a fixed order.
pub(crate) fn entries(folder: &Path) -> Result<Vec<PathBuf>> {
    let entries = fs::read_dir(folder).map_err(|e| Error::in_file(folder, format!("cannot list it: {e}")))?;
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.sort();
    Ok(paths)
}

/// The job for every description in a folder.
pub(crate) fn job(folder: &Path) -> Result<Job> {
    let mut job = Job { rest_config: Some(folder.join(REST_FILE)).filter(|p| p.is_file()), ..Job::default() };
    job.config = Some(folder.join(FILE)).filter(|p| p.is_file());
    for path in entries(folder)? {
        match path.extension().and_then(|e| e.to_str()) {
            Some("wsdl") => job.wsdl.push(path),
            Some("yaml" | "yml" | "json") => job.openapi.push(path),
            _ => {}
        }
    }
    Ok(job)
}
