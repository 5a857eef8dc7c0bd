//! The `soap` module of the output, from WSDL 1.1 and XML Schema.
//!
//! `sources` finds the files, `schema` and `wsdl` say what they mean, `plan` chooses the Rust types,
//! and `emit` writes them.

pub(crate) mod dom;
mod emit;
mod plan;
pub(crate) mod schema;
mod settings;
mod sources;
pub(crate) mod wsdl;

pub(crate) use settings::Settings;

use crate::error::Result;
use crate::input::Inputs;
use crate::job::Job;
use crate::module::Module;

/// All that a job's WSDL and XSD files say.
pub(crate) struct Description {
    sources: sources::Sources,
    pub(crate) schema: schema::Schema,
    pub(crate) services: Vec<wsdl::Service>,
}

impl Description {
    pub(crate) fn read(job: &Job, inputs: &mut Inputs) -> Result<Self> {
        let sources = sources::Sources::load(&job.wsdl, &job.schema_folders, inputs)?;
        // A description in rpc style fails in both, and the binding's message is the useful one.
        let schema =
            schema::build(&sources).map_err(|error| wsdl::unsupported_binding(&sources).unwrap_or(error))?;
        let services = wsdl::services(&sources, &schema)?;
        Ok(Self { sources, schema, services })
    }
}

pub(crate) fn generate(job: &Job, settings: &Settings, inputs: &mut Inputs) -> Result<Module> {
    let description = Description::read(job, inputs)?;
    if let Some(file) = &job.config {
        settings.check(&description, file)?;
    }
    Ok(emit::module(&description, &plan::Plan::new(&description, settings), settings))
}
