//! Reading attributes, and those that a wildcard matched.

use std::borrow::Cow;

use super::error::{Error, quoted};
use super::name::XSI;
use super::tokens::RawName;
use super::{Name, QName, Reader, Slot, chars};
use crate::xsd::Simple;

/// An attribute that the schema leaves open.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attribute {
    name: QName,
    value: String,
    /// The declaration that the value needs if it is a qualified name.
    pub(super) binding: Option<(String, String)>,
}

impl Attribute {
    /// An attribute.
    pub fn new(name: QName, value: impl Into<String>) -> Self {
        Self { name, value: value.into(), binding: None }
    }

    /// Its name.
    pub fn name(&self) -> &QName {
        &self.name
    }

    /// Its value.
    pub fn value(&self) -> &str {
        &self.value
    }
}

/// Each of these reads the last start tag, so they are called before any child is read.
impl<'a> Reader<'a> {
    fn position(&self, namespace: &str, local: &str) -> Option<usize> {
        let is =
            |name: RawName<'_>| name.local == local && self.tokens.attribute_namespace(name) == namespace;
        self.tokens.attributes.iter().position(|attribute| is(attribute.name))
    }

    pub(crate) fn raw_attribute(&self, namespace: &str, local: &str) -> Option<Cow<'a, str>> {
        chars::attribute_value(self.tokens.attributes[self.position(namespace, local)?].value)
    }

    /// Reads an attribute that may be absent.
    pub fn attribute<T: Simple>(&mut self, slot: Slot) -> Result<Option<T>, Error> {
        let Some(at) = self.position(slot.name.namespace.uri, slot.name.local) else { return Ok(None) };
        self.tokens.attributes[at].taken = true;
        let text = chars::attribute_value(self.tokens.attributes[at].value).unwrap_or_default();
        let value = self.value(text, Some(&slot), false);
        value.map(Some).map_err(|cause| self.error(format_args!("attribute {}: {cause}", slot.name.local)))
    }

    /// Reads an attribute that must be there.
    pub fn required_attribute<T: Simple>(&mut self, slot: Slot) -> Result<T, Error> {
        self.attribute(slot)?
            .ok_or_else(|| self.error(format_args!("the attribute {} is missing", slot.name.local)))
    }

    /// The attributes that no declared one has claimed.
    pub fn other_attributes(&self) -> Result<Vec<Attribute>, Error> {
        self.attributes_except(&["type", "nil"])
    }

    /// The same, leaving out only these of the `xsi` attributes.
    pub(crate) fn attributes_except(&self, xsi: &[&str]) -> Result<Vec<Attribute>, Error> {
        self.check_count(self.tokens.attributes.len(), "attributes")?;
        let mut others = Vec::new();
        for raw in &self.tokens.attributes {
            let name = QName::new(self.tokens.attribute_namespace(raw.name), raw.name.local);
            if raw.taken || (name.namespace() == XSI.uri && xsi.contains(&name.local())) {
                continue;
            }
            let value = chars::attribute_value(raw.value).unwrap_or_default().into_owned();
            let prefix = chars::trim(&value).split_once(':').map(|(prefix, _)| prefix);
            let prefix = prefix.filter(|p| !p.is_empty()).or(name.is(XSI.uri, "type").then_some(""));
            let binding = prefix.and_then(|p| Some((p.to_owned(), self.tokens.scope.uri(p)?.to_owned())));
            self.charge(name.namespace().len() + binding.as_ref().map_or(0, |(_, uri)| uri.len()))?;
            others.push(Attribute { name, value, binding });
        }
        Ok(others)
    }

    pub(crate) fn is_nil(&self) -> bool {
        self.raw_attribute(XSI.uri, "nil").is_some_and(|value| matches!(chars::trim(&value), "true" | "1"))
    }

    /// Which of these types `xsi:type` names. Without one, it is the first if that is `declared`.
    pub fn xsi_type(&self, types: &[Name], declared: bool) -> Result<usize, Error> {
        let choices = || types.iter().map(|name| name.local).collect::<Vec<_>>().join(", ");
        let Some(text) = self.raw_attribute(XSI.uri, "type") else {
            let missing = || self.error(format_args!("xsi:type is missing; it must be one of {}", choices()));
            return if declared { Ok(0) } else { Err(missing()) };
        };
        let text = chars::trim(&text);
        let (prefix, local) = text.split_once(':').unwrap_or(("", text));
        let exact =
            self.tokens.namespace(prefix).and_then(|uri| types.iter().position(|name| name.is(uri, local)));
        // Hand-written requests leave out the prefix.
        let by_local = || types.iter().position(|name| prefix.is_empty() && name.local == local);
        let newer = (declared && self.unknown == super::Unknown::Skip).then_some(0);
        exact.or_else(by_local).or(newer).ok_or_else(|| {
            let namespace = types.first().map_or("", |name| name.namespace.uri);
            let (text, choices) = (quoted(text), choices());
            self.error(format_args!(
                "xsi:type {text} is unknown; it must be one of {choices}, in {namespace:?}"
            ))
        })
    }
}
