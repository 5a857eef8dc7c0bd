//! A route whose topics change while its old session has a backlog.

use super::relay::Relay;
use super::{Bridge, bus, bus_table, route, soon, takes};

#[tokio::test]
async fn a_backlog_and_what_follows_it_arrive_once_and_in_order() {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let relay = Relay::to(far_server.url()).await;
    let narrow = bus_table("a", near_server.url(), "")
        + &bus_table("b", &relay.url, "")
        + &route("publications", "a", "b", "");
    let mut bridge = Bridge::start(narrow.clone()).await;
    let (mut arrivals, publisher) =
        (far.subscribe("/p", ["T", "U"]).await.unwrap(), near.publisher("/p").await.unwrap());
    bridge.kill();
    publisher.publish(["T"], "queued").await.unwrap();
    bridge.configure(narrow.replace("['T']", "['T', 'U']"));
    let held = relay.hold_reply_to("queued");
    tokio::join!(bridge.run(), async {
        let _held = soon(held).await.unwrap();
        publisher.publish(["T", "U"], "during the drain").await.unwrap();
    });
    for (topics, text) in [(&["U"][..], "1"), (&["T"], "2"), (&["T", "U"], "3"), (&["T"], "last")] {
        publisher.publish(topics.iter().copied(), text).await.unwrap();
    }
    takes(&mut arrivals, &["queued", "during the drain", "1", "2", "3", "last"]).await;
}

#[tokio::test]
async fn a_gateways_404_does_not_end_the_drain() {
    drain_through_a_404(false, "GET /sessions/").await;
    drain_through_a_404(true, "/receive").await;
}

async fn drain_through_a_404(has_batches: bool, lost_call: &str) {
    let ((near_server, near), (far_server, far)) = (bus().await, bus().await);
    let relay = Relay::to(near_server.url()).await;
    if !has_batches {
        relay.hide_batches();
    }
    let narrow = bus_table("a", &relay.url, "")
        + &bus_table("b", far_server.url(), "")
        + &route("publications", "a", "b", "");
    let mut bridge = Bridge::start(narrow.clone()).await;
    let (mut arrivals, publisher) =
        (far.subscribe("/p", ["T"]).await.unwrap(), near.publisher("/p").await.unwrap());
    bridge.kill();
    publisher.publish(["T"], "queued").await.unwrap();
    bridge.configure(narrow.replace("['T']", "['T', 'U']"));
    relay.lose_route_for(lost_call);
    bridge.run().await;
    publisher.publish(["T"], "last").await.unwrap();
    takes(&mut arrivals, &["queued", "last"]).await;
    assert!(relay.calls(lost_call) > 0);
}
