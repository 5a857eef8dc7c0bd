//! What a WSDL or a schema has that is unsupported is reported at once, and can be skipped.

use std::path::Path;

use isbm_codegen::Builder;

use crate::{folder, generated};

const WSDL: &str = "<w:definitions xmlns:w='http://schemas.xmlsoap.org/wsdl/' xmlns:t='urn:t' targetNamespace='urn:t'
  xmlns='http://www.w3.org/2001/XMLSchema' xmlns:s='http://schemas.xmlsoap.org/wsdl/soap/'>
<w:types><schema targetNamespace='urn:t'><include schemaLocation='b.xsd'/></schema></w:types>
<w:message name='Good'><w:part name='p' element='t:Job'/></w:message>
<w:message name='Typed'><w:part name='p' type='string'/></w:message>
<w:portType name='Shop'><w:operation name='Run'><w:input message='t:Good'/></w:operation>
<w:operation name='Announce'><w:output message='t:Good'/></w:operation>
<w:operation name='Count'><w:input message='t:Typed'/></w:operation>
<w:operation name='Old'><w:input message='t:Typed'/></w:operation></w:portType>
<w:binding name='B' type='t:Shop'><s:binding style='document'/><w:operation name='Run'/><w:operation name='Count'/>
<w:operation name='Old'><s:operation style='rpc'/><w:input><s:body use='encoded'/></w:input></w:operation></w:binding>
</w:definitions>";

const SCHEMA: &str = "<schema xmlns='http://www.w3.org/2001/XMLSchema' xmlns:t='urn:t' targetNamespace='urn:t'>
<complexType name='Open'><openContent><any/></openContent>
<sequence><any notNamespace='urn:u'/></sequence></complexType>
<complexType name='Wider'><complexContent><extension base='t:Open'/></complexContent></complexType>
<element name='Job'><complexType><sequence><element name='Id' type='int'/><element name='Extra' type='t:Open'/>
<element name='Either' type='string'><alternative test='@a' type='token'/></element>
<element name='List' type='e:Array' xmlns:e='http://schemas.xmlsoap.org/soap/encoding/'/>
</sequence></complexType></element></schema>";

const PROBLEMS: [(&str, u32, &str, &str); 8] = [
    ("a.wsdl", 5, "the part `p` has a type", "the operation `Count`"),
    ("a.wsdl", 7, "`Announce` does not start with an input", "the operation `Announce`"),
    ("a.wsdl", 11, "use=\"encoded\" is not supported", "the operation `Old`"),
    ("b.xsd", 2, "<openContent> is not supported", "the content of the type `Open`"),
    ("b.xsd", 3, "XML Schema 1.1's `notNamespace`", "the content of the type `Open`"),
    ("b.xsd", 4, "its base `t:Open` cannot be generated", "the content of the type `Wider`"),
    ("b.xsd", 6, "<alternative> is not supported", "the content of `Either`"),
    ("b.xsd", 7, "`Array` belongs to SOAP encoding", "the content of `List`"),
];

#[test]
fn every_unsupported_construct_is_reported_with_its_file_and_line() {
    let files = folder([("a.wsdl", WSDL), ("b.xsd", SCHEMA)]);
    let error = generated(Builder::new().input(files.path())).unwrap_err();
    assert_eq!(error.problems().count(), PROBLEMS.len(), "{error}");
    for (problem, (file, line, message, part)) in error.problems().zip(PROBLEMS) {
        assert!(problem.path().unwrap().ends_with(file) && problem.message().starts_with(message), "{error}");
        assert_eq!((problem.line(), problem.skippable_part()), (Some(line), Some(part)));
    }
}

#[test]
fn skipping_generates_the_rest_and_lists_what_it_left_out() {
    let files = folder([("a.wsdl", WSDL), ("b.xsd", SCHEMA)]);
    let output = generated(Builder::new().input(files.path()).skip_unsupported(true)).unwrap();
    let [listed, service, types] =
        ["skipped.txt", "soap/shop.rs", "soap/types.rs"].map(|p| &output[Path::new(p)]);
    assert_eq!(listed.lines().count(), PROBLEMS.len());
    assert!(listed.lines().zip(PROBLEMS).all(|(line, (.., part))| line.contains(part)), "{listed}");
    assert!(service.contains("async fn run(") && service.matches("pub async fn").count() == 1, "{service}");
    for kept in [
        "id: i32,",
        "extra: Open,",
        "type Open = xsd::AnyType;",
        "either: xsd::AnyType,",
        "list: xsd::AnyType,",
    ] {
        assert!(types.contains(kept), "{kept}\n{types}");
    }
}

#[test]
fn a_missing_file_cannot_be_skipped() {
    let schema = "<schema xmlns='http://www.w3.org/2001/XMLSchema' xmlns:u='urn:u'>\
                  <import namespace='urn:u' schemaLocation='u.xsd'/><element name='a' type='u:T'/></schema>";
    let files = folder([("a.xsd", schema)]);
    let error = generated(Builder::new().input(files.path()).skip_unsupported(true)).unwrap_err();
    assert!(
        error.message().starts_with("cannot find `u.xsd`") && error.skippable_part().is_none(),
        "{error}"
    );
}
