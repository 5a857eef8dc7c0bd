//! What the generator cannot do is an error with the file, the line and the construct.

use isbm_codegen::Builder;

use crate::{folder, generated, here, tree};

/// The error for these files, with the folder left out of it.
fn error(files: impl IntoIterator<Item = (std::path::PathBuf, String)>) -> String {
    let files = folder(files);
    let error = generated(Builder::new().input(files.path())).unwrap_err().to_string();
    error.replace(&format!("{}", files.path().join("").display()), "").replace('\\', "/")
}

#[test]
fn each_fault_of_a_schema_is_named_at_its_line() {
    let cases = [
        ("<element name='a' type='t:Absent'/>", "2: the type {urn:t}Absent is not defined"),
        ("<element name='a' type='u:T'/>", "2: the prefix of `u:T` is not declared"),
        (
            "<element name='a' type='strnig'/>",
            "2: the type {http://www.w3.org/2001/XMLSchema}strnig is not defined",
        ),
        ("<element type='string'/>", "2: <element> has no `name` attribute"),
        ("<element name='a b'/>", "2: `a b` is not an XML name"),
        ("<element name='a'>", "3: it is not well-formed XML: expected 'element' tag, not 'schema' at 3:1"),
        ("<redefine schemaLocation='b.xsd'/>", "2: cannot find `b.xsd` for this <redefine>"),
        ("<complexType name='T'>\n<openContent/></complexType>", "3: <openContent> is not supported"),
        ("<t:table/>", "2: {urn:t}table is not part of XML Schema"),
        (
            "<complexType name='T'><sequence>\n<elemnt name='a'/></sequence></complexType>",
            "3: this <elemnt> is not valid",
        ),
        (
            "<complexType name='T'>\n<attribute name='a' use='always'/></complexType>",
            "3: this <attribute> is not valid",
        ),
        (
            "<complexType name='T'>\n<sequence maxOccurs='many'/></complexType>",
            "3: maxOccurs=\"many\" is not a count",
        ),
        (
            "<complexType name='T'><sequence>\n<element ref='t:b'/></sequence></complexType>",
            "3: the element {urn:t}b is",
        ),
        ("<complexType name='T'>\n<group ref='t:G'/></complexType>", "3: the group {urn:t}G is not defined"),
        (
            "<complexType name='T'>\n<attribute name='a' type='t:T'/></complexType>",
            "3: this <attribute> needs a simple",
        ),
        (
            "<simpleType name='T'><restriction base='t:T'/></simpleType>",
            "2: the type `T` is derived from itself",
        ),
        ("<simpleType name='T'>\n<union/></simpleType>", "3: this <union> has no members"),
        ("<element name='a' substitutionGroup='t:a'/>", "2: the element `a` refers to itself"),
        (
            "<group name='G'><choice><group ref='t:G'/></choice></group>\n<complexType name='T'><group ref='t:G'/></complexType>",
            "2: the group `G` refers to itself",
        ),
        (
            "<element name='a' type='int'/>\n<element name='a' type='long'/>",
            "3: `a` is defined differently at a.xsd:2;",
        ),
        (
            "<include schemaLocation='b.xsd'/>",
            "2: cannot find `b.xsd` for this <include>; the generator never uses",
        ),
        (
            "<import namespace='urn:u' schemaLocation='http://example.com/u.xsd'/>\n<element name='a' type='u:T' xmlns:u='urn:u'/>",
            "2: cannot find `http://example.com/u.xsd` for this <import>;",
        ),
        (
            "<element name='a' type='e:Array' xmlns:e='http://schemas.xmlsoap.org/soap/encoding/'/>",
            "2: `Array` belongs to SOAP encoding, which is not supported; use a literal binding",
        ),
    ];
    for (body, expected) in cases {
        let root =
            "<schema xmlns='http://www.w3.org/2001/XMLSchema' xmlns:t='urn:t' targetNamespace='urn:t'>";
        let error = error([("a.xsd".into(), format!("{root}\n{body}\n</schema>"))]);
        assert!(error.starts_with(&format!("a.xsd:{expected}")), "{body}\n{error}");
    }
}

#[test]
fn each_fault_of_a_service_is_named_at_its_line() {
    let cases = [
        (
            r#"name="Full" use="literal""#,
            r#"name="Full" use="encoded""#,
            "depot.wsdl:13: use=\"encoded\" is not supported",
        ),
        (
            "<input><soap:body use=\"literal\"/></input>",
            "<input><m:multipartRelated xmlns:m='http://schemas.xmlsoap.org/wsdl/mime/'/></input>",
            "depot.wsdl:11: MIME attachments are not supported",
        ),
        ("<soap:binding ", "<http:binding ", "depot.wsdl:26: this binding is not for SOAP"),
        (r#"part="ticket""#, r#"part="stub""#, "depot.wsdl:17: the message `Move` has no part `stub`"),
        (
            "a:DepotPortType",
            "a:Absent",
            "depot.wsdl:7: the portType {urn:example:depot:abstract}Absent is not defined",
        ),
        ("parts/abstract.wsdl", "absent.wsdl", "depot.wsdl:6: cannot find `absent.wsdl` for this <import>"),
        (
            "urn:discard",
            "urn:store",
            "parts/abstract.wsdl:37: the operations `Store` and `Discard` have the same body",
        ),
        (
            r#"element="d:Store""#,
            r#"type="d:Crate""#,
            "parts/abstract.wsdl:19: the part `crate` has a type, which only",
        ),
        (
            r#"element="d:Store""#,
            r#"element="d:Absent""#,
            "parts/abstract.wsdl:19: the element {urn:example:depot}Absent",
        ),
        (
            r#"message="a:Full""#,
            r#"message="a:Move""#,
            "parts/abstract.wsdl:34: a fault's message must have exactly one",
        ),
        (
            r#""Discard"><w:input"#,
            r#""Discard"><w:output"#,
            "parts/abstract.wsdl:37: `Discard` does not start with an input",
        ),
        (
            r#"<definitions xmlns="http://schemas.xmlsoap.org/wsdl/""#,
            r#"<definitions xmlns="http://www.w3.org/ns/wsdl""#,
            "depot.wsdl:3: WSDL 2.0 is not supported",
        ),
        (
            r#"trim = ["Seal"]"#,
            r#"trim = ["Sael"]"#,
            "codegen.toml: [soap] names `Sael`, which the description lacks",
        ),
        ("trim =", "trimm =", "codegen.toml:4: unknown field `trimm`"),
    ];
    for (from, to, expected) in cases {
        let error = error(
            tree(&here("fixtures/service")).into_iter().map(|(path, text)| (path, text.replace(from, to))),
        );
        assert!(error.starts_with(expected), "{to}\n{error}");
    }
}

#[test]
fn a_file_of_another_kind_says_what_it_is() {
    let of = |name: &str, text: &str| error([(name.into(), text.to_owned())]);
    assert_eq!(of("a.wsdl", "<html/>"), "a.wsdl:1: the root element html is neither WSDL 1.1 nor XML Schema");
    assert!(of("a.yaml", "swagger: '1.2'").starts_with("a.yaml:1: OpenAPI 1.2 is not supported"));
    assert!(of("a.txt", "").ends_with("this folder holds no WSDL, XSD or OpenAPI file"));
}
