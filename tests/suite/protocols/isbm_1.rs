//! What ws-ISBM 1.0 and its RC6 do otherwise than ISBM 2.

use super::plant::{Plant, Store};
use super::wire::Revision::{Rc6, V1};
use super::wire::*;
use crate::rig::{Binding, Kind, Listener, Operation};

on_every_store!(
    a_channel_made_through_rc6_retains_for_late_readers_even_after_its_poster_closes,
    rc6_callers_alone_must_declare_topics_and_lose_their_sessions_with_them,
    rc6_responses_have_channels_that_no_other_protocol_sees,
    an_xpath_must_select_anything_in_1_0_and_one_node_in_rc6,
    a_listener_is_called_in_the_revision_and_version_that_named_it,
);

async fn create(
    peer: &Peer,
    revision: Revision,
    uri: &str,
    channel_type: &str,
    tokens: &str,
) -> crate::rig::Reply {
    peer.isbm(
        revision,
        "CreateChannel",
        &[&field("ChannelURI", uri), &field("ChannelType", channel_type), tokens],
    )
    .await
}

async fn a_channel_made_through_rc6_retains_for_late_readers_even_after_its_poster_closes(store: Store) {
    // The administrator's exception must not take it out of RC6's rules.
    let Plant { peer, .. } = &Plant::start(store, "admin = 'root:toor'\nchannel_creation = false").await;
    for _ in 0..2 {
        create(&peer.login("root", "toor"), Rc6, "/old", "Publication", "").await.ok();
    }
    assert_fault(
        &create(&peer.login("root", "toor"), Rc6, "/old", "Request", "").await,
        "DuplicateChannelURIFault",
    );
    peer.declare("/old", "T").await;
    let poster = peer.open(Rc6, "Publication", "/old", "").await;
    let first =
        peer.post_xml(Rc6, "PostPublication", &poster, "<m>1</m>").await.element("MessageID").unwrap();
    peer.isbm(
        Rc6,
        "PostPublication",
        &[
            &poster,
            "<o:MessageContent><m>negative is zero</m></o:MessageContent>",
            &Rc6.topic("T"),
            &field("Expiry", "-PT1S"),
        ],
    )
    .await
    .ok();
    peer.isbm(Rc6, "ClosePublicationSession", &[&poster]).await.ok();
    peer.notify(&producer("/old"), "T", "<m>2</m>").await;
    let reader = peer.open(Rc6, "Subscription", "/old", &Rc6.topic("T")).await;
    for (last, next) in [(&*first, "2"), ("", "1"), ("unknown", "1")] {
        assert_eq!(
            peer.isbm(Rc6, "ReadPublication", &[&reader, &field("LastMessageID", last)])
                .await
                .element("m")
                .unwrap(),
            next
        );
    }
}

async fn rc6_callers_alone_must_declare_topics_and_lose_their_sessions_with_them(store: Store) {
    let Plant { peer, .. } = &Plant::start(store, "").await;
    let (old, newer) =
        (peer.open(Rc6, "Publication", "/c", "").await, peer.open(V1, "Publication", "/c", "").await);
    assert_fault(&peer.post_xml(Rc6, "PostPublication", &old, "<m/>").await, "InvalidTopicFault");
    peer.post_xml(V1, "PostPublication", &newer, "<m/>").await.ok();
    peer.declare("/c", "T").await;
    let (old, newer) = (
        peer.open(Rc6, "Subscription", "/c", &Rc6.topic("T")).await,
        peer.open(V1, "Subscription", "/c", &V1.topic("T")).await,
    );
    peer.isbm(Rc6, "DeleteTopic", &[&field("ChannelURI", "/c"), &Rc6.topic("T")]).await.ok();
    assert_fault(&peer.isbm(Rc6, "ReadPublication", &[&old]).await, "InvalidSessionFault");
    peer.isbm(V1, "ReadPublication", &[&newer]).await.ok();
}

async fn rc6_responses_have_channels_that_no_other_protocol_sees(store: Store) {
    let Plant { rest, peer, .. } = &Plant::start(store, "").await;
    create(peer, Rc6, "/answers", "Response", "").await.ok();
    assert_eq!(texts_of(&peer.isbm(Rc6, "GetChannels", &[]).await.text, "ChannelURI"), ["/answers", "/c"]);
    assert_eq!(texts_of(&peer.isbm(V1, "GetChannels", &[]).await.text, "ChannelURI"), ["/c"]);
    rest.call(Binding::Rest, &Operation::get_channel("/answers")).await.expect(404);

    let (reader, poster) = (
        peer.open(Rc6, "ReadResponse", "/answers", "").await,
        peer.open(Rc6, "PostResponse", "/answers", "").await,
    );
    for request in ["a", "b"] {
        peer.isbm(
            Rc6,
            "PostResponse",
            &[
                &poster,
                &field("RequestMessageID", request),
                &format!("<o:MessageContent><m>{request}</m></o:MessageContent>"),
            ],
        )
        .await
        .ok();
    }
    let read = async |request| {
        peer.isbm(Rc6, "ReadResponse", &[&reader, &field("RequestMessageID", request)])
            .await
            .ok()
            .element("m")
    };
    assert_eq!(read("b").await.unwrap(), "b");
    peer.isbm(Rc6, "RemoveResponse", &[&reader]).await.ok();
    assert_eq!((read("b").await, read("a").await), (None, Some("a".into())));
}

async fn an_xpath_must_select_anything_in_1_0_and_one_node_in_rc6(store: Store) {
    let Plant { rest, peer, .. } = &Plant::start(store, "").await;
    peer.declare("/c", "T").await;
    let bound = format!(
        "<o:XPathNamespace>{}{}</o:XPathNamespace>",
        field("NamespacePrefix", "x"),
        field("NamespaceName", "urn:k")
    );
    let mut readers = Vec::new();
    for revision in Revision::ALL {
        readers.push(
            peer.open(
                revision,
                "Subscription",
                "/c",
                &(revision.topic("T") + &field("XPathExpression", "//x:n") + &bound),
            )
            .await,
        );
        let unbound = [&*field("ChannelURI", "/c"), &revision.topic("T"), &field("XPathExpression", "//x:n")];
        peer.isbm(revision, "OpenSubscriptionSession", &unbound).await.refused_for("XPath");
    }
    rest.publish(&rest.open(Kind::Publication, "/c").await, "not XML").await;
    for payload in ["<m>none<n/></m>", "<m xmlns='urn:k'>two<n/><n/></m>", "<m xmlns='urn:k'>one<n/></m>"] {
        peer.notify(&producer("/c"), "T", payload).await;
    }
    for (revision, reader) in Revision::ALL.into_iter().zip(readers) {
        assert_eq!(
            peer.isbm(revision, "ReadPublication", &[&reader]).await.element("m").unwrap(),
            revision.pick("two", "one")
        );
    }
}

async fn a_listener_is_called_in_the_revision_and_version_that_named_it(store: Store) {
    let Plant { rest, peer, .. } = &Plant::start(store, "").await;
    peer.declare("/c", "T").await;
    let poster = rest.open(Kind::Publication, "/c").await;
    for (revision, version) in
        Revision::ALL.into_iter().flat_map(|revision| Binding::SOAP.map(|version| (revision, version)))
    {
        let listener = Listener::start().await;
        let more = revision.topic("T") + &field(revision.pick("ListenerURL", "ListenerURI"), &listener.url);
        let session = peer.speaking(version).open(revision, "Subscription", "/c", &more).await;
        let message = rest.publish(&poster, "1").await;
        let body = listener.next().await.body.clone();
        assert!(body.contains(revision.namespace()) && is_in(version, &body), "{body}");
        assert_eq!(texts_of(&body, "MessageID"), [message]);
        assert_eq!(texts_of(&body, revision.pick("Topic", "TopicName")), ["T"]);
        peer.isbm(revision, "CloseSubscriptionSession", &[&session]).await.ok();
    }
}

#[tokio::test]
async fn an_rc6_token_must_be_embedded_and_is_never_dropped() {
    let Plant { rest, peer, .. } = &Plant::start(Store::Memory, "").await;
    let embedded = format!("<wsse:Embedded>{}</wsse:Embedded>", username_token("erp", "one"));
    let pointer = "<wsse:Reference URI='#token'/>";
    for children in [
        "",
        pointer,
        "<wsse:Embedded/>",
        "<wsse:Embedded><Ticket/></wsse:Embedded>",
        &format!("{embedded}{pointer}"),
    ] {
        create(peer, Rc6, "/s", "Publication", &token_reference(children)).await.refused_for("SecurityToken");
    }
    create(peer, Rc6, "/s", "Publication", &token_reference(&embedded)).await.ok();
    rest.call(Binding::Rest, &Operation::get_channel("/s")).await.expect(404);
    rest.login("erp", "one").call(Binding::Rest, &Operation::get_channel("/s")).await.ok();

    let v1_token = format!("<o:SecurityToken>{}</o:SecurityToken>", username_token("erp", "one"));
    for (revision, token) in [(V1, v1_token), (Rc6, token_reference(&embedded))] {
        assert_fault(
            &peer.isbm(revision, "AddSecurityTokens", &[&field("ChannelURI", "/c"), &token]).await,
            "ChannelFault",
        );
    }
}
