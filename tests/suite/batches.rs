//! The `receive` and `send` routes, as a client without our SDK calls them. The broker's own tests have the rules.

use serde_json::{Value, json};

use crate::rig::Binding::Rest;
use crate::rig::{Caller, Kind, Operation, Reply, Socket, eventually, start};

async fn send(caller: &Caller, session: &str, messages: impl std::fmt::Display) -> Reply {
    caller.rest("POST", &format!("/sessions/{session}/send"), format!(r#"{{"messages": {messages}}}"#)).await
}

async fn receive(caller: &Caller, session: &str, options: Value) -> Reply {
    caller.rest("POST", &format!("/sessions/{session}/receive"), options).await
}

fn text(body: &str) -> Value {
    json!({"topics": ["T"], "messageContent": {"content": body, "mediaType": "text/plain"}})
}

fn texts(reply: Reply) -> Vec<Value> {
    let messages = reply.expect(200).json()["messages"].as_array().unwrap().clone();
    messages.iter().map(|message| message["messageContent"]["content"].clone()).collect()
}

#[tokio::test]
async fn a_batch_gives_each_message_as_a_read_does_and_byte_for_byte() {
    let (_server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let object = r#"{"b": 1.0,"a":123456789012345678901234567890}"#;
    let messages = format!(
        r#"[{{"topics": ["other", "T"], "originalMessageId": "first", "messageContent": {{"content": {object}}}}},
            {{"topics": ["T"], "messageContent": {{"content": "AP8=", "contentEncoding": "base64"}}}}]"#
    );
    let ids = send(&caller, &publisher, messages).await.expect(201).json()["messageIds"].clone();
    let reply = caller.send("POST", &format!("/sessions/{subscriber}/receive"), "").await.expect(200);
    assert!(reply.text.contains(object), "{}", reply.text);
    for (index, given) in reply.json()["messages"].as_array().unwrap().iter().enumerate() {
        let mut read = caller.take(Rest, &subscriber).await.json();
        read.as_object_mut().unwrap().remove("messageType");
        assert_eq!((given, &given["messageId"]), (&read, &ids[index]));
    }
    assert_eq!(receive(&caller, &subscriber, json!({})).await.json()["messages"], json!([]));
}

#[tokio::test]
async fn responses_are_sent_and_received_with_their_requests_ids() {
    let (_server, caller) = start("").await;
    caller.create("/r", "Request", &[]).await;
    let (provider, consumer) =
        (caller.open(Kind::ProviderRequest, "/r").await, caller.open(Kind::ConsumerRequest, "/r").await);
    let requests =
        send(&caller, &consumer, json!([text("1"), text("2")])).await.expect(201).json()["messageIds"]
            .clone();
    let response = |index: usize| json!({"requestMessageId": requests[index], "messageContent": {"content": {"n": index}}});
    send(&caller, &provider, json!([response(1), response(0)])).await.expect(201);
    let given = receive(&caller, &consumer, json!({"lease": 60})).await.json();
    for (given, index) in given["messages"].as_array().unwrap().iter().zip([1, 0]) {
        assert_eq!((&given["requestMessageId"], &given["deliveries"]), (&requests[index], &json!(1)));
    }
    assert_eq!(given["messages"].as_array().unwrap().len(), 2);
}

#[tokio::test]
async fn bad_input_is_a_parameter_fault_that_names_the_entry_and_changes_nothing() {
    let (_server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let id = caller.publish(&publisher, "only").await;
    let content = json!({"content": {}});
    for bad in [
        json!(7),
        json!({"topics": ["T"]}),
        json!({"messageContent": content}),
        json!({"topics": [""], "messageContent": content}),
        json!({"topics": ["T"], "messageContent": {"content": "no media type"}}),
        json!({"topics": ["T"], "messageContent": {"content": "*", "contentEncoding": "base64"}}),
        json!({"topics": ["T"], "messageContent": content, "expiry": "soon"}),
        json!({"topics": ["T"], "messageContent": content, "idempotencyKey": " "}),
        json!({"topics": ["T"], "messageContent": content, "requestMessageId": id}),
    ] {
        send(&caller, &publisher, json!([text("good"), bad])).await.refused_for("messages[1]");
    }
    for (field, bad, named) in [
        ("ack", json!([id, ""]), "ack[1]"),
        ("ack", json!([id, {}]), "ack[1]"),
        ("reject", json!([{"reason": "no id"}]), "reject[0]"),
        ("extend", json!([{"messageId": id}]), "extend[0]"),
        ("max", json!(1_001), "max"),
        ("max", json!(-1), "max"),
        ("wait", json!(-1), "wait"),
        ("lease", json!("long"), "lease"),
        ("maxDeliveries", json!(3), "maxDeliveries"),
        ("leases", json!(30), "leases"),
    ] {
        let mut options = json!({"ack": [id]});
        options[field] = bad;
        receive(&caller, &subscriber, options).await.refused_for(named);
    }
    assert_eq!(texts(receive(&caller, &subscriber, json!({})).await), ["only"]);
    receive(&caller, &publisher, json!({})).await.expect(422);
    assert!(receive(&caller, "unknown", json!({})).await.expect(404).reason().contains("session"));
}

#[tokio::test]
async fn a_waiting_receive_ends_with_its_caller_and_leases_nothing_afterwards() {
    let (server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let body =
        json!({"ack": [caller.publish(&publisher, "done").await], "wait": 60, "lease": 600}).to_string();
    let socket = Socket::open(
        server.address(),
        &format!(
            "POST /sessions/{subscriber}/receive HTTP/1.1\r\nhost: bus\r\ncontent-length: {}\r\n\r\n{body}",
            body.len()
        ),
    )
    .await;
    eventually("it was acknowledged", async || {
        texts(receive(&caller, &subscriber, json!({})).await).is_empty()
    })
    .await;
    socket.hang_up().await;
    caller.publish(&publisher, "later").await;
    assert_eq!(texts(receive(&caller, &subscriber, json!({})).await), ["later"]);
}

#[tokio::test]
async fn the_config_says_what_a_full_queue_does_and_a_refusal_names_the_session() {
    let config = "admin = 'root:secret'\nwhen_full = 'drop-oldest'\nlimits.queue_messages = 1\n\
        [[channel]]\nuri = '/strict'\ntype = 'Publication'\nwhen_full = 'refuse'";
    let (_server, caller) = start(config).await;
    let strict =
        (caller.open(Kind::Publication, "/strict").await, caller.open(Kind::Subscription, "/strict").await);
    caller.publish(&strict.0, "1").await;
    let reason =
        caller.call(Rest, &Operation::post(Kind::Publication, &strict.0, "", "2")).await.expect(503).reason();
    let sessions = caller.login("root", "secret").get("/admin/sessions").await.json();
    let full = sessions["sessions"].as_array().unwrap().iter().find(|session| session["depth"] == 1).unwrap();
    assert!(reason.contains(full["handle"].as_str().unwrap()) && !reason.contains(&strict.1), "{reason}");

    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    send(&caller, &publisher, json!([text("1"), text("2")])).await.expect(201);
    assert_eq!(texts(receive(&caller, &subscriber, json!({})).await), ["2"]);
}
