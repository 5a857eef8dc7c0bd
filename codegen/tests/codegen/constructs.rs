//! The golden code for each construct, reading and writing real documents.

use std::fmt::Debug;

use isbm_wire::xml::{Content, Element, Fragment, QName, Text};
use isbm_wire::xsd::Nillable;

use crate::golden::*;

/// The document, with its root's namespace as the default and `xsi` declared.
fn document<T>(element: Element<T>, attributes: &str, content: &str) -> Fragment {
    let (name, xsi) = (element.name(), "xmlns:xsi='http://www.w3.org/2001/XMLSchema-instance'");
    let (local, namespace) = (name.local(), name.namespace());
    format!("<{local} xmlns='{namespace}' {xsi} {attributes}>{content}</{local}>").parse().unwrap()
}

/// Decodes a document, and checks that writing it and reading it again changes nothing.
fn read<T: Content + Debug + PartialEq>(element: Element<T>, attributes: &str, content: &str) -> T {
    let value = element.decode(&document(element, attributes, content)).unwrap();
    assert_eq!(element.decode(&element.encode(&value).unwrap()).unwrap(), value);
    value
}

fn refusal<T: Content + Debug>(element: Element<T>, attributes: &str, content: &str) -> String {
    element.decode(&document(element, attributes, content)).unwrap_err().to_string()
}

#[test]
fn nested_and_repeated_groups_keep_their_order() {
    use models::soap::{elements::ROUND, types::*};
    let content = "<From>a</From><To>b</To><Tag>1</Tag><Tag>2</Tag><Level>7</Level>\
                   <Opened>x</Opened><Closed>y</Closed><Opened>z</Opened><Note>last</Note>";
    let round = read(ROUND, "by='me'", content);
    assert_eq!(round.choice, RoundChoice::Sequence(RoundChoiceSequence { from: "a".into(), to: "b".into() }));
    assert_eq!(round.reading, [Reading::new("1".into()), Reading { tag: "2".into(), level: Some(7) }]);
    let (opened, closed) = (RoundChoice2::Opened, RoundChoice2::Closed);
    assert_eq!(round.choice2, [opened("x".into()), closed("y".into()), opened("z".into())]);
    assert_eq!((round.note, round.note2.as_deref()), (None, Some("last")));
}

#[test]
fn a_document_that_breaks_its_model_is_refused_by_name() {
    use models::soap::elements::{ROUND, SIZE};
    let cases = [
        ("by=''", "", "Round: Skipped or Stop or From is missing"),
        ("by=''", "<From/>", "Round: To is missing"),
        ("by=''", "<Stop/>", "Round: Stop must come at least 2 times"),
        (
            "by=''",
            "<Skipped>1</Skipped><Stop/>",
            "Round: Skipped or Stop or From comes too often; at most 1 may be given",
        ),
        ("by=''", "<Skipped>yes</Skipped>", "Round/Skipped: \"yes\" is not true or false"),
        (
            "by=''",
            "<Skipped><b/></Skipped>",
            "Round/Skipped: it holds the element \"b\", where only text belongs",
        ),
        (
            "by=''",
            "<Skipped xmlns=''/>",
            "Round: unknown element \"Skipped\"; it must be in the namespace urn:example:models",
        ),
        ("by=''", "words", "Round: it holds text, where only elements belong"),
        ("", "", "Round: the attribute by is missing"),
        (
            "by='' shift='2147483648'",
            "",
            "Round: attribute shift: \"2147483648\" is not a whole number from -2147483648 to 2147483647",
        ),
    ];
    for (attributes, content, expected) in cases {
        assert_eq!(refusal(ROUND, attributes, content), expected);
    }
    assert_eq!(refusal(SIZE, "", "<Depth/>"), "Size: unknown element \"Depth\"; expected Width, Height");
}

#[test]
fn all_takes_any_order_and_an_empty_or_nil_optional_value_is_absent() {
    use models::soap::{elements::SIZE, types::Size};
    assert_eq!(read(SIZE, "", "<Height> 2 </Height><Width>1</Width>"), Size { width: 1, height: Some(2) });
    for absent in ["<Height/>", "<Height> </Height>", "<Height xsi:nil='true'/>"] {
        assert_eq!(read(SIZE, "", &format!("<Width>1</Width>{absent}")), Size::new(1));
    }
    assert!(refusal(SIZE, "", "<Width/>").starts_with("Size/Width: \"\" is not a whole number"));
}

#[test]
fn a_recursive_type_is_read_down_to_the_nesting_limit() {
    use models::soap::elements::PART;
    let nested = |depth: usize| "<Spare>".repeat(depth - 1) + &"</Spare>".repeat(depth - 1);
    let part = read(PART, "", &nested(256));
    assert_eq!(std::iter::successors(Some(&part), |part| part.spare.as_deref()).count(), 256);
    assert_eq!(refusal(PART, "", &nested(257)), "the XML is nested deeper than the limit of 256");
}

#[test]
fn xsi_type_picks_a_derived_type_and_a_name_picks_a_substitute() {
    use derivation::soap::{elements::LOG, types::*};
    let content = "<Pump><Id>1</Id><Feeds xsi:type='LastPump'><Id>2</Id></Feeds></Pump>\
                   <Restarted> a  b </Restarted><Started> c </Started><Flow unit='l'> low </Flow>";
    let log = read(LOG, "", content);
    let AnyPump::Pump(pump) = log.pump else { panic!("no xsi:type means the declared type") };
    assert_eq!(pump.feeds, Some(Box::new(Asset::LastPump(LastPump { id: "2".into() }))));
    assert_eq!(log.event, [Event::Restarted("a b".into()), Event::Started(" c ".into())]);
    assert_eq!(log.flow.unwrap().value, FlowValue::Low);
    let untyped = refusal(LOG, "", "<Pump><Id/><Feeds/></Pump>");
    assert_eq!(untyped, "Log/Pump/Feeds: xsi:type is missing; it must be one of Pump, LastPump");
    assert!(refusal(LOG, "", "<Pump xsi:type='Fan'/>").starts_with("Log/Pump: xsi:type \"Fan\" is unknown"));
}

#[test]
fn values_lose_nothing() {
    use values::soap::{elements::BATCH, types::*};
    let content = "<Limits> 5\n2030-01-31 none</Limits><Count>123456789012345678901234567890</Count><Mass>0.10</Mass>\
                   <Ratio>-INF</Ratio><Made xsi:nil='1'/><Label>AP\n8Q</Label><Hash>0aFF</Hash>\
                   <Kind xmlns:k='urn:k'>k:bulk</Kind><Line/><Owner why='sold' xsi:nil='true'/>";
    let batch = read(BATCH, "grade='A &amp; B' format='1.00'", content);
    let limits =
        [Limit::Percent(5), Limit::Date("2030-01-31".parse().unwrap()), Limit::Listed(LimitMember::None)];
    assert_eq!(batch.limits.as_deref(), Some(&limits[..]));
    assert_eq!((batch.grade, batch.rush, batch.rush_or_default()), (Some(Grade::AB), None, true));
    assert_eq!(batch.count.unwrap().as_str(), "123456789012345678901234567890");
    assert_eq!((batch.mass.unwrap().as_str(), batch.ratio), ("0.10", Some(f64::NEG_INFINITY)));
    assert_eq!(
        (&batch.label.unwrap().0[..], &batch.hash.unwrap().0[..]),
        (&[0, 255, 16][..], &[10, 255][..])
    );
    assert_eq!(
        (batch.made, batch.kind, batch.line),
        (Some(Nillable::Nil), Some(QName::new("urn:k", "bulk")), Some(1))
    );
    assert!(matches!(&batch.owner, Some(Nillable::NilWith(attributes)) if attributes[0].value() == "sold"));
    assert_eq!(Batch::default().grade_or_default(), Grade::Value2nd);
    assert_eq!(refusal(BATCH, "format='2'", ""), "Batch: attribute format: its value must be \"1.0\"");
    assert_eq!(
        refusal(BATCH, "", "<Limits>x</Limits>"),
        "Batch/Limits: \"x\" is none of Percent, Date, Listed"
    );
}

#[test]
fn mixed_text_keeps_its_place_and_its_prefixes_even_one_that_the_writer_wants() {
    use open::soap::elements::REMARK;
    let remark = read(REMARK, "xmlns:o='urn:other'", "o:a&#13;<Tag>1</Tag><Tag>2</Tag><![CDATA[<]]>b");
    assert_eq!(remark.text, Text::new("o:a\r").with_piece(2, "<b"));
    let again = REMARK.decode(&REMARK.encode(&remark).unwrap()).unwrap();
    assert_eq!(
        (again.text.namespace("o"), again.text.namespace("")),
        (Some("urn:other"), Some("urn:example:open"))
    );
}

#[test]
fn a_wildcard_keeps_its_bytes_and_gains_the_declarations_in_scope() {
    use open::soap::elements::PARCEL;
    let payload = "<!--a--> <b:B  c='&#9;' xmlns:b='urn:b'>\r\n&amp;<![CDATA[<]]><?p i?></b:B ><?z?>";
    let parcel = document(PARCEL, "xmlns:b='urn:hidden'", &format!("<Payload>\n{payload}\n</Payload>"));
    let parcel = PARCEL.decode(&parcel).unwrap();
    let inherited = r#"<b:B xmlns="urn:example:open" xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance""#;
    let expected = payload.replace("<b:B", inherited);
    assert!(PARCEL.encode(&parcel).unwrap().as_str().contains(&expected));
    assert_eq!(parcel.payload.unwrap().any.as_str(), expected);
}

#[test]
fn open_content_never_inherits_a_default_namespace() {
    use open::soap::{elements::PARCEL, types::Parcel};
    let mut extra = isbm_wire::xsd::AnyType::default();
    (extra.text, extra.children) =
        (Text::new("a").with_namespace("", "urn:default"), vec!["<free/>".parse().unwrap()]);
    let parcel = Parcel { extra: Some(extra), any2: Some("<local/>".parse().unwrap()), ..Parcel::default() };
    let again = PARCEL.decode(&PARCEL.encode(&parcel).unwrap()).unwrap();
    assert_eq!(again.extra.unwrap().children[0].name(), &QName::new("", "free"));
    assert_eq!(again.any2.unwrap().name(), &QName::new("", "local"));
}

#[test]
fn many_wildcards_cannot_multiply_a_long_namespace_without_bound() {
    let long = format!("xmlns:a='urn:{}'", "a".repeat(100_000));
    let error = refusal(open::soap::elements::PARCEL, &long, &"<a:a/>".repeat(1_000));
    assert_eq!(error, "Parcel: it holds too much open content for the namespaces in scope");
}

#[test]
fn names_that_clash_stay_apart() {
    use names::soap::{elements, types::*};
    let content =
        "<None type='f'><type>a</type><Type>b</Type><self>c</self><reader>d</reader><größe>e</größe></None>";
    let OptionElementChoice::None(value) = read(elements::OPTION, "", content).choice else {
        panic!("the wrong branch")
    };
    let StringType { r#type, type2, self_, reader, gr_uf6_udf_e, type_attribute } = value;
    assert_eq!([r#type, type2, self_, reader, gr_uf6_udf_e, type_attribute.unwrap()].concat(), "abcdef");
    assert_eq!(read(elements::N_OPTION, "", "ON_HOLD"), Self_::OnHold2);
}

#[test]
fn a_character_that_xml_cannot_hold_is_an_error_and_not_a_broken_document() {
    let error = derivation::soap::elements::STARTED.encode(&"a\u{1b}".into()).unwrap_err();
    assert_eq!(error.to_string(), "Started: XML cannot hold the character U+001B");
}
