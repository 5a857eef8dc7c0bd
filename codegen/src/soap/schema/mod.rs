//! What a set of schemas says, with every reference, group and inheritance resolved.

mod complex;
mod index;
mod lower;
mod particle;
mod untyped;

use std::collections::BTreeMap;

use super::dom::QName;
pub(crate) use lower::build;

#[derive(Debug, Default)]
pub(crate) struct Schema {
    pub(crate) types: Vec<Definition>,
    /// The global elements.
    pub(crate) elements: BTreeMap<QName, Element>,
    /// The index of the document that declares each of them.
    pub(crate) homes: BTreeMap<QName, usize>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Type {
    /// By its name in XML Schema's namespace.
    BuiltIn(&'static str),
    /// By its index in `Schema::types`.
    Defined(usize),
}

pub(crate) const ANY_TYPE: Type = Type::BuiltIn("anyType");

#[derive(Clone, Debug)]
pub(crate) struct Definition {
    /// Its own name, or that of the element, attribute or type that it is written in.
    pub(crate) name: QName,
    pub(crate) origin: Origin,
    pub(crate) doc: String,
    pub(crate) kind: Kind,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Origin {
    Named,
    GlobalElement,
    /// Anonymous, somewhere inside the global component with this name.
    Inside(String),
}

#[derive(Clone, Debug)]
pub(crate) enum Kind {
    Restriction { base: Type, values: Vec<Value>, facets: Vec<(String, String)> },
    List(Type),
    Union(Vec<Type>),
    Complex(Complex),
}

/// One value of an enumeration.
#[derive(Clone, Debug)]
pub(crate) struct Value {
    pub(crate) text: String,
    pub(crate) doc: String,
}

/// A complex type, with all that it inherits.
#[derive(Clone, Debug, Default)]
pub(crate) struct Complex {
    pub(crate) base: Option<usize>,
    pub(crate) is_abstract: bool,
    pub(crate) mixed: bool,
    /// The type of its text, where it has simple content.
    pub(crate) value: Option<Type>,
    /// Its children, in order. Groups that add nothing have been dissolved.
    pub(crate) particles: Vec<Particle>,
    pub(crate) unordered: bool,
    pub(crate) attributes: Vec<Attribute>,
    pub(crate) any_attribute: bool,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Particle {
    pub(crate) min: usize,
    /// `usize::MAX` is unbounded.
    pub(crate) max: usize,
    pub(crate) term: Term,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Term {
    Element(Element),
    Any(Wildcard),
    Group(Group),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Group {
    pub(crate) is_choice: bool,
    pub(crate) name: Option<String>,
    /// Tells groups apart that are written alike in different places.
    pub(crate) id: usize,
    pub(crate) doc: String,
    pub(crate) particles: Vec<Particle>,
}

/// The namespaces that a wildcard takes, or all but those. The empty string is no namespace.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Wildcard {
    pub(crate) except: bool,
    pub(crate) namespaces: Vec<String>,
}

/// An element, or the like parts of an attribute.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Element {
    pub(crate) name: QName,
    pub(crate) of: Type,
    pub(crate) nillable: bool,
    pub(crate) default: Option<String>,
    pub(crate) fixed: bool,
    pub(crate) doc: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Attribute {
    pub(crate) declaration: Element,
    pub(crate) required: bool,
}

impl Element {
    /// An element with nothing but a name and a type.
    pub(crate) fn plain(name: QName, of: Type) -> Self {
        Self { name, of, nillable: false, default: None, fixed: false, doc: String::new() }
    }
}

impl Schema {
    /// The built-in or defined type with this name.
    pub(crate) fn named_type(&self, name: &QName) -> Option<Type> {
        let is_it = |definition: &Definition| definition.origin == Origin::Named && definition.name == *name;
        lower::built_in(name).or_else(|| self.types.iter().position(is_it).map(Type::Defined))
    }

    pub(crate) fn complex(&self, of: Type) -> Option<&Complex> {
        let Type::Defined(at) = of else { return None };
        if let Kind::Complex(complex) = &self.types[at].kind { Some(complex) } else { None }
    }

    /// The named types that can stand for this one through `xsi:type`, without itself.
    pub(crate) fn derived(&self, base: usize) -> Vec<usize> {
        let parent = |at: &usize| self.complex(Type::Defined(*at))?.base;
        let concrete =
            |at: &usize| self.complex(Type::Defined(*at)).is_some_and(|complex| !complex.is_abstract);
        let named =
            (0..self.types.len()).filter(|at| self.types[*at].origin == Origin::Named).filter(concrete);
        named
            .filter(|at| std::iter::successors(parent(at), parent).any(|ancestor| ancestor == base))
            .collect()
    }

    /// The restrictions from this type down, and the type that they all restrict.
    pub(crate) fn restrictions(&self, mut of: Type) -> (Vec<&Definition>, Type) {
        let mut chain = Vec::new();
        while let Type::Defined(at) = of
            && let Kind::Restriction { base, .. } = &self.types[at].kind
        {
            chain.push(&self.types[at]);
            of = *base;
        }
        (chain, of)
    }
}
