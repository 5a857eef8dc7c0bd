//! One set of descriptions, and the module that is generated from it.

use std::path::PathBuf;

use crate::error::Result;
use crate::input::Inputs;
use crate::module::Module;
use crate::{rest, soap};

/// What an emitter is asked to read.
#[derive(Debug, Default, Clone)]
pub(crate) struct Job {
    /// WSDL and XSD files.
    pub(crate) wsdl: Vec<PathBuf>,
    /// OpenAPI files, in YAML or JSON.
    pub(crate) openapi: Vec<PathBuf>,
    /// Where to look for imports that are not beside the file that imports them.
    pub(crate) schema_folders: Vec<PathBuf>,
    /// `codegen.toml`, where there is one.
    pub(crate) config: Option<PathBuf>,
    /// `rest.toml`, where there is one.
    pub(crate) rest_config: Option<PathBuf>,
}

impl Job {
    /// The `rest` and `soap` modules, for the bindings that have a description.
    pub(crate) fn generate(&self, inputs: &mut Inputs) -> Result<Vec<Module>> {
        let mut modules = Vec::new();
        if !self.openapi.is_empty() {
            modules.push(rest::generate(self, inputs)?);
        }
        if !self.wsdl.is_empty() {
            modules.push(soap::generate(self, inputs)?);
        }
        Ok(modules)
    }
}
