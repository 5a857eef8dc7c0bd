//! The services of a set of WSDL 1.1 files: each port type, with its SOAP bindings and ports.

use std::collections::BTreeSet;
use std::rc::Rc;

use super::binding;
use super::dom::{Node, QName, WSDL, XSD};
use super::rpc::Parameter;
use super::schema::{Element, Schema};
use super::sources::Sources;
use crate::error::{Error, Result};
use crate::unsupported::Unsupported;

/// The namespaces of the SOAP 1.1 and the SOAP 1.2 binding. An index here is a version.
pub(crate) const SOAP: [&str; 2] =
    ["http://schemas.xmlsoap.org/wsdl/soap/", "http://schemas.xmlsoap.org/wsdl/soap12/"];
const ADDRESSING: [&str; 2] =
    ["http://www.w3.org/2006/05/addressing/wsdl", "http://www.w3.org/2007/05/addressing/metadata"];

#[derive(Debug)]
pub(crate) struct Service {
    /// The port type's name.
    pub(crate) name: QName,
    pub(crate) doc: String,
    /// The name of the `<service>` that has its ports.
    pub(crate) service_name: String,
    pub(crate) ports: Vec<Port>,
    /// Whether the description has a SOAP binding for it. Without one, the ports are our own.
    pub(crate) is_bound: bool,
    pub(crate) addressing: bool,
    pub(crate) operations: Vec<Operation>,
    /// The documents with the schemas that its messages need.
    pub(crate) schemas: BTreeSet<usize>,
}

#[derive(Debug)]
pub(crate) struct Port {
    pub(crate) name: String,
    pub(crate) binding: String,
    pub(crate) version: usize,
    pub(crate) path: String,
}

#[derive(Debug)]
pub(crate) struct Operation {
    pub(crate) name: String,
    pub(crate) doc: String,
    pub(crate) input: Message,
    pub(crate) output: Option<Message>,
    pub(crate) faults: Vec<Part>,
    /// By version.
    pub(crate) soap_actions: [String; 2],
    pub(crate) fault_action: String,
}

#[derive(Debug, Default)]
pub(crate) struct Message {
    pub(crate) body: Vec<Part>,
    pub(crate) headers: Vec<Part>,
    /// In rpc style, the parts inside the body's one element.
    pub(crate) rpc_parameters: Option<Vec<Parameter>>,
    /// Its WS-Addressing action.
    pub(crate) action: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Part {
    pub(crate) name: String,
    pub(crate) element: QName,
}

impl Operation {
    pub(crate) fn parts(&self) -> impl Iterator<Item = &Part> {
        let messages = [&self.input].into_iter().chain(&self.output);
        messages.flat_map(|message| message.body.iter().chain(&message.headers)).chain(&self.faults)
    }
}

/// A named child of some `<definitions>`.
struct Component<'a> {
    name: QName,
    node: &'a Rc<Node>,
    document: usize,
}

struct Binding<'a> {
    component: &'a Component<'a>,
    version: usize,
}

struct Definitions<'a> {
    sources: &'a Sources,
    schema: &'a Schema,
    components: &'a [Component<'a>],
    unsupported: &'a Unsupported,
}

pub(crate) fn services(
    sources: &Sources,
    schema: &Schema,
    unsupported: &Unsupported,
) -> Result<Vec<Service>> {
    let mut components = Vec::new();
    for (document, wsdl) in sources.of_kind(WSDL, "definitions") {
        let named = |node: &&Rc<Node>| {
            ["message", "portType", "binding", "service"].iter().any(|kind| node.is(WSDL, kind))
        };
        for node in wsdl.root.children.iter().filter(named) {
            components.push(Component {
                name: QName::new(&wsdl.namespace, node.need("name")?),
                node,
                document,
            });
        }
    }
    let definitions = Definitions { sources, schema, components: &components, unsupported };
    let mut bound = Vec::new();
    for binding in definitions.all("binding") {
        bound.push((binding, &definitions.find("portType", binding.node, "type")?.name));
    }

    let (mut services, mut seen, mut unbindable) = (Vec::new(), Vec::<&Component<'_>>::new(), None);
    for port_type in definitions.all("portType") {
        if let Some(first) = seen.iter().find(|first| first.name == port_type.name) {
            if first.node.meaning() == port_type.node.meaning() {
                continue;
            }
            let (name, place) = (&first.name.local, first.node.place());
            return Err(port_type
                .node
                .error(format!("the port type `{name}` is defined differently at {place}")));
        }
        seen.push(port_type);
        let own: Vec<_> =
            bound.iter().filter(|(_, name)| **name == port_type.name).map(|(binding, _)| *binding).collect();
        let version = |binding: &Component<'_>| {
            SOAP.iter().position(|soap| binding.node.all(soap, "binding").count() > 0)
        };
        let mut soap: Vec<_> =
            own.iter().filter_map(|c| Some(Binding { component: c, version: version(c)? })).collect();
        if let (Some(binding), true) = (own.first(), soap.is_empty()) {
            // .NET adds plain HTTP twins of each SOAP port type.
            unbindable.get_or_insert(
                binding.node.error("this binding is not for SOAP, and the description has none that is"),
            );
            continue;
        }
        let rank = |binding: &Binding<'_>| binding::rank(binding.component.node, SOAP[binding.version]);
        let best = soap.iter().map(rank).min();
        soap.retain(|binding| Some(rank(binding)) == best);
        services.push(definitions.service(port_type, &soap)?);
    }
    unbindable.filter(|_| services.is_empty()).map_or(Ok(services), Err)
}

fn declared_action(node: &Node) -> Option<String> {
    let is_action = |name: &QName| name.local == "Action" && ADDRESSING.contains(&name.namespace.as_str());
    node.attributes.iter().find(|(name, _)| is_action(name)).map(|(_, action)| action.trim().to_owned())
}

/// Whether the node, or a policy in it, asks for WS-Addressing.
fn asks_addressing(node: &Node) -> bool {
    ADDRESSING.contains(&node.name.namespace.as_str())
        || node.children.iter().any(|child| asks_addressing(child))
}

/// The path of an address, fit for a router.
fn path(address: &str) -> Option<String> {
    let (_, rest) = address.split_once("://")?;
    let path = rest.split(['?', '#']).next()?.split_once('/').map_or("", |(_, path)| path);
    let escape = |byte: u8| match byte.is_ascii_graphic() && !b"\"<>`{}".contains(&byte) {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    };
    Some(format!("/{}", path.bytes().map(escape).collect::<String>()))
}

impl<'a> Definitions<'a> {
    fn all(&self, kind: &'a str) -> impl Iterator<Item = &'a Component<'a>> {
        self.components.iter().filter(move |component| component.node.is(WSDL, kind))
    }

    /// Files repeat names, so the one in the referring file comes first.
    fn find(&self, kind: &'a str, from: &Node, attribute: &str) -> Result<&'a Component<'a>> {
        let name = from.reference(attribute)?;
        let found = self
            .all(kind)
            .filter(|component| component.name == name)
            .min_by_key(|c| c.node.file != from.file);
        found.ok_or_else(|| from.error(format!("the {kind} {name} is not defined")))
    }

    fn service(&self, port_type: &Component<'_>, bindings: &[Binding<'_>]) -> Result<Service> {
        let local = &port_type.name.local;
        let own_path = path(&format!("http://localhost/{local}")).unwrap_or_default();
        let (mut ports, mut service_name, mut doc) = (Vec::<Port>::new(), None, port_type.node.doc.clone());
        for service in self.all("service") {
            for port in service.node.all(WSDL, "port") {
                // A port of a binding that is missing adds no address, and costs nothing else.
                let binding = &port.reference("binding")?;
                let Some(Binding { version, .. }) = bindings.iter().find(|b| b.component.name == *binding)
                else {
                    continue;
                };
                let address =
                    port.all(SOAP[*version], "address").find_map(|address| path(address.get("location")?));
                let name = port.need("name")?.to_owned();
                if ports.iter().all(|other| other.name != name) {
                    let path = address.unwrap_or_else(|| own_path.clone());
                    ports.push(Port { name, binding: binding.local.clone(), version: *version, path });
                }
                service_name.get_or_insert(&service.name.local);
                doc = if doc.is_empty() { service.node.doc.clone() } else { doc };
            }
        }
        if ports.is_empty() {
            let declared =
                bindings.iter().map(|binding| (binding.component.name.local.clone(), binding.version));
            let ours = [(format!("{local}Soap"), 0), (format!("{local}Soap12"), 1)]
                .into_iter()
                .filter(|_| bindings.is_empty());
            let port = |(name, version): (String, usize)| Port {
                binding: name.clone(),
                name,
                version,
                path: own_path.clone(),
            };
            ports.extend(declared.chain(ours).map(port));
        }

        let mut operations = Vec::<Operation>::new();
        for node in port_type.node.all(WSDL, "operation") {
            let part = format!("the operation `{}`", node.need("name")?);
            let operation = match self.operation(node, &port_type.name, bindings) {
                Err(why) if self.sources.missing.values().any(|missing| *missing == why) => return Err(why),
                operation => self.unsupported.or_skip(&part, operation),
            };
            let Some(operation) = operation else { continue };
            let first = |operation: &Operation| operation.input.body.first().map(|part| part.element.clone());
            let alike = |other: &&Operation| {
                first(other) == first(&operation) && other.soap_actions == operation.soap_actions
            };
            if let Some(other) = operations.iter().find(alike) {
                self.unsupported.record(&part, node.error(format!(
                    "the operations `{}` and `{}` have the same body element and action, so no server can tell them apart",
                    other.name, operation.name
                )));
                continue;
            }
            operations.push(operation);
        }

        let with_bindings =
            bindings.iter().map(|binding| binding.component.document).chain([port_type.document]);
        let mut schemas = self.sources.closure(with_bindings);
        let declares = |at: &usize, name: &QName| {
            let document = &self.sources.documents[*at];
            document.namespace == name.namespace
                && document.root.all(XSD, "element").any(|e| e.get("name") == Some(&name.local))
        };
        for part in operations.iter().flat_map(Operation::parts) {
            if !schemas.iter().any(|at| declares(at, &part.element)) {
                schemas.extend(self.sources.closure(self.schema.homes.get(&part.element).copied()));
            }
        }
        schemas.retain(|at| self.sources.documents[*at].root.is(XSD, "schema"));

        let policies = |binding: &Binding<'_>| {
            let root = &self.sources.documents[binding.component.document].root;
            let references = binding
                .component
                .node
                .children
                .iter()
                .filter_map(|child| child.get("URI")?.strip_prefix('#'));
            let named = |node: &Node, id: &str| {
                node.attributes.iter().any(|(name, value)| name.local == "Id" && value == id)
            };
            { references }
                .any(|id| root.children.iter().any(|policy| named(policy, id) && asks_addressing(policy)))
        };
        Ok(Service {
            name: port_type.name.clone(),
            doc,
            service_name: service_name.unwrap_or(local).clone(),
            ports,
            is_bound: !bindings.is_empty(),
            addressing: bindings
                .first()
                .is_some_and(|binding| asks_addressing(binding.component.node) || policies(binding)),
            operations,
            schemas,
        })
    }

    fn operation(&self, node: &Node, port_type: &QName, bindings: &[Binding<'_>]) -> Result<Operation> {
        let name = node.need("name")?;
        let first = node.children.iter().find(|child| child.is(WSDL, "input") || child.is(WSDL, "output"));
        let Some(input) = first.filter(|first| first.is(WSDL, "input")) else {
            let message = format!(
                "`{name}` does not start with an input; operations that the server starts are not supported"
            );
            return Err(node.error(message));
        };
        let output = node.all(WSDL, "output").next();
        // Overloaded operations are told apart by the names of their inputs.
        let in_binding = |binding: &Binding<'_>| {
            let same_name =
                binding.component.node.all(WSDL, "operation").filter(|bound| bound.get("name") == Some(name));
            let input_name =
                |bound: &Node| bound.all(WSDL, "input").next().and_then(|i| i.get("name").map(str::to_owned));
            same_name.min_by_key(|bound| input_name(bound).as_deref() != input.get("name")).cloned()
        };
        let soap_action = |binding: &Binding<'_>| {
            let bound = in_binding(binding)?;
            let action =
                bound.all(SOAP[binding.version], "operation").next().and_then(|soap| soap.get("soapAction"));
            Some(action.unwrap_or_default().to_owned())
        };
        let any_action = bindings.iter().find_map(soap_action);

        // WS-Addressing's default pattern.
        let separator = if port_type.namespace.starts_with("urn:") { ":" } else { "/" };
        let stem = [port_type.namespace.trim_end_matches('/'), &port_type.local].join(separator);
        let default_action = |message: &Node, suffix: &str| match message.get("name") {
            Some(own) => format!("{stem}{separator}{own}"),
            None => format!("{stem}{separator}{name}{suffix}"),
        };
        let input_action = declared_action(input)
            .or(any_action.clone().filter(|action| !action.is_empty()))
            .unwrap_or_else(|| default_action(input, if output.is_some() { "Request" } else { "" }));
        let soap_actions = [0, 1].map(|version| {
            let own = bindings.iter().filter(|binding| binding.version == version).find_map(soap_action);
            own.or(any_action.clone()).unwrap_or_else(|| input_action.clone())
        });

        let bound = bindings.iter().find_map(|binding| Some((in_binding(binding)?, binding)));
        let mut is_rpc = false;
        if let Some((bound, Binding { component, version })) = &bound {
            binding::check(bound, SOAP[*version])?;
            is_rpc = binding::is_rpc(component.node, bound, SOAP[*version]);
        }
        let message = |abstract_message: &Node, action: String| {
            let details = bound.as_ref().and_then(|(bound, binding)| {
                Some((&**bound.all(WSDL, &abstract_message.name.local).next()?, SOAP[binding.version]))
            });
            let wrapper = is_rpc.then(|| {
                let declared =
                    details.and_then(|(node, soap)| node.all(soap, "body").next()?.get("namespace"));
                let suffix = if abstract_message.is(WSDL, "output") { "Response" } else { "" };
                QName::new(declared.unwrap_or(&port_type.namespace), &format!("{name}{suffix}"))
            });
            self.message(abstract_message, details, wrapper, action)
        };
        let mut faults = Vec::<Part>::new();
        for fault in node.all(WSDL, "fault") {
            let [part] = &self.message(fault, None, None, String::new())?.body[..] else {
                return Err(fault.error("a fault's message must have exactly one part"));
            };
            if faults.iter().all(|other| other.element != part.element) {
                faults.push(Part {
                    name: fault.get("name").unwrap_or(&part.name).to_owned(),
                    element: part.element.clone(),
                });
            }
        }
        let fault_action = node.all(WSDL, "fault").find_map(|fault| declared_action(fault));
        let output_action =
            |output: &Node| declared_action(output).unwrap_or_else(|| default_action(output, "Response"));
        Ok(Operation {
            name: name.to_owned(),
            doc: node.doc.clone(),
            input: message(input, input_action)?,
            output: output.map(|output| message(output, output_action(output))).transpose()?,
            faults,
            soap_actions,
            fault_action: fault_action
                .unwrap_or_else(|| "http://www.w3.org/2005/08/addressing/soap/fault".into()),
        })
    }

    /// An input, output or fault, split into headers and body as its binding says. In rpc style, `wrapper`
    /// names the element around the body's parts.
    fn message(
        &self,
        node: &Node,
        binding: Option<(&Node, &str)>,
        wrapper: Option<QName>,
        action: String,
    ) -> Result<Message> {
        let definition = self.find("message", node, "message")?;
        let mut body: Vec<&Rc<Node>> = definition.node.all(WSDL, "part").collect();
        let named = |message: &'a Component<'a>, name: &str, from: &Node| {
            let part = message.node.all(WSDL, "part").find(|part| part.get("name") == Some(name));
            part.ok_or_else(|| {
                from.error(format!("the message `{}` has no part `{name}`", message.name.local))
            })
        };
        let mut headers = Vec::new();
        if let Some((binding, soap)) = binding {
            for header in binding.all(soap, "header") {
                let part = named(self.find("message", header, "message")?, header.need("part")?, header)?;
                body.retain(|other| !Rc::ptr_eq(other, part));
                headers.push(self.part(part)?);
            }
            if let Some((listed, from)) =
                binding.all(soap, "body").find_map(|body| Some((body.get("parts")?, body)))
            {
                body = listed
                    .split_whitespace()
                    .map(|name| named(definition, name, from))
                    .collect::<Result<_>>()?;
            }
        }
        let Some(element) = wrapper else {
            let body = body.into_iter().map(|part| self.part(part)).collect::<Result<_>>()?;
            return Ok(Message { body, headers, rpc_parameters: None, action });
        };
        let parameters = body.into_iter().map(|part| self.parameter(part)).collect::<Result<_>>()?;
        let body = vec![Part { name: "parameters".into(), element }];
        Ok(Message { body, headers, rpc_parameters: Some(parameters), action })
    }

    fn parameter(&self, part: &Node) -> Result<Parameter> {
        let name = part.own_name()?.to_owned();
        // WS-I forbids such a part in rpc style. Toolkits that allow it put the element straight in the wrapper.
        if part.get("element").is_some() {
            let global = self.part(part)?.element;
            let element = self.schema.elements[&global].clone();
            return Ok(Parameter { name, declared_as: ("element", global), element });
        }
        let type_name = part.reference("type")?;
        let of =
            self.schema.named_type(&type_name).ok_or_else(|| self.undefined(part, "type", &type_name))?;
        let element = Element { doc: part.doc.clone(), ..Element::plain(QName::new("", &name), of) };
        Ok(Parameter { name, declared_as: ("type", type_name), element })
    }

    fn undefined(&self, part: &Node, kind: &str, name: &QName) -> Error {
        let missing = self.sources.missing.get(&name.namespace).cloned();
        missing.unwrap_or_else(|| part.error(format!("the {kind} {name} is not defined")))
    }

    fn part(&self, part: &Node) -> Result<Part> {
        let name = part.need("name")?.to_owned();
        if part.get("element").is_none() && part.get("type").is_some() {
            return Err(part.error(format!(
                "the part `{name}` has a type, which only the body of an rpc operation can have; give it an element"
            )));
        }
        let element = part.reference("element")?;
        if self.schema.elements.contains_key(&element) {
            return Ok(Part { name, element });
        }
        Err(self.undefined(part, "element", &element))
    }
}
