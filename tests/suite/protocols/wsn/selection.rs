//! Which messages a subscriber gets, and what a producer says of itself.

use super::{NOT_CREATED, UNKNOWN};
use crate::protocols::plant::{Plant, Store};
use crate::protocols::wire::*;
use crate::rig::{Binding, Kind, Listener};

validated_on_every_store!(
    topic_expressions_select_what_their_dialects_say,
    every_filter_must_hold_and_an_xpath_starts_at_the_payload,
    producer_properties_are_tested_as_each_message_is_delivered,
    a_bad_subscribe_gets_the_fault_that_names_its_mistake,
    the_current_message_is_the_last_on_exactly_one_topic,
    a_topic_is_the_same_for_isbm_and_is_left_out_where_no_path_spells_it,
    a_producer_gives_its_properties,
);

async fn topic_expressions_select_what_their_dialects_say(store: Store) {
    let Plant { peer, .. } = &Plant::start(store, "").await;
    let topics = ["A", "A/B", "p:A", "p:A/B", "p:A/B/C", "p:A/q:B", "p:D/B", "q:A"];
    let cases = [
        ("Simple", "A", "A"),
        ("Simple", "\n p:A ", "p:A"),
        ("Concrete", "p:A/B", "p:A/B"),
        ("Concrete", "p:A/q:B", "p:A/q:B"),
        ("Full", "*", "A p:A q:A"),
        ("Full", "p:*", "p:A"),
        ("Full", "p:A/*", "p:A/B p:A/q:B"),
        ("Full", "p:*/B", "p:A/B p:D/B"),
        ("Full", "p://B", "p:A/B p:D/B"),
        ("Full", "p:A//.", "p:A p:A/B p:A/B/C p:A/q:B"),
        ("Full", "p:A//*", "p:A/B p:A/B/C p:A/q:B"),
        ("Full", "p:A//C|q:A", "p:A/B/C q:A"),
        ("Full", "A|A/B", "A A/B"),
    ];
    let mut subscribed = Vec::new();
    for (dialect, expression, _) in cases {
        subscribed.push(peer.collect("/c", &filter(&topic_filter(dialect, expression))).await);
    }
    // Twice, so that anything unwanted of the first round would come before the end of the second.
    let round: String = topics.map(|topic| notification(topic, &format!("<m>{topic}</m>"))).concat();
    peer.wsn(&producer("/c"), "Notify", &round.repeat(2)).await.expect(202);
    for ((_, expression, expected), pull_point) in cases.into_iter().zip(subscribed) {
        let expected = expected.split(' ').collect::<Vec<_>>().repeat(2);
        assert_eq!(peer.pull(&pull_point, expected.len()).await, expected, "{expression}");
    }
}

fn xpath(element: &str, expression: &str) -> String {
    format!(
        r#"<w:{element} Dialect="http://www.w3.org/TR/1999/REC-xpath-19991116">{expression}</w:{element}>"#
    )
}

async fn every_filter_must_hold_and_an_xpath_starts_at_the_payload(store: Store) {
    let Plant { peer, .. } = &Plant::start(store, "").await;
    let filters = [
        topic_filter("Full", "A/*"),
        topic_filter("Full", "*/B"),
        xpath("MessageContent", "p:n > 5"),
        xpath("MessageContent", "/m[@ok]"),
    ];
    let pull_point = peer.collect("/c", &filter(&filters.concat())).await;
    for (topic, attribute, number) in [
        ("A/C", "ok", 6),
        ("C/B", "ok", 7),
        ("A/B", "ok", 5),
        ("A/B", "no", 8),
        ("", "ok", 9),
        ("A/B", "ok", 10),
    ] {
        peer.notify(&producer("/c"), topic, &format!("<m {attribute}=''><p:n>{number}</p:n></m>")).await;
    }
    assert_eq!(peer.pull(&pull_point, 1).await, ["10"]);
}

async fn producer_properties_are_tested_as_each_message_is_delivered(store: Store) {
    let plant = Plant::start(store, "admin = 'root:toor'").await;
    let peer = &plant.peer;
    let pull_point = peer
        .collect(
            "/c",
            &filter(&xpath("ProducerProperties", "w:TopicExpression = 'Live' and w:FixedTopicSet = 'false'")),
        )
        .await;
    peer.notify(&producer("/c"), "T", "<m>early</m>").await;
    super::pull_points::until_all_is_pushed(&plant).await;
    peer.declare("/c", "Live").await;
    peer.notify(&producer("/c"), "T", "<m>late</m>").await;
    assert_eq!(peer.pull(&pull_point, 1).await, ["late"]);
}

async fn a_bad_subscribe_gets_the_fault_that_names_its_mistake(store: Store) {
    let Plant { rest, peer, .. } = &Plant::start(store, "").await;
    rest.create("/r", "Request", &[]).await;
    let consumer = peer.pull_point().await;
    let policy = |children| format!("<w:SubscriptionPolicy>{children}</w:SubscriptionPolicy>");
    let until = |time| format!("<w:InitialTerminationTime>{time}</w:InitialTerminationTime>");
    let cases = [
        (filter("<p:Sampled/>"), "InvalidFilterFault"),
        (filter(&topic_filter("Other", "A")), "TopicExpressionDialectUnknownFault"),
        (filter(&topic_filter("Simple", "A/B")), "InvalidTopicExpressionFault"),
        (filter(&topic_filter("Concrete", "A/*")), "InvalidTopicExpressionFault"),
        (filter(&topic_filter("Full", "undeclared:A")), "InvalidTopicExpressionFault"),
        (filter(&topic_filter("Full", "")), "InvalidTopicExpressionFault"),
        (filter(&topic_filter("Concrete", &["A"; 65].join("/"))), "TopicNotSupportedFault"),
        (filter(&topic_filter("Full", &["*"; 1001].join("|"))), NOT_CREATED),
        (filter(&topic_filter("Simple", "A").repeat(65)), NOT_CREATED),
        (filter(&xpath("MessageContent", "a[")), "InvalidMessageContentExpressionFault"),
        (
            filter("<w:MessageContent Dialect='urn:other'>a</w:MessageContent>"),
            "InvalidMessageContentExpressionFault",
        ),
        (filter(&xpath("ProducerProperties", "undeclared:a")), "InvalidProducerPropertiesExpressionFault"),
        (policy("<p:Rate/>"), "UnrecognizedPolicyRequestFault"),
        (policy("<w:UseRaw/>"), "UnsupportedPolicyRequestFault"),
        (until("2001-01-01T00:00:00Z"), "UnacceptableInitialTerminationTimeFault"),
        (until("-PT1S"), "UnacceptableInitialTerminationTimeFault"),
    ];
    for version in Binding::SOAP {
        let peer = peer.speaking(version);
        for (more, fault) in &cases {
            let reply = peer.try_subscribe("/c", &consumer, more).await;
            assert_fault(&reply.expect(if version == Binding::Soap12 { 400 } else { 500 }), fault);
        }
        assert!(
            peer.try_subscribe("/c", &consumer, &cases[0].0)
                .await
                .element("UnknownFilter")
                .unwrap()
                .ends_with(":Sampled")
        );
        for uri in ["/missing", "/r"] {
            assert_fault(&peer.try_subscribe(uri, &consumer, "").await, UNKNOWN);
        }
    }
    for address in ["", "no address", "urn:isbm:pull-point"] {
        assert_fault(&peer.try_subscribe("/c", address, "").await, NOT_CREATED);
    }
}

async fn the_current_message_is_the_last_on_exactly_one_topic(store: Store) {
    let Plant { peer, .. } = &Plant::start(store, "").await;
    for (topic, payload) in [("p:A/B", "<m>1</m>"), ("p:A/B", "<m>2</m>"), ("p:A", "<p:m>3</p:m>")] {
        peer.notify(&producer("/c"), topic, payload).await;
    }
    let current = async |uri, dialect: &str, topic: &str| {
        peer.wsn(
            &producer(uri),
            "GetCurrentMessage",
            &format!("<w:Topic Dialect='{DIALECTS}{dialect}'>{topic}</w:Topic>"),
        )
        .await
    };
    for dialect in ["Concrete", "Full"] {
        assert_eq!(current("/c", dialect, "p:A/B").await.element("m").unwrap(), "2");
    }
    // Only an element without a namespace needs the wrapper to be valid here.
    assert_eq!(current("/c", "Concrete", "p:A/B").await.element("MessageContent").unwrap(), "2");
    let qualified = current("/c", "Simple", "p:A").await;
    assert_eq!((qualified.element("m").unwrap(), qualified.element("MessageContent")), ("3".into(), None));
    for (uri, dialect, topic, fault) in [
        ("/c", "Concrete", "A/B", "NoCurrentMessageOnTopicFault"),
        ("/c", "Full", "p:A/*", "MultipleTopicsSpecifiedFault"),
        ("/c", "Full", "p:A|p:A/B", "MultipleTopicsSpecifiedFault"),
        ("/c", "Simple", "p:A/B", "InvalidTopicExpressionFault"),
        ("/c", "Other", "p:A", "TopicExpressionDialectUnknownFault"),
        ("/c", "Simple", &"A".repeat(1025), "TopicNotSupportedFault"),
        ("/missing", "Simple", "p:A", UNKNOWN),
    ] {
        assert_fault(&current(uri, dialect, topic).await, fault);
    }
}

async fn a_topic_is_the_same_for_isbm_and_is_left_out_where_no_path_spells_it(store: Store) {
    let (Plant { rest, peer, .. }, consumer) = (&Plant::start(store, "").await, Listener::start().await);
    let reader = rest
        .rest("POST", "/channels/%2Fc/subscription-sessions", r#"{"topics": ["{urn:p}A/B", "Plain"]}"#)
        .await
        .json();
    let reader = reader["sessionId"].as_str().unwrap();
    peer.subscribe("/c", &consumer.url, "").await;

    // A bad message keeps the good one before it from being posted.
    let good_and_bad = notification("Plain", "<m/>") + &notification("no path", "<m/>");
    assert_fault(&peer.wsn(&producer("/c"), "Notify", &good_and_bad).await, "InvalidTopicExpressionFault");
    let foreign = "<w:NotificationMessage><w:Topic Dialect='urn:vendor'> p:A/B </w:Topic><w:Message><m/></w:Message></w:NotificationMessage>";
    let defaulted = format!(
        "<NotificationMessage xmlns='{WSNT}'><Topic>Plain</Topic><Message><m xmlns=''/></Message></NotificationMessage>"
    );
    peer.wsn(&producer("/c"), "Notify", &format!("{foreign}{defaulted}")).await.expect(202);
    let poster = rest.open(Kind::Publication, "/c").await;
    let post = r#"{"messageContent": {"content": {}}, "topics": ["Work Orders"]}"#;
    rest.rest("POST", &format!("/sessions/{poster}/publications"), post).await.ok();

    for topic in ["{urn:p}A/B", "Plain"] {
        assert_eq!(rest.take(Binding::Rest, reader).await.json()["topics"][0], topic);
    }
    let first = pushed(&consumer).await;
    let document = roxmltree::Document::parse(&first).unwrap();
    let topic = document.descendants().find(|node| node.has_tag_name((WSNT, "Topic"))).unwrap();
    let (prefix, path) = topic.text().unwrap().split_once(':').unwrap();
    assert_eq!((topic.lookup_namespace_uri(Some(prefix)), path), (Some("urn:p"), "A/B"));
    assert_eq!(texts_of(&pushed(&consumer).await, "Topic"), ["Plain"]);
    assert!(texts_of(&pushed(&consumer).await, "Topic").is_empty());
}

async fn a_producer_gives_its_properties(store: Store) {
    let Plant { peer, .. } = &Plant::start(store, "").await;
    for topic in ["Plain", "{urn:p}A/B", "{urn:p}A/{http://q/}C", "no path"] {
        peer.declare("/c", topic).await;
    }
    let get = async |name: &str| peer.wsn(&producer("/c"), "GetResourceProperty", name).await;
    let values = async |name: &str| texts_of(&get(&format!("w:{name}")).await.ok().text, name);
    assert_eq!(values("FixedTopicSet").await, ["false"]);
    assert_eq!(values("TopicExpression").await, ["Plain", "tns:A/B", "tns:A/tns2:C"]);
    assert_eq!(
        values("TopicExpressionDialect").await,
        ["Simple", "Concrete", "Full"].map(|name| format!("{DIALECTS}{name}"))
    );
    assert_fault(&get("w:CreationTime").await, "InvalidResourcePropertyQNameFault");

    let set = peer.wsn(&producer("/c"), "GetResourceProperty", "t:TopicSet").await.ok().text;
    let document = roxmltree::Document::parse(&set).unwrap();
    let root = document.descendants().find(|node| node.has_tag_name(("urn:p", "A"))).unwrap();
    let tree = root.descendants().map(|node| {
        (node.tag_name().namespace().unwrap_or_default(), node.tag_name().name(), node.attributes().len())
    });
    assert_eq!(tree.collect::<Vec<_>>(), [("urn:p", "A", 0), ("http://q/", "C", 1), ("", "B", 1)]);
}
