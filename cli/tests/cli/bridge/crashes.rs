//! The bridge or a server dies, at the worst moment.

use isbm_client::{ChannelType, Client, Token};

use super::relay::Relay;
use super::{Bridge, CHANNELS, PATIENCE, bus, bus_table, route, soon, take, takes, text};
use crate::served::{Served, serve_command};

/// Kills the bridge and then the far server, each just after the far server has taken a post that the bridge
/// has not heard of. Gives the numbers of the messages that arrived twice.
async fn thousand_through_two_kills(binding: &str) -> Vec<usize> {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("far.toml"), format!("store = 'far.db'\n{CHANNELS}")).unwrap();
    let serve = || {
        Served::start(
            serve_command(&["--listen", "127.0.0.1:0", "--config", "far.toml"]).current_dir(&folder),
        )
    };
    let ((near_server, near), far_server) = (bus().await, serve());
    let relay = Relay::to(&far_server.address).await;
    let far = Client::builder(&relay.url).timeout(PATIENCE).build().unwrap();
    let mut arrivals = far.subscribe("/p", ["T"]).await.unwrap();
    let buses = bus_table("near", near_server.url(), "")
        + &bus_table("far", &relay.url, &format!("binding = '{binding}'"));
    let mut bridge = Bridge::start(buses + &route("publications", "near", "far", "")).await;

    let held = relay.hold_reply_to("item 300;");
    let (publisher, mut ids) = (near.publisher("/p").await.unwrap(), Vec::new());
    for number in 0..1000 {
        ids.push(publisher.publish(["T"], format!("item {number};")).await.unwrap());
    }
    let connection = soon(held).await.unwrap();
    bridge.kill();
    drop(connection);
    let held = relay.hold_reply_to("item 600;");
    bridge.run().await;

    let connection = soon(held).await.unwrap();
    relay.point_at("");
    drop((far_server, connection));
    bridge.logs("cannot forward, and keeps trying", 1).await;
    let far_server = serve();
    relay.point_at(&far_server.address);

    let (mut next, mut repeats) = (0, Vec::new());
    while next < 1000 {
        let message = take(&mut arrivals).await;
        let number: usize = text(&message)["item ".len()..].trim_end_matches(';').parse().unwrap();
        assert_eq!(message.original_message_id.as_deref(), Some(ids[number].as_str()));
        if number + 1 == next {
            repeats.push(number);
        } else {
            assert_eq!(number, next);
            next += 1;
        }
    }
    publisher.publish(["T"], "last").await.unwrap();
    takes(&mut arrivals, &["last"]).await;
    repeats
}

#[tokio::test]
async fn over_soap_a_thousand_arrive_in_order_and_each_repeat_has_the_same_original_id() {
    assert_eq!(thousand_through_two_kills("soap12").await, [300, 600]);
}

#[tokio::test]
async fn over_rest_a_thousand_arrive_in_order_and_idempotency_keys_prevent_repeats() {
    assert_eq!(thousand_through_two_kills("rest").await, [0; 0]);
}

#[tokio::test]
async fn responses_come_back_although_the_bridge_was_killed_after_forwarding_their_requests() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let relay = Relay::to(far_server.url()).await;
    let buses = bus_table("near", near_server.url(), "") + &bus_table("far", &relay.url, "");
    let mut bridge = Bridge::start(buses + &route("requests", "near", "far", "")).await;
    let (requester, mut responder) =
        (near.requester("/r").await.unwrap(), far.responder("/r", ["T"]).await.unwrap());

    // The bridge has recorded the first when it dies, but has not heard that the second was taken.
    let held = relay.hold_reply_to("second;");
    let mut asked = Vec::new();
    for question in ["first;", "second;"] {
        asked.push((requester.post_request("T", question).await.unwrap(), question));
    }
    let _connection = soon(held).await.unwrap();
    bridge.kill();
    for _ in 0..2 {
        let request = soon(responder.next()).await.unwrap().unwrap();
        request.respond(format!("to {}", text(&request))).await.unwrap();
    }
    bridge.run().await;
    for (id, question) in asked {
        let response = soon(requester.responses(id).next()).await.unwrap().unwrap();
        assert_eq!(text(&response), format!("to {question}"));
    }
}

#[tokio::test]
async fn it_opens_new_sessions_on_servers_that_have_lost_theirs() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let buses =
        bus_table("near", near_server.url(), "binding = 'soap11'") + &bus_table("far", far_server.url(), "");
    let routes = route("publications", "near", "far", "") + &route("requests", "near", "far", "");
    let bridge = Bridge::start(buses + &routes).await;
    let (publisher, requester) = (near.publisher("/p").await.unwrap(), near.requester("/r").await.unwrap());
    let mut responder = far.responder("/r", ["T"]).await.unwrap();
    requester.post_request("T", "orphaned").await.unwrap();
    soon(responder.next()).await;

    for (uri, channel_type) in [("/p", ChannelType::Publication), ("/r", ChannelType::Request)] {
        far.delete_channel(uri).await.unwrap();
        far.create_channel(uri, channel_type).await.unwrap();
    }
    let (mut arrivals, mut responder) =
        (far.subscribe("/p", ["T"]).await.unwrap(), far.responder("/r", ["T"]).await.unwrap());
    publisher.publish(["T"], "after the far loss").await.unwrap();
    takes(&mut arrivals, &["after the far loss"]).await;
    let answering = async { responder.next().await.unwrap().unwrap().respond("answer").await.unwrap() };
    let (response, _) =
        soon(async { tokio::join!(requester.request("T", "again", PATIENCE), answering) }).await;
    assert_eq!(text(&response.unwrap()), "answer");
    bridge.logs("a request got no response", 1).await;

    near.delete_channel("/p").await.unwrap();
    near.create_channel("/p", ChannelType::Publication).await.unwrap();
    bridge.logs("near:/p has lost a session", 1).await;
    near.publisher("/p").await.unwrap().publish(["T"], "after the near loss").await.unwrap();
    takes(&mut arrivals, &["after the near loss"]).await;
}

#[tokio::test]
async fn a_token_that_is_withdrawn_for_a_while_does_not_cost_the_queue() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let token = || [Token::password("bridge", "pw")];
    near.delete_channel("/p").await.unwrap();
    let create = near.create_channel("/p", ChannelType::Publication).token(Token::password("owner", "pw"));
    create.token(token()[0].clone()).await.unwrap();
    let owner = Client::builder(near_server.url()).password("owner", "pw").build().unwrap();
    let login = "username = 'bridge'\npassword = 'pw'\nbinding = 'soap12'";
    let buses = bus_table("near", near_server.url(), login) + &bus_table("far", far_server.url(), "");
    let bridge = Bridge::start(buses + &route("publications", "near", "far", "")).await;
    let mut arrivals = far.subscribe("/p", ["T"]).await.unwrap();

    owner.remove_tokens("/p", token()).await.unwrap();
    bridge.logs("give the bus one of its tokens", 1).await;
    owner.publisher("/p").await.unwrap().publish(["T"], "queued meanwhile").await.unwrap();
    owner.add_tokens("/p", token()).await.unwrap();
    takes(&mut arrivals, &["queued meanwhile"]).await;
}
