//! The fields of structs and the variants of choices.

use super::{Member, Named, Planner, Role, Rust, Shape, naming};
use crate::docs::escape;
use crate::names::{self, Scope};
use crate::soap::schema::{Complex, Element, Group, Origin, Particle, Term, Type};

fn member(name: &str, doc: impl Into<String>, role: Role, rust: Rust) -> Member {
    Member { name: name.to_owned(), doc: doc.into(), role, rust, min: 1, max: 1, boxed: false, secret: false }
}

impl<'a> Planner<'a> {
    pub(super) fn fields(&mut self, complex: &'a Complex, owner: usize) -> Vec<Member> {
        let mut fields: Vec<Member> =
            complex.particles.iter().map(|particle| self.particle(particle, owner)).collect();
        if let Some(of) = complex.value {
            let role = Role::Value { collapse: self.collapses(of) };
            fields.push(member("value", "The element's text.", role, self.rust(of)));
        }
        if complex.mixed {
            let doc = "The text before, between and after the child elements.";
            fields.insert(0, member("text", doc, Role::Text, Rust::Path("xml::Text")));
        }
        for attribute in &complex.attributes {
            let declaration = &attribute.declaration;
            let doc = self.doc(declaration, "attribute", "absent");
            let role = Role::Attribute(self.named(declaration));
            let field = member(&declaration.name.local, doc, role, self.rust(declaration.of));
            fields.push(Member { min: attribute.required.into(), ..field });
        }
        if complex.any_attribute {
            let doc = "The attributes that the schema leaves open.";
            let field = member("other_attributes", doc, Role::OtherAttributes, Rust::Path("xml::Attribute"));
            fields.push(Member { min: 0, max: usize::MAX, ..field });
        }
        name_fields(&mut fields);
        fields
    }

    fn named(&self, declaration: &Element) -> Named {
        Named {
            declaration: declaration.clone(),
            aliases: Vec::new(),
            collapse: self.collapses(declaration.of),
        }
    }

    pub(super) fn element(&mut self, element: &Element) -> Member {
        let local = &element.name.local;
        let mut named = Named { aliases: self.settings.aliases(&element.name), ..self.named(element) };
        named.collapse |= self.settings.trim.contains(local);
        let rust = self.polymorphic(element.of);
        let rust = if element.nillable { Rust::Nillable(Box::new(rust)) } else { rust };
        let field = member(local, self.doc(element, "element", "empty"), Role::Element(named), rust);
        Member { secret: self.settings.secret.contains(local), ..field }
    }

    fn doc(&self, declaration: &Element, kind: &str, unset: &str) -> String {
        let mut doc = match declaration.doc.as_str() {
            "" => format!("The `{}` {kind}.", declaration.name.local),
            doc => escape(doc),
        };
        if let Type::Defined(at) = declaration.of
            && self.schema.types[at].origin != Origin::Named
            && !self.of_definition.contains_key(&at)
        {
            doc += &naming::facets(&self.schema.types[at]);
        }
        match &declaration.default {
            Some(value) if declaration.fixed => {
                doc + &format!("\n\nIts value is always {}.", naming::code(value))
            }
            Some(value) => doc + &format!("\n\nWhen {unset}, it means {}.", naming::code(value)),
            None => doc,
        }
    }

    fn particle(&mut self, particle: &'a Particle, owner: usize) -> Member {
        let member = match &particle.term {
            Term::Element(element) => self.element(element),
            Term::Any(wildcard) => {
                let doc = "XML that the schema leaves open.";
                member("any", doc, Role::Any(wildcard.clone()), Rust::Path("xml::Fragment"))
            }
            Term::Group(group) => {
                let name =
                    group.name.as_deref().unwrap_or(if group.is_choice { "choice" } else { "sequence" });
                let item = self.group(group, owner);
                member(name, self.items[item].doc.clone(), Role::Group, Rust::Item(item))
            }
        };
        Member { min: particle.min, max: particle.max, ..member }
    }

    /// A group has one item, however many types use or inherit it.
    fn group(&mut self, group: &'a Group, owner: usize) -> usize {
        if let Some((_, item)) = self.groups.iter().find(|(known, _)| known.id == group.id && *known == group)
        {
            return *item;
        }
        let kind = if group.is_choice { "Choice" } else { "Sequence" };
        let name = match group.name.as_deref().map(names::pascal) {
            Some(name) => self.scope.claim_first(&[name.clone(), name + kind]),
            None => self.scope.claim(&format!("{}{kind}", self.items[owner].name.trim_end_matches('_'))),
        };
        let doc = match group.doc.as_str() {
            "" if group.is_choice => "One of several alternatives.".to_owned(),
            "" => "Elements that come together.".to_owned(),
            doc => escape(doc),
        };
        let item = self.add(name, doc);
        self.groups.push((group, item));
        let mut members: Vec<Member> =
            group.particles.iter().map(|particle| self.particle(particle, item)).collect();
        self.items[item].shape = if group.is_choice {
            let mut scope = Scope::default();
            members.iter_mut().for_each(|variant| variant.name = scope.claim(&names::pascal(&variant.name)));
            Shape::Choice(members)
        } else {
            name_fields(&mut members);
            Shape::Sequence(members)
        };
        item
    }
}

/// Elements choose first, then attributes, and last the fields that we made up.
fn name_fields(fields: &mut [Member]) {
    let rank = |field: &Member| match field.role {
        Role::Element(_) => 0,
        Role::Attribute(_) => 1,
        _ => 2,
    };
    let mut scope = Scope::default();
    for turn in 0..3 {
        for field in fields.iter_mut().filter(|field| rank(field) == turn) {
            let name = names::snake(&field.name);
            let second = match field.role {
                Role::Attribute(_) => names::snake(&format!("{name}_attribute")),
                Role::Value { .. } | Role::Text => "content".to_owned(),
                _ => name.clone(),
            };
            field.name = scope.claim_first(&[name, second]);
        }
    }
}
