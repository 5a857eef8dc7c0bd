//! Restarts and outages, on the stores that have them.

use isbm_server::{Bus, Config};

use super::NOT_CREATED;
use crate::protocols::plant::{Plant, Store};
use crate::protocols::wire::*;
use crate::rig::{Binding, Listener};

#[tokio::test]
async fn subscriptions_and_pull_points_survive_a_restart_on_sqlite() {
    survive_a_restart(Store::Sqlite).await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn subscriptions_and_pull_points_survive_a_restart_on_postgres() {
    survive_a_restart(Store::Postgres).await;
}

async fn survive_a_restart(store: Store) {
    let (plant, consumer) = (Plant::start(store, "").await, Listener::start().await);
    let owner = plant.peer.speaking(Binding::Soap11).login("erp", "one");
    let pattern =
        filter(&(topic_filter("Full", "p:A//.") + "<w:MessageContent>. != 'skip'</w:MessageContent>"));
    let (filled, waiting) = (owner.collect("/c", &pattern).await, owner.pull_point().await);
    let paused = owner
        .subscribe(
            "/c",
            &waiting,
            &format!("{pattern}<w:InitialTerminationTime>2999-01-01T00:00:00Z</w:InitialTerminationTime>"),
        )
        .await;
    owner.wsn(&paused, "PauseSubscription", "").await.ok();
    owner.subscribe("/c", &consumer.url, &pattern).await;
    owner.notify(&filled, "", "<m>direct</m>").await;
    owner.notify(&producer("/c"), "p:A/B", "<m>before</m>").await;
    // The server stops while this push is unanswered.
    let unanswered = consumer.next().await;

    let plant = plant.restart().await;
    let owner = plant.peer.digest("erp", "one", 0);
    for (topic, payload) in [("p:B", "<m>other</m>"), ("p:A", "<m>skip</m>"), ("p:A", "<m>after</m>")] {
        owner.notify(&producer("/c"), topic, payload).await;
    }
    for expected in ["before", "after"] {
        let body = pushed(&consumer).await;
        assert!(texts_of(&body, "m") == [expected] && is_in(Binding::Soap11, &body), "{body}");
    }
    drop(unanswered);
    assert_fault(&plant.peer.wsn(&filled, "GetMessages", "").await, super::UNKNOWN);
    assert_eq!(owner.pull(&filled, 3).await, ["direct", "before", "after"]);
    owner.assert_empty(&waiting).await;
    let end =
        owner.wsn(&paused, "GetResourceProperty", "rl:TerminationTime").await.element("TerminationTime");
    assert_eq!(end.unwrap(), "2999-01-01T00:00:00Z");
    owner.wsn(&paused, "ResumeSubscription", "").await.ok();
    assert_eq!(owner.pull(&waiting, 2).await, ["before", "after"]);
}

#[tokio::test]
async fn without_its_store_each_operation_gives_its_own_fault_with_503() {
    fail_each_operation(Store::Sqlite).await;
}

pub(super) async fn fail_each_operation(store: Store) {
    let folder = tempfile::tempdir().unwrap();
    let bus = Bus::open(Config::from_toml(&store.config(&folder).await).unwrap()).await.unwrap();
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    // Nested, so that the addresses that it gives out must have the prefix.
    let root = format!("http://{}/bus", socket.local_addr().unwrap());
    let (peer, router) = (Peer::new(&root), axum::Router::new().nest("/bus", bus.router()));
    tokio::spawn(async { axum::serve(socket, router).await });
    peer.http.create("/c", "Publication", &[]).await;
    let pull_point = peer.pull_point().await;
    let subscription = peer.subscribe("/c", &pull_point, "").await;
    assert!(subscription.starts_with(&format!("{root}/wsn/subscriptions/")), "{subscription}");

    bus.shut_down().await;
    assert_fault(&peer.try_subscribe("/c", &pull_point, "").await.expect(503), NOT_CREATED);
    for (address, operation, children, fault) in [
        (&*subscription, "PauseSubscription", "", "PauseFailedFault"),
        (&subscription, "ResumeSubscription", "", "ResumeFailedFault"),
        (&subscription, "Unsubscribe", "", "UnableToDestroySubscriptionFault"),
        (&subscription, "GetResourceProperty", "w:Filter", "ResourceUnavailableFault"),
        (&subscription, "Destroy", "", "ResourceNotDestroyedFault"),
        (
            &subscription,
            "SetTerminationTime",
            "<rl:RequestedLifetimeDuration>P1D</rl:RequestedLifetimeDuration>",
            "UnableToSetTerminationTimeFault",
        ),
        (&pull_point, "GetMessages", "", "UnableToGetMessagesFault"),
        (&pull_point, "DestroyPullPoint", "", "UnableToDestroyPullPointFault"),
        ("/wsn/pull-points", "CreatePullPoint", "", "UnableToCreatePullPointFault"),
    ] {
        assert_fault(&peer.wsn(address, operation, children).await.expect(503), fault);
    }
}
