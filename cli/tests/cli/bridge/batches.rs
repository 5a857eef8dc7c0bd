//! What changes when the buses have `receive` and `send`.

use std::time::Duration;

use isbm_client::Client;

use super::relay::Relay;
use super::{Bridge, bus, bus_table, bus_with, route, soon, takes, text};

async fn publish(bus: &Client, texts: &[&str]) {
    let publisher = bus.publisher("/p").await.unwrap();
    publisher.send(texts.iter().map(|text| publisher.publish(["T"], *text))).await.unwrap();
}

#[tokio::test]
async fn a_backlog_crosses_in_a_few_calls_on_each_side_and_is_acknowledged() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let (to_near, to_far) = (Relay::to(near_server.url()).await, Relay::to(far_server.url()).await);
    let buses = bus_table("a", &to_near.url, "") + &bus_table("b", &to_far.url, "");
    let mut bridge = Bridge::start(buses + &route("publications", "a", "b", "")).await;
    let mut arrivals = far.subscribe("/p", ["T"]).await.unwrap();
    let texts: Vec<_> = (0..1500).map(|number| number.to_string()).collect();
    let texts: Vec<_> = texts.iter().map(String::as_str).collect();
    publish(&near, &texts).await;
    takes(&mut arrivals, &texts).await;
    // A loaded machine gets smaller batches, so this bound is far above the usual six.
    let calls = [to_near.calls("/receive"), to_far.calls("/send") + to_far.calls("/publications")];
    assert!(calls.iter().all(|calls| (1..300).contains(calls)), "{calls:?}");
    assert_eq!(to_near.calls("DELETE "), 0);

    publish(&near, &["last"]).await;
    takes(&mut arrivals, &["last"]).await;
    bridge.kill();
    let state = rusqlite::Connection::open(bridge.path("bridge.state")).unwrap();
    let source: String =
        state.query_row("SELECT id FROM session WHERE role = 'source'", [], |row| row.get(0)).unwrap();
    let left =
        near.resume_subscription(source.parse().unwrap()).receive().wait(Duration::ZERO).await.unwrap();
    assert!(left.iter().all(|message| text(message) == "last"));
}

#[tokio::test]
async fn refused_messages_are_picked_out_of_a_batch_and_the_others_keep_their_order() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus_with("http.body_bytes = 4096").await);
    let buses = bus_table("a", near_server.url(), "") + &bus_table("b", far_server.url(), "");
    let bridge = Bridge::start(buses + &route("publications", "a", "b", "")).await;
    let mut arrivals = far.subscribe("/p", ["T"]).await.unwrap();
    let text_of =
        |number: usize| if [5, 40, 41, 77].contains(&number) { "x".repeat(5000) } else { number.to_string() };
    let texts: Vec<_> = (0..100).map(text_of).collect();
    let mut texts: Vec<_> = texts.iter().map(String::as_str).collect();
    publish(&near, &texts).await;
    texts.retain(|text| text.len() < 5000);
    takes(&mut arrivals, &texts).await;
    assert_eq!(bridge.path("bridge.refused").read_dir().unwrap().count(), 2 * 4);
}

#[tokio::test]
async fn two_copies_of_one_message_in_a_batch_are_forwarded_as_one() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let buses = bus_table("a", near_server.url(), "") + &bus_table("b", far_server.url(), "");
    let _bridge = Bridge::start(buses + &route("publications", "a", "b", "")).await;
    let (mut arrivals, publisher) =
        (far.subscribe("/p", ["T"]).await.unwrap(), near.publisher("/p").await.unwrap());
    let copies = ["a", "b", "c", "c", "b", "d", "d", "e"]
        .map(|text| publisher.publish(["T"], text).original_message_id(text));
    publisher.send(copies).await.unwrap();
    takes(&mut arrivals, &["a", "b", "c", "d", "e"]).await;
}

#[tokio::test]
async fn responses_come_back_without_polling_and_once_each_although_the_bridge_is_killed() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let (to_near, to_far) = (Relay::to(near_server.url()).await, Relay::to(far_server.url()).await);
    // SOAP has no idempotency keys, so only the state file keeps responses from being repeated.
    let buses = bus_table("a", &to_near.url, "binding = 'soap12'") + &bus_table("b", &to_far.url, "");
    let mut bridge = Bridge::start(buses + &route("requests", "a", "b", "")).await;
    let (requester, responder) =
        (near.requester("/r").await.unwrap(), far.responder("/r", ["T"]).await.unwrap());
    let id = requester.post_request("T", "question").await.unwrap();
    let request = soon(responder.receive().into_future()).await.unwrap().remove(0);

    let held = to_near.hold_reply_to("answer 6;");
    responder.send((0..9).map(|number| request.respond(format!("answer {number};")))).await.unwrap();
    let connection = soon(held).await.unwrap();
    bridge.kill();
    drop(connection);
    bridge.run().await;
    let mut responses = requester.responses(id);
    // The one whose reply was lost comes twice.
    for number in [0, 1, 2, 3, 4, 5, 6, 6, 7, 8] {
        let response = soon(responses.next()).await.unwrap().unwrap();
        assert_eq!(text(&response), format!("answer {number};"));
        response.ack().await.unwrap();
    }
    assert_eq!(to_far.calls("GET /sessions/"), 0);
}

#[tokio::test]
async fn a_request_is_given_up_in_time_and_a_late_response_still_comes_back() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let buses = bus_table("a", near_server.url(), "") + &bus_table("b", far_server.url(), "");
    let bridge = Bridge::start(buses + &route("requests", "a", "b", "first_response = '100ms'")).await;
    let (requester, mut responder) =
        (near.requester("/r").await.unwrap(), far.responder("/r", ["T"]).await.unwrap());
    let id = requester.post_request("T", "question").await.unwrap();
    bridge.logs("a request got no response", 1).await;
    soon(responder.next()).await.unwrap().unwrap().respond("late").await.unwrap();
    assert_eq!(text(&soon(requester.responses(id).next()).await.unwrap().unwrap()), "late");
}

#[tokio::test]
async fn a_response_whose_request_was_never_recorded_is_set_aside_and_holds_up_no_other() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let relay = Relay::to(far_server.url()).await;
    let buses = bus_table("a", near_server.url(), "") + &bus_table("b", &relay.url, "");
    let mut bridge = Bridge::start(buses + &route("requests", "a", "b", "")).await;
    let (requester, mut responder) =
        (near.requester("/r").await.unwrap(), far.responder("/r", ["T"]).await.unwrap());

    // The bridge dies before it learns the far id, and the request is withdrawn before it is back.
    let held = relay.hold_reply_to("withdrawn;");
    let withdrawn = requester.post_request("T", "withdrawn;").await.unwrap();
    let _connection = soon(held).await.unwrap();
    bridge.kill();
    requester.expire(&withdrawn).await.unwrap();
    soon(responder.next()).await.unwrap().unwrap().respond("unclaimed").await.unwrap();
    bridge.run().await;

    let id = requester.post_request("T", "wanted").await.unwrap();
    soon(responder.next()).await.unwrap().unwrap().respond("answer").await.unwrap();
    assert_eq!(text(&soon(requester.responses(id).next()).await.unwrap().unwrap()), "answer");
    bridge.logs("a response is set aside on b:/r", 1).await;
}

#[tokio::test]
async fn a_rest_bus_without_batches_is_polled_for_responses() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let relay = Relay::to(far_server.url()).await;
    relay.hide_batches();
    let buses = bus_table("a", near_server.url(), "") + &bus_table("b", &relay.url, "");
    let _bridge = Bridge::start(buses + &route("requests", "a", "b", "")).await;
    let (requester, mut responder) =
        (near.requester("/r").await.unwrap(), far.responder("/r", ["T"]).await.unwrap());
    let questions = ["one", "two", "three"];
    let ids = requester.send(questions.map(|text| requester.post_request("T", text))).await.unwrap();
    for (id, question) in ids.into_iter().zip(questions) {
        let request = soon(responder.next()).await.unwrap().unwrap();
        request.respond(request.content.clone()).await.unwrap();
        assert_eq!(text(&soon(requester.responses(id).next()).await.unwrap().unwrap()), question);
    }
    assert_eq!(relay.calls("/receive") + relay.calls("/send"), 0);
}
