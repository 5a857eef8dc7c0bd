//! From xsd-parser's model to ours: references, declarations and simple types.

use std::collections::{BTreeMap, BTreeSet};

use xsd_parser::models::schema::xs;

use super::index::{Index, Site, Space};
use super::{ANY_TYPE, Complex, Definition, Element, Kind, Origin, Schema, Type, Value};
use crate::error::Result;
use crate::soap::dom::{Node, QName, XSD};
use crate::soap::sources::Sources;
use crate::unsupported::Unsupported;

const BUILT_IN: &str = "anyType anySimpleType anyAtomicType string normalizedString token language Name NCName \
    NMTOKEN NMTOKENS ID IDREF IDREFS ENTITY ENTITIES anyURI QName NOTATION boolean float double decimal integer \
    long int short byte nonNegativeInteger positiveInteger nonPositiveInteger negativeInteger unsignedLong \
    unsignedInt unsignedShort unsignedByte duration dayTimeDuration yearMonthDuration dateTime dateTimeStamp \
    date time gYear gYearMonth gMonth gMonthDay gDay base64Binary hexBinary";

#[derive(Clone, Copy)]
pub(super) enum Source<'a> {
    Simple(&'a xs::SimpleBaseType),
    Complex(&'a xs::ComplexBaseType),
}

#[derive(Clone, Copy)]
enum State<'a> {
    Waiting(Source<'a>),
    Started,
    Done,
}

pub(super) struct Lowering<'a> {
    pub(super) index: &'a Index<'a>,
    pub(super) schema: Schema,
    pub(super) unsupported: &'a Unsupported,
    /// The complex types that could not be read, and so hold any XML.
    pub(super) untyped: BTreeSet<Type>,
    /// For each definition. One is numbered when first met and filled in later, so types can recur.
    states: Vec<(State<'a>, &'a Site)>,
    by_site: BTreeMap<usize, usize>,
    /// The global elements that name each head in their `substitutionGroup`.
    pub(super) substitutes: BTreeMap<QName, Vec<&'a xs::ElementType>>,
    /// The groups and heads that are being expanded, to catch one that holds itself.
    pub(super) expanding: Vec<usize>,
}

pub(crate) fn build(sources: &Sources, unsupported: &Unsupported) -> Result<Schema> {
    let index = Index::new(sources)?;
    let mut lowering = Lowering {
        index: &index,
        schema: Schema::default(),
        unsupported,
        untyped: BTreeSet::new(),
        states: Vec::new(),
        by_site: BTreeMap::new(),
        substitutes: BTreeMap::new(),
        expanding: Vec::new(),
    };
    lowering.report_schema_defaults();
    for (_, name, component) in &index.globals {
        match component {
            xs::SchemaContent::SimpleType(simple) => {
                lowering.define(Source::Simple(simple), name, Origin::Named);
            }
            xs::SchemaContent::ComplexType(complex) => {
                lowering.define(Source::Complex(complex), name, Origin::Named);
            }
            xs::SchemaContent::Element(element) => {
                let site = index.site(&element.id);
                for head in site.node.get("substitutionGroup").unwrap_or_default().split_whitespace() {
                    lowering.substitutes.entry(site.node.resolve(head)?).or_default().push(element);
                }
                let declaration = lowering.element(element, true)?;
                lowering.schema.elements.insert(name.clone(), declaration);
                lowering.schema.homes.insert(name.clone(), site.document);
            }
            _ => {}
        }
    }
    let mut next = 0;
    while next < lowering.states.len() {
        lowering.complete(Type::Defined(next))?;
        next += 1;
    }
    Ok(lowering.schema)
}

impl<'a> Lowering<'a> {
    pub(super) fn define(&mut self, source: Source<'a>, name: &QName, origin: Origin) -> Type {
        let site = self.index.site(match source {
            Source::Simple(simple) => &simple.id,
            Source::Complex(complex) => &complex.id,
        });
        Type::Defined(*self.by_site.entry(site.id).or_insert_with(|| {
            let kind = Kind::Complex(Complex::default());
            self.schema.types.push(Definition {
                name: name.clone(),
                origin,
                doc: site.node.doc.clone(),
                kind,
            });
            self.states.push((State::Waiting(source), site));
            self.states.len() - 1
        }))
    }

    /// Adds a type that the schema implies but does not write out.
    pub(super) fn add_finished(&mut self, definition: Definition, site: &'a Site) -> Type {
        self.schema.types.push(definition);
        self.states.push((State::Done, site));
        Type::Defined(self.states.len() - 1)
    }

    /// Fills in a definition, and first all that it is derived from.
    pub(super) fn complete(&mut self, of: Type) -> Result<()> {
        let Type::Defined(at) = of else { return Ok(()) };
        let (state, site) = self.states[at];
        let source = match state {
            State::Done => return Ok(()),
            State::Started => {
                return Err(site.node.error(format!(
                    "the type `{}` is derived from itself",
                    self.schema.types[at].name.local
                )));
            }
            State::Waiting(source) => source,
        };
        self.states[at].0 = State::Started;
        let outer = std::mem::take(&mut self.expanding);
        let name = self.schema.types[at].name.clone();
        let kind = match source {
            Source::Simple(simple) => self.simple(simple, &name),
            Source::Complex(complex) => self.complex(complex, &name).map(Kind::Complex),
        };
        self.schema.types[at].kind = self.kind_or_untyped(at, site, kind)?;
        self.expanding = outer;
        self.states[at].0 = State::Done;
        Ok(())
    }

    /// The name that xsd-parser resolved, which is checked here since it lets a bad prefix pass.
    pub(super) fn name(&self, name: &xsd_parser::models::schema::QName, node: &Node) -> Result<QName> {
        node.resolve(&String::from_utf8_lossy(name.as_bytes()))
    }

    pub(super) fn named_type(
        &mut self,
        name: &xsd_parser::models::schema::QName,
        node: &Node,
    ) -> Result<Type> {
        let name = self.name(name, node)?;
        if let Some(built_in) = built_in(&name) {
            return Ok(built_in);
        }
        Ok(match self.index.find(Space::Type, &name, node)? {
            xs::SchemaContent::SimpleType(simple) => {
                self.define(Source::Simple(simple), &name, Origin::Named)
            }
            xs::SchemaContent::ComplexType(complex) => {
                self.define(Source::Complex(complex), &name, Origin::Named)
            }
            _ => ANY_TYPE,
        })
    }

    /// A simple type that is given by name or written in place, filled in.
    pub(super) fn simple_type(
        &mut self,
        named: Option<&xsd_parser::models::schema::QName>,
        inline: Option<&'a xs::SimpleBaseType>,
        name: &QName,
        site: &Site,
    ) -> Result<Type> {
        let of = match (named, inline) {
            (Some(named), _) => self.named_type(named, &site.node)?,
            (None, Some(inline)) => {
                self.define(Source::Simple(inline), name, Origin::Inside(site.global.clone()))
            }
            (None, None) => Type::BuiltIn("anySimpleType"),
        };
        let is_complex = |at: usize| self.states[at].1.node.name.local == "complexType";
        if of == ANY_TYPE || matches!(of, Type::Defined(at) if is_complex(at)) {
            return Err(site
                .node
                .error(format!("this <{}> needs a simple type, not a complex one", site.node.name.local)));
        }
        self.complete(of).map(|()| of)
    }

    fn simple(&mut self, simple: &'a xs::SimpleBaseType, name: &QName) -> Result<Kind> {
        use xs::SimpleBaseTypeContent as Content;
        let part = |suffix: &str| QName::new(&name.namespace, &format!("{}{suffix}", name.local));
        match simple.content.first() {
            Some(Content::Restriction(restriction)) => {
                let site = self.index.site(&restriction.id);
                let inline = restriction.content.iter().find_map(|content| match content {
                    xs::RestrictionContent::SimpleType(inline) => Some(inline),
                    _ => None,
                });
                let base = self.simple_type(restriction.base.as_ref(), inline, &part("Base"), site)?;
                Ok(restricted(base, &site.node))
            }
            Some(Content::List(list)) => {
                let site = self.index.site(&list.id);
                self.simple_type(list.item_type.as_ref(), list.simple_type.as_deref(), &part("Item"), site)
                    .map(Kind::List)
            }
            Some(Content::Union(union)) => {
                let site = self.index.site(&union.id);
                let named = union.member_types.iter().flat_map(|list| &list.0).map(|name| (Some(name), None));
                let all = named.chain(union.simple_type.iter().map(|inline| (None, Some(inline))));
                let members =
                    all.map(|(named, inline)| self.simple_type(named, inline, &part("Member"), site));
                let members: Vec<Type> = members.collect::<Result<_>>()?;
                if members.is_empty() {
                    Err(site.node.error("this <union> has no members"))
                } else {
                    Ok(Kind::Union(members))
                }
            }
            _ => Err(self
                .index
                .site(&simple.id)
                .node
                .error("this <simpleType> has no restriction, list or union")),
        }
    }

    /// The name of a declared element or attribute, which `form` or the schema's default qualifies.
    pub(super) fn declared_name(
        &self,
        site: &Site,
        form: Option<xs::FormChoiceType>,
        default: &str,
        global: bool,
    ) -> Result<QName> {
        let by_default = || global || self.index.is_qualified(site, default);
        let qualified = form.map_or_else(by_default, |form| form == xs::FormChoiceType::Qualified);
        let namespace = site.node.get("targetNamespace").unwrap_or(if qualified {
            self.index.namespace(site)
        } else {
            ""
        });
        Ok(QName::new(namespace, site.node.own_name()?))
    }

    pub(super) fn global_element(&self, name: &QName, node: &Node) -> Result<&'a xs::ElementType> {
        match self.index.find(Space::Element, name, node)? {
            xs::SchemaContent::Element(element) => Ok(element),
            _ => Err(node.error(format!("{name} is not an element"))),
        }
    }

    pub(super) fn element(&mut self, element: &'a xs::ElementType, global: bool) -> Result<Element> {
        let site = self.index.site(&element.id);
        let name = self.declared_name(site, element.form, "elementFormDefault", global)?;
        let of = self.element_type(element, &name, global);
        let of = self.type_or_untyped(site, of)?;
        Ok(Element { nillable: element.nillable == Some(true), ..declaration(name, of, &site.node) })
    }

    fn element_type(&mut self, element: &'a xs::ElementType, name: &QName, global: bool) -> Result<Type> {
        let site = self.index.site(&element.id);
        if let Some(alternative) = site.node.all(XSD, "alternative").next() {
            return Err(alternative.error("<alternative> is not supported"));
        }
        let inline = element.content.iter().find_map(|content| match content {
            xs::ElementTypeContent::SimpleType(simple) => Some(Source::Simple(simple)),
            xs::ElementTypeContent::ComplexType(complex) => Some(Source::Complex(complex)),
            _ => None,
        });
        let head = element.substitution_group.as_ref().and_then(|heads| heads.0.first());
        Ok(match (&element.type_, inline, head) {
            (Some(named), _, _) => self.named_type(named, &site.node)?,
            (None, Some(inline), _) => {
                let origin = if global { Origin::GlobalElement } else { Origin::Inside(site.global.clone()) };
                let of = self.define(inline, name, origin);
                self.document(of, &site.node.doc);
                of
            }
            (None, None, Some(head)) => {
                let head = self.global_element(&self.name(head, &site.node)?, &site.node)?;
                self.within(site, |this| this.element(head, true))?.of
            }
            (None, None, None) => ANY_TYPE,
        })
    }

    /// Gives an anonymous type the documentation of its element, if it has none.
    fn document(&mut self, of: Type, doc: &str) {
        if let Type::Defined(at) = of
            && self.schema.types[at].doc.is_empty()
        {
            self.schema.types[at].doc = doc.to_owned();
        }
    }

    /// Expands something at this site, which must not be expanded inside itself.
    pub(super) fn within<T>(
        &mut self,
        site: &Site,
        expand: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if self.expanding.contains(&site.id) {
            return Err(site
                .node
                .error(format!("the {} `{}` refers to itself", site.node.name.local, site.global)));
        }
        self.expanding.push(site.id);
        let expanded = expand(self);
        self.expanding.pop();
        expanded
    }
}

pub(super) fn built_in(name: &QName) -> Option<Type> {
    BUILT_IN.split(' ').find(|known| name.namespace == XSD && *known == name.local).map(Type::BuiltIn)
}

/// Values are read from the tree, since the parser trims them and leaves their references alone.
pub(super) fn declaration(name: QName, of: Type, node: &Node) -> Element {
    let default = node.exact("fixed").or(node.exact("default")).map(str::to_owned);
    Element {
        name,
        of,
        nillable: false,
        default,
        fixed: node.exact("fixed").is_some(),
        doc: node.doc.clone(),
    }
}

pub(super) fn restricted(base: Type, restriction: &Node) -> Kind {
    let (mut values, mut facets) = (Vec::<Value>::new(), Vec::new());
    for facet in &restriction.children {
        match (facet.name.local.as_str(), facet.exact("value")) {
            ("enumeration", Some(text)) if values.iter().any(|value| value.text == text) => {}
            ("enumeration", Some(text)) => {
                values.push(Value { text: text.to_owned(), doc: facet.doc.clone() })
            }
            (name, Some(value)) => facets.push((name.to_owned(), value.to_owned())),
            _ => {}
        }
    }
    Kind::Restriction { base, values, facets }
}
