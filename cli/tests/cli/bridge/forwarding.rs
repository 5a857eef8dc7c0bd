//! What crosses the bridge, and how it looks on the other side.

use std::time::Duration;

use isbm_client::Content;
use serde_json::Value;

use super::{Bridge, bus, bus_table, bus_with, route, soon, take, takes, text};

#[tokio::test]
async fn publications_keep_their_content_get_mapped_topics_and_have_an_original_id() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    far.create_channel(r"\In\Orders", isbm_client::ChannelType::Publication).await.unwrap();
    let buses =
        bus_table("a", near_server.url(), "binding = 'soap11'") + &bus_table("b", far_server.url(), "");
    let table = "[[publications]]\nfrom = { bus = 'a', channel = '/p' }\nto = { bus = 'b', channel = '\\In\\Orders' }\n\
        topics = ['T', 'Old']\nrename = { Old = 'New' }";
    let _bridge = Bridge::start(buses + table).await;
    let mut arrivals = far.subscribe(r"\In\Orders", ["T", "Old", "New", "Private"]).await.unwrap();
    let publisher = near.publisher("/p").await.unwrap();

    publisher.publish(["Private"], "stays").await.unwrap();
    let json = Content::json_text(r#"{"b":1.0, "a":123456789012345678901234567890}"#).unwrap();
    for content in
        [json, Content::text(" two\r\nlines "), Content::bytes(vec![0, 255]).with_media_type("image/png")]
    {
        let id = publisher.publish(["Old", "Private", "T"], content.clone()).await.unwrap();
        let message = take(&mut arrivals).await;
        assert_eq!((message.content, message.original_message_id), (content, Some(id.to_string())));
        assert_eq!(message.topics, ["New", "T"]);
    }
    publisher.publish(["T"], "from afar").original_message_id("first-of-all").await.unwrap();
    assert_eq!(take(&mut arrivals).await.original_message_id.as_deref(), Some("first-of-all"));
}

#[tokio::test]
async fn every_response_to_a_request_comes_back_in_order_on_each_binding() {
    for (near_keys, far_keys) in
        [("", "binding = 'soap12'"), ("binding = 'soap11'", ""), ("", "revision = 1.0")]
    {
        let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
        let buses =
            bus_table("a", near_server.url(), near_keys) + &bus_table("b", far_server.url(), far_keys);
        let _bridge = Bridge::start(buses + &route("requests", "a", "b", "rename = { T = 'U' }")).await;
        let (requester, mut responder) =
            (near.requester("/r").await.unwrap(), far.responder("/r", ["U"]).await.unwrap());

        let id = requester.post_request("T", "question").await.unwrap();
        let request = soon(responder.next()).await.unwrap().unwrap();
        assert_eq!(text(&request), "question");
        assert_eq!(request.original_message_id, (!far_keys.contains("1.0")).then(|| id.to_string()));
        let mut responses = requester.responses(id);
        for answer in ["one", "two", "three"] {
            let far_id = request.respond(answer).await.unwrap();
            let response = soon(responses.next()).await.unwrap().unwrap();
            assert_eq!(
                (text(&response), response.original_message_id.as_deref()),
                (answer, Some(far_id.as_str()))
            );
            response.ack().await.unwrap();
        }
    }
}

#[tokio::test]
async fn an_explicit_expiry_is_repeated_at_the_far_end_even_after_a_restart() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let callback = format!("callback_url = 'http://{address}'");
    let buses = bus_table("a", near_server.url(), &format!("{callback}\nbinding = 'soap12'"))
        + &bus_table("b", far_server.url(), &callback);
    let routes = route("publications", "a", "b", "") + &route("requests", "a", "b", "");
    let mut bridge = Bridge::start(format!("listen = '{address}'\n{buses}{routes}")).await;
    let (mut arrivals, responder) =
        (far.subscribe("/p", ["T"]).await.unwrap(), far.responder("/r", ["T"]).await.unwrap());
    let (publisher, requester) = (near.publisher("/p").await.unwrap(), near.requester("/r").await.unwrap());

    let publication = publisher.publish(["T"], "withdrawn").await.unwrap();
    publisher.publish(["T"], "kept").await.unwrap();
    let request = requester.post_request("T", "withdrawn").await.unwrap();
    requester.post_request("T", "kept").await.unwrap();
    bridge.logs(": forwarded", 4).await;
    bridge.kill();
    bridge.run().await;
    publisher.expire(&publication).await.unwrap();
    requester.expire(&request).await.unwrap();
    bridge.logs(": expired", 2).await;
    takes(&mut arrivals, &["kept"]).await;
    assert_eq!(text(&responder.read().await.unwrap().unwrap()), "kept");
}

#[tokio::test]
async fn a_routes_expiry_is_given_to_the_far_copy() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let buses = bus_table("a", near_server.url(), "") + &bus_table("b", far_server.url(), "");
    let bridge = Bridge::start(buses + &route("publications", "a", "b", "expiry = '1h'")).await;
    let (mut arrivals, publisher) =
        (far.subscribe("/p", ["T"]).await.unwrap(), near.publisher("/p").await.unwrap());
    publisher.publish(["T"], "stale").await.unwrap();
    bridge.logs(": forwarded", 1).await;
    far_server.advance_clock(Duration::from_secs(3601));
    publisher.publish(["T"], "fresh").await.unwrap();
    takes(&mut arrivals, &["fresh"]).await;
}

#[tokio::test]
async fn a_message_that_is_refused_for_good_holds_the_route_up_or_is_set_aside() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus_with("http.body_bytes = 4096").await);
    let buses = bus_table("a", near_server.url(), "") + &bus_table("b", far_server.url(), "");
    let mut bridge =
        Bridge::start(buses.clone() + &route("publications", "a", "b", "on_refusal = 'wait'")).await;
    let (mut arrivals, publisher) =
        (far.subscribe("/p", ["T"]).await.unwrap(), near.publisher("/p").await.unwrap());
    let large = "x".repeat(5000);
    let id = publisher.publish(["T"], large.as_str()).await.unwrap();
    publisher.publish(["T"], "small").await.unwrap();
    bridge.logs(&format!("b:/p refuses message {id}, which holds up those after it"), 1).await;
    assert!(arrivals.read().await.unwrap().is_none());

    bridge.kill();
    bridge.configure(buses + &route("publications", "a", "b", ""));
    bridge.run().await;
    takes(&mut arrivals, &["small"]).await;
    assert!(bridge.log().lines().any(|line| line.contains("ERROR") && line.contains(id.as_str())));
    let file = bridge.path("bridge.refused").read_dir().unwrap().next().unwrap().unwrap().path();
    let read = |extension| std::fs::read_to_string(file.with_extension(extension)).unwrap();
    let about: Value = serde_json::from_str(&read("json")).unwrap();
    assert_eq!(read("body"), large);
    assert_eq!(
        [&about["message_id"], &about["media_type"], &about["topics"][0]],
        [id.as_str(), "text/plain", "T"]
    );

    bridge.kill();
    bridge.run().await;
    bridge.logs("refused messages are waiting in bridge.refused: 1", 1).await;
}

#[tokio::test(flavor = "multi_thread")]
async fn a_change_of_topics_loses_nothing_that_was_queued_and_a_removed_route_can_be_closed() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let buses = bus_table("a", near_server.url(), "") + &bus_table("b", far_server.url(), "");
    let narrow = buses.clone() + &route("publications", "a", "b", "");
    let mut bridge = Bridge::start(narrow.clone()).await;
    let (mut arrivals, publisher) =
        (far.subscribe("/p", ["T", "U"]).await.unwrap(), near.publisher("/p").await.unwrap());
    bridge.kill();
    publisher.publish(["T"], "queued").await.unwrap();
    bridge.configure(narrow.replace("['T']", "['T', 'U']"));
    bridge.run().await;
    publisher.publish(["U"], "on the new topic").await.unwrap();
    publisher.publish(["T"], "on the old topic").await.unwrap();
    let mut texts = Vec::new();
    for _ in 0..3 {
        texts.push(text(&take(&mut arrivals).await).to_owned());
    }
    assert_eq!(texts, ["queued", "on the new topic", "on the old topic"]);
    publisher.publish(["U"], "last").await.unwrap();
    takes(&mut arrivals, &["last"]).await;

    bridge.kill();
    bridge.configure(buses + &route("requests", "a", "b", ""));
    bridge.run().await;
    bridge.logs("run with --close-unused", 3).await;
    bridge.kill();
    let (code, said) = bridge.output(&["--close-unused"]);
    assert!(code == Some(0) && said.contains("closed a session of publications a:/p -> b:/p on a"), "{said}");
    assert_eq!(bridge.output(&["--close-unused"]), (Some(0), String::new()));
}
