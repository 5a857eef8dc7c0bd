//! What REST clients really send, and what they rely on in our replies.

use std::io::Write;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::json;

use crate::rig::Binding::{Rest, Soap11};
use crate::rig::{Caller, Kind, Operation, Socket, segment, start};

#[tokio::test]
async fn any_channel_uri_is_one_segment_decoded_once() {
    let (_server, caller) = start("").await;
    for uri in [
        "/a/b",
        r"\a\b",
        r"a\..\b",
        "urn:a:b",
        "Test",
        "工場/ライン",
        "a b",
        "100%",
        "%2F",
        "a?b#c",
        "a+b",
        "{x}",
    ] {
        let created =
            caller.call(Rest, &Operation::create_channel(uri, "Publication", &[])).await.expect(201);
        assert_eq!(caller.get(created.header("location")).await.json()["uri"], uri);
        assert_eq!(
            caller.call(Soap11, &Operation::get_channel(uri)).await.element("ChannelURI").unwrap(),
            uri
        );
        caller.open(Kind::Publication, uri).await;
        caller.call(Rest, &Operation::delete_channel(uri)).await.expect(204);
    }
    assert_eq!(caller.get("/channels").await.text, "[]");
}

#[tokio::test]
async fn a_bare_plus_is_a_space_only_where_just_that_channel_exists() {
    let (_server, caller) = start("").await;
    caller.create("a b", "Publication", &[]).await;
    assert_eq!(caller.get("/channels/a+b").await.json()["uri"], "a b");
    caller.rest("POST", "/channels/a+b/publication-sessions", "").await.expect(201);
    caller.get("/channels/a%2Bb").await.expect(404);
    caller.create("a+b", "Publication", &[]).await;
    assert_eq!(caller.get("/channels/a+b").await.json()["uri"], "a+b");
}

#[tokio::test]
async fn a_locked_channel_with_a_plus_is_never_taken_for_the_one_with_a_space() {
    let (_server, caller) = start("").await;
    caller.create("a b", "Publication", &[]).await;
    let locked = r#"{"uri":"a+b","channelType":"Request","securityTokens":[{"token":"secret"}]}"#;
    caller.rest("POST", "/channels", locked).await.expect(201);
    caller.rest("DELETE", "/channels/a+b", "").await.expect(404);
    caller.get("/channels/a%20b").await.expect(200);
}

#[tokio::test]
async fn a_bearer_token_that_no_header_could_carry_is_refused() {
    let (_server, caller) = start("").await;
    for token in [" x", r"x\n", r"a\u0001b"] {
        let body =
            format!(r#"{{"uri":"c","channelType":"Request","securityTokens":[{{"token":"{token}"}}]}}"#);
        assert!(caller.rest("POST", "/channels", body).await.expect(400).reason().contains("SecurityToken"));
    }
}

#[tokio::test]
async fn absent_values_may_be_null_empty_or_left_out() {
    let (_server, caller) = start("").await;
    caller
        .rest(
            "POST",
            "/channels",
            r#"{"uri":"c","channelType":"Request","description":null,"securityTokens":null,"colour":1}"#,
        )
        .await
        .expect(201);
    for body in
        ["", "{}", r#"{"listenerUrl":"","topics":[],"sessionType":"RequestConsumer","sessionId":null}"#]
    {
        caller.rest("POST", "/channels/c/consumer-request-sessions", body).await.expect(201);
    }
    let body = r#"{"Topics":["T"],"listener_url":null,"filter-expressions":[]}"#;
    let provider = caller
        .rest("POST", "/channels/c/provider-request-sessions", body)
        .await
        .expect(201)
        .field("sessionId", "")
        .unwrap();
    let consumer = caller.open(Kind::ConsumerRequest, "c").await;
    let body = r#"{"topics":["T"],"expiry":"","original_message_id":null,"MessageContent":{"Content":{},"mediaType":null}}"#;
    caller.rest("POST", &format!("/sessions/{consumer}/requests"), body).await.expect(201);
    let read = caller.call(Rest, &Operation::read(Kind::ProviderRequest, &provider, "")).await.json();
    assert_eq!((&read["topics"], read.get("originalMessageId")), (&json!(["T"]), None));
}

#[tokio::test]
async fn a_misspelt_or_unknown_token_never_makes_an_open_channel() {
    let (_server, caller) = start("").await;
    let create = async |rest: &str| {
        caller
            .rest("POST", "/channels", format!(r#"{{"uri":"c","channel_type":"PUBLICATION",{rest}}}"#))
            .await
    };
    create(r#""securityToken":[{"username":"a","password":"b"}]"#).await.refused_for("securityToken");
    create(r#""securityTokens":[{"saml":"x"}]"#).await.refused_for("unknown form");
    create(r#""securityTokens":[{"subject":"x"}]"#).await.refused_for("[jwt]");
    assert_eq!(caller.get("/channels").await.text, "[]");

    let created = create(r#""security_tokens":[{"type":"UsernameToken","username":"a","password":"b"}]"#)
        .await
        .expect(201);
    assert_eq!(created.json(), json!({ "uri": "c", "channelType": "Publication" }));
    let (owner, list) = (caller.login("a", "b"), r#"[{"username":"x","password":"y"}]"#);
    for body in [list.to_owned(), format!(r#"{{"securityTokens":{list}}}"#)] {
        owner.rest("POST", "/channels/c/security-tokens", &body).await.expect(201);
        caller.login("x", "y").get("/channels/c").await.expect(200);
        owner.rest("DELETE", "/channels/c/security-tokens", &body).await.expect(204);
        caller.login("x", "y").get("/channels/c").await.expect(404);
    }
}

#[tokio::test]
async fn basic_is_utf8_or_latin1_and_an_open_channel_ignores_it() {
    let (_server, caller) = start("").await;
    caller.create("shut", "Request", &[("jörg", "a:b")]).await;
    caller.create("open", "Request", &[]).await;
    for pair in ["jörg:a:b".as_bytes(), b"j\xf6rg:a:b"] {
        caller
            .header("authorization", format!("Basic {}", BASE64_STANDARD.encode(pair)))
            .get("/channels/shut")
            .await
            .expect(200);
    }
    for header in ["Basic Og==", "Basic", "Bearer x", "Negotiate !", ""] {
        caller.header("authorization", header).get("/channels/open").await.expect(200);
    }
}

#[tokio::test]
async fn bodies_come_in_any_encoding_and_framing() {
    let (server, caller) = start("").await;
    let body = |number: usize| format!(r#"{{"uri":"é€{number}","channelType":"Request"}}"#);
    let utf16 = |text: String| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>();
    let mut gzip = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    gzip.write_all(body(4).as_bytes()).unwrap();
    let forms = [
        (caller.clone(), format!("\u{FEFF}{}", body(0)).into_bytes()),
        (caller.header("content-type", "application/x-www-form-urlencoded"), body(1).into_bytes()),
        (caller.clone(), utf16(format!("\u{FEFF}{}", body(2)))),
        (
            caller.header("content-type", "application/json; charset=windows-1252"),
            b"{\"uri\":\"\xe9\x803\",\"channelType\":\"Request\"}".to_vec(),
        ),
        (caller.header("content-encoding", "gzip"), gzip.finish().unwrap()),
    ];
    for (number, (sender, bytes)) in forms.into_iter().enumerate() {
        assert_eq!(
            sender.send("POST", "/channels", bytes).await.expect(201).json()["uri"],
            format!("é€{number}")
        );
    }
    let mut socket = Socket::open(
        server.address(),
        "POST /channels HTTP/1.1\r\ntransfer-encoding: chunked\r\nexpect: 100-continue\r\n\r\n",
    )
    .await;
    assert_eq!(socket.status().await, Some(100));
    let text = body(5);
    socket.send(&format!("2\r\n{}\r\n{:x}\r\n{}\r\n0\r\n\r\n", &text[..2], text.len() - 2, &text[2..])).await;
    assert_eq!(socket.status().await, Some(201));
    caller.get(&format!("/channels/{}", segment("é€5"))).await.expect(200);
}

#[tokio::test]
async fn faults_have_the_statuses_and_the_words_that_clients_go_by() {
    let (_server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let read = async |session: &str| caller.get(&format!("/sessions/{session}/publication")).await;
    let (empty, missing) =
        (read(&subscriber).await.expect(404).reason(), read("gone").await.expect(404).reason());
    assert!(empty.contains("message") && !empty.to_lowercase().contains("session"));
    assert!(missing.contains("session") && !missing.to_lowercase().contains("message"));
    read(&publisher).await.expect(422);

    let open = async |expression: &str, namespaces| {
        let filter = json!({ "expressionString": { "language": "XPath", "expression": expression }, "namespaces": namespaces });
        caller
            .rest(
                "POST",
                "/channels/%2Fc/subscription-sessions",
                json!({ "topics": ["T"], "filterExpressions": [filter] }),
            )
            .await
            .expect(400)
            .reason()
    };
    assert!(
        open("/p:a", json!([{ "prefix": "p", "name": "1" }, { "prefix": "p", "name": "2" }]))
            .await
            .contains("namespace")
    );
    assert!(!open("/p:a", json!([])).await.to_lowercase().contains("namespace"));
    assert!(!open("/a", json!([{ "prefix": "p" }])).await.to_lowercase().contains("namespace"));

    for (operation, status) in [
        (Operation::create_channel("/c", "Publication", &[]), 409),
        (Operation::add_tokens("/c", &[("a", "b")]), 409),
        (Operation::remove_tokens("/c", &[("a", "b")]), 409),
        (Operation::open(Kind::ConsumerRequest, "/c"), 422),
        (Operation::open(Kind::Publication, "/none"), 404),
        (Operation::post(Kind::Publication, &publisher, "", "x").and("expiry", "Expiry", "xxPzz"), 400),
        (Operation::security_details(), 401),
    ] {
        assert!(!caller.call(Rest, &operation).await.expect(status).reason().is_empty());
    }
    for (method, path, body, status) in [
        ("GET", "/nowhere", "", 404),
        ("PUT", "/channels", "", 405),
        ("POST", "/channels", "{", 400),
        ("GET", "/channels/%FF", "", 400),
    ] {
        assert!(!caller.rest(method, path, body).await.expect(status).reason().is_empty());
    }
}

#[tokio::test]
async fn the_base_path_moves_rest_alone_and_links_follow_the_public_url() {
    let (server, root) = start("base_path = 'isbm/2.0/'\npublic_url = 'https://bus.example/plant/'").await;
    let rest = Caller::new(&format!("{}/isbm/2.0", server.url()));
    let created = rest.call(Rest, &Operation::create_channel("a b", "Request", &[])).await;
    assert_eq!(created.header("location"), "https://bus.example/plant/isbm/2.0/channels/a%20b");
    rest.get("/channels/a+b").await.expect(200);
    assert!(rest.rest("PUT", "/channels", "").await.expect(405).reason().contains("method"));
    root.get("/channels").await.expect(404);
    root.call(Soap11, &Operation::get_channel("a b")).await.expect(200);
    assert_eq!(rest.get("/api").await.json()["servers"][0]["url"], "https://bus.example/plant/isbm/2.0");
    assert!(
        root.get("/ChannelManagementService?wsdl")
            .await
            .text
            .contains("\"https://bus.example/plant/ChannelManagementService12\"")
    );
    assert_eq!(
        rest.call(Rest, &Operation::supported_operations()).await.json()["additionalInformationURL"],
        "https://bus.example/plant/"
    );
}
