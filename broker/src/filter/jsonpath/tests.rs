use super::Dialect::{Jayway, Rfc9535};
use super::*;

const ORDER: &str = r#"{ "site": "A", "rush": true, "note": null, "lot-id": 123456789012345678901234567890,
    "limit": 5, "tags": ["x", "y\n", "é"], "n": [0, 1, 2, 3, 4, 5], "none": [], "k\u0065y": "q\"\\",
    "twin": {"b": [1.0, {}], "a": 1}, "pair": {"a": 1, "b": [1, {}]},
    "lines": [{"id": "P-1", "qty": 2, "re": "P.1"}, {"id": "p-2", "qty": 7.5}, {"id": "V-3", "qty": "7"}] }"#;

fn selected(path: &str, dialect: Dialect) -> String {
    let (query, _) = parse::parse(path, dialect, 64, &mut PatternQuota::default())
        .unwrap_or_else(|error| panic!("{path}: {error:?}"));
    let document = Document::parse(ORDER, 256).unwrap().unwrap();
    let budget = Budget::for_message(0);
    let evaluator = eval::Evaluator::new(&document, &budget, dialect);
    let nodes = evaluator.select(&query, document::ROOT).unwrap();
    nodes.into_iter().map(|node| document.source(node)).collect::<Vec<_>>().join(" ")
}

#[test]
fn both_dialects_select_alike_on_arrays() {
    for (path, expected) in [
        ("$.site", r#""A""#),
        (r#"$['site', "limit"]"#, r#""A" 5"#),
        (r"$['k\u0065y']", r#""q\"\\""#),
        ("$.pair.*", "1 [1, {}]"),
        ("$..qty", r#"2 7.5 "7""#),
        ("$.n[0, -1, 6, -7]", "0 5"),
        ("$.n[1:3]", "1 2"),
        ("$.n[-2:]", "4 5"),
        ("$.n[::2]", "0 2 4"),
        ("$.n[::-1]", "5 4 3 2 1 0"),
        ("$.n[4:1:-2]", "4 2"),
        ("$.n[9:-9:-4]", "5 1"),
        ("$.n[3:1]", ""),
        ("$.n[::0]", ""),
        ("$.site[0]", ""),
        ("$.n[?@ > 1 && @ <= 3 || @ == 0]", "0 2 3"),
        ("$.n[?(!(@ < 5))]", "5"),
        ("$.lines[?(@.qty > $.limit)].id", r#""p-2""#),
        ("$.lines[?(@.id >= 'V')].qty", r#"7.5 "7""#),
        ("$.lines[?(!@.re)].id", r#""p-2" "V-3""#),
        ("$.lines[?(@.id in ['P-1', 'V-3'])].qty", r#"2 "7""#),
        (r"$.lines[?(@.id =~ /p-\d/i)].qty", "2 7.5"),
        ("$.lines[?(@.id =~ /P/)]", ""),
        ("$.lines[?search(@.id, '-[23]')].qty", r#"7.5 "7""#),
        ("$.lines[?match(@.id, @.re)].qty", "2"),
        ("$.lines[?length(@) == 3].qty", "2"),
        ("$.lines[?count(@.*) == 2 && value(@..qty) == 7.5].id", r#""p-2""#),
        (r"$.tags[?@ == 'y\n' || length(@) == 1 && @ != 'x']", r#""y\n" "é""#),
    ] {
        assert_eq!(
            (selected(path, Jayway), selected(path, Rfc9535)),
            (expected.into(), expected.into()),
            "{path}"
        );
    }
}

#[test]
fn a_filter_on_an_object_tests_it_for_jayway_and_its_members_for_the_rfc() {
    for (path, jayway, rfc) in [
        ("$[?(@.site == 'A')].limit", "5", ""),
        ("$[?(@ == 'A')]", "", r#""A""#),
        ("$.lines[?(@.qty == 7)].id", r#""V-3""#, ""),
        ("$.lines[?(@.x == @.y)].qty", "", r#"2 7.5 "7""#),
        ("$..[?(@.qty == 2)].id", r#""P-1""#, r#""P-1""#),
    ] {
        assert_eq!((selected(path, Jayway), selected(path, Rfc9535)), (jayway.into(), rfc.into()), "{path}");
    }
}

#[test]
fn jayway_operators_and_functions_decide_as_its_library_documents() {
    let holds = [
        "@.note",
        "@.note == null",
        "@.missing != 1",
        "@.rush == true",
        "@.limit == '5'",
        "@.limit == 5.0",
        "@.limit !== '5'",
        "@.lot-id == 123456789012345678901234567890",
        "@.lot-id < 123456789012345678901234567891",
        "@.twin == @.pair",
        "'x' in @.tags",
        "@.site NIN ['B']",
        "7.5 in @.lines[*].qty",
        "@.tags anyof ['x', 'z']",
        "@.tags noneof ['z']",
        "@.none subsetof [1]",
        "@.tags contains 'x'",
        "@.key contains 'q'",
        "@.n size 6",
        "@.none empty true",
        "@.lines[?(@.qty > 7)] empty false",
        "@.n.length() == 6",
        "@.n.sum() == 15",
        "@.n.avg() == 2.5",
        "@.n.min() == 0",
        "@..qty.max() == 7.5",
        "@.n.last() == 5",
        "@.tags.first() == 'x'",
        "@.limit =~ /[0-9]/",
        "@.tags =~ /É/i",
        r"@.site =~ /A|\//",
        "@.n == [0, 1, 2, 3, 4, 5]",
    ];
    let fails = [
        "@.missing",
        "@.missing == null",
        "@.limit === '5'",
        "@.limit > '1'",
        "@.lot-id == 123456789012345678901234567891",
        "@.twin == @.lines[0]",
        "@.site in []",
        "@.tags subsetof ['x']",
        "@.limit empty true",
        "@.n == [0, 1]",
        "@.missing <= @.other",
        "@.none.max() == 0",
    ];
    for (tests, expected) in [(&holds[..], "5"), (&fails[..], "")] {
        for test in tests {
            assert_eq!(selected(&format!("$[?({test})].limit"), Jayway), expected, "{test}");
        }
    }
    assert_eq!(selected("lines.[0].qty", Jayway), "2");
}

#[test]
fn what_cannot_be_read_is_refused_with_its_cause() {
    for (path, dialect, cause) in [
        ("", Jayway, "expected a name"),
        ("/order/site", Jayway, "expected `$`"),
        ("site", Rfc9535, "expected `$`"),
        ("$.site == 'A'", Jayway, "the end"),
        ("$[?(@.a = 1)]", Jayway, "`==`"),
        ("$[?(@.a == A)]", Jayway, "quoted string"),
        ("$[?(@.a == 'A)]", Jayway, "never closed"),
        ("$[?(1)]", Jayway, "a comparison"),
        ("$[(@.length-1)]", Jayway, "an index"),
        ("$.a.keys()", Jayway, "`keys()`"),
        (r"$['\ud800']", Jayway, "escape"),
        ("$[?(@.a =~ /(?=x)/)]", Jayway, "look-around"),
        ("$[?(@.a =~ /(a{999}){999}/)]", Jayway, "too large"),
        ("$[?(@.a =~ /a/g)]", Jayway, "flag"),
        ("$[?@.* == 1]", Rfc9535, "several values"),
    ] {
        let error = JsonPath::compile(path, dialect, 64, &mut PatternQuota::default()).unwrap_err();
        assert!(error.cause.contains(cause), "{path}: {error:?}");
    }
}
