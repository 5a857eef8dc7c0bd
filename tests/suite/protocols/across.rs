//! Every protocol shares the one bus, and its guards.

use serde_json::json;

use super::plant::{Plant, Store};
use super::wire::*;
use crate::rig::{Binding, Kind, Listener, Operation, Reply, escape, eventually};

on_every_store!(
    a_publication_posted_through_each_protocol_is_read_through_every_other,
    content_that_is_not_xml_travels_wrapped_and_comes_back_as_it_was,
    requests_and_responses_cross_between_revisions,
    every_protocol_needs_the_channels_token_and_loses_access_with_it,
);

#[derive(Clone, Copy, Debug)]
enum Protocol {
    Isbm2(Binding),
    Isbm1(Revision),
    Wsn,
}

const PROTOCOLS: [Protocol; 6] = [
    Protocol::Isbm2(Binding::Rest),
    Protocol::Isbm2(Binding::Soap11),
    Protocol::Isbm2(Binding::Soap12),
    Protocol::Isbm1(Revision::V1),
    Protocol::Isbm1(Revision::Rc6),
    Protocol::Wsn,
];

/// All but the root's start tag, which gains the namespaces that were in scope.
fn inside(number: usize) -> String {
    format!("<!-- {number} --><k:Qty  unit='kg'>1.0 &amp; <![CDATA[<{number}>]]></k:Qty>\n<Öl/></Order>")
}

async fn post(plant: &Plant, protocol: Protocol, payload: &str) {
    match protocol {
        Protocol::Isbm2(Binding::Rest) => {
            post_rest(plant, json!({ "mediaType": "application/xml", "content": payload })).await
        }
        Protocol::Isbm2(binding) => {
            let session = plant.rest.open(Kind::Publication, "/c").await;
            let children = format!(
                r#"<i:SessionID>{session}</i:SessionID><i:MessageContent xsi:type="i:XMLContent">{payload}</i:MessageContent><i:Topic>T</i:Topic>"#
            );
            plant.rest.soap(binding, "ProviderPublication", "PostPublication", &children).await.ok();
        }
        Protocol::Isbm1(revision) => {
            let session = plant.peer.open(revision, "Publication", "/c", "").await;
            plant.peer.post_xml(revision, "PostPublication", &session, payload).await.ok();
        }
        Protocol::Wsn => plant.peer.notify(&producer("/c"), "T", payload).await,
    }
}

async fn post_rest(plant: &Plant, content: serde_json::Value) {
    let session = plant.rest.open(Kind::Publication, "/c").await;
    plant
        .rest
        .rest(
            "POST",
            &format!("/sessions/{session}/publications"),
            json!({ "messageContent": content, "topics": ["T"] }),
        )
        .await
        .ok();
}

/// A subscription to the topic `T` of `/c`.
struct Reader {
    protocol: Protocol,
    session: String,
    last: String,
}

impl Reader {
    async fn open(plant: &Plant, protocol: Protocol) -> Self {
        plant.peer.declare("/c", "T").await;
        let session = match protocol {
            Protocol::Isbm2(binding) => {
                plant.rest.id(binding, Operation::open(Kind::Subscription, "/c")).await
            }
            Protocol::Isbm1(revision) => {
                plant.peer.open(revision, "Subscription", "/c", &revision.topic("T")).await
            }
            Protocol::Wsn => plant.peer.collect("/c", &filter(&topic_filter("Simple", "T"))).await,
        };
        Self { protocol, session, last: String::new() }
    }

    /// The reply that holds the next message, or for REST the message itself.
    async fn next(&mut self, plant: &Plant) -> String {
        let (peer, session) = (&plant.peer, &*self.session);
        match self.protocol {
            Protocol::Isbm2(Binding::Rest) => {
                plant.rest.take(Binding::Rest, session).await.json()["messageContent"]["content"]
                    .as_str()
                    .unwrap()
                    .into()
            }
            Protocol::Isbm2(binding) => plant.rest.take(binding, session).await.text,
            Protocol::Isbm1(revision) => {
                let reply = peer.isbm(revision, "ReadPublication", &[session, &self.last]).await.ok();
                match revision {
                    Revision::V1 => drop(peer.isbm(revision, "RemovePublication", &[session]).await.ok()),
                    Revision::Rc6 => self.last = field("LastMessageID", &reply.element("MessageID").unwrap()),
                }
                reply.text
            }
            Protocol::Wsn => {
                let mut text = String::new();
                eventually("the pull point gets it", async || {
                    text = peer
                        .wsn(session, "GetMessages", "<w:MaximumNumber>1</w:MaximumNumber>")
                        .await
                        .ok()
                        .text;
                    text.contains("NotificationMessage")
                })
                .await;
                text
            }
        }
    }
}

async fn a_publication_posted_through_each_protocol_is_read_through_every_other(store: Store) {
    let (plant, consumer) = (Plant::start(store, "").await, Listener::start().await);
    let mut readers = Vec::new();
    for protocol in PROTOCOLS {
        readers.push(Reader::open(&plant, protocol).await);
    }
    plant.peer.subscribe("/c", &consumer.url, "").await;
    for (number, poster) in PROTOCOLS.into_iter().enumerate() {
        post(&plant, poster, &format!(r#"<Order xmlns:k="urn:k">{}"#, inside(number))).await;
    }
    for (number, poster) in PROTOCOLS.into_iter().enumerate() {
        let mut copies = vec![(Protocol::Wsn, pushed(&consumer).await)];
        for reader in &mut readers {
            copies.push((reader.protocol, reader.next(&plant).await));
        }
        for (reader, text) in copies {
            assert!(text.contains(&inside(number)), "{poster:?} to {reader:?}: {text}");
            let document = roxmltree::Document::parse(&text).unwrap();
            let order = document.descendants().find(|node| node.tag_name().name() == "Order").unwrap();
            assert_eq!(order.tag_name().namespace().unwrap_or_default(), "", "{poster:?} to {reader:?}");
            assert!(order.first_element_child().unwrap().has_tag_name(("urn:k", "Qty")));
        }
    }
}

async fn content_that_is_not_xml_travels_wrapped_and_comes_back_as_it_was(store: Store) {
    let contents = [
        json!({ "content": { "a": "<&>" } }),
        json!({ "mediaType": "text/csv", "content": " a,b\r\n" }),
        json!({ "mediaType": "application/xml", "content": "<open>" }),
        json!({ "mediaType": "image/png", "contentEncoding": "base64", "content": "AAH/" }),
    ];
    for protocol in &PROTOCOLS[3..] {
        let plant = Plant::start(store, "").await;
        let mut reader = Reader::open(&plant, *protocol).await;
        let modern = plant.rest.open(Kind::Subscription, "/c").await;
        for content in &contents {
            post_rest(&plant, content.clone()).await;
            let text = reader.next(&plant).await;
            let document = roxmltree::Document::parse(&text).unwrap();
            let wrapper = document
                .descendants()
                .find(|node| node.has_tag_name(("http://www.openoandm.org/isbm/", "MessageContent")))
                .unwrap();
            post(&plant, *protocol, &text[wrapper.range()]).await;
            reader.next(&plant).await;
            for _ in 0..2 {
                assert_eq!(
                    plant.rest.take(Binding::Rest, &modern).await.json()["messageContent"],
                    *content,
                    "{protocol:?}"
                );
            }
        }
    }
}

async fn requests_and_responses_cross_between_revisions(store: Store) {
    let Plant { rest, peer, .. } = &Plant::start(store, "").await;
    rest.create("/r", "Request", &[]).await;
    peer.declare("/r", "T").await;
    let modern = rest.open(Kind::ProviderRequest, "/r").await;
    let v1 = peer.open(Revision::V1, "ProviderRequest", "/r", &Revision::V1.topic("T")).await;
    let rc6 = peer.open(Revision::Rc6, "ReadRequest", "/r", &Revision::Rc6.topic("T")).await;
    let everyone_reads = async |request: &str| {
        assert_eq!(
            rest.id(Binding::Rest, Operation::read(Kind::ProviderRequest, &modern, "")).await,
            request
        );
        rest.call(Binding::Rest, &Operation::remove(Kind::ProviderRequest, &modern, "")).await.ok();
        for (revision, session) in [(Revision::V1, &v1), (Revision::Rc6, &rc6)] {
            assert_eq!(
                peer.isbm(revision, "ReadRequest", &[session]).await.element("MessageID").unwrap(),
                request
            );
            peer.isbm(revision, "RemoveRequest", &[session]).await.ok();
        }
    };

    let asker = rest.open(Kind::ConsumerRequest, "/r").await;
    let request = rest.id(Binding::Rest, Operation::post(Kind::ConsumerRequest, &asker, "", "?")).await;
    everyone_reads(&request).await;
    peer.isbm(
        Revision::V1,
        "PostResponse",
        &[&v1, &field("RequestMessageID", &request), "<o:MessageContent><Yes/></o:MessageContent>"],
    )
    .await
    .ok();
    assert!(
        rest.call(Binding::Rest, &Operation::read(Kind::ConsumerRequest, &asker, &request))
            .await
            .text
            .contains("<Yes")
    );

    let asker = peer.open(Revision::V1, "ConsumerRequest", "/r", "").await;
    let request =
        peer.post_xml(Revision::V1, "PostRequest", &asker, "<Ask/>").await.element("MessageID").unwrap();
    everyone_reads(&request).await;
    rest.id(Binding::Rest, Operation::post(Kind::ProviderRequest, &modern, &request, "yes")).await;
    assert_eq!(
        peer.isbm(Revision::V1, "ReadResponse", &[&asker, &field("RequestMessageID", &request)])
            .await
            .element("Content")
            .unwrap(),
        "yes"
    );

    let asker = peer.open(Revision::Rc6, "PostRequest", "/r", "").await;
    everyone_reads(
        &peer.post_xml(Revision::Rc6, "PostRequest", &asker, "<Ask/>").await.element("MessageID").unwrap(),
    )
    .await;
}

const UNKNOWN: &str = "ResourceUnknownFault";

async fn every_protocol_needs_the_channels_token_and_loses_access_with_it(store: Store) {
    let (Plant { rest, peer, .. }, consumer) = (&Plant::start(store, "").await, Listener::start().await);
    rest.create("/s", "Publication", &[("erp", "one"), ("mes", "two")]).await;
    let (owner, mut sessions) = (peer.digest("erp", "one", 0), Vec::new());
    owner.declare("/s", "T").await;
    for revision in Revision::ALL {
        sessions.push((revision, owner.open(revision, "Subscription", "/s", &revision.topic("T")).await));
        owner.isbm(revision, "ReadPublication", &[&sessions.last().unwrap().1]).await.ok();
    }
    let subscription = owner.subscribe("/s", &consumer.url, "").await;
    owner.notify(&producer("/s"), "T", "<m>1</m>").await;
    assert_eq!(texts_of(&pushed(&consumer).await, "m"), ["1"]);
    rest.login("mes", "two")
        .call(Binding::Rest, &Operation::remove_tokens("/s", &[("erp", "one")]))
        .await
        .ok();

    for stranger in [peer.clone(), peer.login("erp", "one")] {
        for (revision, session) in &sessions {
            let open = async |uri| {
                stranger.isbm(*revision, "OpenPublicationSession", &[&field("ChannelURI", uri)]).await
            };
            assert_fault(&open("/s").await, "ChannelFault");
            assert_eq!(open("/s").await.text, open("/missing").await.text);
            assert_fault(
                &stranger.isbm(*revision, "ReadPublication", &[session]).await,
                revision.pick("SessionFault", "InvalidSessionFault"),
            );
            assert_eq!(
                texts_of(&stranger.isbm(*revision, "GetChannels", &[]).await.text, "ChannelURI"),
                ["/c"]
            );
        }
        assert_fault(&stranger.try_subscribe("/s", &consumer.url, "").await, UNKNOWN);
        for (address, operation, children) in [
            (&producer("/s"), "Notify", &*notification("T", "<m/>")),
            (&producer("/s"), "GetCurrentMessage", "<w:Topic>T</w:Topic>"),
            (&producer("/s"), "GetResourceProperty", "w:FixedTopicSet"),
            (&subscription, "GetResourceProperty", "w:ConsumerReference"),
            (&subscription, "Renew", "<w:TerminationTime>P1D</w:TerminationTime>"),
            (&subscription, "PauseSubscription", ""),
            (&subscription, "ResumeSubscription", ""),
            (&subscription, "Unsubscribe", ""),
        ] {
            assert_fault(&stranger.wsn(address, operation, children).await, UNKNOWN);
        }
    }
}

#[tokio::test]
async fn roles_hold_on_every_protocol() {
    let identity = |name: &str, role: &str| {
        format!(
            "[[identity]]\nname = '{name}'\nusername = '{name}'\npassword = 'pw'\nroles = {{ {role} = ['/c'] }}\n"
        )
    };
    let config = identity("writer", "publish")
        + &identity("reader", "subscribe")
        + &identity("manager", "manage-channels");
    let Plant { peer, .. } = &Plant::start(Store::Memory, &config).await;
    let [writer, reader, manager] = ["writer", "reader", "manager"].map(|name| peer.digest(name, "pw", 0));
    let channel = field("ChannelURI", "/c");
    assert_fault(
        &writer.isbm(Revision::Rc6, "CreateTopic", &[&channel, &field("TopicName", "T")]).await,
        "ChannelFault",
    );
    manager.declare("/c", "T").await;
    for revision in Revision::ALL {
        writer.open(revision, "Publication", "/c", "").await;
        reader.open(revision, "Subscription", "/c", &revision.topic("T")).await;
        assert_fault(&reader.isbm(revision, "OpenPublicationSession", &[&channel]).await, "ChannelFault");
        assert_fault(
            &writer.isbm(revision, "OpenSubscriptionSession", &[&channel, &revision.topic("T")]).await,
            "ChannelFault",
        );
        peer.isbm(revision, "GetChannels", &[]).await.expect(401);
        writer
            .isbm(revision, "CreateChannel", &[&field("ChannelURI", "/c2"), &field("ChannelType", "Request")])
            .await
            .expect(403);
    }
    let pull_point = reader.collect("/c", "").await;
    writer.notify(&producer("/c"), "T", "<m>1</m>").await;
    assert_eq!(reader.pull(&pull_point, 1).await, ["1"]);
    assert_fault(&writer.wsn(&pull_point, "GetMessages", "").await, UNKNOWN);
    assert_fault(&reader.wsn(&producer("/c"), "Notify", &notification("T", "<m/>")).await, UNKNOWN);
    assert_fault(&writer.try_subscribe("/c", &pull_point, "").await, "SubscribeCreationFailedFault");
    let consumer = Listener::start().await;
    assert_fault(&writer.try_subscribe("/c", &consumer.url, "").await, UNKNOWN);
    assert_fault(&writer.wsn(&producer("/c"), "GetCurrentMessage", "<w:Topic>T</w:Topic>").await, UNKNOWN);
    for (refused, status) in [(&writer, 403), (peer, 401)] {
        assert_fault(
            &refused.wsn("/wsn/pull-points", "CreatePullPoint", "").await.expect(status),
            "UnableToCreatePullPointFault",
        );
    }
}

#[tokio::test]
async fn the_address_policy_holds_on_every_protocol() {
    let (Plant { peer, .. }, listener) =
        (&Plant::start(Store::Memory, "callbacks.deny = ['127.0.0.0/8']").await, Listener::start().await);
    peer.declare("/c", "T").await;
    for revision in Revision::ALL {
        let children = [
            &*field("ChannelURI", "/c"),
            &revision.topic("T"),
            &field(revision.pick("ListenerURL", "ListenerURI"), &listener.url),
        ];
        peer.isbm(revision, "OpenSubscriptionSession", &children).await.refused_for("callbacks.deny");
    }
    let reply = peer.try_subscribe("/c", &listener.url, "").await;
    assert_fault(&reply, "SubscribeCreationFailedFault");
    assert!(reply.reason().contains("callbacks.deny"));
    // Our own pull point is no call.
    let pull_point = peer.collect("/c", "").await;
    peer.notify(&producer("/c"), "", "<m>1</m>").await;
    assert_eq!(peer.pull(&pull_point, 1).await, ["1"]);
}

#[tokio::test]
async fn limits_hold_on_every_protocol() {
    let config = "http.body_bytes = 20000\nlimits = { queue_messages = 1, sessions = 3, nesting = 20, name_bytes = 64 }";
    let Plant { rest, peer, .. } = &Plant::start(Store::Memory, config).await;
    peer.declare("/c", "T").await;
    let reader = rest.open(Kind::Subscription, "/c").await;
    let sessions = [
        peer.open(Revision::V1, "Publication", "/c", "").await,
        peer.open(Revision::Rc6, "Publication", "/c", "").await,
    ];
    let post_each = async |payload: &str| -> [Reply; 3] {
        [
            peer.post_xml(Revision::V1, "PostPublication", &sessions[0], payload).await,
            peer.post_xml(Revision::Rc6, "PostPublication", &sessions[1], payload).await,
            peer.wsn(&producer("/c"), "Notify", &notification("T", payload)).await,
        ]
    };
    let refused = |replies: [Reply; 3], status, words: &str| {
        for reply in replies {
            assert!(reply.status == status && reply.reason().contains(words), "{reply:?}");
        }
    };
    refused(post_each(&format!("<m>{}</m>", escape(&"x".repeat(20_000)))).await, 413, "20000");
    refused(post_each(&("<m>".repeat(20) + &"</m>".repeat(20))).await, 400, "20");
    assert_fault(
        &peer.wsn(&producer("/c"), "Notify", &notification(&"T".repeat(65), "<m/>")).await,
        "TopicNotSupportedFault",
    );
    rest.call(Binding::Rest, &Operation::read(Kind::Subscription, &reader, "")).await.expect(404);
    peer.notify(&producer("/c"), "T", "<m/>").await;
    let full = post_each("<m/>").await;
    assert!(full.iter().all(|reply| reply.header("retry-after") == "1"));
    refused(full, 503, "queue_messages");

    let open =
        async |revision| peer.isbm(revision, "OpenPublicationSession", &[&field("ChannelURI", "/c")]).await;
    let consumer = Listener::start().await;
    let subscribe = peer.try_subscribe("/c", &consumer.url, "").await;
    assert_fault(&subscribe, "SubscribeCreationFailedFault");
    refused([open(Revision::V1).await, open(Revision::Rc6).await, subscribe], 503, "sessions");
    assert_fault(
        &peer.wsn("/wsn/pull-points", "CreatePullPoint", "").await.expect(503),
        "UnableToCreatePullPointFault",
    );
}
