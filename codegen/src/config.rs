//! `codegen.toml`: what a folder of descriptions cannot say about itself.

use serde::Deserialize;

#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, rename_all = "kebab-case")]
pub(crate) struct Config {
    /// The name of a revision's module, and of the Cargo feature that turns it on.
    pub(crate) module: String,
    /// That module's documentation.
    pub(crate) doc: String,
    pub(crate) soap: crate::soap::Settings,
}
