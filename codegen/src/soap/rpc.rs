//! Messages in rpc/literal style, as the elements that they are on the wire.
//!
//! The body of such a message is one wrapper element, named after the operation, with an unqualified child for
//! each part. Once the schema has these wrappers, the rest of the generator treats both styles alike.

use super::dom::QName;
use super::schema::{Complex, Definition, Element, Kind, Origin, Particle, Schema, Term, Type};
use super::wsdl::Service;

/// A part of an rpc message.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Parameter {
    pub(crate) name: String,
    /// The part's attribute, `type` or `element`, and what it names.
    pub(crate) declared_as: (&'static str, QName),
    /// The wrapper's child.
    pub(crate) element: Element,
}

/// Adds a global element for each wrapper, and points its message at it.
pub(super) fn add_wrappers(services: &mut [Service], schema: &mut Schema) {
    for operation in services.iter_mut().flat_map(|service| &mut service.operations) {
        for message in [&mut operation.input].into_iter().chain(&mut operation.output) {
            if let (Some(parameters), [wrapper]) = (&message.rpc_parameters, &mut message.body[..]) {
                wrapper.element = add_wrapper(&wrapper.element, parameters, schema);
            }
        }
    }
}

/// Gives the wrapper's key among the global elements. That is its name, with a number after it if the schema
/// or another operation has an element of that name.
fn add_wrapper(name: &QName, parameters: &[Parameter], schema: &mut Schema) -> QName {
    let child =
        |parameter: &Parameter| Particle { min: 1, max: 1, term: Term::Element(parameter.element.clone()) };
    let kind =
        Kind::Complex(Complex { particles: parameters.iter().map(child).collect(), ..Complex::default() });
    let of = Type::Defined(schema.types.len());
    schema.types.push(Definition {
        name: name.clone(),
        origin: Origin::GlobalElement,
        doc: String::new(),
        kind,
    });

    let numbered = (2..).map(|n: u32| QName::new(&name.namespace, &format!("{}{n}", name.local)));
    let mut keys = [name.clone()].into_iter().chain(numbered);
    let key = keys.find(|key| !schema.elements.contains_key(key)).unwrap_or_default();
    schema.elements.insert(key.clone(), Element::plain(name.clone(), of));
    key
}
