//! `<redefine>` and `<override>`.

use std::path::Path;

use isbm_codegen::Builder;

use crate::golden::redefined::soap::{elements::VALVE, types::State};
use crate::{Tree, folder, generated};

fn schema(body: &str) -> String {
    format!(
        "<schema xmlns='http://www.w3.org/2001/XMLSchema' xmlns:t='urn:t' targetNamespace='urn:t'>\n{body}</schema>"
    )
}

fn base() -> String {
    schema("<complexType name='T'><attribute name='a'/></complexType><element name='E' type='t:T'/>")
}

fn redefining(file: &str, attribute: &str) -> String {
    schema(&format!(
        "<redefine schemaLocation='{file}'><complexType name='T'><complexContent>\
         <extension base='t:T'><attribute name='{attribute}'/></extension></complexContent></complexType></redefine>"
    ))
}

/// The fields of the struct `T`.
fn fields(files: &Tree) -> Vec<&str> {
    let (_, rest) = files[Path::new("soap/types.rs")].split_once("pub struct T {").unwrap();
    let lines = rest.lines().take_while(|line| *line != "}");
    lines.filter_map(|line| Some(line.trim().strip_prefix("pub ")?.split_once(':')?.0)).collect()
}

#[test]
fn a_redefinition_of_each_kind_applies_in_the_redefined_schema_too() {
    let document = "<Valve xmlns='urn:example:redefined' tag='V1' owner='Ada'>\
                    <State>Open</State><Site>East</Site><Line>4</Line>\
                    <Bypass><State>Shut</State><Site>East</Site><Line>5</Line></Bypass></Valve>";
    let valve = VALVE.parse(document).unwrap();
    assert_eq!((valve.state, valve.line, valve.owner.as_deref()), (State::Open, 4, Some("Ada")));
    assert_eq!((valve.tag.as_deref(), valve.bypass.as_ref().unwrap().line), (Some("V1"), 5));
    let written = VALVE.to_xml(&valve).unwrap();
    assert!(!written.contains("type=") && VALVE.parse(&written).unwrap() == valve, "{written}");
}

#[test]
fn a_redefinition_can_be_redefined_whichever_file_is_read_first() {
    for [first, second, third] in [["a.xsd", "b.xsd", "c.xsd"], ["c.xsd", "b.xsd", "a.xsd"]] {
        let files =
            folder([(first, base()), (second, redefining(first, "b")), (third, redefining(second, "c"))]);
        assert_eq!(fields(&generated(Builder::new().input(files.path())).unwrap()), ["a", "b", "c"]);
    }
}

#[test]
fn an_override_replaces_its_component() {
    let body = "<override schemaLocation='a.xsd'><complexType name='T'><attribute name='b'/></complexType></override>";
    let files = folder([("a.xsd", base()), ("b.xsd", schema(body))]);
    assert_eq!(fields(&generated(Builder::new().input(files.path())).unwrap()), ["b"]);
}

#[test]
fn redefining_what_is_not_there_is_an_error_at_its_line() {
    let files = folder([("a.xsd", schema("")), ("b.xsd", redefining("a.xsd", "b"))]);
    let error = generated(Builder::new().input(files.path())).unwrap_err();
    assert!(error.to_string().contains("b.xsd:2: `a.xsd` has no complexType `T` to redefine"), "{error}");
}

#[test]
fn a_served_description_holds_the_redefinition_and_needs_no_other_file() {
    let wsdl = format!(
        "<w:definitions xmlns:w='http://schemas.xmlsoap.org/wsdl/' xmlns:t='urn:t' targetNamespace='urn:t'>\
         <w:types>{}</w:types><w:message name='M'><w:part name='p' element='t:E'/></w:message>\
         <w:portType name='P'><w:operation name='O'><w:input message='t:M'/></w:operation></w:portType></w:definitions>",
        redefining("a.xsd", "b")
    );
    let files = folder([("a.xsd", base()), ("b.wsdl", wsdl)]);
    let mut served = generated(Builder::new().input(files.path())).unwrap();
    served.retain(|path, _| path.extension().is_some_and(|extension| extension == "xsd"));
    assert!(served.values().all(|text| !text.contains("schemaLocation")));
    assert_eq!(fields(&generated(Builder::new().input(folder(served).path())).unwrap()), ["a", "b"]);
}
