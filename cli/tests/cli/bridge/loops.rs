//! Bridges that face each other.

use super::{Bridge, bus, bus_table, route, soon, takes, text};

/// Each of two buses must get each message exactly once. `keys` go in the buses' tables.
async fn nothing_comes_back(keys: [&str; 2], route_keys: &str, is_one_process: bool) {
    let ((a_server, a), (b_server, b)) = (bus().await, bus().await);
    let buses = bus_table("a", a_server.url(), keys[0]) + &bus_table("b", b_server.url(), keys[1]);
    let (there, back) =
        (route("publications", "a", "b", route_keys), route("publications", "b", "a", route_keys));
    let mut bridges = Vec::new();
    for routes in if is_one_process { vec![there + &back] } else { vec![there, back] } {
        bridges.push(Bridge::start(buses.clone() + &routes).await);
    }
    let mut readers = [a.subscribe("/p", ["T"]).await.unwrap(), b.subscribe("/p", ["T"]).await.unwrap()];
    let publishers = [a.publisher("/p").await.unwrap(), b.publisher("/p").await.unwrap()];
    // A route keeps the order, so an echo would arrive before the next message from its side.
    for round in 0..6 {
        let content = format!("round {round}");
        publishers[round % 2].publish(["T"], content.as_str()).await.unwrap();
        for reader in &mut readers {
            takes(reader, &[&content]).await;
        }
    }
}

#[tokio::test]
async fn two_bridges_that_face_each_other_send_nothing_back() {
    nothing_comes_back(["", "binding = 'soap11'"], "", false).await;
    nothing_comes_back(["", ""], "forwarded = 'skip'", false).await;
}

#[tokio::test]
async fn one_bridge_with_both_directions_sends_nothing_back() {
    nothing_comes_back(["", ""], "", true).await;
    nothing_comes_back(["revision = '2.0'", "revision = '2.0'"], "forwarded = 'pass'", true).await;
}

#[tokio::test]
async fn buses_without_original_ids_get_nothing_back_either() {
    nothing_comes_back(["revision = '2.0'", "revision = '2.0'"], "", false).await;
    nothing_comes_back(["", "revision = '2.0'"], "", false).await;
}

#[tokio::test]
async fn without_reading_the_far_channel_a_message_comes_back_once_and_stops() {
    let ((a_server, a), (b_server, b)) = (bus().await, bus().await);
    let buses = bus_table("a", a_server.url(), "") + &bus_table("b", b_server.url(), "");
    let there = Bridge::start(buses.clone() + &route("publications", "a", "b", "forwarded = 'pass'")).await;
    let _back = Bridge::start(buses + &route("publications", "b", "a", "forwarded = 'pass'")).await;
    let (mut on_b, publisher) = (b.subscribe("/p", ["T"]).await.unwrap(), a.publisher("/p").await.unwrap());
    publisher.publish(["T"], "first").await.unwrap();
    there.logs("not forwarded: the far channel has had it", 1).await;
    publisher.publish(["T"], "second").await.unwrap();
    takes(&mut on_b, &["first", "second"]).await;
}

#[tokio::test]
async fn a_request_is_carried_out_once_on_each_side_of_two_bridges() {
    let ((a_server, a), (b_server, b)) = (bus().await, bus().await);
    let buses = bus_table("a", a_server.url(), "") + &bus_table("b", b_server.url(), "");
    let _there = Bridge::start(buses.clone() + &route("requests", "a", "b", "")).await;
    let _back = Bridge::start(buses + &route("requests", "b", "a", "")).await;
    let mut responders = [a.responder("/r", ["T"]).await.unwrap(), b.responder("/r", ["T"]).await.unwrap()];
    for (round, side) in [&a, &b, &a, &b].into_iter().enumerate() {
        let (requester, question) = (side.requester("/r").await.unwrap(), format!("round {round}"));
        let mut responses =
            requester.responses(requester.post_request("T", question.as_str()).await.unwrap());
        for (responder, name) in responders.iter_mut().zip(["from a", "from b"]) {
            let request = soon(responder.next()).await.unwrap().unwrap();
            assert_eq!(text(&request), question);
            request.respond(name).await.unwrap();
            let response = soon(responses.next()).await.unwrap().unwrap();
            assert_eq!(text(&response), name);
            response.ack().await.unwrap();
        }
    }
}

#[tokio::test]
async fn a_message_is_no_echo_just_because_the_far_bus_has_one_with_the_same_id() {
    let ((a_server, a), (b_server, b)) = (bus().await, bus().await);
    let buses = bus_table("a", a_server.url(), "") + &bus_table("b", b_server.url(), "");
    let mut bridge = Bridge::start(buses + &route("publications", "a", "b", "")).await;
    bridge.kill();
    // Our ids never clash, so the far message is given the near one's as its origin. The first message makes
    // the bridge read the far channel.
    let publisher = a.publisher("/p").await.unwrap();
    publisher.publish(["T"], "relayed").original_message_id("elsewhere").await.unwrap();
    let id = publisher.publish(["T"], "native").await.unwrap();
    b.publisher("/p")
        .await
        .unwrap()
        .publish(["T"], "namesake")
        .original_message_id(id.as_str())
        .await
        .unwrap();
    publisher.publish(["T"], "last").await.unwrap();
    let mut on_b = b.subscribe("/p", ["T"]).await.unwrap();
    bridge.run().await;
    takes(&mut on_b, &["relayed", "native", "last"]).await;
}
