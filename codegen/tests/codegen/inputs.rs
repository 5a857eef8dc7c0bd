//! Finding and decoding the files.

use std::path::Path;

use isbm_codegen::Builder;

use crate::{folder, generated, here, tree};

#[test]
fn a_bom_utf16_a_legacy_encoding_or_crlf_gives_the_same_output() {
    let text = tree(&here("fixtures/names")).into_values().next().unwrap();
    let utf16 = |bom: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        format!("{bom}{}", text.replace("utf-8", "utf-16")).encode_utf16().flat_map(bytes).collect()
    };
    let latin1 = |text: &str| text.chars().map(|c| c as u8).collect::<Vec<u8>>();
    let variants = [
        format!("\u{feff}{text}").into_bytes(),
        format!("\n\n{text}").into_bytes(),
        text.replace('\n', "\r\n").into_bytes(),
        text.replace("utf-8", "ISO-8859-1").into_bytes(),
        latin1(&text.replace("utf-8", "ISO-8859-1")),
        latin1(&text),
        utf16("\u{feff}", u16::to_le_bytes),
        utf16("\u{feff}", u16::to_be_bytes),
        utf16("", u16::to_le_bytes),
    ];
    for (at, bytes) in variants.iter().enumerate() {
        let saved = folder([("saved.txt", bytes)]);
        let output = generated(Builder::new().input(saved.path().join("saved.txt"))).unwrap();
        assert!(output == tree(&here("golden/names")), "variant {at} differs");
    }
}

#[test]
fn an_import_is_found_in_a_schemas_folder_by_its_file_name_or_its_namespace() {
    for name in ["elsewhere/ticket.xsd", "elsewhere/any-name.xsd"] {
        let mut files = tree(&here("fixtures/service"));
        let ticket = files.remove(Path::new("parts/ticket.xsd")).unwrap();
        files.insert(name.into(), ticket);
        let moved = folder(files);
        let builder = Builder::new().input(moved.path().join("depot.wsdl"));
        let error = generated(builder.clone()).unwrap_err();
        assert!(
            error.message().starts_with("cannot find `http://example.com/schemas/ticket.xsd`"),
            "{error}"
        );
        let output = generated(builder.schemas(moved.path().join("elsewhere"))).unwrap();
        assert!(output[Path::new("soap/elements.rs")].contains("pub const TICKET: Element<i64>"));
    }
}

#[test]
fn a_type_that_files_repeat_in_their_own_ways_is_one_type() {
    let first = r#"<schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:a">
        <complexType name="Tag"><sequence><element name="Id" type="string"/></sequence></complexType></schema>"#;
    let second = r#"<x:schema xmlns:x="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:a">
        <x:complexType name="Tag"><x:annotation><x:documentation>A tag.</x:documentation></x:annotation>
        <x:sequence><x:element type="x:string" minOccurs="1" name="Id"/></x:sequence></x:complexType></x:schema>"#;
    let files = folder([("a.xsd", first), ("b.xsd", second)]);
    let output = generated(Builder::new().input(files.path())).unwrap();
    assert_eq!(output[Path::new("soap/types.rs")].matches("pub struct").count(), 1);
}

#[test]
fn a_port_type_without_a_binding_gets_both_soap_versions() {
    let parts = here("fixtures/service/parts/abstract.wsdl");
    let code = generated(Builder::new().input(parts)).unwrap().remove(Path::new("soap/depot.rs")).unwrap();
    for port in
        [r#"(soap::Version::Soap11, "/DepotPortType")"#, r#"(soap::Version::Soap12, "/DepotPortType")"#]
    {
        assert!(code.contains(port), "{code}");
    }
}
