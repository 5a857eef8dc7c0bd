//! No circle of subscriptions makes a message go round.

use super::NOT_CREATED;
use super::pull_points::until_all_is_pushed;
use crate::protocols::plant::{Plant, Store};
use crate::protocols::wire::*;

validated_on_every_store!(
    a_channel_is_refused_as_its_own_consumer,
    each_channel_of_a_circle_gets_a_message_once,
);

const CONFIG: &str = "admin = 'root:toor'";

async fn a_channel_is_refused_as_its_own_consumer(store: Store) {
    let Plant { peer, server, .. } = &Plant::start(store, "").await;
    for path in ["/wsn/channels/%2Fc", "/wsn/channels/%2f%63"] {
        assert_fault(&peer.try_subscribe("/c", &format!("{}{path}", server.url()), "").await, NOT_CREATED);
    }
}

/// `/c` feeds itself under another host name. It also feeds `/d`, which feeds `/c` of a second bus, which feeds
/// both again.
async fn each_channel_of_a_circle_gets_a_message_once(store: Store) {
    let (here, there) = (Plant::start(store, CONFIG).await, Plant::start(Store::Memory, CONFIG).await);
    here.rest.create("/d", "Publication", &[("relay", "pw")]).await;
    let relay = here.peer.login("relay", "pw");
    let address = |plant: &Plant, uri| format!("{}{}", plant.server.url(), producer(uri));
    let guarded = address(&here, "/d").replace("//", "//relay:pw@");
    relay.subscribe("/c", &address(&here, "/c").replace("127.0.0.1", "localhost"), "").await;
    relay.subscribe("/c", &guarded, "").await;
    relay.subscribe("/d", &address(&there, "/c"), "").await;
    there.peer.subscribe("/c", &address(&here, "/c"), "").await;
    there.peer.subscribe("/c", &guarded, "").await;

    let mut watched = Vec::new();
    for (peer, uri) in [(&relay, "/c"), (&relay, "/d"), (&there.peer, "/c")] {
        watched.push((peer, peer.collect(uri, &filter(&topic_filter("Concrete", "p:A/B"))).await));
    }
    relay.notify(&producer("/c"), "p:A/B", "<m>1</m>").await;
    for (peer, pull_point) in &watched {
        assert_eq!(peer.pull(pull_point, 1).await, ["1"]);
    }
    for plant in [&here, &there, &here] {
        until_all_is_pushed(plant).await;
    }
    for (peer, pull_point) in &watched {
        peer.assert_empty(pull_point).await;
    }
}
