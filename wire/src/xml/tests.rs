use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::*;
use crate::xsd::AnyType;

#[test]
fn what_is_not_well_formed_is_refused_with_its_cause() {
    let many: String = (0..40).map(|n| format!(" a{n}='' xmlns:p{n}='urn:{n}'")).collect();
    let cases = [
        ("", "no root element"),
        ("<a>", "ends inside an element"),
        ("<a></b>", "expected `</a>`"),
        ("<a/><b/>", "more than one root"),
        ("<a/>b", "text outside the root"),
        ("<1a/>", "no valid name"),
        ("<a:/>", "no valid name"),
        ("<a:b:c xmlns:a='u'/>", "not a name or an attribute"),
        ("<a b=c/>", "has no value in quotes"),
        ("<a b='1'c='2'/>", "not a name or an attribute"),
        ("<a b='<'/>", "holds a bare < or &"),
        ("<a b='&c;'/>", "holds a bare < or &"),
        ("<a b='' b=''/>", "given twice"),
        ("<a xmlns:p='u' xmlns:q='u' p:b='' q:b=''/>", "given twice"),
        (&format!("<a{many} a7=''/>"), "given twice"),
        (&format!("<a{many} xmlns:p39='u'/>"), "given twice"),
        (&format!("<a><b{many}/><p39:c/></a>"), "\"p39\" is not declared"),
        ("<a xsi:type='b'/>", "\"xsi\" is not declared"),
        ("<a xmlns:p=''/>", "empty or reserved"),
        ("<a xmlns:xml='u'/>", "empty or reserved"),
        ("<a>&nbsp;</a>", "a reference names neither"),
        ("<a>&#0;</a>", "a reference names neither"),
        ("<a>&#xD800;</a>", "a reference names neither"),
        ("<a>b & c</a>", "not well formed"),
        ("<a>]]></a>", "]]> must be written"),
        ("<a>\n\u{1}</a>", "line 2, column 1: XML cannot hold U+0001"),
        ("<a>\u{ffff}</a>", "XML cannot hold U+FFFF"),
        ("<a><!-- -- --></a>", "not well formed"),
        ("<a><?xml version='1.0'?></a>", "only at the very start"),
        ("<a><??></a>", "not well formed"),
        ("<!DOCTYPE a><a/>", "a DOCTYPE is never read"),
    ];
    for (document, cause) in cases {
        let error = Fragment::parse(document).unwrap_err().to_string();
        assert!(error.contains(cause), "{document}: {error}");
    }
}

#[test]
fn a_fragment_keeps_all_but_its_bom_declaration_and_outer_space() {
    let kept =
        "<?p?>\r\n<größe xml:lang = 'de' a=\"&lt;'\">\r<![CDATA[]]]]>&#x1F600;\u{feff}</größe\n><!---->";
    let fragment =
        Fragment::parse(&format!("\u{feff}<?xml version='1.0' encoding='utf-16'?>\n{kept}\n")).unwrap();
    assert_eq!((fragment.as_str(), fragment.name().local()), (kept, "größe"));
    assert_eq!(fragment.content().unwrap().text.to_string(), "\n]]😀\u{feff}");
}

#[test]
fn the_xml_prefix_needs_no_declaration_on_an_element() {
    assert_eq!(Fragment::parse("<xml:a/>").unwrap().name().local(), "a");
}

#[test]
fn the_nesting_limit_counts_the_root() {
    assert!(Fragment::parse_within("<a><b/></a>", 2).is_ok());
    assert!(Fragment::parse_within("<a><b/></a>", 1).is_err());
    assert!(Fragment::parse(&("<a>".repeat(100_000) + &"</a>".repeat(100_000))).is_ok());
}

#[test]
fn a_payload_that_leans_on_an_assumed_xsi_gets_its_declaration() {
    let mut reader = Reader::new("<a><b><c xsi:nil='1'/></b><d/></a>", 9, Unknown::Refuse).unwrap();
    reader.assume_xsi();
    reader.peek().unwrap();
    reader.enter(None);
    let children = AnyType::read(&mut reader).unwrap().children;
    assert!(Fragment::parse(children[0].as_str()).is_ok());
    assert_eq!(children[1].as_str(), "<d/>");
}

#[test]
fn open_content_is_read_only_with_a_bounded_number_of_attributes_and_namespaces() {
    for declare in ["a", "xmlns:p"] {
        let content = |count: usize| {
            let attributes: String = (0..count).map(|n| format!(" {declare}{n}='u'")).collect();
            Fragment::parse(&format!("<a{attributes}>b</a>")).unwrap().content()
        };
        assert!(content(1000).is_ok());
        assert!(content(1001).unwrap_err().to_string().contains("the limit of 1000"));
    }
}

#[test]
fn long_namespaces_are_still_told_apart_exactly() {
    let long = "u".repeat(300);
    let parse = |end| Fragment::parse(&format!("<a xmlns:p='{long}1' xmlns:q='{long}{end}' p:b='' q:b=''/>"));
    assert!(parse(1).is_err() && parse(2).is_ok());
}

#[test]
fn a_name_or_prefix_that_would_break_the_document_is_not_written() {
    let content = |text: Text| AnyType { text, ..AnyType::default() };
    assert!(Fragment::new(&QName::new("", "a b='c'"), &AnyType::default()).is_err());
    assert!(
        Fragment::new(&QName::new("", "a"), &content(Text::new("b").with_namespace("p='u' q", "u"))).is_err()
    );
}

fn markup() -> impl Strategy<Value = String> {
    let pieces = [
        "<b>",
        "</b>",
        "<b/>",
        "<p:c/>",
        "<q:c/>",
        "<b ",
        "<b xmlns:q='v'>",
        "c='1'",
        " p:c=\"&amp;\"",
        " xmlns='w'",
        ">",
        "/>",
        "<",
        "&",
        "&lt;",
        "&#13;",
        "]]>",
        "<![CDATA[",
        "<!--",
        "-->",
        "-",
        "<?p ",
        "?>",
        "é",
        " ",
        "\n",
        "'",
    ];
    let inner = prop::collection::vec(prop::sample::select(pieces.to_vec()), 0..7);
    inner.prop_map(|inner| format!("<a xmlns:p='u'>{}</a>", inner.concat()))
}

proptest! {
    #![proptest_config(Config { cases: 5000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn another_parser_agrees_on_what_is_well_formed_and_on_each_child(document in markup()) {
        let (ours, theirs) = (Fragment::parse(&document), roxmltree::Document::parse(&document));
        prop_assert_eq!(ours.is_ok(), theirs.is_ok(), "{:?} {:?}", ours, theirs);
        if let (Ok(ours), Ok(theirs)) = (ours, theirs) {
            let content = ours.content().unwrap();
            let nodes = theirs.root_element().children();
            let text: String = nodes.clone().filter(|node| node.is_text()).filter_map(|node| node.text()).collect();
            prop_assert_eq!(content.text.to_string(), text);
            for (child, node) in content.children.iter().zip(nodes.filter(|node| node.is_element())) {
                let alone = roxmltree::Document::parse(child.as_str()).unwrap();
                prop_assert_eq!(alone.root_element().tag_name(), node.tag_name());
            }
        }
    }

    #[test]
    fn any_text_that_xml_can_hold_comes_back_the_same(text in "[ a&<>\"'\\]\r\n\té\u{fffd}]{0,40}") {
        let attributes = vec![Attribute::new(QName::new("urn:\"", "b"), &text)];
        let content = AnyType { attributes, text: Text::new(&text), children: Vec::new() };
        prop_assert_eq!(Fragment::new(&QName::new("urn:&", "a"), &content).unwrap().content().unwrap(), content);
    }
}

#[test]
fn a_large_value_is_written_into_a_buffer_of_its_size() {
    let text = "<a b='c'>&\r\u{e9}</a>".repeat(10_000);
    let fragment = Fragment::parse(&format!("<a>{}</a>", "<b/>".repeat(50_000))).unwrap();
    let values: [&dyn Fn(&mut Writer); 3] =
        [&|w| w.text(&text), &|w| w.base64(&text.clone().into()), &|w| w.inline(&fragment)];
    for value in values {
        let mut writer = Writer::new(String::new());
        writer.start(UNQUALIFIED, "message");
        value(&mut writer);
        writer.text_element(UNQUALIFIED, "topic", "after the payload");
        writer.end();
        let out = writer.finish().unwrap();
        assert!(out.capacity() < out.len() + out.len() / 100, "{} for {}", out.capacity(), out.len());
    }
}

#[test]
fn a_text_keeps_no_room_for_its_padded_references() {
    let source = format!("<a>&#x{}41;</a>", "0".repeat(100_000));
    let text = String::read(&mut Fragment::parse(&source).unwrap().enter(Unknown::Refuse).unwrap()).unwrap();
    assert!(text == "A" && text.capacity() < 100, "{}", text.capacity());
}

#[test]
fn a_deep_document_of_large_values_is_refused_before_the_stack_overflows() {
    use super::{Content, Element, Error, Reader, Slot, UNQUALIFIED, Writer};

    const PART: Slot = Slot::named(UNQUALIFIED, "Part");
    struct Part([u8; 16 << 10]);

    impl Content for Part {
        fn read(reader: &mut Reader<'_>) -> Result<Self, Error> {
            let (part, mut inner) = (Self([1; 16 << 10]), Vec::<Self>::new());
            std::hint::black_box(&part);
            reader.children(const { &[PART.at_least(0)] }, &mut [&mut inner]).map(|()| part)
        }

        fn write(&self, _: &mut Writer) {}
    }

    let parse =
        |depth| Element::<Part>::new(&PART).parse(&("<Part>".repeat(depth) + &"</Part>".repeat(depth)));
    let thread = std::thread::Builder::new().stack_size(2 << 20);
    let outcomes = thread.spawn(move || [3, 250].map(|depth| parse(depth).map(|part| part.0[0])));
    let [shallow, deep] = outcomes.unwrap().join().unwrap();
    assert_eq!(shallow, Ok(1));
    assert!(deep.unwrap_err().to_string().contains("nested too deeply for the stack"));
}
