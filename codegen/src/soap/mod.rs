//! The `soap` module of the output, from WSDL 1.1 and XML Schema.
//!
//! `sources` finds the files, `schema` and `wsdl` say what they mean, `plan` chooses the Rust types,
//! and `emit` writes them.

mod binding;
pub(crate) mod dom;
mod emit;
mod options;
mod plan;
mod redefine;
mod rpc;
pub(crate) mod schema;
mod settings;
mod sources;
pub(crate) mod wsdl;

pub(crate) use options::Options;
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
        let mut schema = schema::build(&sources, &job.unsupported)?;
        let mut services = wsdl::services(&sources, &schema, &job.unsupported)?;
        rpc::add_wrappers(&mut services, &mut schema);
        Ok(Self { sources, schema, services })
    }
}

pub(crate) fn generate(job: &Job, settings: &Settings, inputs: &mut Inputs) -> Result<Module> {
    let description = Description::read(job, inputs)?;
    if let Some(file) = &job.config {
        settings.check(&description, file)?;
    }
    let mut plan = plan::Plan::new(&description, settings, &job.xml_options);
    plan.keep_roots(&job.xml_options.root_elements, &description, settings)?;
    Ok(emit::module(&description, &plan, settings))
}
