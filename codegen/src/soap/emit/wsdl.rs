//! The description that a service gives for `?wsdl`: one document, whatever it was split into.

use std::collections::BTreeSet;
use std::rc::Rc;

use crate::names::Scope;
use crate::soap::dom::{Node, Prefixes, QName, WSDL, XML, XSD, escape, escape_prose};
use crate::soap::plan::Plan;
use crate::soap::wsdl::{Message, Operation, Part, SOAP, Service};

/// A schema to put inside `<types>`, beside all that it imports and includes.
pub(super) fn schema(root: &Rc<Node>) -> String {
    let mut edit = |node: &Rc<Node>, attributes: &mut Vec<(&str, String)>| {
        // Ids that were unique in their own files need not be in one.
        attributes.retain(|(name, _)| !["schemaLocation", "id"].contains(name));
        // Without a location, clients fetch this one from the W3C. The router serves it.
        if node.is(XSD, "import") && node.get("namespace") == Some(XML) {
            attributes.push(("schemaLocation", "?xsd=xml".into()));
        }
        (!node.is(XSD, "include")).then_some(true)
    };
    let mut text = String::new();
    root.write(&Prefixes::new(), 2, &mut edit, &mut text);
    text
}

/// Lines of XML, indented by the tags that are open.
#[derive(Default)]
struct Lines {
    text: String,
    open: Vec<&'static str>,
}

impl Lines {
    fn line(&mut self, line: &str) {
        self.text += &format!("{}{line}\n", "  ".repeat(self.open.len()));
    }

    fn tag(&mut self, name: &str, attributes: &[(&str, &str)], end: &str) {
        let attributes: String =
            attributes.iter().map(|(name, value)| format!(" {name}=\"{}\"", escape(value))).collect();
        self.line(&format!("<{name}{attributes}{end}"));
    }

    fn empty(&mut self, name: &str, attributes: &[(&str, &str)]) {
        self.tag(name, attributes, "/>");
    }

    fn start(&mut self, name: &'static str, attributes: &[(&str, &str)]) {
        self.tag(name, attributes, ">");
        self.open.push(name);
    }

    fn end(&mut self) {
        let name = self.open.pop().unwrap_or_default();
        self.line(&format!("</{name}>"));
    }

    fn doc(&mut self, doc: &str) {
        if !doc.is_empty() {
            self.line(&format!("<wsdl:documentation>{}</wsdl:documentation>", escape_prose(doc)));
        }
    }
}

/// An operation's input and output, each with its tag and the name of its message.
fn directions<'a>(operation: &'a Operation, stem: &str) -> Vec<(&'static str, String, &'a Message)> {
    let output = operation.output.iter().map(|output| ("wsdl:output", format!("{stem}Out"), output));
    [("wsdl:input", format!("{stem}In"), &operation.input)].into_iter().chain(output).collect()
}

/// A part's name, its attribute `element` or `type`, and what that names.
type DeclaredPart<'a> = (&'a str, &'static str, &'a QName);

fn element_part(part: &Part) -> DeclaredPart<'_> {
    (&part.name, "element", &part.element)
}

fn body_parts(message: &Message) -> Vec<DeclaredPart<'_>> {
    match &message.rpc_parameters {
        Some(parameters) => {
            parameters.iter().map(|p| (&*p.name, p.declared_as.0, &p.declared_as.1)).collect()
        }
        None => message.body.iter().map(element_part).collect(),
    }
}

/// The router fills in `<wsdl:types/>` and `{base}`.
pub(super) fn definitions(service: &Service, plan: &Plan) -> String {
    let mut scope = Scope::default();
    let operations: Vec<_> =
        service.operations.iter().map(|operation| (operation, scope.claim(&operation.name))).collect();
    let own =
        |name: &str| if service.name.namespace.is_empty() { name.to_owned() } else { format!("tns:{name}") };
    let prefix = |name: &QName| match name.namespace.as_str() {
        XSD => Some(plan.namespaces.len()),
        namespace => plan.namespaces.keys().position(|uri| uri == namespace).filter(|at| *at > 0),
    };

    let messages = operations.iter().flat_map(|(operation, stem)| directions(operation, stem));
    let parameters = messages.flat_map(|(_, _, message)| body_parts(message)).map(|(_, _, target)| target);
    let elements = service.operations.iter().flat_map(Operation::parts).map(|part| &part.element);
    let used: BTreeSet<_> =
        elements.chain(parameters).filter_map(|name| Some((prefix(name)?, &name.namespace))).collect();
    let used: Vec<_> = used.into_iter().map(|(at, uri)| (format!("xmlns:s{at}"), uri)).collect();
    let mut root = vec![("xmlns:wsdl", WSDL), ("xmlns:soap", SOAP[0]), ("xmlns:soap12", SOAP[1])];
    root.extend(service.addressing.then_some(("xmlns:wsaw", "http://www.w3.org/2006/05/addressing/wsdl")));
    root.extend(used.iter().map(|(name, uri)| (name.as_str(), uri.as_str())));
    if !service.name.namespace.is_empty() {
        root.extend([
            ("xmlns:tns", service.name.namespace.as_str()),
            ("targetNamespace", &service.name.namespace),
        ]);
    }
    root.push(("name", &service.service_name));

    let mut out = Lines::default();
    out.line("<?xml version=\"1.0\" encoding=\"utf-8\"?>");
    out.start("wsdl:definitions", &root);
    out.empty("wsdl:types", &[]);
    let mut message = |name: &str, parts: &[DeclaredPart<'_>]| {
        out.start("wsdl:message", &[("name", name)]);
        for (name, attribute, target) in parts {
            let target = prefix(target).map_or(String::new(), |at| format!("s{at}:")) + &target.local;
            out.empty("wsdl:part", &[("name", name), (attribute, &target)]);
        }
        out.end();
    };
    for (operation, stem) in &operations {
        for (_, name, content) in directions(operation, stem) {
            message(&name, &body_parts(content));
            for (at, header) in content.headers.iter().enumerate() {
                message(&format!("{name}Header{at}"), &[element_part(header)]);
            }
        }
        for fault in &operation.faults {
            message(&format!("{stem}{}", fault.name), &[("detail", "element", &fault.element)]);
        }
    }

    out.start("wsdl:portType", &[("name", &service.name.local)]);
    out.doc(&service.doc);
    for (operation, stem) in &operations {
        out.start("wsdl:operation", &[("name", stem)]);
        out.doc(&operation.doc);
        let addressing = usize::from(service.addressing);
        for (tag, name, content) in directions(operation, stem) {
            out.empty(
                tag,
                &[("message", own(&name).as_str()), ("wsaw:Action", &content.action)][..=addressing],
            );
        }
        for fault in &operation.faults {
            let message = own(&format!("{stem}{}", fault.name));
            let attributes =
                [("name", &*fault.name), ("message", &message), ("wsaw:Action", &operation.fault_action)];
            out.empty("wsdl:fault", &attributes[..=1 + addressing]);
        }
        out.end();
    }
    out.end();

    let style =
        |operation: &Operation| if operation.input.rpc_parameters.is_some() { "rpc" } else { "document" };
    let default_style = service.operations.first().map_or("document", style);
    let mut written = BTreeSet::new();
    for port in service.ports.iter().filter(|port| written.insert(&port.binding)) {
        let soap = |local: &str| format!("{}:{local}", ["soap", "soap12"][port.version]);
        out.start("wsdl:binding", &[("name", &port.binding), ("type", &own(&service.name.local))]);
        out.empty(
            &soap("binding"),
            &[("style", default_style), ("transport", "http://schemas.xmlsoap.org/soap/http")],
        );
        if service.addressing {
            out.empty("wsaw:UsingAddressing", &[]);
        }
        for (operation, stem) in &operations {
            out.start("wsdl:operation", &[("name", stem)]);
            let mut attributes = vec![("soapAction", &*operation.soap_actions[port.version])];
            attributes.extend((style(operation) != default_style).then(|| ("style", style(operation))));
            out.empty(&soap("operation"), &attributes);
            for (tag, name, content) in directions(operation, stem) {
                out.start(tag, &[]);
                let wrapper = content.body.first().filter(|_| content.rpc_parameters.is_some());
                let mut attributes = vec![("use", "literal")];
                attributes.extend(wrapper.map(|wrapper| ("namespace", &*wrapper.element.namespace)));
                out.empty(&soap("body"), &attributes);
                for (at, header) in content.headers.iter().enumerate() {
                    let message = own(&format!("{name}Header{at}"));
                    out.empty(
                        &soap("header"),
                        &[("message", &message), ("part", &header.name), ("use", "literal")],
                    );
                }
                out.end();
            }
            for fault in &operation.faults {
                out.start("wsdl:fault", &[("name", &fault.name)]);
                out.empty(&soap("fault"), &[("name", &fault.name), ("use", "literal")]);
                out.end();
            }
            out.end();
        }
        out.end();
    }

    out.start("wsdl:service", &[("name", &service.service_name)]);
    for port in &service.ports {
        out.start("wsdl:port", &[("name", &port.name), ("binding", &own(&port.binding))]);
        out.empty(
            ["soap:address", "soap12:address"][port.version],
            &[("location", &format!("{{base}}{}", port.path))],
        );
        out.end();
    }
    out.end();
    out.end();
    out.text
}
