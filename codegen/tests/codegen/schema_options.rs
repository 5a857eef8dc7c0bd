//! Root elements, the compact layout, lenient replies, and values that keep their spelling.

use std::path::Path;

use isbm_codegen::Builder;
use isbm_wire::xsd::Lexical;

use crate::golden::{large, lenient, patterns};
use crate::{folder, generated, here};

fn file(builder: Builder, name: &str) -> String {
    generated(builder).unwrap().remove(&Path::new("soap").join(name)).unwrap()
}

/// The names that follow these words at the start of a line.
fn declared(code: &str, words: &str) -> Vec<String> {
    let names = code.lines().filter_map(|line| line.strip_prefix(words)?.split([' ', ':']).next());
    names.map(str::to_owned).collect()
}

fn fixture(name: &str) -> Builder {
    Builder::new().input(here("fixtures").join(name))
}

#[test]
fn a_root_element_brings_only_the_types_that_it_can_hold() {
    for root in ["Note", "{urn:example:large}Note"] {
        let builder = fixture("large").root_element(root);
        assert_eq!(declared(&file(builder.clone(), "elements.rs"), "pub const "), ["NOTE"]);
        assert_eq!(declared(&file(builder, "types.rs"), "pub struct "), ["Note", "Sign", "Words"]);
    }
    let plant = declared(&file(fixture("large").root_element("Plant"), "types.rs"), "pub struct ");
    assert!(plant.contains(&"Mine".into()) && !plant.contains(&"Note".into()), "{plant:?}");
}

#[test]
fn root_elements_change_none_of_the_types_that_stay() {
    for (name, root) in [("large", "Plant"), ("large", "Note"), ("models", "Round")] {
        let (all, some) =
            (file(fixture(name), "types.rs"), file(fixture(name).root_element(root), "types.rs"));
        some.split("\n\n").for_each(|item| assert!(all.contains(item), "{item}"));
    }
}

#[test]
fn the_messages_of_a_service_are_always_roots() {
    assert_eq!(generated(fixture("rpc").root_element("Shift")).unwrap(), generated(fixture("rpc")).unwrap());
}

#[test]
fn each_unknown_root_is_named_with_the_nearest_elements() {
    let error = generated(fixture("large").root_element("notes").root_element("Site")).unwrap_err();
    assert_eq!(error.problems().count(), 2);
    let expected =
        "the root `notes` is not a global element of the schemas; the nearest names are `Note`, `Plant`";
    assert_eq!(error.message(), expected);
    let error = generated(fixture("meters").root_element("Note")).unwrap_err();
    assert_eq!(error.message(), "root elements were named, but no WSDL or XSD file was given");
}

#[test]
fn types_that_would_overflow_the_stack_are_small() {
    use large::soap::{elements::PLANT, types::*};
    assert!(
        [size_of::<AnySite>(), size_of::<Mine>(), size_of::<Line>(), size_of::<Part>()]
            .iter()
            .all(|s| *s <= 48)
    );
    let (start, end) = ("<East>".repeat(7), "</East>".repeat(7));
    let document = format!(
        "<Plant xmlns='urn:example:large' xmlns:i='http://www.w3.org/2001/XMLSchema-instance'>\
         <Site i:type='Mine' depth='90'>{start}<Back><Title>Pump</Title></Back>{end}</Site></Plant>"
    );
    let plant = PLANT.parse(&document).unwrap();
    assert!(matches!(&plant.site[..], [AnySite::Mine(mine)] if mine.depth == Some(90)));
    let written = PLANT.to_xml(&plant).unwrap();
    assert!(written.contains(">Pump<") && PLANT.parse(&written).unwrap() == plant, "{written}");
}

#[test]
fn a_document_that_cannot_hold_a_large_type_stays_inline_unless_asked() {
    use large::soap::types::{Note, Sign, Words};
    let note = Note { sign: Sign { front: Some(Words::default()), back: None } };
    assert_eq!(size_of_val(&note), 2 * size_of::<Words>());
    let compact = file(fixture("large").compact_types(true), "types.rs");
    assert!(compact.contains("pub sign: Box<Sign>,") && compact.contains("pub front: Option<Box<Words>>,"));
}

#[test]
fn a_whole_document_is_checked_to_its_end() {
    use large::soap::elements::{NOTE, PLANT};
    let note = "\u{feff}<?xml version='1.0'?><!-- a --><Note xmlns='urn:example:large'><Sign/></Note>\n";
    assert!(NOTE.parse(note).is_ok() && NOTE.is_root_of(note));
    assert!(!PLANT.is_root_of(note) && !NOTE.is_root_of("Note"));
    assert!(PLANT.parse(note).unwrap_err().to_string().starts_with("expected {urn:example:large}Plant, not"));
    for bad in ["", &format!("{note}<Note/>"), &format!("{note}text"), &note.replace("</Note>", "")] {
        assert!(NOTE.parse(bad).is_err(), "{bad}");
    }
}

#[test]
fn a_lenient_reply_may_lack_required_fields_and_a_request_may_not() {
    use lenient::soap::{elements::*, types::*};
    let reply = "<Weight xmlns='urn:example:scale'><Reading/><Clerk>Ada</Clerk></Weight>";
    let expected = Weight {
        status: None,
        reading: Some(Reading { gross: None, unit: None }),
        sequence: Some(WeightSequence { clerk: "Ada".into(), stamp: None }),
    };
    assert_eq!(WEIGHT.parse(reply).unwrap(), expected);
    let error = WEIGH.parse("<Weigh xmlns='urn:example:scale'/>").unwrap_err();
    assert_eq!(error.to_string(), "Weigh: Pallet is missing");
    assert!(file(fixture("lenient"), "types.rs").contains("pub status: String,"));
}

#[test]
fn values_under_a_pattern_are_written_as_they_were_read() {
    use patterns::soap::elements::LABEL;
    let document = "<ns:Label xmlns:ns=\"urn:example:patterns\" sealed=\"1\"><ns:Bin>007</ns:Bin>\
                    <ns:Others>010 200</ns:Others><ns:Colour>00ff7f</ns:Colour><ns:Litres>3.00</ns:Litres></ns:Label>";
    let label = LABEL.parse(document).unwrap();
    assert_eq!((*label.bin.value(), *label.litres.value(), *label.others[0].value()), (7, 3.0, 10));
    assert_eq!(LABEL.to_xml(&label).unwrap(), document);
    assert!(LABEL.parse(&document.replace("007", "x07")).is_err() && "x07".parse::<Lexical<i32>>().is_err());
}

#[test]
fn a_type_keeps_its_text_only_if_its_pattern_can_refuse_the_usual_form() {
    let pattern = |value: &str| format!("<pattern value='{value}'/>");
    let bounds = "<minInclusive value='0'/><maxInclusive value='99'/>";
    let cases = [
        ("int", pattern(r"\d+"), "i32"),
        ("int", pattern(r"[\-+]?[0-9]{1,5}"), "i32"),
        ("int", pattern(r"[0-9-[0]][0-9]*"), "i32"),
        ("int", pattern(r"\+\d+"), "xsd::Lexical<i32>"),
        ("int", pattern(r"[1-9]\d\d|0[5-7]9"), "xsd::Lexical<i32>"),
        ("int", pattern(r"\p{IsBasicLatin}{2}"), "xsd::Lexical<i32>"),
        ("integer", pattern(r"\d\d"), "xsd::Integer"),
        ("integer", pattern(r"\d\d") + bounds, "xsd::Lexical<i64>"),
        ("boolean", pattern("true") + &pattern("false"), "bool"),
        ("boolean", pattern("true|0"), "xsd::Lexical<bool>"),
        ("hexBinary", pattern("[0-9a-fA-F]{64}"), "xsd::HexBinary"),
        ("hexBinary", pattern("[0-9a-f]{64}"), "xsd::Lexical<xsd::HexBinary>"),
        ("double", pattern(".+"), "f64"),
        ("double", pattern(r"\d+(\.\d+)?"), "xsd::Lexical<f64>"),
        ("t:Ints", pattern(r"\d+( \d+)*"), "Ints"),
        ("t:Ints", pattern(r"\d\d( \d\d)*"), "xsd::Lexical<Ints>"),
        ("t:Either", pattern(r"\w{3}"), "xsd::Lexical<Either>"),
        ("string", pattern(r"\d{4}"), "String"),
    ];
    for (base, facets, expected) in cases {
        let schema = format!(
            "<schema xmlns='http://www.w3.org/2001/XMLSchema' xmlns:t='urn:t' targetNamespace='urn:t'>\
             <simpleType name='Ints'><list itemType='int'/></simpleType>\
             <simpleType name='Either'><union memberTypes='int string'/></simpleType>\
             <simpleType name='T'><restriction base='{base}'>{facets}</restriction></simpleType></schema>"
        );
        let files = folder([("a.xsd", schema)]);
        let types = file(Builder::new().input(files.path()), "types.rs");
        assert!(types.contains(&format!("pub type T = {expected};")), "{facets}\n{types}");
    }
}
