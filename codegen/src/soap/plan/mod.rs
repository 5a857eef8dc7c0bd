//! The Rust types for a schema: which there are, what they are called, and what they hold.

mod containment;
mod fields;
mod layout;
mod lenient;
mod naming;
mod pattern;
mod reach;
mod roots;

use std::collections::BTreeMap;

use super::dom::QName;
use super::schema::{Element, Group, Kind, Origin, Schema, Type, Value, Wildcard};
use super::{Description, Options, Settings};
use crate::names::{self, Scope};
pub(crate) use naming::{PRELUDE, code};
use pattern::Form;

#[derive(Debug)]
pub(crate) struct Plan {
    pub(crate) items: Vec<Item>,
    /// The global elements.
    pub(crate) elements: BTreeMap<QName, Global>,
    /// The constant and the prefix for each namespace.
    pub(crate) namespaces: BTreeMap<String, (String, String)>,
}

#[derive(Debug)]
pub(crate) struct Global {
    pub(crate) constant: String,
    pub(crate) member: Member,
}

#[derive(Debug)]
pub(crate) struct Item {
    pub(crate) name: String,
    /// Markdown.
    pub(crate) doc: String,
    pub(crate) shape: Shape,
    pub(crate) has_default: bool,
    /// False where none of the root elements that the user named can hold it.
    pub(crate) is_wanted: bool,
}

#[derive(Debug)]
pub(crate) enum Shape {
    /// A complex type.
    Struct(Vec<Member>),
    /// A sequence that is optional or repeats inside another model.
    Sequence(Vec<Member>),
    Choice(Vec<Member>),
    /// A type and those derived from it, told apart by `xsi:type`. The first may be the type itself.
    Derived {
        variants: Vec<(QName, usize)>,
        has_base: bool,
        boxed: bool,
    },
    Enumeration(Vec<(String, Value)>),
    Union(Vec<(String, Rust)>),
    Alias(Rust),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Rust {
    /// A standard type, or a path from `isbm_wire`.
    Path(&'static str),
    Item(usize),
    List(Box<Rust>),
    Nillable(Box<Rust>),
    /// A value that keeps the text that it was read from, for the sake of a pattern.
    Lexical(Box<Rust>),
}

/// A field of a struct, or a variant of a choice.
#[derive(Debug)]
pub(crate) struct Member {
    pub(crate) name: String,
    /// Markdown.
    pub(crate) doc: String,
    pub(crate) role: Role,
    pub(crate) rust: Rust,
    pub(crate) min: usize,
    pub(crate) max: usize,
    pub(crate) boxed: bool,
    pub(crate) secret: bool,
}

#[derive(Debug)]
pub(crate) enum Role {
    Element(Named),
    Attribute(Named),
    Any(Wildcard),
    /// A nested sequence or choice.
    Group,
    /// Simple content.
    Value {
        collapse: bool,
    },
    /// The text of mixed content.
    Text,
    OtherAttributes,
}

#[derive(Debug)]
pub(crate) struct Named {
    pub(crate) declaration: Element,
    pub(crate) aliases: Vec<QName>,
    pub(crate) collapse: bool,
}

struct Planner<'a> {
    schema: &'a Schema,
    settings: &'a Settings,
    items: Vec<Item>,
    scope: Scope,
    /// The item for each definition that has one.
    of_definition: BTreeMap<usize, usize>,
    /// For each complex type that an element has: its item, or that of its enum of derived types.
    of_element_type: BTreeMap<usize, usize>,
    groups: Vec<(&'a Group, usize)>,
}

impl Plan {
    pub(crate) fn new(description: &Description, settings: &Settings, options: &Options) -> Self {
        let schema = &description.schema;
        let namespaces = naming::namespaces(description, settings);
        let mut planner = Planner {
            schema,
            settings,
            items: Vec::new(),
            scope: Scope::reserving(naming::PRELUDE),
            of_definition: BTreeMap::new(),
            of_element_type: BTreeMap::new(),
            groups: Vec::new(),
        };
        // Every type is named before any is filled in, so that types can refer to one another.
        let own_item = |at: &usize| planner.needs_item(*at);
        let definitions: Vec<usize> = (0..schema.types.len()).filter(own_item).collect();
        for (at, name) in naming::types(schema, &definitions, &namespaces, settings, &mut planner.scope) {
            let item = planner.add(name, naming::type_doc(&schema.types[at]));
            planner.of_definition.insert(at, item);
        }
        for at in definitions {
            let item = planner.of_definition[&at];
            planner.items[item].shape = planner.shape(at, item);
        }

        let mut constants = Scope::default();
        let elements = schema.elements.iter().map(|(name, element)| {
            let prefixed = format!("{}_{}", namespaces[&name.namespace].1, name.local);
            let constant = constants
                .claim_first(&[&name.local, &prefixed].map(|name| names::snake(name)))
                .to_uppercase();
            (name.clone(), Global { constant, member: planner.element(element) })
        });
        let elements = elements.collect();
        let mut plan = Self { items: planner.items, elements, namespaces };
        if options.lenient_replies {
            plan.make_replies_lenient(&description.services);
        }
        containment::box_cycles(&mut plan.items);
        plan.choose_layout(options.compact_types);
        containment::find_defaults(&mut plan.items);
        plan
    }

    /// The type behind any aliases.
    pub(crate) fn resolve<'a>(&'a self, rust: &'a Rust) -> &'a Rust {
        containment::resolve(&self.items, rust)
    }
}

impl Planner<'_> {
    /// An anonymous simple type that is no enum is written in place.
    fn needs_item(&self, at: usize) -> bool {
        let definition = &self.schema.types[at];
        match definition.kind {
            Kind::Complex(_) | Kind::Union(_) => true,
            _ => definition.origin == Origin::Named || self.is_enumeration(at),
        }
    }

    /// Other values than strings can be written in several ways, so they keep their own type.
    fn is_enumeration(&self, at: usize) -> bool {
        let Kind::Restriction { values, .. } = &self.schema.types[at].kind else { return false };
        let (_, root) = self.schema.restrictions(Type::Defined(at));
        !values.is_empty() && matches!(root, Type::BuiltIn(name) if built_in(name) == Rust::Path("String"))
    }

    fn add(&mut self, name: String, doc: String) -> usize {
        self.items.push(Item {
            name,
            doc,
            shape: Shape::Struct(Vec::new()),
            has_default: false,
            is_wanted: true,
        });
        self.items.len() - 1
    }

    fn shape(&mut self, at: usize, item: usize) -> Shape {
        let schema = self.schema;
        match &schema.types[at].kind {
            Kind::Complex(complex) if complex.is_abstract => match self.variants(at) {
                // Only a schema that we were not given can derive from it.
                variants if variants.is_empty() => Shape::Alias(built_in("anyType")),
                variants => Shape::Derived { variants, has_base: false, boxed: false },
            },
            Kind::Complex(complex) => Shape::Struct(self.fields(complex, item)),
            Kind::Restriction { values, .. } if self.is_enumeration(at) => {
                let mut scope = Scope::default();
                Shape::Enumeration(
                    values.iter().map(|v| (scope.claim(&naming::variant(&v.text)), v.clone())).collect(),
                )
            }
            Kind::Union(members) => {
                let mut scope = Scope::default();
                let name = |member: Type| match member {
                    Type::BuiltIn(name) => names::pascal(name),
                    Type::Defined(at) if schema.types[at].origin == Origin::Named => {
                        names::pascal(&schema.types[at].name.local)
                    }
                    Type::Defined(at) if self.is_enumeration(at) => "Listed".to_owned(),
                    other => match schema.restrictions(other).1 {
                        Type::BuiltIn(name) => names::pascal(name),
                        _ => "Member".to_owned(),
                    },
                };
                Shape::Union(
                    members.iter().map(|member| (scope.claim(&name(*member)), self.rust(*member))).collect(),
                )
            }
            _ => Shape::Alias(self.unaliased(at)),
        }
    }

    fn variants(&self, base: usize) -> Vec<(QName, usize)> {
        let variant = |at: usize| (self.schema.types[at].name.clone(), self.of_definition[&at]);
        self.schema.derived(base).into_iter().map(variant).collect()
    }

    fn rust(&self, of: Type) -> Rust {
        match of {
            Type::BuiltIn(name) => built_in(name),
            Type::Defined(at) => {
                self.of_definition.get(&at).map_or_else(|| self.unaliased(at), |item| Rust::Item(*item))
            }
        }
    }

    fn unaliased(&self, at: usize) -> Rust {
        match &self.schema.types[at].kind {
            Kind::List(item) => Rust::List(Box::new(self.rust(*item))),
            Kind::Restriction { base, .. } => {
                let bounded = self.bounded(at).map(|rust| (rust, false));
                match bounded.unwrap_or_else(|| (self.rust(*base), self.must_keep_text(*base))) {
                    (rust, false) if self.must_keep_text(Type::Defined(at)) => Rust::Lexical(Box::new(rust)),
                    (rust, _) => rust,
                }
            }
            _ => built_in("anyType"),
        }
    }

    /// Whether a pattern of this type, or of one that it restricts, can refuse what its Rust value writes.
    fn must_keep_text(&self, of: Type) -> bool {
        let (chain, root) = self.schema.restrictions(of);
        let is_list =
            matches!(root, Type::Defined(at) if matches!(self.schema.types[at].kind, Kind::List(_)));
        chain.iter().any(|definition| {
            let Kind::Restriction { facets, .. } = &definition.kind else { return false };
            let patterns =
                facets.iter().filter(|(name, _)| name == "pattern").map(|(_, value)| value.as_str());
            pattern::refuses_written_form(&patterns.collect::<Vec<_>>(), &self.forms(of), is_list)
        })
    }

    /// How the values of a simple type are written: one form, or one for each member of a union.
    fn forms(&self, of: Type) -> Vec<Form> {
        match (of, self.schema.restrictions(of).1) {
            (Type::Defined(at), _) if self.bounded(at).is_some() => vec![Form::Integer],
            (_, Type::BuiltIn(name)) => match built_in(name) {
                Rust::Path(path) => vec![Form::of(path)],
                _ => vec![Form::Unchanged],
            },
            (_, Type::Defined(root)) => match &self.schema.types[root].kind {
                Kind::List(item) => self.forms(*item),
                // An enumeration takes only its own values, which says nothing of the other members.
                Kind::Union(members) => (members.iter())
                    .filter(|member| !matches!(member, Type::Defined(at) if self.is_enumeration(*at)))
                    .flat_map(|member| self.forms(*member))
                    .collect(),
                _ => Vec::new(),
            },
        }
    }

    /// An integer type of no fixed size is an `i64` where its facets keep it within one.
    fn bounded(&self, at: usize) -> Option<Rust> {
        let (chain, Type::BuiltIn(root)) = self.schema.restrictions(Type::Defined(at)) else { return None };
        let has = |side: &str| {
            chain.iter().any(|definition| match &definition.kind {
                Kind::Restriction { facets, .. } => facets.iter().any(|(name, value)| {
                    name.starts_with(side) && name.ends_with("clusive") && value.trim().parse::<i64>().is_ok()
                }),
                _ => false,
            })
        };
        let below = has("min") || matches!(root, "nonNegativeInteger" | "positiveInteger");
        (built_in(root) == Rust::Path("xsd::Integer") && below && has("max")).then_some(Rust::Path("i64"))
    }

    /// The type of an element's content, which may be any type derived from the declared one.
    fn polymorphic(&mut self, of: Type) -> Rust {
        // Such a value means little without its `xsi:type`.
        if let Type::BuiltIn("anySimpleType" | "anyAtomicType") = of {
            return built_in("anyType");
        }
        let (Type::Defined(at), Some(complex)) = (of, self.schema.complex(of)) else { return self.rust(of) };
        if let Some(&item) = self.of_element_type.get(&at) {
            return Rust::Item(item);
        }
        let (definition, mut item) = (&self.schema.types[at], self.of_definition[&at]);
        let mut variants = if complex.is_abstract || definition.origin != Origin::Named {
            Vec::new()
        } else {
            self.variants(at)
        };
        if !variants.is_empty() {
            variants.insert(0, (definition.name.clone(), item));
            let base = &self.items[item].name;
            let doc = format!("A [`{base}`], or a type derived from it, as `xsi:type` says.");
            let name = self.scope.claim(&format!("Any{base}"));
            item = self.add(name, doc);
            self.items[item].shape = Shape::Derived { variants, has_base: true, boxed: false };
        }
        self.of_element_type.insert(at, item);
        Rust::Item(item)
    }

    /// Whether white space collapses in a type that is a `String` in Rust.
    fn collapses(&self, of: Type) -> bool {
        let (chain, Type::BuiltIn(root)) = self.schema.restrictions(of) else { return false };
        let by_facet = chain.iter().any(|definition| {
            matches!(&definition.kind, Kind::Restriction { facets, .. } if facets.iter().any(|(_, value)| value == "collapse"))
        });
        let preserves = matches!(root, "string" | "normalizedString" | "anySimpleType" | "anyAtomicType");
        built_in(root) == Rust::Path("String") && (by_facet || !preserves)
    }
}

fn built_in(name: &str) -> Rust {
    Rust::Path(match name {
        "NMTOKENS" | "IDREFS" | "ENTITIES" => return Rust::List(Box::new(Rust::Path("String"))),
        "anyType" => "xsd::AnyType",
        "QName" | "NOTATION" => "xml::QName",
        "boolean" => "bool",
        "float" => "f32",
        "double" => "f64",
        "decimal" => "xsd::Decimal",
        "long" => "i64",
        "int" => "i32",
        "short" => "i16",
        "byte" => "i8",
        "unsignedLong" => "u64",
        "unsignedInt" => "u32",
        "unsignedShort" => "u16",
        "unsignedByte" => "u8",
        "duration" | "dayTimeDuration" | "yearMonthDuration" => "xsd::Duration",
        "dateTime" | "dateTimeStamp" => "xsd::DateTime",
        "date" => "xsd::Date",
        "time" => "xsd::Time",
        "gYear" => "xsd::GYear",
        "gYearMonth" => "xsd::GYearMonth",
        "gMonth" => "xsd::GMonth",
        "gMonthDay" => "xsd::GMonthDay",
        "gDay" => "xsd::GDay",
        "base64Binary" => "xsd::Base64Binary",
        "hexBinary" => "xsd::HexBinary",
        _ if name.ends_with("nteger") => "xsd::Integer",
        _ => "String",
    })
}
