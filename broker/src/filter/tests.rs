use isbm_model::{Content, FaultKind, Filter};

use super::FilterOutcome::{Match, NoMatch, OverBudget};
use super::*;

const LIMITS: FilterLimits =
    FilterLimits { filters: 64, expression_bytes: 8192, expression_depth: 64, document_depth: 256 };

fn outcome(filters: &[Filter], content: &Content) -> FilterOutcome {
    evaluate(content, &[&FilterSet::compile(filters, &LIMITS).unwrap()])[0]
}

fn refusal(filter: Filter) -> Fault {
    FilterSet::compile(&[filter], &LIMITS).unwrap_err()
}

fn json(text: &str) -> Content {
    Content::json_text(text).unwrap()
}

#[test]
fn a_media_type_that_could_never_apply_is_refused() {
    for listed in ["xml", "text/*"] {
        assert!(refusal(Filter::xpath("/a").for_media_types([listed])).reason().contains(listed));
    }
    let split = Filter::xpath("/a").for_media_types(["text/xml;", "charset=utf-8"]);
    assert_eq!(outcome(&[split], &Content::xml("<a/>")), Match);
}

#[test]
fn all_filters_that_apply_must_match_and_one_must_apply() {
    let (xml, text) = (Content::xml("<a><b/></a>"), Content::text("plain"));
    assert_eq!(outcome(&[], &text), Match);
    assert_eq!(outcome(&[Filter::xpath("/a"), Filter::xpath("//b"), Filter::json_path("$.x")], &xml), Match);
    assert_eq!(outcome(&[Filter::xpath("/a"), Filter::xpath("//c")], &xml), NoMatch);
    assert_eq!(outcome(&[Filter::xpath("/a")], &text), NoMatch);
    assert_eq!(
        outcome(&[Filter::xpath("/a"), Filter::allow_all().for_media_types(["text/plain"])], &text),
        Match
    );
    assert_eq!(outcome(&[Filter::allow_all().for_media_types(["*/*"])], &Content::bytes(vec![0xff])), Match);
}

#[test]
fn content_in_another_syntax_does_not_match_even_a_negation() {
    assert_eq!(outcome(&[Filter::new("XPath", "not(/a)")], &json("{}")), NoMatch);
    assert_eq!(outcome(&[Filter::xpath("true()")], &Content::xml("<a>")), NoMatch);
    assert_eq!(outcome(&[Filter::new("JSONPath", "$")], &Content::xml("<a/>")), NoMatch);
}

#[test]
fn names_ignore_case_and_an_unknown_language_allows_all() {
    let content = Content::xml("<a/>").with_media_type("Application/B2MML+XML; v=7");
    assert_eq!(outcome(&[Filter::new("xpath", "/a").for_media_types(["TEXT/xml"])], &content), Match);
    assert_eq!(outcome(&[Filter::new("XPATH", "/b")], &content), NoMatch);
    assert_eq!(outcome(&[Filter::new("SQL", "((")], &content), Match);
    assert_eq!(outcome(&[Filter::new("SQL", "((").for_media_types(["text/csv"])], &content), NoMatch);
}

#[test]
fn filters_see_decoded_content_in_any_form() {
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let bytes = |bytes: Vec<u8>, media_type| Content::bytes(bytes).with_media_type(media_type);
    for content in [
        Content::xml("\u{FEFF}<?xml version='1.0' encoding='UTF-16'?><a>é</a>"),
        Content::xml("\n<?xml version='1.0'?><!DOCTYPE a [<!ENTITY e 'é'>]><a>&e;</a>"),
        bytes("<a>é</a>".into(), "text/xml"),
        bytes(utf16("\u{FEFF}<a>é</a>"), "text/xml"),
        bytes(utf16("<?xml version='1.0' encoding='UTF-16'?><a>é</a>"), "text/xml"),
        bytes(b"<a>\xe9</a>".into(), "text/xml; Charset=\"ISO-8859-1\""),
        bytes(b"<?xml version='1.0' encoding='windows-1252'?><a>\xe9</a>".into(), "text/xml"),
    ] {
        assert_eq!(outcome(&[Filter::xpath("/a = 'é'")], &content), Match, "{content:?}");
    }
    assert_eq!(
        outcome(&[Filter::json_path("$.a")], &bytes("\u{FEFF}{\"a\":1}".into(), "application/json")),
        Match
    );
}

#[test]
fn the_single_node_rule_refuses_none_and_several() {
    let content = Content::xml("<a><b/><b/><c/></a>");
    for (path, expected) in [("//c", Match), ("//b", NoMatch), ("//d", NoMatch)] {
        assert_eq!(outcome(&[Filter::new(Filter::XPATH_SINGLE_NODE, path)], &content), expected);
    }
    assert_eq!(refusal(Filter::new(Filter::XPATH_SINGLE_NODE, "1 = 1")).kind(), FaultKind::Parameter);
}

#[test]
fn only_a_namespace_fault_says_namespace() {
    let twice = refusal(Filter::xpath("/p:a").namespace("p", "urn:1").namespace("p", "urn:2"));
    assert!(twice.kind() == FaultKind::Namespace && twice.reason().contains("namespace"));
    assert!(
        FilterSet::compile(&[Filter::xpath("/p:a").namespace("p", "u").namespace("p", "u")], &LIMITS).is_ok()
    );
    for path in ["/p:a", "/NameSpace:a", "namespace-uri(1)", "namespaces::a"] {
        let fault = refusal(Filter::xpath(path));
        assert!(
            fault.kind() == FaultKind::Parameter && !fault.to_string().to_lowercase().contains("namespace"),
            "{fault}"
        );
    }
}

#[test]
fn each_limit_admits_its_value_and_refuses_one_more() {
    type OfSize = fn(usize) -> Vec<Filter>;
    let cases: [(usize, OfSize); 7] = [
        (32, |n| vec![Filter::json_path("$[?(@.a =~ /b/)]"); n]),
        (64, |n| vec![Filter::allow_all(); n]),
        (8192, |n| vec![Filter::xpath("a".repeat(n))]),
        (64, |n| vec![Filter::xpath(format!("{}a{}", "a[".repeat(n), "]".repeat(n)))]),
        (64, |n| vec![Filter::xpath(format!("{}1{}", "not(".repeat(n), ")".repeat(n)))]),
        (64, |n| vec![Filter::json_path(format!("${}{}", "[?@".repeat(n), "]".repeat(n)))]),
        (256, |n| vec![Filter::allow_all().for_media_types(vec!["a/b"; n])]),
    ];
    for (limit, filters) in cases {
        assert!(FilterSet::compile(&filters(limit), &LIMITS).is_ok());
        let fault = FilterSet::compile(&filters(limit + 1), &LIMITS).unwrap_err();
        assert!(fault.reason().contains("limit") && fault.reason().contains(&limit.to_string()), "{fault}");
    }
}

#[test]
fn depth_and_length_never_overflow_the_stack() {
    let unlimited = FilterLimits { expression_depth: usize::MAX, document_depth: usize::MAX, ..LIMITS };
    let nested = |open: &str, close: &str, depth| format!("{}{}", open.repeat(depth), close.repeat(depth));
    let xml = Content::xml(nested("<a>", "</a>", 50_000));
    let arrays = Content::text(nested("[", "]", 15_000)).with_media_type("application/json");
    for (filter, content) in [
        (Filter::xpath("count(//a) = 50000"), &xml),
        (Filter::xpath(format!("{}a{}", "a[".repeat(128), "]".repeat(128))), &xml),
        (Filter::xpath(format!("1{}", "+1".repeat(4000))), &xml),
        (Filter::xpath(format!("{}1", "-".repeat(8000))), &xml),
        (Filter::json_path("$[?(@ == $[0])]"), &arrays),
        (Filter::json_path(format!("${}{}", "[?@".repeat(128), "]".repeat(128))), &arrays),
    ] {
        assert_eq!(evaluate(content, &[&FilterSet::compile(&[filter], &unlimited).unwrap()]), [Match]);
    }
    assert!(FilterSet::compile(&[Filter::xpath("(".repeat(8000))], &unlimited).is_err());
    for (depth, expected) in [(256, Match), (257, OverBudget)] {
        assert_eq!(outcome(&[Filter::xpath("/a")], &Content::xml(nested("<a>", "</a>", depth))), expected);
        assert_eq!(
            outcome(&[Filter::new("JSONPath", "$")], &Content::text(nested("[", "]", depth))),
            expected
        );
    }
}

#[test]
fn a_runaway_filter_stops_and_spares_the_other_sessions() {
    let xml = Content::xml(format!("<r>{}</r>", "<a/>".repeat(200)));
    let runaway = FilterSet::compile(
        &[Filter::xpath("//*[count(../*[count(../*[count(../*) > 0]) > 0]) < 0]")],
        &LIMITS,
    )
    .unwrap();
    let plain = FilterSet::compile(&[Filter::xpath("/r")], &LIMITS).unwrap();
    assert_eq!(evaluate(&xml, &[&runaway, &plain]), [OverBudget, Match]);

    let numbers = json(&format!(r#"{{"a":[{}1]}}"#, "1,".repeat(200)));
    assert_eq!(outcome(&[Filter::json_path("$.a[?($.a[?($.a[?(@ == 2)])])]")], &numbers), OverBudget);
}

#[test]
fn a_document_that_is_costly_to_parse_is_over_budget() {
    let each = |count, item: fn(usize) -> String| (0..count).map(item).collect::<String>();
    for text in [
        format!("<a {}/>", each(20_000, |n| format!("a{n}='' "))),
        format!("<a {}>{}</a>", each(900, |n| format!("xmlns:a{n}='u' ")), "<b xmlns:z='u'/>".repeat(5000)),
        format!("<!DOCTYPE a [<!ENTITY e '{}'>]><a>{}</a>", "x".repeat(10_000), "&e;".repeat(10_000)),
    ] {
        assert_eq!(outcome(&[Filter::xpath("/a")], &Content::xml(text)), OverBudget);
    }
}

#[test]
fn a_document_that_the_parser_cannot_read_is_over_budget_and_not_a_mere_mismatch() {
    let namespaces: String = (0..70_000).map(|n| format!("<b xmlns='u{n}'/>")).collect();
    let entities: String = (0..12).map(|n| format!("<!ENTITY e{n} '&e{};'>", n + 1)).collect();
    let in_ebcdic = bytes::Bytes::from_static(&[0x4C, 0x81, 0x61, 0x6E]);
    for content in [
        Content::xml(format!("<a>{namespaces}</a>")),
        Content::xml(format!("<!DOCTYPE a [{entities}<!ENTITY e12 'x'>]><a>&e0;</a>")),
        Content::xml("<!DOCTYPE a SYSTEM 'a.dtd'><a>&nbsp;</a>"),
        Content::from_parts(
            isbm_model::ContentForm::Binary,
            Some("application/xml; charset=IBM037"),
            in_ebcdic,
        ),
    ] {
        assert_eq!(outcome(&[Filter::xpath("/a")], &content), OverBudget);
    }
    assert_eq!(outcome(&[Filter::xpath("/a")], &Content::xml("<a>&nbsp;</a>")), NoMatch);
}

#[test]
fn ordinary_filters_fit_the_part_of_the_budget_that_grows() {
    // With a megabyte or more the fixed part is negligible, so what passes here passes at any size.
    let xml = Content::xml(format!(
        "<r><key>7</key>{}<i n='7'><v>Last</v></i></r>",
        "<i n='1'><v>x</v></i>".repeat(50_000)
    ));
    let xpaths = [
        "//i[@n = /r/key]",
        "//*[local-name() = 'v' and contains(., 'Last')]",
        "//i[following-sibling::i[1]/@n = 7]",
        "sum(//@n) > 50000 and //i[last()]/v = 'Last'",
        "//v[translate(., 'ABCDEFGHIJKLMNOPQRSTUVWXYZ', 'abcdefghijklmnopqrstuvwxyz') = 'last']",
    ];
    assert_eq!(outcome(&xpaths.map(Filter::xpath), &xml), Match);
    let items = json(&format!(
        r#"{{"key":7,"re":"L.*","items":[{}{{"n":7,"v":"Last"}}]}}"#,
        r#"{"n":1,"v":"x"},"#.repeat(65_000)
    ));
    let paths = [
        "$.items[?(@.n == $.key)]",
        "$..[?(@.v =~ /l.*/i && @.n in [5, 6, 7])]",
        "$..v",
        "$.items[?match(@.v, $.re)]",
    ];
    assert_eq!(outcome(&paths.map(Filter::json_path), &items), Match);
}

#[test]
fn a_brief_evaluation_gives_up_on_much_work_however_it_is_spread() {
    let xml = Content::xml(format!("<r>{}</r>", "<a/>".repeat(200)));
    let set = |count| FilterSet::compile(&vec![Filter::xpath("count(//a) = 200"); count], &LIMITS).unwrap();
    let (light, heavy) = (set(1), set(64));
    assert_eq!(evaluate_if_cheap(&xml, &[&light, &light]), Some(vec![Match, Match]));
    assert_eq!(evaluate_if_cheap(&xml, &[&heavy]), None);
    assert_eq!(evaluate_if_cheap(&xml, &[&light; 64]), None);
    assert_eq!(evaluate_if_cheap(&Content::xml(" ".repeat(INLINE_BYTES + 1)), &[&light]), None);
    assert_eq!(evaluate(&xml, &[&heavy]), [Match]);
}

fn warning(filter: Filter) -> Option<String> {
    FilterSet::compile(&[filter], &LIMITS).unwrap().filters.remove(0).warning
}

#[test]
fn the_empty_prefix_is_the_namespace_of_unprefixed_elements_but_not_of_attributes() {
    let order = Content::xml("<Order xmlns='urn:plant' id='7'><State>Released</State></Order>");
    let filter = Filter::xpath("/Order[State = 'Released' and @id = 7]");
    assert_eq!(outcome(&[filter.clone().namespace("", "urn:plant")], &order), Match);
    assert_eq!(outcome(&[filter.clone().namespace("", "urn:other")], &order), NoMatch);
    assert_eq!(outcome(&[filter], &order), NoMatch);
}

#[test]
fn a_known_language_with_its_version_is_that_language() {
    for name in ["XPath 1.0", "xpath1", "XPath-1.0", "XPath v1.0"] {
        let outcomes = ["/a", "/b"].map(|path| outcome(&[Filter::new(name, path)], &Content::xml("<a/>")));
        assert_eq!(outcomes, [Match, NoMatch], "{name}");
        assert_eq!(warning(Filter::new(name, "/a")), None);
    }
    // Only Jayway's dialect tests the object itself.
    for (name, expected) in
        [("JSONPath 2.4.0", Match), ("JSON Path", Match), ("JSONPath (RFC 9535)", NoMatch)]
    {
        assert_eq!(outcome(&[Filter::new(name, "$[?(@.a == 1)]")], &json(r#"{"a": 1}"#)), expected, "{name}");
        assert_eq!(outcome(&[Filter::new(name, "$.b")], &json(r#"{"a": 1}"#)), NoMatch, "{name}");
    }
}

#[test]
fn a_filter_that_lets_everything_through_by_mistake_is_warned_of() {
    for filter in [Filter::new("XQuery", "/b"), Filter::new("XPath 2.0", "/a[@due >= '2026-01-01']")] {
        assert_eq!(outcome(std::slice::from_ref(&filter), &Content::xml("<a/>")), Match);
        assert!(warning(filter).unwrap().contains("lets every message through"));
    }
    assert_eq!(warning(Filter::allow_all()), None);
}

#[test]
fn a_query_that_rfc_9535_does_not_allow_is_accepted_with_a_warning() {
    let rfc = |query: &str| warning(Filter::new("JSONPath RFC9535", query));
    for query in [
        "$[01]",
        "$[-0]",
        "$[1:02]",
        " $",
        "$.a ",
        "$.['a']",
        "$['\n']",
        r#"$['\"']"#,
        r#"$["\'"]"#,
        "$[?@.a == 01]",
        "$[?@.a == -.1]",
        "$[?@.a == 1.e1]",
        "$[?!@.a == 1]",
        "$[?@.a === 1]",
        "$[?@.a in @.b]",
        "$[?@.a == [1]]",
        "$[?@.a =~ /x/]",
    ] {
        assert!(rfc(query).is_some_and(|text| text.contains("RFC 9535 does not allow")), "{query}");
        assert_eq!(warning(Filter::json_path(query)), None, "{query}");
    }
    for query in [
        "$",
        "$[0, -10, 1:20:2]",
        "$..['a']",
        r#"$['\'"']"#,
        "$ .a [ 0 ]",
        "$[?@.a == -0 || @.b <= -0.05e-01 && !@.c]",
        "$[?!(@.a != 10)]",
    ] {
        assert_eq!(rfc(query), None, "{query}");
    }
}
