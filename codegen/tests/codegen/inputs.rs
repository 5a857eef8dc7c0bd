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
fn an_undeclared_code_page_is_recognised_and_damaged_utf8_is_refused() {
    let schema = |value: &str| {
        let values = format!("<restriction base='string'><enumeration value='{value}'/></restriction>");
        format!(
            "<schema xmlns='http://www.w3.org/2001/XMLSchema'>\n<simpleType name='T'>{values}</simpleType></schema>"
        )
    };
    let output = |bytes: &[u8]| generated(Builder::new().input(folder([("a.xsd", bytes)]).path()));
    for (value, encoding) in
        [("Насос остановлен", encoding_rs::WINDOWS_1251), ("ポンプは停止中です", encoding_rs::SHIFT_JIS)]
    {
        assert_eq!(output(&encoding.encode(&schema(value)).0), output(schema(value).as_bytes()));
    }
    let damaged: Vec<u8> =
        schema("Größenänderung ?").bytes().map(|byte| if byte == b'?' { 0xe9 } else { byte }).collect();
    assert_eq!(
        output(&damaged).unwrap_err().message(),
        "it is UTF-8 but for a byte in line 2; mend that line"
    );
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
fn the_schema_in_a_dot_net_data_set_is_open_content() {
    let schema = "<schema xmlns='http://www.w3.org/2001/XMLSchema'><complexType name='Rows'>\
                  <sequence><element ref='schema'/><any/></sequence></complexType></schema>";
    let output = generated(Builder::new().input(folder([("a.xsd", schema)]).path())).unwrap();
    assert_eq!(output[Path::new("soap/types.rs")].matches(": xml::Fragment").count(), 2);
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
