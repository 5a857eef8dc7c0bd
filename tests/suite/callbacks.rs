//! NotifyListener and MessageExpired.

use std::time::Duration;

use serde_json::{Value, json};

use crate::rig::Binding::{Rest, Soap11, Soap12};
use crate::rig::{Binding, Caller, Kind, Listener, Operation, start};

fn listening(kind: Kind, uri: &str, url: &str) -> Operation {
    Operation::open(kind, uri).and("listenerUrl", "ListenerURL", url)
}

async fn publisher(caller: &Caller) -> String {
    caller.create("/c", "Publication", &[]).await;
    caller.open(Kind::Publication, "/c").await
}

#[tokio::test]
async fn a_session_is_called_back_in_the_binding_that_opened_it() {
    for (binding, media_type) in
        [(Rest, "application/json"), (Soap11, "text/xml"), (Soap12, "application/soap+xml")]
    {
        let ((_server, caller), listener) = (start("").await, Listener::start().await);
        let publisher = publisher(&caller).await;
        let open = listening(Kind::Subscription, "/c", &format!("{}/hook", listener.url));
        let session = caller
            .id(
                binding,
                open.and("expirationListenerUrl", "ExpirationListenerURL", &format!("{}/gone", listener.url)),
            )
            .await;
        let post = Operation::post(Kind::Publication, &publisher, "", "x").and(
            "originalMessageId",
            "OriginalMessageID",
            "far-1",
        );
        let message = caller.id(Rest, post).await;
        caller.call(Rest, &Operation::expire(Kind::Publication, &publisher, &message)).await.ok();

        for (path, collection, operation, detail) in [
            ("/hook", "notifications", "NotifyListener", "T"),
            ("/gone", "expirations", "MessageExpired", "far-1"),
        ] {
            let call = listener.next().await;
            assert!(call.headers["content-type"].to_str().unwrap().starts_with(media_type));
            if binding == Rest {
                assert_eq!(call.target, format!("PUT {path}/{collection}/{session}/{message}"));
                let body: Value = serde_json::from_str(&call.body).unwrap();
                assert!(body["topics"] == json!([detail]) || body["originalMessageId"] == detail, "{body}");
            } else {
                assert_eq!(call.target, format!("POST {path}"));
                let document = roxmltree::Document::parse(&call.body).unwrap();
                let children = document
                    .descendants()
                    .find(|node| node.has_tag_name(("http://www.openoandm.org/isbm/", operation)))
                    .unwrap()
                    .children();
                assert_eq!(
                    children.filter_map(|child| child.text()).collect::<Vec<_>>(),
                    [&session, &message, detail]
                );
            }
        }
    }
}

#[tokio::test]
async fn a_response_is_announced_with_its_request() {
    for binding in Binding::ALL {
        let ((_server, caller), listener) = (start("").await, Listener::start().await);
        caller.create("/r", "Request", &[]).await;
        let provider = caller.open(Kind::ProviderRequest, "/r").await;
        let consumer = caller.id(binding, listening(Kind::ConsumerRequest, "/r", &listener.url)).await;
        let request = caller.id(binding, Operation::post(Kind::ConsumerRequest, &consumer, "", "?")).await;
        let response =
            caller.id(binding, Operation::post(Kind::ProviderRequest, &provider, &request, "!")).await;
        let call = listener.next().await;
        assert!(call.body.contains(&request) && call.body.contains(&response), "{}", call.body);
    }
}

#[tokio::test]
async fn the_collection_is_added_once_and_the_query_and_login_are_kept() {
    for (given, called) in [
        ("", "/notifications"),
        ("/a/", "/a/notifications"),
        ("/a/notifications", "/a/notifications"),
        ("/notifications/", "/notifications"),
        ("/mynotifications", "/mynotifications/notifications"),
    ] {
        let ((_server, caller), listener) = (start("").await, Listener::start().await);
        let publisher = publisher(&caller).await;
        let url = format!("{}{given}?code=a%2Fb", listener.url.replace("//", "//mes:p%40ss@"));
        let session = caller.id(Rest, listening(Kind::Subscription, "/c", &url)).await;
        let message = caller.publish(&publisher, "x").await;
        let call = listener.next().await;
        assert_eq!(call.target, format!("PUT {called}/{session}/{message}?code=a%2Fb"));
        assert_eq!(call.headers["authorization"], "Basic bWVzOnBAc3M=");
    }
}

#[tokio::test]
async fn a_user_without_a_password_in_the_url_is_sent_too() {
    let ((_server, caller), listener) = (start("").await, Listener::start().await);
    let publisher = publisher(&caller).await;
    caller.id(Rest, listening(Kind::Subscription, "/c", &listener.url.replace("//", "//key@"))).await;
    caller.publish(&publisher, "x").await;
    assert_eq!(listener.next().await.headers["authorization"], "Basic a2V5Og==");
}

#[tokio::test]
async fn errors_redirects_and_timeouts_are_retried_in_order() {
    for binding in Binding::ALL {
        let ((server, caller), listener) = (start("callbacks.timeout = '1s'").await, Listener::start().await);
        let publisher = publisher(&caller).await;
        caller.id(binding, listening(Kind::Subscription, "/c", &listener.url)).await;
        let (first, second) = (caller.publish(&publisher, "1").await, caller.publish(&publisher, "2").await);
        let hurry = async {
            loop {
                server.advance_clock(Duration::from_secs(60));
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        };
        let calls = async {
            let _never_answered = listener.next().await;
            for status in [500, 307, 404, 200] {
                let call = listener.next().await;
                assert!(call.body.contains(&first) && !call.target.contains("elsewhere"));
                call.answer(status);
            }
            // On a loaded machine even the accepted call can time out, and come once more.
            while !listener.next().await.body.contains(&second) {}
        };
        tokio::select! { () = hurry => {}, () = calls => {} }
    }
}

#[tokio::test]
async fn a_stuck_listener_delays_nobody_else() {
    let ((_server, caller), stuck, live) =
        (start("callbacks.timeout = '1h'").await, Listener::start().await, Listener::start().await);
    let publisher = publisher(&caller).await;
    for listener in [&stuck, &live] {
        caller.id(Rest, listening(Kind::Subscription, "/c", &listener.url)).await;
    }
    for _ in 0..5 {
        let message = caller.publish(&publisher, "x").await;
        assert!(live.next().await.target.ends_with(&message));
    }
}

#[tokio::test]
async fn a_listener_outside_the_policy_is_refused_when_the_session_opens() {
    let ((_server, caller), listener) =
        (start("callbacks.deny = ['127.0.0.0/8', '::1']").await, Listener::start().await);
    caller.create("/c", "Publication", &[]).await;
    for binding in Binding::ALL {
        for host in ["127.0.0.1", "localhost", "[::ffff:127.0.0.1]"] {
            let url = listener.url.replace("127.0.0.1", host);
            caller
                .call(binding, &listening(Kind::Subscription, "/c", &url))
                .await
                .refused_for("ListenerURL is refused");
        }
        let expirations = Operation::open(Kind::Subscription, "/c").and(
            "expirationListenerUrl",
            "ExpirationListenerURL",
            &listener.url,
        );
        caller.call(binding, &expirations).await.refused_for("ExpirationListenerURL");
        caller
            .call(binding, &listening(Kind::Subscription, "/c", "not a url"))
            .await
            .refused_for("ListenerURL");
    }
}
