use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::*;

#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Parcel {
    #[serde(default, skip_serializing_if = "Option::is_none")]
    return_url: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    speed: Option<Speed>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    labels: Vec<Label>,
    #[serde(default, skip_serializing_if = "Option::is_none", deserialize_with = "Verbatim::optional")]
    content: Option<Verbatim>,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Speed {
    NextDay,
    Slow,
}

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Label {
    text: String,
    copies: u8,
}

fn request<T: DeserializeOwned>(text: &str) -> Result<T, String> {
    let format = if text.starts_with('<') { Format::Xml } else { Format::Json };
    Body::request(text, format, 8, None).decode().map_err(|error| error.to_string())
}

fn written(value: &impl Serialize, format: Format) -> String {
    String::from_utf8(to_body(value, format).unwrap()).unwrap()
}

#[test]
fn names_and_enum_values_ignore_case_underscores_and_hyphens() {
    let parcel: Parcel =
        request(r#"{"Return_URL": "a", "SPEED": "next-day", "colour": {"x": [1]}}"#).unwrap();
    assert_eq!((parcel.return_url.as_deref(), parcel.speed), (Some("a"), Some(Speed::NextDay)));
}

#[test]
fn null_an_empty_list_and_no_body_are_absent() {
    for text in
        ["", " \n", "null", "{}", r#"{"returnUrl": [ ], "speed": null, "labels": null, "content": null}"#]
    {
        assert_eq!(request(text), Ok(Parcel::default()), "{text}");
    }
    assert_eq!(request::<Parcel>(r#"{"content": []}"#).unwrap().content.unwrap().as_json(), Some("[]"));
}

#[test]
fn a_server_refuses_a_near_miss_and_a_client_ignores_it() {
    let error = request::<Parcel>(r#"{"Label": []}"#).unwrap_err();
    assert_eq!(error, r#"the body: there is no property "Label"; write "labels""#);
    assert!(request::<Parcel>(r#"{"speeds": 1}"#).unwrap_err().contains(r#"write "speed""#));
    assert_eq!(Body::reply(r#"{"label": 1}"#, Format::Json, 8).decode(), Ok(Parcel::default()));
}

#[test]
fn an_error_names_the_property_and_the_cause() {
    for (text, expected) in [
        (r#"{"labels": [{"text": "a", "copies": 2.0}, {"copies": 1}]}"#, "labels[1].text: it is missing"),
        (r#"{"labels": [{"text": 7}]}"#, "labels[0].text: expected a string, found a number"),
        (r#"{"labels": "secret"}"#, "labels: expected a list, found a string"),
        (r#"{"speed": "Fast"}"#, r#"speed: "Fast" is not one of NextDay, Slow"#),
        (r#"{"speed": "Slow", "Speed": "Slow"}"#, "speed: it is given more than once"),
        (
            "{\n\"content\": {\"é\": 01}}",
            "content: it is not JSON: expected a comma or } at line 2, column 19",
        ),
        (
            r#"{"returnUrl": "a"#,
            "returnUrl: the JSON ends early: expected a closing quote at line 1, column 17",
        ),
        ("{} {}", "the body: it is not JSON: expected nothing more after the value at line 1, column 4"),
        ("[1]", "the body: expected an object, found a list"),
    ] {
        assert_eq!(request::<Parcel>(text).unwrap_err(), expected);
    }
}

#[test]
fn a_list_comes_bare_or_under_its_property() {
    let read = |text| Body::request(text, Format::Json, 8, Some("labels")).decode::<Vec<String>>();
    assert_eq!(read(r#"["a"]"#).unwrap(), ["a"]);
    assert_eq!(read(r#"{"note": 1, "Labels": ["a"]}"#).unwrap(), ["a"]);
    assert!(read(r#"{"label": ["a"]}"#).is_err());
    assert!(read(r#"{"text": "a"}"#).is_err());
}

#[test]
fn verbatim_json_keeps_every_byte_here_and_in_serde_json() {
    let text = r#"{"content":{"z": 1.0,"a":123456789012345678901234567890, "z":"\ud800\u00e9"}}"#;
    assert_eq!(written(&request::<Parcel>(text).unwrap(), Format::Json), text);
    assert_eq!(serde_json::to_string(&serde_json::from_str::<Parcel>(text).unwrap()).unwrap(), text);
}

#[test]
fn nesting_is_counted_from_the_root_in_kept_and_ignored_values() {
    for property in ["content", "unknown"] {
        let nested = |depth| format!("{{\"{property}\": {}{}}}", "[".repeat(depth), "]".repeat(depth));
        assert!(request::<Parcel>(&nested(7)).is_ok());
        assert!(request::<Parcel>(&nested(8)).unwrap_err().contains("limit of 8"));
    }
    let deep = format!("{}1{}", r#"{"a":[{"b":"#.repeat(50_000), "}]}".repeat(50_000));
    assert!(Body::reply(&deep, Format::Json, usize::MAX).decode::<Verbatim>().is_ok());
}

#[test]
fn a_request_holds_a_bounded_number_of_list_items() {
    let list = |items| format!("[{}0]", "0,".repeat(items - 1));
    assert!(request::<Vec<u8>>(&list(MAX_ITEMS)).is_ok());
    assert!(request::<Vec<u8>>(&list(MAX_ITEMS + 1)).unwrap_err().contains("limit of 100000"));
}

fn json_value() -> impl Strategy<Value = Value> {
    let text = || prop::collection::vec(any::<char>(), 0..20).prop_map(String::from_iter);
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<i16>().prop_map(|n| Value::from(f64::from(n) / 8.0)),
        text().prop_map(Value::from),
    ];
    leaf.prop_recursive(4, 24, 4, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Value::from),
            prop::collection::vec((text(), inner), 0..4).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(Config { cases: 1500, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn json_is_read_and_written_as_serde_json_does(value in json_value()) {
        let value = Value::from(vec![value]);
        prop_assert_eq!(&request::<Value>(&format!("{value:#}")).unwrap(), &value);
        prop_assert_eq!(&serde_json::from_str::<Value>(&written(&value, Format::Json)).unwrap(), &value);
    }

    #[test]
    fn damaged_json_is_judged_as_serde_json_does(
        value in json_value(),
        place in any::<prop::sample::Index>(),
        patch in r#"[\[\]{}",:\\0-9.eEu+\- \n]{0,2}"#,
        cut in 0..2usize,
    ) {
        let mut text: Vec<char> = format!("[{value}]").chars().collect();
        let at = place.index(text.len());
        text.splice(at..at + cut, patch.chars());
        let text = String::from_iter(text);
        let ours = Body::reply(&text, Format::Json, 64).decode::<serde::de::IgnoredAny>();
        prop_assert_eq!(ours.is_ok(), serde_json::from_str::<serde::de::IgnoredAny>(&text).is_ok(), "{}", text);
    }
}

#[test]
fn xml_has_an_element_for_each_property_and_repeats_it_for_a_list() {
    let label = |text: &str| Label { text: text.into(), copies: 2 };
    let parcel = Parcel {
        return_url: None,
        speed: Some(Speed::Slow),
        labels: vec![label(" a\r\n<&> "), label("")],
        content: Some(Verbatim::text("<a/>")),
    };
    let text = written(&parcel, Format::Xml);
    let expected = "<Parcel><speed>Slow</speed><labels><text> a&#13;\n&lt;&amp;&gt; </text><copies>2</copies></labels>\
        <labels><text></text><copies>2</copies></labels><content>&lt;a/&gt;</content></Parcel>";
    assert_eq!(text.split_once('\n').unwrap().1, expected);
    assert_eq!(request(&text), Ok(parcel));

    let list = written(&vec![label("a")], Format::Xml);
    assert!(list.ends_with("<List><Label><text>a</text><copies>2</copies></Label></List>"), "{list}");
    assert_eq!(request(&list), Ok(vec![label("a")]));
    assert!(to_body(&label("\u{1}"), Format::Xml).is_err());
}

#[test]
fn bytes_are_the_same_value_as_their_base64() {
    for (bytes, text) in [(&b""[..], ""), (b"\xff", "/w=="), (b"\0\x01", "AAE="), (b"null", "bnVsbA==")] {
        let pair = |first| vec![first, Verbatim::json("[1]").unwrap()];
        let (lazy, plain) = (pair(Verbatim::base64(bytes)), pair(Verbatim::text(text)));
        for format in [Format::Json, Format::Xml] {
            assert_eq!(written(&lazy, format), written(&plain, format));
        }
        assert_eq!(serde_json::to_string(&lazy).unwrap(), format!(r#"["{text}",[1]]"#));
        assert_eq!(lazy[0].clone().into_bytes(), text);
        assert_eq!((lazy[0].as_text(), &lazy), (Some(text), &plain));
    }
}

#[test]
fn a_large_string_is_written_into_a_buffer_of_its_size() {
    let text = "<a b=\"c\">\\\n\u{1}é".repeat(10_000);
    let parcel = Parcel { content: Some(Verbatim::text(text)), ..Parcel::default() };
    let body = to_body(&parcel, Format::Json).unwrap();
    assert!(body.capacity() < body.len() + body.len() / 100, "{} for {}", body.capacity(), body.len());
    assert_eq!(request(str::from_utf8(&body).unwrap()), Ok(parcel));
}

#[test]
fn a_string_keeps_no_room_for_its_escapes() {
    let text: String = request(&format!("\"{}\"", "\\u0041".repeat(1_000))).unwrap();
    assert!(text == "A".repeat(1_000) && text.capacity() <= 2_000, "{}", text.capacity());
}

#[test]
fn xml_is_read_as_leniently_as_json() {
    let text = r#"<p:any xmlns:p="urn:p" xmlns:i="http://www.w3.org/2001/XMLSchema-instance">
        <Return-Url i:nil="true"/> <colour><x/></colour> <SPEED> slow </SPEED> <labels i:nil="true"/>
        <content> <p:Order id="1"><!-- as it is --></p:Order> </content>
    </p:any>"#;
    let parcel: Parcel = request(text).unwrap();
    assert_eq!((parcel.return_url, parcel.speed, parcel.labels), (None, Some(Speed::Slow), Vec::new()));
    let content = parcel.content.unwrap();
    let content = content.as_text().unwrap();
    assert!(
        content.contains(r#"xmlns:p="urn:p""#) && content.ends_with(r#" id="1"><!-- as it is --></p:Order>"#)
    );
}

#[test]
fn an_error_in_xml_names_the_property_and_the_cause() {
    for (text, expected) in [
        ("<a><label/></a>", r#"write "labels""#),
        ("<a><labels><text/><copies>x</copies></labels></a>", "labels[0].copies: expected a whole number"),
        ("<a><returnUrl><b/></returnUrl></a>", "where only text belongs"),
        ("<a><content><b/><c/></content></a>", "content: expected text or one element"),
        ("<a>text</a>", "where only elements belong"),
        ("<!DOCTYPE a><a/>", "DOCTYPE"),
        ("<a><b><b><b><b><b><b><b><b/></b></b></b></b></b></b></b></a>", "8"),
    ] {
        let error = request::<Parcel>(text).unwrap_err();
        assert!(error.contains(expected), "{text}: {error}");
    }
    for malformed in ["<a>", "<a/><b/>", "<a></b>"] {
        assert!(request::<Parcel>(malformed).is_err(), "{malformed}");
    }
}
