//! The admin API.

use std::time::Duration;

use isbm_server::{Config, Server};
use serde_json::{Value, json};

use super::{administered, path_of};
use crate::rig::Binding::Rest;
use crate::rig::{Caller, Kind, Listener, Operation, eventually, segment, start};

const MINUTE: Duration = Duration::from_secs(60);

async fn state(admin: &Caller, session: &str) -> (String, bool) {
    let shown = admin.get(&path_of(admin, session).await).await.json();
    (shown["state"].as_str().unwrap().to_owned(), shown["stuck"].as_bool().unwrap())
}

fn column(list: &Value, property: &str) -> Value {
    list.as_array().unwrap().iter().map(|entry| entry[property].clone()).collect()
}

#[tokio::test]
async fn every_operation_but_the_public_three_refuses_all_but_the_administrator() {
    let (_server, stranger, admin) = administered("[[identity]]\nname = 'mes'\nbearer = 'known'").await;
    let (publisher, subscriber) = stranger.publisher_and_subscriber().await;
    stranger.publish(&publisher, "kept").await;
    let session = path_of(&admin, &subscriber).await;
    let public = ["/admin/api", "/admin/api/extensions", "/admin/about"];
    let documents = [stranger.get(public[0]).await.json(), stranger.get(public[1]).await.json()];
    let callers =
        [stranger.clone(), stranger.login("root", "wrong"), stranger.header("authorization", "Bearer known")];
    let mut guarded = 0;
    for (path, item) in documents.iter().flat_map(|document| document["paths"].as_object().unwrap()) {
        let path = path.replace("/admin/sessions/{handle}", &session).replace("{channel-uri}", "%2Fc");
        let is_public = public.contains(&path.as_str());
        for method in item.as_object().unwrap().keys().filter(|key| *key != "parameters") {
            for caller in &callers {
                let body = match path.rsplit('/').next() {
                    Some("channels") if method == "post" => r#"{"uri":"new","channelType":"Request"}"#,
                    Some("put-back" | "discard") => r#"{"messageIds":["any"]}"#,
                    Some("journals") => r#"{"channel":"/c","name":"any"}"#,
                    _ => "",
                };
                caller.rest(&method.to_uppercase(), &path, body).await.expect(if is_public {
                    200
                } else {
                    401
                });
            }
            guarded += usize::from(!is_public);
        }
    }
    assert_eq!(guarded, 19);
    assert_eq!(admin.get(&session).await.json()["depth"], 1);
    assert_eq!(admin.get("/admin/status").await.json()["channels"], 1);
}

#[tokio::test]
async fn the_administer_role_signs_in_and_a_bus_without_one_says_how_to_get_one() {
    let (_server, stranger) =
        start("[[identity]]\nname = 'ops'\nbearer = 'key'\nroles.administer = ['']").await;
    let about = stranger.get("/admin/about").await.json();
    assert_eq!((&about["hasAdministrator"], &about["callerAdministers"]), (&json!(true), &json!(false)));
    stranger.header("authorization", "Bearer key").get("/admin/status").await.expect(200);

    let (_server, stranger) = start("").await;
    let refused = stranger.get("/admin/status").await.expect(401);
    assert!(refused.reason().contains("--admin") && refused.header("www-authenticate").starts_with("Basic"));
}

#[tokio::test]
async fn a_session_is_stuck_once_a_message_has_waited_too_long_or_its_queue_fills() {
    let (server, caller, admin) = administered("stuck_after = '10m'\nlimits.queue_messages = 5").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    server.advance_clock(60 * MINUTE);
    caller.publish(&publisher, "first").await;
    assert_eq!(state(&admin, &subscriber).await, ("Ok".into(), false), "being idle alone is no fault");
    server.advance_clock(10 * MINUTE);
    assert_eq!(state(&admin, &subscriber).await, ("NotReading".into(), true));
    assert_eq!(state(&admin, &publisher).await, ("Ok".into(), false));
    caller.call(Rest, &Operation::read(Kind::Subscription, &subscriber, "")).await.expect(200);
    for expected in ["Behind", "Behind", "Behind", "NearlyFull"] {
        assert_eq!(state(&admin, &subscriber).await, (expected.into(), true));
        caller.publish(&publisher, "more").await;
    }
    assert_eq!(state(&admin, &subscriber).await, ("Full".into(), true));

    let status = admin.get("/admin/status").await.json();
    let load = &status["load"];
    assert_eq!(
        [&load["sessions"], &load["stuckSessions"], &load["backlog"], &status["counters"]["posts"]],
        [2, 1, 5, 5]
    );
    assert!(load["oldestAgeSeconds"].as_f64().unwrap() >= 600.0);
    assert_eq!(status["memory"]["usedBytes"], "first".len() + 4 * "more".len());
}

#[tokio::test]
async fn a_failing_listener_shows_and_no_reply_holds_a_secret() {
    let (_server, stranger, admin) = administered("").await;
    let (owner, listener) = (stranger.login("mes-user", "mes-password"), Listener::start().await);
    owner.create("/c", "Publication", &[("mes-user", "mes-password")]).await;
    let filter = json!({ "expressionString": { "language": "ALLOW-ALL", "expression": "all" } });
    let url = format!("{}/hook-path?key=hook-key", listener.url);
    let body = json!({ "topics": ["T"], "listenerUrl": url, "filterExpressions": [filter] });
    let opened = owner.rest("POST", "/channels/%2Fc/subscription-sessions", body).await.json();
    let (subscriber, publisher) =
        (opened["sessionId"].as_str().unwrap(), owner.open(Kind::Publication, "/c").await);
    owner.publish(&publisher, "text").await;
    for _ in 0..3 {
        listener.next().await.answer(500);
    }
    eventually("the third failure is noted", async || state(&admin, subscriber).await.0 == "ListenerFailing")
        .await;

    let session = path_of(&admin, subscriber).await;
    let shown = admin.get(&session).await.json();
    assert_eq!(shown["filters"], json!([{ "language": "ALLOW-ALL", "expression": "all" }]));
    assert_eq!(shown["listener"]["origin"], listener.url);
    assert!(shown["listener"]["error"].as_str().unwrap().contains("500"));
    for path in [
        "/",
        "/metrics",
        "/admin/status",
        "/admin/channels",
        "/admin/sessions",
        &session,
        &format!("{session}/queue"),
    ] {
        let text = admin.get(path).await.expect(200).text;
        for secret in [&subscriber[9..], &publisher[9..], "mes-user", "mes-password", "hook-", "toor"] {
            assert!(!text.contains(secret), "{path} shows {secret}");
        }
    }
}

#[tokio::test]
async fn a_handle_opens_no_session_and_a_session_id_is_no_handle() {
    let (_server, caller, admin) = administered("").await;
    let (_, subscriber) = caller.publisher_and_subscriber().await;
    let path = path_of(&admin, &subscriber).await;
    caller.rest("DELETE", &path.replace("/admin", ""), "").await.expect(404);
    for wrong in [&subscriber, &subscriber[..8], &format!("{}.", &subscriber[..8]), "."] {
        admin.rest("DELETE", &format!("/admin/sessions/{wrong}"), "").await.expect(404);
    }
    admin.get(&path).await.expect(200);
}

#[tokio::test]
async fn peeking_neither_pins_the_head_nor_counts_as_use() {
    let (server, caller, admin) = administered("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let session = path_of(&admin, &subscriber).await;
    let queue = format!("{session}/queue");
    assert_eq!(admin.get(&queue).await.json(), json!({}));
    let first = caller.publish(&publisher, "first").await;
    let second = caller.publish(&publisher, &format!("x{}", "é".repeat(40_000))).await;
    server.advance_clock(MINUTE);
    let head = &admin.get(&queue).await.json()["head"];
    assert_eq!(
        (&head["messageId"], &head["content"], &head["truncated"]),
        (&json!(first), &json!("first"), &json!(false))
    );
    assert!(admin.get(&session).await.json()["idleSeconds"].as_f64().unwrap() >= 60.0);

    caller.call(Rest, &Operation::expire(Kind::Publication, &publisher, &first)).await.ok();
    let head = &admin.get(&queue).await.json()["head"];
    assert_eq!(
        (head["content"].as_str().unwrap().len(), &head["sizeBytes"], &head["truncated"]),
        (65_535, &json!(80_001), &json!(true))
    );
    assert_eq!(caller.take(Rest, &subscriber).await.json()["messageId"], second);

    let bytes =
        json!({ "topics": ["T"], "messageContent": { "content": "/wA=", "contentEncoding": "base64" } });
    caller.rest("POST", &format!("/sessions/{publisher}/publications"), bytes).await.expect(201);
    let head = &admin.get(&queue).await.json()["head"];
    assert_eq!((&head["content"], &head["base64"]), (&json!("/wA="), &json!(true)));
}

#[tokio::test]
async fn purging_or_closing_one_session_lets_posts_through_again_and_spares_the_others() {
    let (_server, caller, admin) = administered("limits.queue_messages = 2").await;
    let (publisher, abandoned) = caller.publisher_and_subscriber().await;
    let (session, post) =
        (path_of(&admin, &abandoned).await, Operation::post(Kind::Publication, &publisher, "", "x"));
    caller.publish(&publisher, "before").await;
    let other = caller.open(Kind::Subscription, "/c").await;
    let spared = caller.publish(&publisher, "for both").await;
    caller.call(Rest, &post).await.expect(503);

    assert_eq!(admin.rest("DELETE", &format!("{session}/queue"), "").await.json(), json!({ "dropped": 2 }));
    caller.call(Rest, &post).await.expect(201);
    admin.rest("DELETE", &session, "").await.expect(204);
    admin.rest("DELETE", &session, "").await.expect(404);
    caller.call(Rest, &Operation::close(Kind::Subscription, &abandoned)).await.expect(404);
    assert_eq!(caller.take(Rest, &other).await.json()["messageId"], spared);
}

#[tokio::test]
async fn the_administrator_creates_any_channel_and_deletes_one_without_its_tokens() {
    let (_server, stranger, admin) = administered("channel_creation = false").await;
    let uri = r"\Plant\a b+%?#/<é>";
    let channel = json!({ "uri": uri, "channelType": "Request", "securityTokens": [{ "username": "u", "password": "lost" }] });
    admin.rest("POST", "/admin/channels", &channel).await.expect(201);
    admin.rest("POST", "/admin/channels", &channel).await.expect(409);
    admin.rest("POST", "/admin/channels", json!({ "uri": "..", "channelType": "Request" })).await.expect(400);
    admin.rest("POST", "/admin/channels", json!({ "uri": "r", "channelType": "Response" })).await.expect(201);
    stranger.call(Rest, &Operation::get_channel(uri)).await.expect(404);
    stranger.login("u", "lost").open(Kind::ProviderRequest, uri).await;
    let channels = &admin.get("/admin/channels").await.json()["channels"];
    assert_eq!((column(channels, "uri"), column(channels, "tokenCount")), (json!([uri, "r"]), json!([1, 0])));

    for (uri, status) in [(uri, 204), (uri, 404), ("r", 204)] {
        admin.rest("DELETE", &format!("/admin/channels/{}", segment(uri)), "").await.expect(status);
    }
    let status = admin.get("/admin/status").await.json();
    assert_eq!([&status["channels"], &status["load"]["sessions"]], [0, 0]);
}

#[tokio::test]
async fn sessions_are_narrowed_ordered_and_cut_by_the_server() {
    let (server, caller, admin) = administered("").await;
    for (uri, posts) in [("/a/x", 1), ("/ab", 0), ("/a", 3), (r"\Z", 0)] {
        caller.create(uri, "Publication", &[]).await;
        caller.open(Kind::Subscription, uri).await;
        server.advance_clock(MINUTE);
        if posts > 0 {
            let publisher = caller.open(Kind::Publication, uri).await;
            for _ in 0..posts {
                caller.publish(&publisher, "x").await;
            }
        }
    }
    server.advance_clock(3 * MINUTE / 2 + MINUTE);
    for (query, total, channels) in [
        ("stuck=true", 1, json!(["/a/x"])),
        ("limit=2&search=t", 4, json!(["/a/x", "/ab"])),
        ("order=depth&limit=2", 6, json!(["/a", "/a/x"])),
        ("order=age&limit=2", 6, json!(["/a/x", "/a"])),
        ("order=channel&offset=4", 6, json!(["/ab", r"\Z"])),
        ("under=/a&order=channel", 4, json!(["/a", "/a", "/a/x", "/a/x"])),
        ("channel=/a", 2, json!(["/a", "/a"])),
        ("search=%5Cz", 1, json!([r"\Z"])),
        ("offset=4294967295&limit=4294967295", 6, json!([])),
    ] {
        let list = admin.get(&format!("/admin/sessions?{query}")).await.expect(200).json();
        assert_eq!(
            (&list["total"], column(&list["sessions"], "channel")),
            (&json!(total), channels),
            "{query}"
        );
    }
    admin.get("/admin/sessions?limit=-1").await.refused_for("limit");
    assert_eq!(
        column(&admin.get("/admin/channels?search=B").await.json()["channels"], "uri"),
        json!(["/ab"])
    );
}

#[tokio::test]
async fn the_api_is_at_the_root_and_under_the_base_path_which_cannot_take_its_place() {
    let (_server, _, admin) = administered("base_path = '/rest'").await;
    for path in ["/admin/status", "/rest/admin/status", "/healthz", "/readyz", "/metrics"] {
        assert_eq!(admin.get(path).await.expect(200).header("cache-control"), "no-store");
    }
    let error = Server::start_with(Config::new().base_path("/admin")).await.unwrap_err();
    assert!(error.to_string().contains("base_path"), "{error}");
}
