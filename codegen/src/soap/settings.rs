//! The `[soap]` table of `codegen.toml`.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use serde::Deserialize;

use super::Description;
use super::dom::QName;
use super::schema::{Kind, Particle, Term};
use crate::error::{Error, Result};

/// Elements and types are given by their local names.
#[derive(Debug, Default, Deserialize)]
#[serde(deny_unknown_fields, default, rename_all = "kebab-case")]
pub(crate) struct Settings {
    /// The values of `?wsdl=` that ask for these services.
    pub(crate) revisions: Vec<String>,
    /// The global element that marks a fault as one about a malformed request.
    pub(crate) bad_request: Option<String>,
    /// String elements whose surrounding white space means nothing.
    pub(crate) trim: Vec<String>,
    /// Elements whose values `Debug` hides.
    pub(crate) secret: Vec<String>,
    /// Other names that are read as an element: `Name` in its namespace, or `{namespace}Name`.
    pub(crate) aliases: BTreeMap<String, Vec<String>>,
    /// The name to use in Rust for a port type or a schema's type.
    pub(crate) rename: BTreeMap<String, String>,
}

impl Settings {
    pub(crate) fn aliases(&self, name: &QName) -> Vec<QName> {
        let parse = |alias: &String| match alias.strip_prefix('{').and_then(|rest| rest.split_once('}')) {
            Some((namespace, local)) => QName::new(namespace, local),
            None => QName::new(&name.namespace, alias),
        };
        self.aliases.get(&name.local).into_iter().flatten().map(parse).collect()
    }

    pub(crate) fn renamed<'a>(&'a self, name: &'a str) -> &'a str {
        self.rename.get(name).map_or(name, String::as_str)
    }

    /// Refuses a name that the description lacks, since its setting would silently do nothing.
    pub(crate) fn check(&self, description: &Description, file: &Path) -> Result<()> {
        fn collect<'a>(particles: &'a [Particle], names: &mut BTreeSet<&'a String>) {
            for particle in particles {
                match &particle.term {
                    Term::Element(element) => drop(names.insert(&element.name.local)),
                    Term::Group(group) => collect(&group.particles, names),
                    Term::Any(_) => {}
                }
            }
        }
        let schema = &description.schema;
        let globals: BTreeSet<_> = schema.elements.keys().map(|name| &name.local).collect();
        let mut elements = globals.clone();
        for definition in &schema.types {
            if let Kind::Complex(complex) = &definition.kind {
                collect(&complex.particles, &mut elements);
            }
        }
        let services = description.services.iter().map(|service| &service.name.local);
        let types: BTreeSet<_> =
            schema.types.iter().map(|definition| &definition.name.local).chain(services).collect();
        let unknown = (self
            .trim
            .iter()
            .chain(&self.secret)
            .chain(self.aliases.keys())
            .find(|name| !elements.contains(name)))
        .or(self.bad_request.iter().find(|name| !globals.contains(name)))
        .or(self.rename.keys().find(|name| !types.contains(name)));
        unknown.map_or(Ok(()), |name| {
            Err(Error::in_file(file, format!("[soap] names `{name}`, which the description lacks")))
        })
    }
}
