//! The habits of RC6's clients: how they show tokens, and what they give as a listener.

use super::wire::Revision::Rc6;
use super::wire::{Peer, field, token_reference, username_token};
use crate::rig::{Binding, Operation, start};

#[tokio::test]
async fn every_token_of_a_header_counts_and_so_does_one_in_a_reference() {
    let (_server, stranger) = start("").await;
    for name in ["first", "second", "embedded", "other"] {
        stranger.create(&format!("/{name}"), "Publication", &[(name, "pw")]).await;
    }
    let token = |name| username_token(name, "pw");
    let embedded = format!(
        "<wsse:SecurityTokenReference><wsse:Embedded>{}</wsse:Embedded></wsse:SecurityTokenReference>",
        token("embedded")
    );
    for (header, seen) in [
        (token("first") + &token("second") + &embedded, [true, true, true, false]),
        (embedded.clone(), [false, false, true, false]),
        (token("nobody").repeat(32) + &token("first"), [false; 4]),
    ] {
        let list =
            stranger.security(&header).call(Binding::Soap11, &Operation::get_channels()).await.ok().text;
        assert_eq!(["/first", "/second", "/embedded", "/other"].map(|uri| list.contains(uri)), seen);
    }
}

#[tokio::test]
async fn a_listener_that_is_no_url_is_left_out_but_a_forbidden_address_is_refused() {
    let (server, caller) = start("callbacks.deny = ['127.0.0.2']").await;
    let peer = Peer::new(server.url());
    caller.create("/c", "Publication", &[]).await;
    peer.declare("/c", "T").await;
    for (listener, status) in [("urn:mes:listener", 200), ("queue one", 200), ("http://127.0.0.2/", 400)] {
        let children = [field("ChannelURI", "/c"), Rc6.topic("T"), field("ListenerURI", listener)];
        peer.isbm(Rc6, "OpenSubscriptionSession", &children.each_ref().map(String::as_str))
            .await
            .expect(status);
    }
}

#[tokio::test]
async fn an_open_channel_can_be_secured_only_where_discovery_says_so() {
    for is_on in [false, true] {
        let (server, caller) = start(&format!("secure_open_channels = {is_on}")).await;
        let supported = server.client().supported_operations().await.unwrap();
        assert_eq!(supported.open_channel_securing, is_on);
        caller.create("/c", "Publication", &[]).await;
        let token =
            token_reference(&format!("<wsse:Embedded>{}</wsse:Embedded>", username_token("erp", "pw")));
        let reply = Peer::new(server.url())
            .isbm(Rc6, "AddSecurityTokens", &[&field("ChannelURI", "/c"), &token])
            .await;
        assert_eq!(
            (reply.status == 200, server.client().channel("/c").await.is_err()),
            (is_on, is_on),
            "{}",
            reply.text
        );
    }
}
