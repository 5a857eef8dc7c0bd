use std::fs;

use super::*;

const ORDER: &str = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema">
  <xs:include schemaLocation="https://plant.example/schemas/types.xsd"/>
  <xs:element name="Order"><xs:complexType><xs:sequence>
    <xs:element name="Lot" type="Lot" maxOccurs="unbounded"/>
    <xs:any namespace="urn:more" processContents="skip" minOccurs="0" maxOccurs="unbounded"/>
  </xs:sequence></xs:complexType></xs:element>
</xs:schema>"#;

const TYPES: &str = r#"<xs:schema xmlns:xs="http://www.w3.org/2001/XMLSchema">
  <xs:complexType name="Text"><xs:simpleContent><xs:extension base="xs:string"/></xs:simpleContent></xs:complexType>
  <xs:complexType name="Lot"><xs:simpleContent>
    <xs:restriction base="Text"><xs:pattern value="[LÜ][0-9]+"/></xs:restriction>
  </xs:simpleContent></xs:complexType>
</xs:schema>"#;

/// Loads the first of the files. They are all deleted before the schema is used.
fn load(files: &[(&str, &[u8])]) -> Result<Schema, String> {
    let folder = tempfile::Builder::new().prefix("my schemas #ü").tempdir().unwrap();
    files.iter().for_each(|(name, text)| fs::write(folder.path().join(name), text).unwrap());
    Schema::load(&folder.path().join(files[0].0))
}

fn order() -> Schema {
    load(&[("order.xsd", ORDER.as_bytes()), ("types.xsd", TYPES.as_bytes())]).unwrap()
}

fn violation(schema: &Schema, content: Content) -> Option<Violation> {
    schema.check(&content, 8, Box::new(|| true)).err().map(|rejection| match rejection {
        Rejection::Invalid(violation) => violation,
        Rejection::Stopped => panic!("nothing stopped it"),
    })
}

fn utf16(text: &str) -> Vec<u8> {
    format!("\u{FEFF}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect()
}

#[test]
fn a_violation_names_its_line_and_rule_and_only_its_detail_quotes_the_payload() {
    let schema = order();
    assert_eq!(violation(&schema, Content::xml("<Order><Lot>L1</Lot></Order>")), None);
    let found =
        violation(&schema, Content::xml("<Order>\n<Lot>L1</Lot>\n<Lot>secret</Lot>\n</Order>")).unwrap();
    assert_eq!(found.summary, "line 3 breaks the rule cvc-pattern-valid");
    assert!(found.to_string().contains("/Order/Lot") && found.to_string().contains("secret"), "{found}");
    for (document, summary) in [
        ("\n<Order>\n</Order>", "line 2 breaks the rule cvc-complex-type.2.4"),
        ("<Other/>", "line 1 breaks the rule cvc-elt.1"),
        ("<Order>\n<Lot>L1</Order>", "line 2 is not well-formed XML"),
        ("", "line 1 is not well-formed XML"),
        (
            "<!DOCTYPE a [<!ENTITY e SYSTEM 'types.xsd'>]><Order><Lot>L1&e;</Lot></Order>",
            "line 1 is not well-formed",
        ),
        (&format!("<Order><Lot>L1</Lot>{}", "<a xmlns='urn:more'>".repeat(9)), "line 1 is beyond a limit"),
    ] {
        let found = violation(&schema, Content::xml(document)).unwrap();
        assert!(found.summary.starts_with(summary), "{document}: {found}");
    }
}

#[test]
fn a_json_violation_names_its_path_and_rule_through_another_file() {
    let main = br#"{"additionalProperties": {"$ref": "amount.json"}}"#;
    let schema = load(&[("stock.json", main), ("amount.json", &utf16(r#"{"minimum": 0}"#))]).unwrap();
    assert_eq!(violation(&schema, Content::json_text(r#"{"salt": 1}"#).unwrap()), None);
    let found = violation(&schema, Content::json_text(r#"{"salt": -7}"#).unwrap()).unwrap();
    assert!(found.summary.ends_with("/minimum") && !found.summary.contains("salt"), "{found}");
    assert!(found.to_string().contains("at /salt"), "{found}");
}

#[test]
fn content_of_the_wrong_kind_is_told_which_was_wanted() {
    let json = load(&[("any.json", b"{}")]).unwrap();
    for (schema, content, wanted) in [
        (&order(), Content::json_text("{}").unwrap(), "it is not XML"),
        (&order(), Content::bytes(vec![0xFF, 0]), "it is not XML"),
        (&json, Content::xml("<Order/>"), "it is not JSON"),
        (&json, Content::text("hello"), "it is not JSON"),
    ] {
        assert!(violation(schema, content).unwrap().summary.starts_with(wanted));
    }
}

#[test]
fn schemas_and_documents_may_be_in_any_encoding_that_they_name() {
    let latin = |text: &str| -> Vec<u8> {
        format!("<?xml version='1.0' encoding='ISO-8859-1'?>{text}").chars().map(|c| c as u8).collect()
    };
    let schema = load(&[("order.xsd", &utf16(ORDER)), ("types.xsd", &latin(TYPES))]).unwrap();
    let document = "<Order><Lot>Ü1</Lot></Order>";
    for bytes in [utf16(document), latin(document), format!("\u{FEFF}{document}").into()] {
        assert_eq!(violation(&schema, Content::bytes(bytes)), None);
    }
}

#[test]
fn a_schema_that_is_broken_or_lacks_a_file_does_not_load() {
    for (name, text, word) in [
        ("order.xsd", ORDER, "never fetched"),
        ("a.xsd", "<Order/>", "a.xsd"),
        ("a.xsd", &TYPES.replace("[LÜ]", "[L"), "pattern"),
        ("a.json", r#"{"$ref": "https://plant.example/other.json"}"#, "never fetched"),
        ("a.json", r#"{"type": 7}"#, "/type"),
        ("a.txt", "hello", "neither"),
    ] {
        let error = load(&[(name, text.as_bytes())]).err().unwrap();
        assert!(error.contains(word), "{text}: {error}");
    }
}

#[test]
fn a_long_check_ends_when_its_checkpoint_says_so_and_a_panic_is_contained() {
    let (schema, long) = (order(), Content::xml(format!("<Order>{}</Order>", "<Lot>L1</Lot>".repeat(2_000))));
    assert_eq!(schema.check(&long, 8, Box::new(|| false)), Err(Rejection::Stopped));
    assert_eq!(schema.check(&long, 8, Box::new(|| panic!("on purpose"))), Err(Rejection::after_panic()));
    assert_eq!(violation(&schema, long), None);
}

#[test]
fn a_check_that_is_held_up_does_not_hold_up_another() {
    let (schema, long) = (order(), Content::xml(format!("<Order>{}</Order>", "<Lot>L1</Lot>".repeat(700))));
    let [(to_first, first), (to_second, second)] = [(); 2].map(|()| std::sync::mpsc::channel());
    std::thread::scope(|scope| {
        for (to_other, own) in [(to_second, first), (to_first, second)] {
            // Each check waits at its checkpoint until the other is at its own, or has ended.
            let meet = Box::new(move || {
                _ = to_other.send(());
                own.recv_timeout(std::time::Duration::from_secs(120)).is_ok()
            });
            scope.spawn(|| assert_eq!(schema.check(&long, 8, meet), Ok(())));
        }
    });
}
