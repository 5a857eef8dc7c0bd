//! What becomes of a type or an element that cannot be read.
//!
//! It is reported, and then stands for any XML, or any text if it is a simple type. So all that refers to it
//! is still generated, and a document loses nothing on its way through.

use super::index::Site;
use super::lower::Lowering;
use super::{ANY_TYPE, Kind, Origin, Type};
use crate::error::{Error, Result};
use crate::soap::dom::{Node, XSD};

impl Lowering<'_> {
    /// Reports XML Schema 1.1's defaults for all the types of a schema, which are generated without them.
    pub(super) fn report_schema_defaults(&self) {
        for (_, document) in self.index.sources.of_kind(XSD, "schema") {
            for node in document.root.all(XSD, "defaultOpenContent") {
                let why = node.error("<defaultOpenContent> is not supported");
                self.unsupported.record("the schema's default open content", why);
            }
            if document.root.get("defaultAttributes").is_some() {
                let why = document.root.error("XML Schema 1.1's `defaultAttributes` is not supported");
                self.unsupported.record("the schema's default attributes", why);
            }
        }
    }

    /// The definition as it was read, or one that takes anything if it has problems.
    pub(super) fn kind_or_untyped(&mut self, at: usize, site: &Site, read: Result<Kind>) -> Result<Kind> {
        let mut problems = unsupported_in(&site.node);
        match read {
            Ok(kind) if problems.is_empty() => return Ok(kind),
            read => problems.extend(read.err()),
        }
        let definition = &self.schema.types[at];
        let part = match definition.origin {
            Origin::Named => format!("the content of the type `{}`", definition.name.local),
            _ => format!("the content of `{}`", definition.name.local),
        };
        problems.into_iter().try_for_each(|why| self.report(&part, why))?;
        let mut base = Type::BuiltIn("string");
        if site.node.is(XSD, "complexType") {
            self.untyped.insert(Type::Defined(at));
            base = ANY_TYPE;
        }
        Ok(Kind::Restriction { base, values: Vec::new(), facets: Vec::new() })
    }

    /// An element's type as it was read, or else `anyType`.
    pub(super) fn type_or_untyped(&self, site: &Site, read: Result<Type>) -> Result<Type> {
        let part = || format!("the content of `{}`", site.node.get("name").unwrap_or_default());
        read.or_else(|why| self.report(&part(), why).map(|()| ANY_TYPE))
    }

    /// A file that is missing ends the run, since it has to be supplied and not worked around.
    fn report(&self, part: &str, why: Error) -> Result<()> {
        if self.index.sources.missing.values().any(|missing| *missing == why) {
            return Err(why);
        }
        self.unsupported.record(part, why);
        Ok(())
    }
}

/// Refuses a group that holds an unsupported construct.
pub(super) fn check(group: &Node) -> Result<()> {
    unsupported_in(group).into_iter().next().map_or(Ok(()), Err)
}

/// The unsupported constructs of a type or group, apart from those in the types of its elements.
fn unsupported_in(node: &Node) -> Vec<Error> {
    if node.is(XSD, "openContent") {
        return vec![node.error("<openContent> is not supported")];
    }
    if node.get("notNamespace").is_some() {
        return vec![node.error("XML Schema 1.1's `notNamespace` is not supported")];
    }
    let own = node.children.iter().filter(|child| !child.is(XSD, "element"));
    own.flat_map(|child| unsupported_in(child)).collect()
}
