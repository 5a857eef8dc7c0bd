//! Each kind of change gets its verdict.

use crate::{folder, here, tree};

fn changes(old: &[(&str, &str)], from: &str, to: &str) -> Vec<String> {
    assert!(old.iter().any(|(_, text)| text.contains(from)), "{from} is not in the description");
    let new = folder(old.iter().map(|(name, text)| (name, text.replace(from, to))));
    let changes = isbm_codegen::diff(folder(old.iter().copied()), new, &[]).unwrap();
    changes.iter().map(|change| change.to_string().split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

const WSDL: &str = r#"<definitions xmlns="http://schemas.xmlsoap.org/wsdl/" xmlns:t="urn:t" targetNamespace="urn:t"
    xmlns:s="http://schemas.xmlsoap.org/wsdl/soap/">
  <types><schema xmlns="http://www.w3.org/2001/XMLSchema" targetNamespace="urn:t" elementFormDefault="qualified">
    <simpleType name="Mode"><restriction base="string"><enumeration value="on"/><enumeration value="off"/></restriction></simpleType>
    <simpleType name="Tag"><restriction base="string"><maxLength value="8"/></restriction></simpleType>
    <element name="Set"><complexType><sequence><element name="Tag" type="t:Tag"/><element name="Level" type="int"/></sequence>
      <attribute name="mode" type="t:Mode"/></complexType></element>
    <element name="Done"><complexType><sequence><element name="Was" type="t:Mode"/></sequence></complexType></element>
    <element name="Stuck" type="string"/>
  </schema></types>
  <message name="In"><part name="p" element="t:Set"/></message>
  <message name="Out"><part name="p" element="t:Done"/></message>
  <message name="Stuck"><part name="p" element="t:Stuck"/></message>
  <portType name="Valve"><operation name="Set">
    <input message="t:In"/><output message="t:Out"/><fault name="Stuck" message="t:Stuck"/></operation></portType>
  <binding name="B" type="t:Valve"><s:binding/><operation name="Set"><s:operation soapAction="urn:set"/></operation></binding>
  <service name="S"><port name="P" binding="t:B"><s:address location="http://a.example/valve"/></port></service>
</definitions>"#;

#[test]
fn each_change_to_a_wsdl_is_judged_by_the_way_that_it_travels() {
    let (tag, level) = (r#"<element name="Tag" type="t:Tag"/>"#, r#"<element name="Level" type="int"/>"#);
    let cases: &[(&str, &str, &[&str])] = &[
        ("Mode", "State", &[]),
        ("a.example", "b.example", &[]),
        (level, &format!("<sequence>{level}</sequence>"), &[]),
        (
            level,
            &format!("{level}<element name='By' minOccurs='0'/>"),
            &["compatible * request > By: optional element added"],
        ),
        (
            level,
            &format!("{level}<element name='By'/>"),
            &["breaking * request > By: required element added"],
        ),
        (level, "", &["breaking * request > Level: element removed"]),
        (
            &format!("{tag}{level}"),
            &format!("{level}{tag}"),
            &["breaking * request: order changed from Tag, Level to Level, Tag"],
        ),
        (
            r#"name="Level""#,
            r#"name="Level" minOccurs="0""#,
            &["compatible * request > Level: changed from required to optional"],
        ),
        (
            r#"name="Was""#,
            r#"name="Was" maxOccurs="unbounded""#,
            &["breaking * reply > Was: changed from required to 1 or more"],
        ),
        (r#"name="Was""#, r#"name="Was" nillable="true""#, &["breaking * reply > Was: can now be null"]),
        (r#"type="int""#, r#"type="long""#, &["compatible * request > Level: type changed from int to long"]),
        (r#"type="int""#, r#"type="date""#, &["breaking * request > Level: type changed from int to date"]),
        (r#"value="8""#, r#"value="4""#, &[r#"breaking * request > Tag: maxLength changed from "8" to "4""#]),
        (
            r#"<enumeration value="off"/>"#,
            "",
            &[
                r#"breaking * request > @mode: enum value "off" removed"#,
                r#"compatible * reply > Was: enum value "off" removed"#,
            ],
        ),
        (
            r#"name="Level""#,
            r#"name="Level" form="unqualified""#,
            &[r#"breaking * request > Level: namespace changed from "that of its parent" to "none""#],
        ),
        (
            r#"element="t:Done""#,
            r#"element="t:Stuck""#,
            &[
                r#"breaking * reply: element changed from "Done" to "Stuck""#,
                "breaking * reply: type changed from elements to string",
            ],
        ),
        (r#"<fault name="Stuck" message="t:Stuck"/>"#, "", &["breaking *: fault Stuck removed"]),
        ("urn:set", "urn:put", &[r#"breaking *: SOAP 1.1 action changed from "urn:set" to "urn:put""#]),
        ("/valve", "/v2", &[r#"breaking *: SOAP 1.1 path changed from "/valve" to "/v2""#]),
        (r#"operation name="Set""#, r#"operation name="Put""#, &["compatible *: renamed to SOAP Valve.Put"]),
        (
            "</portType>",
            "<operation name='Free'><input message='t:Stuck'/></operation></portType>",
            &["compatible SOAP Valve.Free: operation added"],
        ),
    ];
    for (from, to, expected) in cases {
        let expected: Vec<_> = expected.iter().map(|line| line.replace('*', "SOAP Valve.Set")).collect();
        assert_eq!(changes(&[("a.wsdl", WSDL)], from, to), expected);
    }
}

#[test]
fn changes_inside_choices_derived_types_and_recursion_are_found() {
    let of = |fixture: &str, from, to| {
        let text = tree(&here("fixtures").join(fixture)).into_values().next().unwrap();
        changes(&[("a.xsd", &text)], from, to)
            .into_iter()
            .filter(|change| change.contains(" request"))
            .collect::<Vec<_>>()
    };
    assert_eq!(
        of("models", r#"<xs:element name="Skipped" type="xs:boolean"/>"#, ""),
        ["breaking XML Round request > (choice) > Skipped: element removed"]
    );
    assert_eq!(
        of("models", r#"name="Spare" type="m:Part" minOccurs="0""#, r#"name="Spare" type="m:Part""#),
        ["breaking XML Part request > Spare: changed from optional to required"]
    );
    let renamed = of("derivation", "LastPump", "EndPump");
    assert!(
        renamed.contains(&"breaking XML Log request > Pump > xsi:type LastPump: derived type removed".into())
    );
}

const OPENAPI: &str = "
openapi: 3.0.3
info: {title: Valves, version: '1'}
paths:
  /valves/{id}:
    put:
      operationId: set
      parameters: [{name: id, in: path, required: true, schema: {type: string}}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: '#/components/schemas/Setting'}}}}
      responses:
        '200': {description: Done, content: {text/plain: {schema: {type: string, enum: [shut]}}}}
        '409': {description: Stuck}
components:
  schemas:
    Setting:
      required: [level]
      properties: {level: {type: integer}, next: {$ref: '#/components/schemas/Setting'}}
";

#[test]
fn each_change_to_an_openapi_document_is_judged_by_the_way_that_it_travels() {
    let cases: &[(&str, &str, &[&str])] = &[
        ("Setting", "Position", &[]),
        (
            "{id}:\n    put:\n      operationId: set\n      parameters: [{name: id",
            "{v}:\n    put:\n      operationId: set\n      parameters: [{name: v",
            &[],
        ),
        (
            "put:",
            "post:",
            &[r#"breaking REST set: route changed from "PUT /valves/{}" to "POST /valves/{}""#],
        ),
        (
            "'409'",
            "'423'",
            &["breaking REST set: status 409 removed", "compatible REST set: status 423 added"],
        ),
        (
            "[shut]",
            "[shut, ajar]",
            &[r#"breaking REST set status 200 > text/plain: enum value "ajar" added"#],
        ),
        ("[level]", "[level, next]", &["breaking * > next: changed from optional to required"]),
        ("integer", "number", &["compatible * > level: type changed from integer to number"]),
        ("{level:", "{by: {type: string}, level:", &["compatible * > by: optional property added"]),
        (
            "parameters: [",
            "parameters: [{name: by, in: query, required: true}, ",
            &["breaking REST set request > query by: required parameter added"],
        ),
    ];
    for (from, to, expected) in cases {
        let expected: Vec<_> =
            expected.iter().map(|l| l.replace('*', "REST set request > body > application/json")).collect();
        assert_eq!(changes(&[("a.yaml", OPENAPI)], from, to), expected);
    }
    let swapped = isbm_codegen::diff(folder([("a.yaml", OPENAPI)]), folder([("a.wsdl", WSDL)]), &[]).unwrap();
    assert_eq!(swapped[0].to_string(), "breaking    REST set: operation removed");
}
