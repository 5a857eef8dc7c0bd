//! Each limit admits its value and refuses one more, names itself, and changes nothing.

use std::io::Write;

use serde_json::json;

use crate::rig::Binding::{Rest, Soap11};
use crate::rig::{Binding, Caller, Kind, Operation, Reply, Socket, envelope, start};

#[track_caller]
fn names_limit(reply: Reply, status: u16, limit: usize) {
    let reason = reply.expect(status).reason();
    assert!(reason.contains("limit") && reason.contains(&limit.to_string()), "{reason}");
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[tokio::test]
async fn a_body_is_bounded_after_decompression() {
    const LIMIT: usize = 200_000;
    let (_server, caller) = start(&format!("http.body_bytes = {LIMIT}")).await;
    caller.create("c", "Request", &[]).await;
    let zipping = caller.header("content-encoding", "gzip");
    for (path, text) in [
        ("/channels/c/consumer-request-sessions", "{}".to_owned()),
        ("/ChannelManagementService", envelope(Soap11, "", "<i:GetChannels/>")),
    ] {
        let padded = |length: usize| (text.clone() + &" ".repeat(length - text.len())).into_bytes();
        caller.send("POST", path, padded(LIMIT)).await.ok();
        zipping.send("POST", path, gzip(&padded(LIMIT))).await.ok();
        names_limit(caller.send("POST", path, padded(LIMIT + 1)).await, 413, LIMIT);
        names_limit(zipping.send("POST", path, gzip(&padded(LIMIT + 1))).await, 413, LIMIT);
    }
}

#[tokio::test]
async fn the_default_body_limit_is_32_mib_and_is_known_from_the_headers() {
    let (server, _) = start("").await;
    for (length, status) in [(32 << 20, 100), ((32 << 20) + 1, 413)] {
        let head =
            format!("POST /channels HTTP/1.1\r\nexpect: 100-continue\r\ncontent-length: {length}\r\n\r\n");
        assert_eq!(Socket::open(server.address(), &head).await.status().await, Some(status));
    }
}

#[tokio::test]
async fn a_caller_who_sends_too_much_before_listening_still_hears_why() {
    let (server, _) = start("http.body_bytes = 1000").await;
    let request =
        format!("POST /channels HTTP/1.1\r\ncontent-length: {}\r\n\r\n{}", 16 << 20, " ".repeat(16 << 20));
    assert_eq!(Socket::open(server.address(), &request).await.status().await, Some(413));
}

#[tokio::test]
async fn nesting_is_counted_from_the_requests_root() {
    let (_server, caller) = start("").await;
    let (publisher, _) = caller.publisher_and_subscriber().await;
    let json = async |depth: usize| {
        let content = format!("{}1{}", r#"{"a":"#.repeat(depth - 2), "}".repeat(depth - 2));
        caller
            .rest(
                "POST",
                &format!("/sessions/{publisher}/publications"),
                format!(r#"{{"topics":["T"],"messageContent":{{"content":{content}}}}}"#),
            )
            .await
    };
    let xml = async |depth: usize| {
        let content = format!(
            "<i:MessageContent xsi:type='i:XMLContent'>{}{}</i:MessageContent>",
            "<a>".repeat(depth - 4),
            "</a>".repeat(depth - 4)
        );
        caller
            .soap(
                Soap11,
                "ProviderPublication",
                "PostPublication",
                &format!("<i:SessionID>{publisher}</i:SessionID>{content}<i:Topic>T</i:Topic>"),
            )
            .await
    };
    json(256).await.ok();
    xml(256).await.ok();
    for depth in [257, 100_000] {
        json(depth).await.refused_for("256");
        xml(depth).await.refused_for("256");
    }
}

#[tokio::test]
async fn names_and_lists_have_their_default_limits() {
    let (_server, caller) = start("").await;
    let (publisher, _) = caller.publisher_and_subscriber().await;
    let numbered = |count: usize| (0..count).map(|number| number.to_string()).collect::<Vec<_>>();
    let (posts, sessions) =
        (format!("/sessions/{publisher}/publications"), "/channels/%2Fc/subscription-sessions");
    let post = |topics: Vec<String>| json!({ "topics": topics, "messageContent": { "content": {} } });
    let filters = |count: usize, expression: String| json!({ "topics": ["T"], "filterExpressions": vec![json!({ "expressionString": { "language": "XPath", "expression": expression } }); count] });
    let tokens = |count| {
        numbered(count).iter().map(|name| json!({ "username": name, "password": "p" })).collect::<Vec<_>>()
    };
    type OfSize<'a> = &'a dyn Fn(usize) -> serde_json::Value;
    let cases: [(usize, &str, OfSize<'_>); 8] = [
        (1024, "/channels", &|n| json!({ "uri": "u".repeat(n), "channelType": "Request" })),
        (
            1000,
            "/channels",
            &|n| json!({ "uri": n.to_string(), "channelType": "Request", "securityTokens": tokens(n) }),
        ),
        (1024, &posts, &|n| post(vec!["t".repeat(n)])),
        (1000, &posts, &|n| post(numbered(n))),
        (1000, sessions, &|n| json!({ "topics": numbered(n) })),
        (64, sessions, &|n| filters(n, "/a".into())),
        (8192, sessions, &|n| filters(1, "a".repeat(n))),
        (64, sessions, &|n| filters(1, format!("{}1{}", "(".repeat(n), ")".repeat(n)))),
    ];
    for (limit, path, body) in cases {
        caller.rest("POST", path, body(limit)).await.expect(201);
        names_limit(caller.rest("POST", path, body(limit + 1)).await, 400, limit);
    }
    for binding in Binding::ALL {
        for uri in [".", "..", "a\tb"] {
            caller
                .call(binding, &Operation::create_channel(uri, "Request", &[]))
                .await
                .refused_for("ChannelURI");
        }
    }
}

#[tokio::test]
async fn a_full_bus_answers_503_and_drops_nothing() {
    async fn refuses(caller: &Caller, operation: Operation, limit: usize) {
        for binding in Binding::ALL {
            let reply = caller.call(binding, &operation).await;
            assert_eq!(reply.header("retry-after"), "1");
            names_limit(reply, 503, limit);
        }
    }
    let (_server, caller) =
        start("[limits]\nchannels = 1\nsessions = 2\nqueue_messages = 3\nmemory_bytes = 10000").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    refuses(&caller, Operation::create_channel("/d", "Request", &[]), 1).await;
    refuses(&caller, Operation::open(Kind::Publication, "/c"), 2).await;
    let post = |length| Operation::post(Kind::Publication, &publisher, "", &"x".repeat(length));
    let mut posted = vec![caller.id(Rest, post(9000)).await];
    refuses(&caller, post(1001), 10_000).await;
    posted.extend([caller.id(Rest, post(1000)).await, caller.id(Rest, post(0)).await]);
    refuses(&caller, post(0), 3).await;
    for id in posted {
        assert_eq!(caller.take(Rest, &subscriber).await.json()["messageId"], id);
    }
    caller.take(Rest, &subscriber).await.expect(404);
    caller.id(Rest, post(1)).await;
}

#[tokio::test]
async fn slow_headers_and_slow_bodies_are_cut_off() {
    let (server, _) = start("[http]\nheader_timeout = '200ms'\nbody_timeout = '200ms'").await;
    for start in ["", "GET /channels HTTP/1.1\r\nhost:"] {
        assert_eq!(Socket::open(server.address(), start).await.status().await, None);
    }
    let mut socket =
        Socket::open(server.address(), "POST /channels HTTP/1.1\r\ncontent-length: 9\r\n\r\n{").await;
    assert!(matches!(socket.status().await, Some(408) | None));
    assert_eq!(socket.status().await, None);
}

#[tokio::test]
async fn the_header_timeout_spares_a_long_poll_and_an_idle_connection() {
    let (server, caller) = start("http.header_timeout = '1s'").await;
    let (_, subscriber) = caller.publisher_and_subscriber().await;
    let mut idle = Socket::open(server.address(), "GET /channels HTTP/1.1\r\n\r\n").await;
    assert_eq!(idle.status().await, Some(200));
    caller.header("prefer", "wait=2").get(&format!("/sessions/{subscriber}/publication")).await.expect(404);
    idle.send("GET /channels HTTP/1.1\r\n\r\nGET /chan").await;
    assert_eq!(idle.status().await, Some(200));
    idle.send("nels").await;
    assert_eq!(idle.status().await, None);
}

#[tokio::test]
async fn at_the_connection_limit_an_idle_one_makes_way() {
    let (server, caller) = start("[http]\nconnections = 1\nheader_timeout = '1s'").await;
    let mut idle = Socket::open(server.address(), "GET /channels HTTP/1.1\r\n\r\n").await;
    assert_eq!(idle.status().await, Some(200));
    caller.get("/channels").await.expect(200);
    assert_eq!(idle.status().await, None);
}

#[tokio::test]
async fn large_bodies_wait_for_room_that_a_stalled_sender_loses() {
    let (server, caller) = start("http.in_flight_bytes = 4000000").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let head = format!("POST /channels HTTP/1.1\r\ncontent-length: 3000000\r\n\r\n{}", " ".repeat(100_000));
    let mut stalled = Socket::open(server.address(), &head).await;
    for length in [10, 50_000] {
        caller.publish(&publisher, &"x".repeat(length)).await;
        caller.take(Rest, &subscriber).await.expect(200);
    }
    let large = "x".repeat(1_000_000);
    let (status, _) = tokio::join!(stalled.status(), caller.publish(&publisher, &large));
    assert_eq!(status, Some(408));
    let read = caller.take(Rest, &subscriber).await;
    assert_eq!(read.header("content-length"), read.text.len().to_string());
    assert!(read.json()["messageContent"]["content"] == large);
}

#[tokio::test]
async fn a_large_reply_waits_for_the_room_of_one_that_is_not_being_taken() {
    let (server, caller) = start("[http]\nin_flight_bytes = 1000000\nbody_timeout = '1h'").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    // More than the sockets between the two can buffer.
    let id = caller.publish(&publisher, &"x".repeat(12 << 20)).await;
    let path = format!("/sessions/{subscriber}/publication");
    let mut stalled = Socket::open(server.address(), &format!("GET {path} HTTP/1.1\r\n\r\n")).await;
    stalled.wait_for_reply().await;

    let mut reading = std::pin::pin!(caller.get(&path));
    assert!(tokio::time::timeout(std::time::Duration::from_secs(1), &mut reading).await.is_err());
    drop(stalled);
    assert_eq!(reading.await.header("etag"), format!("\"{id}\""));
}

#[tokio::test]
async fn readers_that_stall_on_one_channel_do_not_hold_up_a_large_read_on_another() {
    let (server, caller) = start("[http]\nin_flight_bytes = 52000000\nbody_timeout = '1h'").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    caller.publish(&publisher, &"x".repeat(12 << 20)).await;
    let request = format!("GET /sessions/{subscriber}/publication HTTP/1.1\r\n\r\n");
    let mut stalled = Vec::new();
    for number in 0..4 {
        stalled.push(Socket::open(server.address(), &request).await);
        if number < 2 {
            stalled[number].wait_for_reply().await;
        }
    }
    caller.call(Rest, &Operation::create_channel("/other", "Publication", &[])).await.expect(201);
    let publisher = caller.id(Rest, Operation::open(Kind::Publication, "/other")).await;
    let subscriber = caller.id(Rest, Operation::open(Kind::Subscription, "/other")).await;
    caller.publish(&publisher, &"x".repeat(3 << 20)).await;
    caller.take(Rest, &subscriber).await.expect(200);
}
