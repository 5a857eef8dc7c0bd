//! Runs the REST and SOAP generators on a job.

use crate::config::Config;
use crate::error::Result;
use crate::input::Inputs;
use crate::job::Job;
use crate::module::Module;
use crate::{rest, soap};

/// The `rest` and `soap` modules, for the bindings that have a description.
pub(crate) fn generate(job: &Job, inputs: &mut Inputs) -> Result<Vec<Module>> {
    let mut modules = Vec::new();
    if !job.openapi.is_empty() {
        modules.push(rest::generate(job, inputs)?);
    }
    if !job.wsdl.is_empty() {
        let config: Option<Config> = job.config.as_deref().map(|file| inputs.toml(file)).transpose()?;
        modules.push(soap::generate(job, &config.unwrap_or_default().soap, inputs)?);
    }
    Ok(modules)
}
