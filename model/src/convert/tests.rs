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
