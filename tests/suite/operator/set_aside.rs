//! Leased, set-aside and dropped messages in the admin API.

use serde_json::{Value, json};

use super::{administered, path_of};
use crate::rig::Binding::Rest;
use crate::rig::{Caller, Kind, Operation};

async fn receive(caller: &Caller, session: &str, options: Value) -> Vec<Value> {
    let reply = caller.rest("POST", &format!("/sessions/{session}/receive"), options).await.expect(200);
    reply.json()["messages"].as_array().unwrap().iter().map(|message| message["messageId"].clone()).collect()
}

fn rejecting(ids: &[String], reason: &str) -> Value {
    let entries: Vec<_> = ids.iter().map(|id| json!({ "messageId": id, "reason": reason })).collect();
    json!({ "reject": entries, "max": 0 })
}

async fn publish_some(caller: &Caller, publisher: &str, count: usize) -> Vec<String> {
    let mut ids = Vec::new();
    for number in 0..count {
        ids.push(caller.publish(publisher, &format!("message {number}")).await);
    }
    ids
}

#[tokio::test]
async fn set_aside_messages_are_listed_in_parts_shown_put_back_and_discarded() {
    let (_server, caller, admin) = administered("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let other = caller.open(Kind::Subscription, "/c").await;
    let (session, ids) = (path_of(&admin, &subscriber).await, publish_some(&caller, &publisher, 5).await);
    receive(&caller, &subscriber, rejecting(&ids[..4], "no such <part>")).await;

    let first = admin.get(&format!("{session}/set-aside?limit=2")).await.expect(200).json();
    let after = first["next"].as_str().unwrap();
    let second = admin.get(&format!("{session}/set-aside?limit=2&after={after}")).await.expect(200).json();
    let listed = [&first, &second].into_iter().flat_map(|part| part["messages"].as_array().unwrap());
    let listed: Vec<_> = listed.map(|entry| json!([entry["messageId"], entry["reason"]])).collect();
    assert_eq!(listed, Vec::from_iter(ids[..4].iter().map(|id| json!([id, "no such <part>"]))));
    assert_eq!(second.get("next"), None);

    let shown = admin.get(&format!("{session}/set-aside/{}", ids[1])).await.expect(200).json();
    assert_eq!(json!([shown["messageId"], shown["content"]]), json!([ids[1], "message 1"]));
    admin.get(&format!("{session}/set-aside/{}", ids[4])).await.expect(404);

    let selection = json!({ "messageIds": [ids[2], ids[4], ids[0].to_uppercase(), "nonsense"] });
    let outcome = admin.rest("POST", &format!("{session}/put-back"), selection).await.expect(200).json();
    assert_eq!(outcome, json!({ "done": 2, "notFound": [ids[4], "nonsense"] }));
    let outcome = admin.rest("POST", &format!("{session}/discard"), json!({ "messageIds": [ids[1]] })).await;
    assert_eq!(outcome.json()["done"], 1);

    assert_eq!(json!(receive(&caller, &subscriber, json!({})).await), json!([ids[4], ids[2], ids[0]]));
    assert_eq!(json!(receive(&caller, &other, json!({})).await), json!(ids));
    let left = admin.get(&format!("{session}/set-aside")).await.json()["messages"].take();
    assert_eq!((left.as_array().unwrap().len(), &left[0]["messageId"]), (1, &json!(ids[3])));
}

#[tokio::test]
async fn setting_the_head_aside_frees_a_standard_client_whose_remove_then_takes_nothing() {
    let (_server, caller, admin) = administered("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let path = format!("{}/set-aside", path_of(&admin, &subscriber).await);
    assert!(admin.rest("POST", &path, "").await.expect(409).reason().contains("empty"));
    let ids = publish_some(&caller, &publisher, 2).await;
    caller.call(Rest, &Operation::read(Kind::Subscription, &subscriber, "")).await.expect(200);

    admin.rest("POST", &path, json!({ "messageId": ids[1] })).await.expect(409);
    let reply =
        admin.rest("POST", &path, json!({ "messageId": ids[0], "reason": "it crashes the MES" })).await;
    assert_eq!(reply.expect(200).json(), json!({ "messageId": ids[0] }));
    caller.call(Rest, &Operation::remove(Kind::Subscription, &subscriber, "")).await.ok();
    assert_eq!(caller.take(Rest, &subscriber).await.json()["messageId"], ids[1]);
    assert_eq!(admin.get(&path).await.json()["messages"][0]["reason"], "it crashes the MES");
}

#[tokio::test]
async fn bad_input_is_refused_by_name_and_sets_nothing_aside() {
    let (_server, caller, admin) = administered("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let (session, id) = (path_of(&admin, &subscriber).await, caller.publish(&publisher, "kept").await);
    for (method, path, body, words) in [
        ("POST", "set-aside", json!({ "id": id }), "id"),
        ("POST", "set-aside", json!({ "messageId": "" }), "messageId"),
        ("POST", "set-aside", json!({ "reason": "x".repeat(20_000) }), "reason"),
        ("POST", "put-back", json!({}), "messageIds"),
        ("POST", "discard", json!({ "messageIds": vec![&id; 1_001] }), "messageIds"),
        ("GET", "set-aside?limit=0", json!(null), "limit"),
        ("GET", "set-aside?after=x", json!(null), "after"),
    ] {
        admin.rest(method, &format!("{session}/{path}"), body).await.refused_for(words);
    }
    assert_eq!(admin.get(&session).await.json()["depth"], 1);
}

#[tokio::test]
async fn set_aside_messages_fill_a_queue_and_sessions_with_losses_come_right_after_the_stuck() {
    let (_server, caller, admin) = administered("when_full = 'drop-oldest'\nlimits.queue_messages = 5").await;
    let (publisher, dropping) = caller.publisher_and_subscriber().await;
    publish_some(&caller, &publisher, 3).await;
    let (rejecting_one, filled) =
        (caller.open(Kind::Subscription, "/c").await, caller.open(Kind::Subscription, "/c").await);
    let ids = publish_some(&caller, &publisher, 4).await;
    receive(&caller, &dropping, json!({ "ack": ids, "lease": 600 })).await;
    receive(&caller, &rejecting_one, json!({ "ack": ids[1..], "reject": [{ "messageId": ids[0] }] })).await;
    receive(&caller, &filled, rejecting(&ids, "")).await;

    let sessions = admin.get("/admin/sessions").await.json()["sessions"].take();
    let sessions = sessions.as_array().unwrap();
    let order: Vec<_> = sessions.iter().map(|session| &session["handle"].as_str().unwrap()[..8]).collect();
    assert_eq!(order, [&filled, &rejecting_one, &dropping, &publisher].map(|id| &id[..8]));
    assert_eq!(json!([sessions[0]["state"], sessions[0]["depth"]]), json!(["NearlyFull", 0]));
    assert_eq!(admin.get("/admin/status").await.json()["load"]["deepestQueue"], 4);

    assert_eq!(
        admin.get("/admin/totals").await.json(),
        json!({
            "messages": { "leased": 1, "setAside": 5, "dropped": 2 },
            "sessionsWithSetAside": 2,
            "sessionsWithDropped": 1,
            "counters": {
                "postsRefused": 0, "messagesDropped": 2, "fullSessionsClosed": 0, "messagesSetAside": 5, "messagesInvalid": 0,
            },
        })
    );
    assert_eq!(admin.get("/admin/queues").await.json()["total"], 3);
    let handle = sessions[2]["handle"].as_str().unwrap();
    assert_eq!(
        admin.get(&format!("/admin/queues?handles=gone,{handle}")).await.json()["queues"],
        json!([{ "handle": handle, "messages": { "leased": 1, "setAside": 0, "dropped": 2 } }])
    );
}

#[tokio::test]
async fn the_documents_of_our_own_routes_name_the_live_address() {
    let (server, stranger, _) = administered("base_path = '/rest'").await;
    for (path, prefix, route) in [
        ("/rest/api/batches", "/rest", "/sessions/{session-id}/receive"),
        ("/admin/api/extensions", "", "/admin/totals"),
    ] {
        let document = stranger.get(path).await.expect(200).json();
        assert_eq!(document["servers"][0]["url"], format!("{}{prefix}", server.url()));
        assert!(document["paths"][route].is_object());
    }
}
