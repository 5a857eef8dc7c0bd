//! Complex types: derivation, attributes and content models.

use xsd_parser::models::schema::{MaxOccurs, xs};

use super::index::Space;
use super::lower::{Lowering, declaration, restricted};
use super::{ANY_TYPE, Attribute, Complex, Definition, Group, Kind, Origin, Particle, Term, Type, Wildcard};
use crate::error::Result;
use crate::soap::dom::{QName, XSD};

/// What can stand in a type, a derivation or an attribute group, which xsd-parser has four enums for.
#[derive(Clone, Copy)]
enum Part<'a> {
    Model(&'a xs::GroupType),
    Attribute(&'a xs::AttributeInnerType),
    Attributes(&'a xs::AttributeGroupType),
    AnyAttribute,
}

macro_rules! parts {
    ($content:expr, $kind:ident $(, $model:ident)*) => {
        $content.iter().filter_map(|content| match content {
            $(xs::$kind::$model(group) => Some(Part::Model(group)),)*
            xs::$kind::Attribute(attribute) => Some(Part::Attribute(attribute)),
            xs::$kind::AttributeGroup(group) => Some(Part::Attributes(group)),
            xs::$kind::AnyAttribute(_) => Some(Part::AnyAttribute),
            _ => None,
        }).collect::<Vec<_>>()
    };
}

enum Derivation<'a> {
    Extension(&'a xs::ExtensionType),
    Restriction(&'a xs::RestrictionType),
}

impl<'a> Lowering<'a> {
    pub(super) fn complex(&mut self, source: &'a xs::ComplexBaseType, name: &QName) -> Result<Complex> {
        use xs::{
            ComplexBaseTypeContent as Content, ComplexContentContent as Inner, SimpleContentContent as Simple,
        };
        let (derivation, simple, mixed) = match source.content.first() {
            Some(Content::SimpleContent(content)) => match content.content.first() {
                Some(Simple::Extension(extension)) => (Some(Derivation::Extension(extension)), true, None),
                Some(Simple::Restriction(restriction)) => {
                    (Some(Derivation::Restriction(restriction)), true, None)
                }
                _ => (None, true, None),
            },
            Some(Content::ComplexContent(content)) => match content.content.first() {
                Some(Inner::Extension(extension)) => {
                    (Some(Derivation::Extension(extension)), false, content.mixed)
                }
                Some(Inner::Restriction(restriction)) => {
                    (Some(Derivation::Restriction(restriction)), false, content.mixed)
                }
                _ => (None, false, None),
            },
            _ => (None, false, None),
        };
        let (mut complex, parts) = match derivation {
            None => (
                Complex::default(),
                parts!(source.content, ComplexBaseTypeContent, Group, All, Choice, Sequence),
            ),
            Some(Derivation::Extension(extension)) => (
                self.inherit(&extension.base, &extension.id)?,
                parts!(extension.content, ExtensionTypeContent, Group, All, Choice, Sequence),
            ),
            Some(Derivation::Restriction(restriction)) => {
                let Complex { base, value, attributes, .. } =
                    self.inherit(&restriction.base, &restriction.id)?;
                let value = if simple { Some(self.narrow(value, restriction, name)?) } else { None };
                let parts = parts!(restriction.content, RestrictionTypeContent, Group, All, Choice, Sequence);
                (Complex { base, value, attributes, ..Complex::default() }, parts)
            }
        };
        complex.is_abstract = source.abstract_;
        complex.mixed |= complex.value.is_none() && mixed.or(source.mixed) == Some(true);
        self.add_parts(&mut complex, &parts)?;
        if complex.value.is_some() && !complex.particles.is_empty() {
            return Err(self
                .index
                .site(&source.id)
                .node
                .error("a type with simple content cannot gain child elements"));
        }
        Ok(complex)
    }

    fn inherit(&mut self, base: &xsd_parser::models::schema::QName, id: &Option<String>) -> Result<Complex> {
        let base = self.named_type(base, &self.index.site(id).node)?;
        self.complete(base)?;
        if self.untyped.contains(&base) {
            let node = &self.index.site(id).node;
            return Err(node.error(format!("its base `{}` cannot be generated", node.need("base")?)));
        }
        Ok(match (base, self.schema.complex(base)) {
            (Type::Defined(at), Some(complex)) => Complex { base: Some(at), ..complex.clone() },
            (ANY_TYPE, _) => {
                let any = Term::Any(Wildcard { except: true, namespaces: Vec::new() });
                let particles = vec![Particle { min: 0, max: usize::MAX, term: any }];
                Complex { mixed: true, any_attribute: true, particles, ..Complex::default() }
            }
            _ => Complex { value: Some(base), ..Complex::default() },
        })
    }

    /// The type of the text after a restriction of simple content.
    fn narrow(
        &mut self,
        inherited: Option<Type>,
        restriction: &'a xs::RestrictionType,
        name: &QName,
    ) -> Result<Type> {
        let site = self.index.site(&restriction.id);
        let name = QName::new(&name.namespace, &format!("{}Value", name.local));
        let inline = restriction.content.iter().find_map(|content| match content {
            xs::RestrictionTypeContent::SimpleType(inline) => Some(inline),
            _ => None,
        });
        let base = match (inline, inherited) {
            (None, Some(inherited)) => inherited,
            _ => self.simple_type(None, inline, &name, site)?,
        };
        Ok(match restricted(base, &site.node) {
            Kind::Restriction { values, facets, .. } if values.is_empty() && facets.is_empty() => base,
            kind => {
                let origin = Origin::Inside(site.global.clone());
                self.add_finished(Definition { name, origin, doc: String::new(), kind }, site)
            }
        })
    }

    fn add_parts(&mut self, complex: &mut Complex, parts: &[Part<'a>]) -> Result<()> {
        for part in parts {
            match *part {
                Part::Model(group) => {
                    complex.unordered |= self.is_all(group)?;
                    self.group(group)?.append_to(&mut complex.particles);
                }
                Part::AnyAttribute => complex.any_attribute = true,
                Part::Attribute(source) => {
                    let attribute = self.attribute(source, false)?;
                    let same = complex
                        .attributes
                        .iter()
                        .position(|a| a.declaration.name == attribute.declaration.name);
                    match (same, source.use_ == xs::Use::Prohibited) {
                        (Some(at), true) => drop(complex.attributes.remove(at)),
                        (Some(at), false) => complex.attributes[at] = attribute,
                        (None, true) => {}
                        (None, false) => complex.attributes.push(attribute),
                    }
                }
                Part::Attributes(reference) => {
                    let node = &self.index.site(&reference.id).node;
                    if let xs::SchemaContent::AttributeGroup(group) =
                        self.index.find(Space::AttributeGroup, &node.reference("ref")?, node)?
                    {
                        super::untyped::check(&self.index.site(&group.id).node)?;
                        let parts = parts!(group.content, AttributeGroupTypeContent);
                        self.within(self.index.site(&group.id), |this| this.add_parts(complex, &parts))?;
                    }
                }
            }
        }
        Ok(())
    }

    fn attribute(&mut self, source: &'a xs::AttributeInnerType, global: bool) -> Result<Attribute> {
        let site = self.index.site(&source.id);
        let required = source.use_ == xs::Use::Required;
        if let Some(reference) = source.ref_.as_ref().filter(|_| !global)
            && let xs::SchemaContent::Attribute(target) =
                self.index.find(Space::Attribute, &self.name(reference, &site.node)?, &site.node)?
        {
            let target = self.attribute(target, true)?.declaration;
            let mut own = declaration(target.name, target.of, &site.node);
            if own.default.is_none() {
                (own.default, own.fixed) = (target.default, target.fixed);
            }
            own.doc = if own.doc.is_empty() { target.doc } else { own.doc };
            return Ok(Attribute { declaration: own, required });
        }
        let name = self.declared_name(site, source.form, "attributeFormDefault", global)?;
        let of = self.simple_type(source.type_.as_ref(), source.simple_type.as_ref(), &name, site)?;
        Ok(Attribute { declaration: declaration(name, of, &site.node), required })
    }

    /// The named group that this one refers to, if it is a reference.
    fn referred(&self, group: &xs::GroupType) -> Result<Option<&'a xs::GroupType>> {
        let node = &self.index.site(&group.id).node;
        if !node.is(XSD, "group") {
            return Ok(None);
        }
        match self.index.find(Space::Group, &node.reference("ref")?, node)? {
            xs::SchemaContent::Group(named) => Ok(Some(named)),
            _ => Ok(None),
        }
    }

    fn is_all(&self, group: &xs::GroupType) -> Result<bool> {
        Ok(match self.referred(group)? {
            Some(named) => matches!(named.content.first(), Some(xs::GroupTypeContent::All(_))),
            None => self.index.site(&group.id).node.is(XSD, "all"),
        })
    }

    fn group(&mut self, group: &'a xs::GroupType) -> Result<Particle> {
        use xs::GroupTypeContent as Content;
        let (min, max) = (group.min_occurs, bound(group.max_occurs));
        let Some(named) = self.referred(group)? else {
            return Ok(Particle::group(min, max, self.model(group)?));
        };
        let site = self.index.site(&named.id);
        super::untyped::check(&site.node)?;
        let Some(Content::All(model) | Content::Choice(model) | Content::Sequence(model)) =
            named.content.first()
        else {
            return Err(site.node.error("this <group> has no sequence, choice or all"));
        };
        let model = self.within(site, |this| this.model(model))?;
        Ok(Particle::group(
            min,
            max,
            Group { name: Some(site.global.clone()), doc: site.node.doc.clone(), ..model },
        ))
    }

    fn model(&mut self, model: &'a xs::GroupType) -> Result<Group> {
        use xs::GroupTypeContent as Content;
        let mut particles = Vec::new();
        for content in &model.content {
            particles.push(match content {
                Content::Annotation(_) => continue,
                Content::Element(element) => self.particle(element)?,
                Content::Any(any) => {
                    let term = Term::Any(self.wildcard(any));
                    Particle { min: any.min_occurs, max: bound(any.max_occurs), term }
                }
                Content::Group(group)
                | Content::All(group)
                | Content::Choice(group)
                | Content::Sequence(group) => self.group(group)?,
            });
        }
        let site = self.index.site(&model.id);
        Ok(Group {
            is_choice: site.node.is(XSD, "choice"),
            name: None,
            id: site.id,
            doc: site.node.doc.clone(),
            particles,
        })
    }

    fn wildcard(&self, any: &xs::Any) -> Wildcard {
        let site = self.index.site(&any.id);
        let own = self.index.namespace(site);
        let (except, listed) = match site.node.get("namespace") {
            None | Some("##any") => (true, ""),
            Some("##other") => (true, "##targetNamespace ##local"),
            Some(listed) => (false, listed),
        };
        let namespace = |word| match word {
            "##targetNamespace" => own.to_owned(),
            "##local" => String::new(),
            uri => uri.to_owned(),
        };
        let mut namespaces: Vec<String> = listed.split_whitespace().map(namespace).collect();
        namespaces.sort();
        namespaces.dedup();
        Wildcard { except, namespaces }
    }

    /// A local element, or a reference to a global one and all that can be substituted for it.
    fn particle(&mut self, element: &'a xs::ElementType) -> Result<Particle> {
        let (min, max) = (element.min_occurs, bound(element.max_occurs));
        let Some(reference) = &element.ref_ else {
            return Ok(Particle { min, max, term: Term::Element(self.element(element, false)?) });
        };
        let node = &self.index.site(&element.id).node;
        let name = self.name(reference, node)?;
        // .NET sends a DataSet with its schema in front.
        if name == QName::new(XSD, "schema") {
            return Ok(Particle {
                min,
                max,
                term: Term::Any(Wildcard { except: false, namespaces: vec![XSD.into()] }),
            });
        }
        let head = self.global_element(&name, node)?;
        let mut members = vec![head];
        let mut next = 0;
        while let Some(&member) = members.get(next) {
            let name = self.element(member, true)?.name;
            for &substitute in self.substitutes.get(&name).into_iter().flatten() {
                if !members.iter().any(|known| known.id == substitute.id) {
                    members.push(substitute);
                }
            }
            next += 1;
        }
        if members.iter().any(|member| !member.abstract_) {
            members.retain(|member| !member.abstract_);
        }
        let mut particles = Vec::new();
        for member in &members {
            let mut declaration = self.element(member, true)?;
            if members.len() == 1 && !node.doc.is_empty() {
                declaration.doc.clone_from(&node.doc);
            }
            particles.push(Particle { min: 1, max: 1, term: Term::Element(declaration) });
        }
        let site = self.index.site(&head.id);
        let doc = format!("`{}`, or an element that can be substituted for it.", name.local);
        Ok(Particle::group(
            min,
            max,
            Group { is_choice: true, name: Some(name.local), id: site.id, doc, particles },
        ))
    }
}

fn bound(max: MaxOccurs) -> usize {
    match max {
        MaxOccurs::Unbounded => usize::MAX,
        MaxOccurs::Bounded(max) => max,
    }
}
