//! Pushing to a consumer, and a subscription's life.

use super::UNKNOWN;
use crate::protocols::plant::{Plant, Store};
use crate::protocols::wire::*;
use crate::rig::{Binding, Kind, Listener, Operation, Reply, eventually};

validated_on_every_store!(
    a_push_has_the_subscribers_version_dialect_and_reference_parameters,
    a_raw_push_is_the_payload_alone,
    a_push_is_repeated_until_it_is_accepted_and_then_never,
    a_paused_subscription_keeps_its_messages,
    a_subscription_ends_at_its_time_unless_it_is_renewed,
    a_subscription_gives_its_properties,
    only_a_subscription_is_managed_as_one,
    a_subscription_and_a_pull_point_can_be_ended_as_resources,
    a_producer_lists_the_topics_that_were_published_on,
);

async fn a_push_has_the_subscribers_version_dialect_and_reference_parameters(store: Store) {
    let Plant { peer, server, .. } = &Plant::start(store, "").await;
    for version in Binding::SOAP {
        let (peer, consumer) = (peer.speaking(version), Listener::start().await);
        let children = format!(
            "<w:ConsumerReference><a:Address>\n{}/in?k=1 </a:Address><a:ReferenceParameters><p:Line>7</p:Line></a:ReferenceParameters></w:ConsumerReference>{}",
            consumer.url,
            filter(&topic_filter("Full", "*")),
        );
        let reply = peer.wsn(&producer("/c"), "Subscribe", &children).await.ok();
        assert_eq!(reply.element("RelatesTo").unwrap(), "urn:call");
        assert_eq!(
            reply.element("Action").unwrap(),
            "http://docs.oasis-open.org/wsn/bw-2/NotificationProducer/SubscribeResponse"
        );
        let subscription = reply.element("Address").unwrap();
        peer.notify(&producer("/c"), "A", "<m/>").await;

        let body = pushed(&consumer).await;
        assert!(is_in(version, &body), "{body}");
        assert_eq!(
            texts_of(&body, "Address"),
            [subscription.clone(), format!("{}{}", server.url(), producer("/c"))]
        );
        assert_eq!(texts_of(&body, "To"), [format!("{}/in?k=1", consumer.url)]);
        assert_eq!(
            texts_of(&body, "Action"),
            ["http://docs.oasis-open.org/wsn/bw-2/NotificationConsumer/Notify"]
        );
        let document = roxmltree::Document::parse(&body).unwrap();
        let find = |name: (&str, &str)| document.descendants().find(|node| node.has_tag_name(name)).unwrap();
        assert_eq!(find((WSNT, "Topic")).attribute("Dialect").unwrap(), format!("{DIALECTS}Full"));
        let line = find(("urn:p", "Line"));
        assert_eq!(line.parent().unwrap().tag_name().name(), "Header");
        assert_eq!(
            line.attribute(("http://www.w3.org/2005/08/addressing", "IsReferenceParameter")),
            Some("true")
        );
        peer.wsn(&subscription, "Unsubscribe", "").await.ok();
    }
}

async fn a_raw_push_is_the_payload_alone(store: Store) {
    let (Plant { peer, .. }, consumer) = (&Plant::start(store, "").await, Listener::start().await);
    peer.subscribe("/c", &consumer.url, "<w:SubscriptionPolicy><w:UseRaw/></w:SubscriptionPolicy>").await;
    peer.notify(&producer("/c"), "A", "<m>1</m>").await;
    let body = pushed(&consumer).await;
    let document = roxmltree::Document::parse(&body).unwrap();
    let children: Vec<_> = document
        .root_element()
        .last_element_child()
        .unwrap()
        .children()
        .map(|node| (node.tag_name().name(), node.text()))
        .collect();
    assert_eq!(children, [("m", Some("1"))]);
}

async fn a_push_is_repeated_until_it_is_accepted_and_then_never(store: Store) {
    let (Plant { peer, .. }, consumer) = (&Plant::start(store, "").await, Listener::start().await);
    peer.subscribe("/c", &consumer.url, "").await;
    peer.wsn(
        &producer("/c"),
        "Notify",
        &["<m>1</m>", "<m>2</m>", "<m>3</m>"].map(|payload| notification("", payload)).concat(),
    )
    .await
    .ok();
    for (expected, status) in [("1", 500), ("1", 202), ("2", 302), ("2", 200), ("3", 204)] {
        let call = consumer.next().await;
        assert_eq!(texts_of(&call.body, "m"), [expected]);
        call.answer(status);
    }
}

#[tokio::test]
async fn a_fault_with_status_200_does_not_accept_a_push() {
    let Plant { peer, .. } = &Plant::start(Store::Memory, "").await;
    let (record, mut calls) = tokio::sync::mpsc::unbounded_channel();
    let consumer = axum::Router::new().fallback(async move |body: String| {
        record.send(body).unwrap();
        crate::rig::envelope(
            Binding::Soap11,
            "",
            "<s:Fault><faultcode>s:Server</faultcode><faultstring>busy</faultstring></s:Fault>",
        )
    });
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    peer.subscribe("/c", &format!("http://{}", socket.local_addr().unwrap()), "").await;
    tokio::spawn(async { axum::serve(socket, consumer).await });
    peer.wsn(&producer("/c"), "Notify", &(notification("", "<m>1</m>") + &notification("", "<m>2</m>")))
        .await
        .ok();
    for _ in 0..2 {
        assert_eq!(
            texts_of(&tokio::time::timeout(crate::rig::PATIENCE, calls.recv()).await.unwrap().unwrap(), "m"),
            ["1"]
        );
    }
}

async fn a_paused_subscription_keeps_its_messages(store: Store) {
    let Plant { peer, .. } = &Plant::start(store, "").await;
    let (paused, running) = (peer.pull_point().await, peer.collect("/c", "").await);
    let subscription = peer.subscribe("/c", &paused, "").await;
    peer.wsn(&subscription, "PauseSubscription", "").await.ok();
    for payload in ["<m>1</m>", "<m>2</m>"] {
        peer.notify(&producer("/c"), "", payload).await;
        peer.pull(&running, 1).await;
    }
    peer.assert_empty(&paused).await;
    for _ in 0..2 {
        peer.wsn(&subscription, "ResumeSubscription", "").await.ok();
    }
    assert_eq!(peer.pull(&paused, 2).await, ["1", "2"]);
}

/// The seconds from a reply's `CurrentTime` to its `TerminationTime`, unless that is nil.
fn lifetime(reply: &Reply) -> Option<i64> {
    let time = |name| {
        let text = reply.element(name).unwrap();
        assert!(text.is_empty() || text.ends_with('Z'), "{text}");
        text.parse::<jiff::Timestamp>().ok()
    };
    Some(time("TerminationTime")?.duration_since(time("CurrentTime").unwrap()).as_secs())
}

async fn a_subscription_ends_at_its_time_unless_it_is_renewed(store: Store) {
    let plant = Plant::start(store, "").await;
    let (peer, consumer) = (&plant.peer, plant.peer.pull_point().await);
    let subscribe = async |time: &str| peer.try_subscribe("/c", &consumer, time).await.ok();
    for endless in ["", "<w:InitialTerminationTime xsi:nil='true'/>"] {
        assert_eq!(lifetime(&subscribe(endless).await), None);
    }
    let absolute =
        subscribe("<w:InitialTerminationTime>2999-01-01T02:00:00+02:00</w:InitialTerminationTime>").await;
    assert_eq!(absolute.element("TerminationTime").unwrap(), "2999-01-01T00:00:00Z");

    let mut subscriptions = Vec::new();
    for _ in 0..3 {
        let reply = subscribe("<w:InitialTerminationTime>PT1H</w:InitialTerminationTime>").await;
        assert_eq!(lifetime(&reply), Some(3_600));
        subscriptions.push(reply.element("Address").unwrap());
    }
    let renew = async |index: usize, time: &str| {
        peer.wsn(&subscriptions[index], "Renew", &format!("<w:TerminationTime>{time}</w:TerminationTime>"))
            .await
    };
    assert_fault(&renew(0, "PT0S").await, "UnacceptableTerminationTimeFault");
    peer.wsn(&subscriptions[0], "PauseSubscription", "").await.ok();
    assert_eq!(lifetime(&renew(1, "PT3H").await), Some(3 * 3_600));
    assert_eq!(
        lifetime(&peer.wsn(&subscriptions[2], "Renew", "<w:TerminationTime xsi:nil='1'/>").await),
        None
    );
    plant.advance(2 * 3_600);
    assert_fault(&renew(0, "PT1H").await, UNKNOWN);
    peer.wsn(&subscriptions[1], "ResumeSubscription", "").await.ok();
    plant.advance(2 * 3_600);
    assert_fault(&renew(1, "PT1H").await, UNKNOWN);
    peer.wsn(&subscriptions[2], "Unsubscribe", "").await.ok();
    assert_fault(&peer.wsn(&subscriptions[2], "Unsubscribe", "").await, UNKNOWN);
}

async fn a_subscription_gives_its_properties(store: Store) {
    let (Plant { peer, .. }, consumer) = (&Plant::start(store, "").await, Listener::start().await);
    let more = filter(&topic_filter("Simple", "p:A"))
        + "<w:InitialTerminationTime>2999-01-01T00:00:00</w:InitialTerminationTime><w:SubscriptionPolicy><w:UseRaw/></w:SubscriptionPolicy>";
    let (full, bare) =
        (peer.subscribe("/c", &consumer.url, &more).await, peer.subscribe("/c", &consumer.url, "").await);
    let get = async |address: &str, name| peer.wsn(address, "GetResourceProperty", name).await;
    assert_eq!(get(&full, "w:ConsumerReference").await.element("Address").unwrap(), consumer.url);
    let selection = get(&full, "w:Filter").await;
    assert!(
        selection.element("TopicExpression").unwrap() == "p:A"
            && selection.text.contains(r#"xmlns:p="urn:p""#)
    );
    assert!(get(&full, "w:SubscriptionPolicy").await.element("UseRaw").is_some());
    assert_eq!(
        get(&full, "rl:TerminationTime").await.element("TerminationTime").unwrap(),
        "2999-01-01T00:00:00Z"
    );
    assert_eq!(get(&bare, "rl:TerminationTime").await.element("TerminationTime").unwrap(), "");
    let time = async |name: &'static str| {
        get(&full, name)
            .await
            .element(name.split_once(':').unwrap().1)
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap()
    };
    assert!(time("w:CreationTime").await <= time("rl:CurrentTime").await);
    assert_eq!(get(&bare, "w:Filter").await.element("GetResourcePropertyResponse").unwrap(), "");
    assert_fault(&get(&full, "p:Filter").await, "InvalidResourcePropertyQNameFault");
}

async fn only_a_subscription_is_managed_as_one(store: Store) {
    let Plant { rest, peer, .. } = &Plant::start(store, "").await;
    let (poster, reader) =
        (rest.open(Kind::Publication, "/c").await, rest.open(Kind::Subscription, "/c").await);
    let pull_point = peer.pull_point().await;
    let subscription = peer.subscribe("/c", &pull_point, "").await;
    rest.publish(&poster, "kept").await;
    let id = |address: &str| address.rsplit('/').next().unwrap().to_owned();
    for other in [poster.clone(), reader.clone(), id(&pull_point), "nonsense".into()] {
        for operation in ["PauseSubscription", "Unsubscribe"] {
            assert_fault(&peer.wsn(&format!("/wsn/subscriptions/{other}"), operation, "").await, UNKNOWN);
        }
    }
    for other in [poster, reader.clone(), id(&subscription), "nonsense".into()] {
        for (operation, children) in
            [("GetMessages", ""), ("DestroyPullPoint", ""), ("Notify", &notification("", "<m/>"))]
        {
            assert_fault(&peer.wsn(&format!("/wsn/pull-points/{other}"), operation, children).await, UNKNOWN);
        }
    }
    assert_eq!(rest.take(Binding::Rest, &reader).await.json()["messageContent"]["content"], "kept");
    rest.call(Binding::Rest, &Operation::delete_channel("/c")).await.ok();
    eventually("it ends with its channel", async || {
        peer.wsn(&subscription, "PauseSubscription", "").await.status == 400
    })
    .await;
}

async fn a_subscription_and_a_pull_point_can_be_ended_as_resources(store: Store) {
    let Plant { peer, server, .. } = &Plant::start(store, "").await;
    let pull_point = peer.pull_point().await;
    let set = async |subscription: &str, name: &str, rest: &str| {
        let asked = format!("<rl:Requested{name}{rest}</rl:Requested{name}>");
        peer.wsn(subscription, "SetTerminationTime", &asked)
            .await
            .ok()
            .element("NewTerminationTime")
            .unwrap_or_default()
    };
    let subscribe = async || peer.subscribe("/c", &pull_point, "").await;
    let (destroyed, past, timed, endless) =
        (subscribe().await, subscribe().await, subscribe().await, subscribe().await);
    peer.wsn(&destroyed, "Destroy", "").await.ok();
    set(&past, "TerminationTime", ">2000-01-01T00:00:00Z").await;
    assert_eq!(set(&timed, "TerminationTime", ">2999-01-01T00:00:00Z").await, "2999-01-01T00:00:00Z");
    for subscription in [&timed, &endless] {
        set(subscription, "LifetimeDuration", ">PT1H").await;
    }
    assert_eq!(
        set(
            &endless,
            "TerminationTime",
            " xmlns:i='http://www.w3.org/2001/XMLSchema-instance' i:nil='true'>"
        )
        .await,
        ""
    );
    server.advance_clock(std::time::Duration::from_secs(3_601));
    for ended in [&destroyed, &past, &timed] {
        assert_fault(&peer.wsn(ended, "Destroy", "").await, UNKNOWN);
    }
    peer.wsn(&endless, "PauseSubscription", "").await.ok();
    peer.wsn(&pull_point, "Destroy", "").await.ok();
    assert_fault(&peer.wsn(&pull_point, "GetMessages", "").await, UNKNOWN);
}

async fn a_producer_lists_the_topics_that_were_published_on(store: Store) {
    let Plant { peer, .. } = &Plant::start(store, "").await;
    for topic in ["Second", "First", "Second"] {
        peer.notify(&producer("/c"), topic, "<m/>").await;
    }
    let reply = peer.wsn(&producer("/c"), "GetResourceProperty", "w:TopicExpression").await.ok();
    assert_eq!(texts_of(&reply.text, "TopicExpression"), ["First", "Second"]);
}
