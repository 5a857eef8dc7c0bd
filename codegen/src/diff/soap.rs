//! The contract of a WSDL description.

use std::collections::BTreeMap;

use super::contract::{Contract, Field, Operation, Shape};
use crate::soap::Description;
use crate::soap::schema::{ANY_TYPE, Complex, Element, Kind, Origin, Particle, Schema, Term, Type};
use crate::soap::wsdl::{self, Message, Part, Service};

struct Reducer<'a> {
    schema: &'a Schema,
    contract: &'a mut Contract,
    /// By type, by the namespace of its element, and by whether derived types can stand for it.
    shapes: BTreeMap<(Type, &'a str, bool), usize>,
}

pub(super) fn add(description: &Description, contract: &mut Contract) {
    let schema = &description.schema;
    let mut reducer = Reducer { schema, contract, shapes: BTreeMap::new() };
    for service in &description.services {
        for operation in &service.operations {
            let operation = reducer.operation(service, operation);
            reducer.contract.operations.push(operation);
        }
    }
    // With no service to say which way an element travels, it must hold both ways.
    for (name, element) in schema.elements.iter().filter(|_| description.services.is_empty()) {
        let shape = reducer.shape(element.of, &name.namespace, true);
        reducer.contract.operations.push(Operation {
            name: format!("XML {}", name.local),
            keys: [name.to_string(), String::new()],
            request: Some(shape),
            outcomes: BTreeMap::from([("reply".to_owned(), shape)]),
            ..Operation::default()
        });
    }
}

/// Numbers each repeat of a name, so that the n-th is compared with the n-th.
fn distinct(mut fields: Vec<Field>) -> Vec<Field> {
    let mut counts = BTreeMap::<String, usize>::new();
    for field in &mut fields {
        let count = counts.entry(field.name.clone()).and_modify(|count| *count += 1).or_insert(1);
        if *count > 1 {
            field.name += &format!("[{count}]");
        }
    }
    fields
}

impl<'a> Reducer<'a> {
    fn operation(&mut self, service: &Service, operation: &wsdl::Operation) -> Operation {
        let mut facts = BTreeMap::new();
        for (version, label) in ["SOAP 1.1", "SOAP 1.2"].into_iter().enumerate().filter(|_| service.is_bound)
        {
            if let Some(port) = service.ports.iter().find(|port| port.version == version) {
                facts.insert(format!("{label} path"), port.path.clone());
                facts.insert(format!("{label} action"), operation.soap_actions[version].clone());
            }
        }
        if service.addressing {
            facts.insert("WS-Addressing action".into(), operation.input.action.clone());
        }
        let pattern = if operation.output.is_some() { "request and reply" } else { "one-way" };
        facts.insert("exchange".into(), pattern.into());
        let mut outcomes = BTreeMap::new();
        outcomes.extend(operation.output.as_ref().map(|output| ("reply".to_owned(), self.message(output))));
        for fault in &operation.faults {
            let fields = vec![Field { name: String::new(), ..self.part(fault) }];
            outcomes.insert(
                format!("fault {}", fault.element.local),
                self.contract.add(Shape { fields, ..Shape::default() }),
            );
        }
        let name = format!("SOAP {}.{}", service.name.local, operation.name);
        let first = operation.input.body.first().map(|part| part.element.to_string()).unwrap_or_default();
        Operation {
            keys: [name.clone(), first],
            name,
            facts,
            request: Some(self.message(&operation.input)),
            outcomes,
        }
    }

    fn part(&mut self, part: &Part) -> Field {
        self.element(&self.schema.elements[&part.element], "element", "")
    }

    fn message(&mut self, message: &Message) -> usize {
        let mut fields: Vec<Field> = message.body.iter().map(|part| self.part(part)).collect();
        // The usual message is one element, whose name would only repeat the operation's in each place.
        if let [only] = &mut fields[..] {
            only.facts.insert("element".into(), std::mem::take(&mut only.name));
        }
        for header in &message.headers {
            fields.push(Field {
                name: format!("@header {}", header.element.local),
                noun: "header",
                min: 0,
                ..self.part(header)
            });
        }
        self.contract.add(Shape { fields: distinct(fields), ordered: true, ..Shape::default() })
    }

    /// A namespace is shown relative to the parent's, so that a new one for all is one change.
    fn element(&mut self, element: &'a Element, noun: &'static str, outer: &str) -> Field {
        let own = element.name.namespace.as_str();
        let shape = self.shape(element.of, if noun == "attribute" { "" } else { own }, true);
        let mut field =
            Field { nullable: element.nillable, ..Field::new(noun, &element.name.local, true, shape) };
        let namespace = match own {
            "" => "none",
            _ if own == outer => "that of its parent",
            _ => own,
        };
        field.facts.insert("namespace".into(), namespace.into());
        let rule = if element.fixed { "fixed value" } else { "default" };
        field.facts.extend(element.default.clone().map(|value| (rule.into(), value)));
        field
    }

    fn shape(&mut self, of: Type, namespace: &'a str, substitutable: bool) -> usize {
        if let Some(&known) = self.shapes.get(&(of, namespace, substitutable)) {
            return known;
        }
        let at = self.contract.add(Shape::default());
        self.shapes.insert((of, namespace, substitutable), at);
        self.contract.shapes[at] = match (of, self.schema.complex(of)) {
            (ANY_TYPE, _) => Shape::default(),
            (Type::Defined(index), Some(complex)) => {
                let mut shape = self.complex(complex, namespace);
                let is_named = self.schema.types[index].origin == Origin::Named;
                for derived in if substitutable && is_named { self.schema.derived(index) } else { Vec::new() }
                {
                    let content = self.shape(Type::Defined(derived), namespace, false);
                    let name = format!("xsi:type {}", self.schema.types[derived].name.local);
                    shape.alternatives.push(Field::new("derived type", name, true, content));
                }
                shape.facets.extend(complex.is_abstract.then(|| ("need for".into(), "xsi:type".into())));
                shape
            }
            _ => self.simple(of),
        };
        at
    }

    fn complex(&mut self, complex: &'a Complex, namespace: &'a str) -> Shape {
        let mut shape = complex
            .value
            .map_or_else(|| Shape { kind: "elements".into(), ..Shape::default() }, |of| self.simple(of));
        shape.ordered = !complex.unordered;
        shape.fields.extend(self.particles(&complex.particles, namespace));
        for attribute in &complex.attributes {
            let field = self.element(&attribute.declaration, "attribute", namespace);
            shape.fields.push(Field {
                name: format!("@{}", field.name),
                min: attribute.required.into(),
                ..field
            });
        }
        for (present, name, noun) in
            [(complex.any_attribute, "@*", "wildcard"), (complex.mixed, "@text", "mixed text")]
        {
            shape
                .fields
                .extend(present.then(|| Field::new(noun, name, false, self.shape(ANY_TYPE, "", false))));
        }
        shape
    }

    fn particles(&mut self, particles: &'a [Particle], namespace: &'a str) -> Vec<Field> {
        let field = |particle: &'a Particle| {
            let field = match &particle.term {
                Term::Element(element) => self.element(element, "element", namespace),
                Term::Any(wildcard) => {
                    let mut shape = Shape::default();
                    let listed =
                        wildcard.namespaces.iter().map(|uri| if uri.is_empty() { "none" } else { uri });
                    if wildcard.except {
                        let excluded = listed.collect::<Vec<_>>().join(", ");
                        shape.facets.extend(
                            (!excluded.is_empty()).then(|| ("exclusion of namespaces".into(), excluded)),
                        );
                    } else {
                        shape.values = listed.map(str::to_owned).collect();
                    }
                    Field::new("wildcard", "*", true, self.contract.add(shape))
                }
                Term::Group(group) => {
                    let members = self.particles(&group.particles, namespace);
                    let (name, shape) = match group.is_choice {
                        true => ("(choice)", Shape { alternatives: members, ..Shape::default() }),
                        false => ("(sequence)", Shape { fields: members, ordered: true, ..Shape::default() }),
                    };
                    Field::new("group", name, true, self.contract.add(shape))
                }
            };
            Field { min: particle.min, max: particle.max, ..field }
        };
        distinct(particles.iter().map(field).collect())
    }

    fn simple(&mut self, of: Type) -> Shape {
        let (chain, root) = self.schema.restrictions(of);
        let mut shape = match root {
            Type::BuiltIn(name) => Shape { kind: name.into(), ..Shape::default() },
            Type::Defined(at) => match &self.schema.types[at].kind {
                Kind::List(item) => {
                    let fields = vec![Field::new("item", "(item)", true, self.shape(*item, "", false))];
                    Shape { kind: "list".into(), fields, ..Shape::default() }
                }
                Kind::Union(members) => {
                    let member = |member: &Type| {
                        let shape = self.simple(*member);
                        Field::new("member", shape.kind.clone(), true, self.contract.add(shape))
                    };
                    Shape {
                        kind: "union".into(),
                        alternatives: distinct(members.iter().map(member).collect()),
                        ..Shape::default()
                    }
                }
                _ => Shape::default(),
            },
        };
        for definition in chain.into_iter().rev() {
            let Kind::Restriction { values, facets, .. } = &definition.kind else { continue };
            if !values.is_empty() {
                shape.values = values.iter().map(|value| value.text.clone()).collect();
            }
            for (name, value) in facets {
                let joined = shape
                    .facets
                    .get(name)
                    .filter(|_| name == "pattern")
                    .map(|earlier| format!("{earlier} | {value}"));
                shape.facets.insert(name.clone(), joined.unwrap_or_else(|| value.clone()));
            }
        }
        shape
    }
}
