use isbm_api::v2_1::soap::types::{MessageContent, StringContent};
use isbm_api::wire::rest::{Body, Format, to_body};

use super::*;
use crate::{Content, Fault, Message, Token};

fn posted(content: &str) -> Result<Content, Fault> {
    let text = format!(r#"{{"messageContent": {content}}}"#);
    let message = Body::request(&text, Format::Json, 16, None).decode().unwrap();
    rest::read_post(message, Format::Json).map(|post| post.content)
}

fn read_over_rest(content: Content) -> String {
    let message = rest::write_message(&Message::new("id".parse().unwrap(), content), Format::Json);
    String::from_utf8(to_body(&message.message_content, Format::Json).unwrap()).unwrap()
}

#[test]
fn what_is_posted_over_rest_is_read_the_same() {
    for content in [
        r#"{"content":{"b": 1.0, "a": 123456789012345678901234567890}}"#,
        r#"{"content":{},"mediaType":"application/ld+json"}"#,
        r#"{"content":"{\"a\": 1}","mediaType":"application/json"}"#,
        r#"{"content":" a\r\n\u0001 ","mediaType":"text/plain"}"#,
        r#"{"content":"","mediaType":"text/plain"}"#,
        r#"{"content":"<?xml version='1.0' encoding='UTF-16'?><a/>","mediaType":"text/xml"}"#,
        r#"{"content":"AP8=","contentEncoding":"base64"}"#,
    ] {
        assert_eq!(read_over_rest(posted(content).unwrap()), content);
    }
    let typed = posted(r#"{"content": {}, "mediaType": "application/json"}"#).unwrap();
    assert_eq!(read_over_rest(typed), r#"{"content":{}}"#);
    assert_eq!(
        posted(r#"{"content": "AP\r\n8", "contentEncoding": "Base64"}"#).unwrap().as_bytes(),
        [0, 255]
    );
}

#[test]
fn content_that_cannot_be_carried_is_refused_with_what_to_send() {
    for (content, advice) in [
        ("null", "messageContent is missing"),
        (r#"{"content": "a"}"#, "such as text/plain"),
        (r#"{"content": [1]}"#, "an object or a string"),
        (r#"{"content": null}"#, "an object or a string"),
        (r#"{"content": {}, "mediaType": "text/plain"}"#, "leave mediaType out"),
        (r#"{"content": {}, "contentEncoding": "base64"}"#, "base64 string"),
        (r#"{"content": "*", "contentEncoding": "base64"}"#, "base64 string"),
        (r#"{"content": "a", "mediaType": "text/plain", "contentEncoding": "gzip"}"#, "send base64"),
        (r#"{"content": "a", "mediaType": "text/\u0000"}"#, "control character"),
    ] {
        let fault = posted(content).unwrap_err();
        assert!(fault.reason().contains(advice), "{content}: {fault}");
    }
}

fn every_token() -> [Token; 4] {
    [
        Token::password("ü", " a:<b> "),
        Token::Bearer("opaque".into()),
        Token::JwtSubject("erp".into()),
        Token::Certificate(vec![0x30, 0x01, 0xFF]),
    ]
}

#[test]
fn every_token_form_survives_rest_and_an_unknown_one_is_refused() {
    let tokens = every_token();
    assert_eq!(rest::read_tokens(tokens.iter().map(Into::into).collect()).unwrap(), tokens);
    for unknown in
        [r#"[{"saml": "x"}]"#, r#"[{"username": "a"}]"#, "[null]", r#"[{"token": "a", "subject": "b"}]"#]
    {
        let given = Body::request(unknown, Format::Json, 4, None).decode().unwrap();
        assert!(rest::read_tokens(given).is_err(), "{unknown}");
    }
}

#[test]
fn every_token_form_survives_soap_and_an_unknown_one_is_refused() {
    let tokens = every_token();
    assert_eq!(soap::read_tokens(&soap::write_tokens(&tokens).unwrap()).unwrap(), tokens);
    let other_type = xml::write_token(&tokens[1]).unwrap().as_str().replace("access_token", "saml2");
    for unknown in ["<Assertion/>", &other_type] {
        assert!(xml::read_token(&unknown.parse().unwrap()).is_err(), "{unknown}");
    }
}

#[test]
fn content_takes_the_soap_form_that_can_hold_it() {
    let typed = |text: &str, media_type| Content::text(text).with_media_type(media_type);
    for (content, expected) in [
        (typed("\u{feff}<?xml version='1.0' encoding='UTF-16'?>\n<a>é</a>", "text/xml"), "xml <a>é</a>"),
        (Content::xml("<a>"), "application/xml <a>"),
        (Content::xml("<!DOCTYPE a><a/>"), "application/xml <!DOCTYPE a><a/>"),
        (Content::xml("<?style a?><a/>"), "application/xml <?style a?><a/>"),
        (Content::xml("<a><?b?></a>"), "application/xml <a><?b?></a>"),
        (Content::xml("<a><![CDATA[<?b?>]]><!--<?c?>--></a>"), "xml <a><![CDATA[<?b?>]]><!--<?c?>--></a>"),
        (Content::text("<a/>"), "text/plain <a/>"),
        (Content::json_text(r#"{"b": 1.0}"#).unwrap(), r#"application/json {"b": 1.0}"#),
        (Content::text("\u{1}"), "binary [1]"),
        (Content::bytes(&b"a"[..]), "binary [97]"),
    ] {
        let form = match MessageContent::from(&content) {
            MessageContent::XmlContent(xml) => format!("xml {}", xml.any),
            MessageContent::StringContent(text) => format!("{} {}", text.media_type, text.content),
            MessageContent::BinaryContent(bytes) => format!("binary {:?}", &bytes.content.0[..]),
        };
        assert_eq!(form, expected);
    }
}

#[test]
fn a_soap_string_is_a_rest_object_only_if_it_is_one_and_typed_as_json() {
    let read = |content: &str, media_type: &str| {
        let text = StringContent { content: content.into(), media_type: media_type.into() };
        read_over_rest(MessageContent::StringContent(text).into())
    };
    assert_eq!(read("{ }", "application/json"), r#"{"content":{ }}"#);
    assert_eq!(read("{", "application/json"), r#"{"content":"{","mediaType":"application/json"}"#);
    assert_eq!(read("[]", "application/json"), r#"{"content":"[]","mediaType":"application/json"}"#);
    assert_eq!(read("{}", "text/plain"), r#"{"content":"{}","mediaType":"text/plain"}"#);
}

#[test]
fn any_content_survives_a_protocol_that_carries_only_xml() {
    let json = Content::json_text(r#"{"a": "<&>"}"#).unwrap();
    for content in [
        Content::xml("<a><!-- b --></a>"),
        Content::xml("<a>"),
        Content::xml("<a><?b?></a>"),
        json,
        " a\r\n".into(),
        vec![0, 255].into(),
    ] {
        let element = xml::write_payload(&content).unwrap();
        assert!(!element.as_str().contains("<?"), "{element}");
        assert_eq!(xml::read_payload(element), content);
    }
}
