//! Cutting a plan down to the root elements that the user named.
//!
//! This comes last, so a type has the same name and layout whichever roots are named.

use std::collections::BTreeSet;

use super::{Plan, reach};
use crate::error::{Error, Result};
use crate::soap::dom::QName;
use crate::soap::wsdl::Operation;
use crate::soap::{Description, Settings};

impl Plan {
    /// Keeps these global elements, those that the services need, and the types that they can hold.
    pub(crate) fn keep_roots(
        &mut self,
        roots: &[String],
        description: &Description,
        settings: &Settings,
    ) -> Result<()> {
        if roots.is_empty() {
            return Ok(());
        }
        let operations = description.services.iter().flat_map(|service| &service.operations);
        let mut kept: BTreeSet<QName> =
            operations.flat_map(Operation::parts).map(|part| part.element.clone()).collect();
        let mut unknown = Vec::new();
        for root in roots.iter().chain(&settings.bad_request) {
            let is_root = |name: &&QName| name.local == *root || name.to_string() == *root;
            let found: Vec<QName> = self.elements.keys().filter(is_root).cloned().collect();
            if found.is_empty() {
                unknown.push(self.unknown_root(root));
            }
            kept.extend(found);
        }
        if !unknown.is_empty() {
            return Err(unknown.remove(0).followed_by(unknown));
        }
        self.elements.retain(|name, _| kept.contains(name));
        let types = self.elements.values().filter_map(|global| global.member.rust.item());
        let held = reach::held_by(&self.items, types);
        self.items.iter_mut().enumerate().for_each(|(at, item)| item.is_wanted = held.contains(&at));
        Ok(())
    }

    fn unknown_root(&self, root: &str) -> Error {
        let wanted = root.rsplit(['}', ':']).next().unwrap_or(root).to_lowercase();
        let mut names: Vec<&QName> = self.elements.keys().collect();
        names.sort_by_cached_key(|name| strsim::levenshtein(&name.local.to_lowercase(), &wanted));
        let shown = |name: &&QName| match root.starts_with('{') {
            true => format!("`{name}`"),
            false => format!("`{}`", name.local),
        };
        let hint = match names.iter().take(3).map(shown).collect::<Vec<_>>().join(", ") {
            nearest if nearest.is_empty() => "they have none".to_owned(),
            nearest => format!("the nearest names are {nearest}"),
        };
        Error::new(format!("the root `{root}` is not a global element of the schemas; {hint}"))
    }
}
