//! What a service answers to `?wsdl`.

use http::{HeaderValue, Method, StatusCode, header};

use super::Service;
use super::addressing::WSA;
use super::call::Origin;
use crate::http::{Context, Refusal};
use crate::xml::{escape_attribute, quoted};

/// The one schema that cannot stand inside a WSDL: clients insist on fetching it from somewhere.
const XML_SCHEMA: &str = r#"<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="http://www.w3.org/XML/1998/namespace">
  <attribute name="base" type="anyURI"/>
  <attribute name="id" type="ID"/>
  <attribute name="lang" type="token"/>
  <attribute name="space" type="NCName"/>
  <attributeGroup name="specialAttrs">
    <attribute ref="xml:base"/><attribute ref="xml:id"/><attribute ref="xml:lang"/><attribute ref="xml:space"/>
  </attributeGroup>
</schema>
"#;

/// The document that a request other than a POST asks for.
pub(super) fn answer(
    services: &[Service],
    context: &mut Context,
    origin: &Origin,
) -> Result<String, Refusal> {
    let reads = [Method::GET, Method::HEAD].contains(context.method());
    if reads && context.uri().query() == Some("xsd=xml") {
        return Ok(XML_SCHEMA.into());
    }
    if reads
        && context.uri().query() == Some("xsd=addressing")
        && let Some(schema) = services.iter().find_map(addressing_schema)
    {
        return Ok(schema.into());
    }
    context.reply_headers().insert(header::VARY, HeaderValue::from_static("user-agent"));
    let pairs = context.uri().query().unwrap_or_default().split('&');
    let mut pairs = pairs.map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    let asked =
        pairs.find(|(key, _)| key.eq_ignore_ascii_case("wsdl") || key.eq_ignore_ascii_case("singleWsdl"));
    let Some((_, which)) = asked.filter(|_| reads) else {
        context.reply_headers().insert(header::ALLOW, HeaderValue::from_static("POST, GET, HEAD"));
        let message = "this is a SOAP service: POST an envelope, or GET ?wsdl for its description";
        return Err(Refusal::new(StatusCode::METHOD_NOT_ALLOWED, message));
    };
    let labels = |service: &Service| service.contract.revision.split(' ').chain([service.contract.name]);
    let Some(service) = services.iter().find(|s| which.is_empty() || labels(s).any(|label| label == which))
    else {
        let known: Vec<_> = services.iter().flat_map(labels).filter(|label| !label.is_empty()).collect();
        let message = format!("wsdl: {} is not one of {}", quoted(which), known.join(", "));
        return Err(Refusal::new(StatusCode::NOT_FOUND, message));
    };

    let (base, path) = (origin.base_url(context), context.uri().path());
    let ports = service.contract.ports;
    let moved = !ports.iter().any(|port| port.1 == path);
    let location = |base: &str, path: &str| {
        let mut attribute = String::from("location=\"");
        [base, path].iter().for_each(|part| escape_attribute(part, &mut attribute));
        attribute + "\""
    };
    let wsdl = ports.iter().fold(service.wsdl.to_owned(), |wsdl, (_, declared)| {
        wsdl.replace(&location("{base}", declared), &location(&base, if moved { path } else { declared }))
    });
    let mut schemas = service.schemas.concat();
    if let Some(schema) = addressing_schema(service).filter(|_| wants_addressing_imported(context)) {
        let import = format!("import namespace=\"{}\"", WSA.uri);
        let only_imports =
            format!("    <schema xmlns=\"http://www.w3.org/2001/XMLSchema\"><{import}/></schema>\n");
        schemas = schemas
            .replacen(schema, &only_imports, 1)
            .replace(&import, &format!("{import} schemaLocation=\"?xsd=addressing\""));
    }
    let mut absolute = String::from("schemaLocation=\"");
    escape_attribute(&format!("{base}{path}?xsd="), &mut absolute);
    let schemas = schemas.replace("schemaLocation=\"?xsd=", &absolute);
    Ok(wsdl.replacen("<wsdl:types/>", &format!("<wsdl:types>\n{schemas}  </wsdl:types>"), 1))
}

/// The service's schema of WS-Addressing, if it has one.
fn addressing_schema(service: &Service) -> Option<&'static str> {
    let target = format!(" targetNamespace=\"{}\"", WSA.uri);
    service
        .schemas
        .iter()
        .copied()
        .find(|schema| schema.split('>').next().is_some_and(|tag| tag.contains(&target)))
}

/// gSOAP has WS-Addressing's types built in. It passes over an import of them, but declares them a second
/// time when they stand inside the WSDL, and then cannot compile its own output. Everybody else keeps the
/// form that needs no second file.
fn wants_addressing_imported(context: &Context) -> bool {
    let agent = context.headers().get(header::USER_AGENT);
    agent.is_some_and(|agent| agent.as_bytes().starts_with(b"gSOAP"))
        || context.uri().query().unwrap_or_default().split('&').any(|word| word == "gsoap")
}
