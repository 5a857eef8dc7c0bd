//! What changes on the wire between two descriptions.
//!
//! `soap` and `rest` each reduce a description to one neutral [`contract`], and `compare` walks two.

mod compare;
mod contract;
mod rest;
mod soap;

use std::fmt;
use std::path::Path;

use self::contract::Contract;
use crate::error::Result;
use crate::input::Inputs;
use crate::job::Job;

/// One difference between two wire contracts. It prints as its verdict, its place and what changed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Change {
    breaking: bool,
    place: String,
    what: String,
}

impl Change {
    /// Whether a client of the old description can fail against a server of the new one.
    pub fn is_breaking(&self) -> bool {
        self.breaking
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verdict = if self.breaking { "breaking" } else { "compatible" };
        write!(f, "{verdict:10}  {}: {}", self.place, self.what)
    }
}

/// Compares two descriptions, each a file or a folder. `schemas` are folders to look for imports in.
///
/// Names of types, prefixes, documentation and the split into files are not on the wire, and give no
/// change.
pub fn diff(old: impl AsRef<Path>, new: impl AsRef<Path>, schemas: &[&Path]) -> Result<Vec<Change>> {
    Ok(compare::contracts(&read(old.as_ref(), schemas)?, &read(new.as_ref(), schemas)?))
}

fn read(path: &Path, schemas: &[&Path]) -> Result<Contract> {
    let mut inputs = Inputs::default();
    let mut job = Job::find(&[path.to_owned()], &mut inputs)?;
    job.schema_folders = schemas.iter().map(|&folder| folder.to_owned()).collect();
    Ok(job.unsupported.finish(contract_of(&job, &mut inputs), false)?.0)
}

fn contract_of(job: &Job, inputs: &mut Inputs) -> Result<Contract> {
    let mut contract = Contract::default();
    if !job.openapi.is_empty() {
        rest::add(&crate::rest::Document::read(job, inputs)?, &mut contract)?;
    }
    if !job.wsdl.is_empty() {
        soap::add(&crate::soap::Description::read(job, inputs)?, &mut contract);
    }
    Ok(contract)
}
