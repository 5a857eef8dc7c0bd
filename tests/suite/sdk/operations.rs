//! The same application code on every binding.

use std::time::Duration;

use isbm_client::{ChannelType, Content, ErrorKind, FaultKind, Filter, Service, Token};
use isbm_server::{Config, Server};

use super::{CHANNEL, CURRENT_WAYS, WAYS, Way, fault, soon};
use crate::rig::PATIENCE;

#[tokio::test]
async fn channels_are_created_locked_listed_and_deleted() {
    for way in WAYS {
        let server = Server::start().await.unwrap();
        let (stranger, owner) = (
            way.to(server.url()).build().unwrap(),
            way.to(server.url()).password("ü", "a:b").build().unwrap(),
        );
        let (first, second) = (Token::password("ü", "a:b"), Token::password("b", "c"));
        for uri in [r"a\..\b", "100% ?#", "b"] {
            owner
                .create_channel(uri, ChannelType::Request)
                .description("<what for>")
                .token(first.clone())
                .await
                .unwrap();
        }
        owner.delete_channel(r"a\..\b").await.unwrap();
        let mut listed: Vec<_> =
            owner.channels().await.unwrap().iter().map(|channel| channel.uri.to_string()).collect();
        listed.sort();
        assert_eq!(listed, ["100% ?#", "b"], "{way:?}");
        assert_eq!(owner.channel("100% ?#").await.unwrap().description.as_deref(), Some("<what for>"));

        assert_eq!(fault(stranger.channel("b").await), FaultKind::Channel);
        assert_eq!(fault(owner.create_channel("b", ChannelType::Request).await), FaultKind::Channel);
        assert_eq!(
            fault(owner.create_channel("b", ChannelType::Publication).if_missing().await),
            FaultKind::Channel
        );
        owner.create_channel("b", ChannelType::Request).if_missing().await.unwrap();

        assert_eq!(fault(owner.remove_tokens("b", [second.clone()]).await), FaultKind::SecurityToken);
        owner.add_tokens("b", [second.clone()]).await.unwrap();
        owner.remove_tokens("b", [first.clone(), second]).await.unwrap();
        assert_eq!(stranger.channel("b").await.unwrap().channel_type, ChannelType::Request);
    }
}

#[tokio::test]
async fn content_is_read_as_it_was_posted_between_any_two_bindings() {
    let contents = [
        Content::json_text(r#"{"z": 1.0, "a": 123456789012345678901234567890}"#).unwrap(),
        Content::json(&[1, 2]).unwrap(),
        Content::text(" a\r\n\t<&> "),
        Content::text(""),
        Content::text("a;b").with_media_type("text/csv"),
        Content::bytes(vec![0, 159, 255]).with_media_type("image/png"),
        Content::bytes(Vec::new()),
    ];
    let (server, _) = Way::Rest.start(ChannelType::Publication).await;
    for (from, to) in WAYS.into_iter().flat_map(|from| WAYS.map(|to| (from, to))) {
        let subscription = to.to(server.url()).build().unwrap().subscribe(CHANNEL, ["B", "A"]).await.unwrap();
        let publisher = from.to(server.url()).build().unwrap().publisher(CHANNEL).await.unwrap();
        let pass = async |content: &Content| {
            let id = publisher.publish(["A", "C", "B"], content.clone()).await.unwrap();
            let read = subscription.read().await.unwrap().unwrap();
            read.ack().await.unwrap();
            assert!(read.id == id && read.topics == ["A", "B"], "{from:?} to {to:?}: {read:?}");
            read.into_message().content
        };
        for content in &contents {
            assert_eq!(&pass(content).await, content, "{from:?} to {to:?}");
        }
        // An envelope's namespace declarations are added to the root, and nothing else changes.
        let xml = pass(&Content::xml("<a b='1'><!-- c --><![CDATA[<]]>&amp;</a>")).await;
        assert!(xml.is_xml() && xml.as_str().unwrap().ends_with(" b='1'><!-- c --><![CDATA[<]]>&amp;</a>"));
        subscription.close().await.unwrap();
    }
}

#[tokio::test]
async fn a_stream_repeats_a_message_until_it_is_acknowledged_and_ends_with_its_session() {
    for way in WAYS {
        let (_server, client) = way.start(ChannelType::Publication).await;
        let saved = client.subscribe(CHANNEL, ["T"]).await.unwrap().id().to_string();
        let mut subscription = client.resume_subscription(saved.parse().unwrap());
        let publisher = client.publisher(CHANNEL).await.unwrap();
        // A wait that is given up loses nothing.
        assert!(tokio::time::timeout(Duration::from_millis(30), subscription.next()).await.is_err());
        let ids =
            [publisher.publish(["T"], "1").await.unwrap(), publisher.publish(["T"], "2").await.unwrap()];
        drop(publisher);

        let first = soon(subscription.next()).await.unwrap().unwrap();
        let again = soon(subscription.next()).await.unwrap().unwrap();
        let other_handle = client.resume_subscription(saved.parse().unwrap()).read().await.unwrap().unwrap();
        assert_eq!([&first.id, &again.id, &other_handle.id], [&ids[0]; 3], "{way:?}");
        let (a, b, c) = tokio::join!(first.ack(), again.ack(), other_handle.ack());
        a.and(b).and(c).unwrap();
        assert_eq!(
            soon(subscription.next()).await.unwrap().unwrap().id,
            ids[1],
            "{way:?}: three acks removed one message"
        );

        subscription.close().await.unwrap();
        assert_eq!(fault(soon(subscription.next()).await.unwrap()), FaultKind::Session);
        assert!(subscription.next().await.is_none() && subscription.next().await.is_none());
    }
}

#[tokio::test]
async fn a_wait_that_was_given_up_does_not_bring_back_what_was_acknowledged_since() {
    let (_server, client) = Way::Rest.start(ChannelType::Publication).await;
    let mut subscription = client.subscribe(CHANNEL, ["T"]).await.unwrap();
    let publisher = client.publisher(CHANNEL).await.unwrap();
    // The provider holds this read, and answers it with the first post.
    assert!(tokio::time::timeout(Duration::from_millis(100), subscription.next()).await.is_err());
    publisher.publish(["T"], "1").await.unwrap();
    let second = publisher.publish(["T"], "2").await.unwrap();
    subscription.read().await.unwrap().unwrap().ack().await.unwrap();
    assert_eq!(soon(subscription.next()).await.unwrap().unwrap().id, second);
}

#[tokio::test]
async fn publications_are_filtered_expired_and_removed() {
    for way in WAYS {
        let (server, client) = way.start(ChannelType::Publication).await;
        let filter = Filter::xpath("/p:a[@keep]").namespace("p", "urn:p");
        let subscription = client.subscribe(CHANNEL, ["T"]).filter(filter.clone()).await.unwrap();
        let publisher = client.publisher(CHANNEL).await.unwrap();
        let post = |attribute: &str| {
            publisher.publish(["T"], Content::xml(format!("<a xmlns='urn:p' {attribute}/>")))
        };
        post("").await.unwrap();
        post("keep=''").expiry(Duration::from_secs(600)).await.unwrap();
        publisher.expire(&post("keep=''").await.unwrap()).await.unwrap();
        post("keep=''").await.unwrap();
        let kept = post("keep=''").await.unwrap();
        post("keep=''").await.unwrap();
        server.advance_clock(Duration::from_secs(601));

        subscription.remove().await.unwrap();
        let read = subscription.read().await.unwrap().unwrap();
        assert_eq!(read.id, kept, "{way:?}");
        publisher.close().await.unwrap();
        read.ack().await.unwrap();
        assert!(subscription.read().await.unwrap().is_none(), "closing the publisher expires the last one");

        let twice = client.subscribe(CHANNEL, ["T"]).filter(filter.namespace("p", "urn:q")).await;
        assert_eq!(fault(twice), FaultKind::Namespace);
        assert_eq!(
            fault(client.subscribe(CHANNEL, ["T"]).filter(Filter::xpath("/q:a")).await),
            FaultKind::Parameter
        );
        assert_eq!(fault(client.requester(CHANNEL).await), FaultKind::Operation);
        assert_eq!(
            fault(client.resume_responder(subscription.id().clone()).read().await),
            FaultKind::Session
        );
        assert_eq!(client.subscribe(CHANNEL, [" "]).await.unwrap_err().kind(), ErrorKind::Invalid);
    }
}

#[tokio::test]
async fn a_request_gets_one_response_several_or_a_timeout() {
    for way in WAYS {
        let (_server, client) = way.start(ChannelType::Request).await;
        let mut responder = client.responder(CHANNEL, ["T"]).await.unwrap();
        let requester = client.requester(CHANNEL).await.unwrap();
        let answer = async {
            let request = responder.next().await.unwrap().unwrap();
            request.respond(format!("re: {}", request.content.as_str().unwrap())).await.unwrap()
        };
        let (response, posted) = tokio::join!(requester.request("T", "one", PATIENCE), soon(answer));
        let response = response.unwrap();
        assert_eq!((response.id, response.content), (posted, "re: one".into()), "{way:?}");

        requester.expire(&requester.post_request("T", "withdrawn").await.unwrap()).await.unwrap();
        let (asked, later) = (
            requester.post_request("T", "many").await.unwrap(),
            requester.post_request("T", "later").await.unwrap(),
        );
        let request = responder.read().await.unwrap().unwrap();
        request.respond("1").await.unwrap();
        request.respond("2").await.unwrap();
        responder.post_response(&asked, "3").await.unwrap();
        assert_eq!(responder.read().await.unwrap().unwrap().id, later);
        let mut responses = client.resume_requester(requester.id().clone()).responses(asked);
        for expected in ["1", "2", "3"] {
            let response = soon(responses.next()).await.unwrap().unwrap();
            assert_eq!(response.content.as_str(), Some(expected));
            response.ack().await.unwrap();
        }

        let unanswered = requester.request("Other", "anyone?", Duration::from_millis(20)).await;
        assert_eq!(unanswered.unwrap_err().kind(), ErrorKind::NoResponse);
        requester.close().await.and(responder.close().await).unwrap();
    }
}

#[tokio::test]
async fn discovery_and_original_ids_are_the_same_on_every_current_binding() {
    let server = Server::start_with(Config::new().admin("root", "pw")).await.unwrap();
    let supported = server.client().supported_operations().await.unwrap();
    assert!(
        supported.xml_filtering && supported.filter_languages.iter().any(|language| language.name == "XPath")
    );
    server.client().create_channel(CHANNEL, ChannelType::Publication).await.unwrap();
    for way in CURRENT_WAYS {
        let client = way.to(server.url()).build().unwrap();
        assert_eq!(client.supported_operations().await.unwrap(), supported, "{way:?}");
        assert_eq!(fault(client.security_details().await), FaultKind::SecurityToken);
        assert!(
            !way.to(server.url())
                .password("root", "pw")
                .build()
                .unwrap()
                .security_details()
                .await
                .unwrap()
                .tls
        );

        let subscription = client.subscribe(CHANNEL, ["T"]).await.unwrap();
        client
            .publisher(CHANNEL)
            .await
            .unwrap()
            .publish(["T"], "a")
            .original_message_id("first")
            .await
            .unwrap();
        assert_eq!(subscription.read().await.unwrap().unwrap().original_message_id.as_deref(), Some("first"));
    }
}

#[tokio::test]
async fn what_revision_1_cannot_carry_is_refused_and_not_dropped() {
    let (_server, client) = Way::Old.start(ChannelType::Publication).await;
    let publisher = client.publisher(CHANNEL).await.unwrap();
    for error in [
        client.subscribe(CHANNEL, ["T"]).filter(Filter::json_path("$.a")).await.unwrap_err(),
        client.subscribe(CHANNEL, ["T"]).expiration_listener_url("http://127.0.0.1/").await.unwrap_err(),
        publisher.publish(["T"], "a").original_message_id("first").await.unwrap_err(),
        client.supported_operations().await.unwrap_err(),
    ] {
        assert_eq!(error.kind(), ErrorKind::Invalid, "{error}");
    }
}

#[tokio::test]
async fn a_wrong_base_url_is_an_error_and_a_service_can_have_its_own() {
    for way in WAYS {
        let (server, client) = way.start(ChannelType::Publication).await;
        let (session, wrong) =
            (client.subscribe(CHANNEL, ["T"]).await.unwrap().id().clone(), format!("{}/wrong", server.url()));
        assert_eq!(way.to(&wrong).connect().await.unwrap_err().kind(), ErrorKind::NoService, "{way:?}");
        let read = way.to(&wrong).build().unwrap().resume_subscription(session.clone()).read().await;
        assert_eq!(read.unwrap_err().kind(), ErrorKind::NoService, "{way:?}");

        let path = if matches!(way, Way::Rest | Way::PlainRest) { "" } else { "/ConsumerPublicationService" };
        let moved =
            way.to(&wrong).service_url(Service::ConsumerPublication, format!("{}{path}", server.url()));
        assert!(moved.build().unwrap().resume_subscription(session).read().await.unwrap().is_none());
    }
}

#[tokio::test]
async fn replies_are_bounded_in_size_and_depth() {
    for way in CURRENT_WAYS {
        let (server, client) = way.start(ChannelType::Publication).await;
        let subscription = client.subscribe(CHANNEL, ["T"]).await.unwrap();
        let deep = match way {
            Way::Rest | Way::PlainRest => {
                Content::json_text(format!("{}1{}", r#"{"a":"#.repeat(100), "}".repeat(100))).unwrap()
            }
            _ => Content::xml(format!("{}{}", "<a>".repeat(100), "</a>".repeat(100))),
        };
        client.publisher(CHANNEL).await.unwrap().publish(["T"], deep).await.unwrap();
        for (builder, is_enough) in [
            (way.to(server.url()).max_reply_depth(100), false),
            (way.to(server.url()).max_reply_bytes(500), false),
            (way.to(server.url()).max_reply_depth(105).max_reply_bytes(2000), true),
        ] {
            let read = builder
                .extensions(false)
                .build()
                .unwrap()
                .resume_subscription(subscription.id().clone())
                .read()
                .await;
            let error = read.err().map(|error| (error.kind(), error.reply_body().is_some()));
            assert_eq!(error, (!is_enough).then_some((ErrorKind::Unreadable, true)), "{way:?}");
        }
    }
}
