//! A remove that a gateway gives up on, and passes on later, never takes a second message.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use axum::Router;
use axum::body::Bytes;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use axum::response::IntoResponse;
use isbm_client::{ChannelType, Subscription};
use isbm_server::Server;
use tokio::sync::Notify;

use super::{CHANNEL, Way, serve, soon};
use crate::rig::PATIENCE;

/// Answers the first remove with a 504, and holds it until it is released.
#[derive(Default)]
struct Gateway {
    removes: AtomicUsize,
    calls_since: AtomicUsize,
    release: Notify,
    passed_on: Notify,
}

/// A resumed subscription behind the gateway, with the messages 1 and 2.
async fn start(way: Way, timeout: Duration) -> (Server, Arc<Gateway>, Subscription) {
    let (server, direct) = way.start(ChannelType::Publication).await;
    let session = direct.subscribe(CHANNEL, ["T"]).await.unwrap().id().clone();
    let publisher = direct.publisher(CHANNEL).await.unwrap();
    publisher.publish(["T"], "1").await.and(publisher.publish(["T"], "2").await).unwrap();

    let gateway = Arc::<Gateway>::default();
    let (shared, target, http) = (
        gateway.clone(),
        server.url().to_owned(),
        isbm_wire::http::Tls::new().client_builder().unwrap().no_proxy().build().unwrap(),
    );
    let pass = move |method: Method, uri: Uri, headers: HeaderMap, body: Bytes| {
        let is_remove =
            method == Method::DELETE || String::from_utf8_lossy(&body).contains("RemovePublication");
        let (gateway, call) =
            (shared.clone(), http.request(method, format!("{target}{uri}")).headers(headers).body(body));
        async move {
            gateway.calls_since.fetch_add(gateway.removes.load(SeqCst).min(1), SeqCst);
            if is_remove && gateway.removes.fetch_add(1, SeqCst) == 0 {
                tokio::spawn(async move {
                    gateway.release.notified().await;
                    call.send().await.unwrap();
                    gateway.passed_on.notify_one();
                });
                return StatusCode::GATEWAY_TIMEOUT.into_response();
            }
            let reply = call.send().await.unwrap();
            let (status, headers) = (reply.status(), reply.headers().clone());
            (status, headers, reply.bytes().await.unwrap()).into_response()
        }
    };
    let url = serve(|_| Router::new().fallback(pass)).await;
    (server, gateway, way.to(&url).timeout(timeout).build().unwrap().resume_subscription(session))
}

async fn first(subscription: &Subscription) -> Option<String> {
    Some(subscription.read().await.unwrap()?.content.as_str().unwrap().to_owned())
}

#[tokio::test]
async fn with_if_match_it_is_repeated_at_once_and_the_late_one_takes_nothing() {
    for way in [Way::Rest, Way::Soap11] {
        let (_server, gateway, subscription) = start(way, PATIENCE).await;
        soon(subscription.read().await.unwrap().unwrap().ack()).await.unwrap();
        gateway.release.notify_one();
        soon(gateway.passed_on.notified()).await;
        assert_eq!((first(&subscription).await.as_deref(), gateway.removes.load(SeqCst)), (Some("2"), 2));
    }
}

#[tokio::test]
async fn without_if_match_it_is_waited_for_even_by_a_later_ack() {
    for way in [Way::PlainRest, Way::Soap12, Way::Old] {
        let (_server, gateway, subscription) = start(way, PATIENCE).await;
        let calls = async |count| {
            while gateway.calls_since.load(SeqCst) < count {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
        };
        let delivery = subscription.read().await.unwrap().unwrap();
        tokio::select! {
            acked = delivery.ack() => panic!("{way:?} did not wait: {acked:?}"),
            () = calls(3) => {}
        }
        let again = subscription.read().await.unwrap().unwrap();
        let release = async {
            calls(7).await;
            gateway.release.notify_one();
        };
        soon(async { tokio::join!(again.ack(), release) }).await.0.unwrap();
        assert_eq!((first(&subscription).await.as_deref(), gateway.removes.load(SeqCst)), (Some("2"), 1));
    }
}

#[tokio::test]
async fn without_if_match_one_that_never_arrives_is_repeated_after_the_timeout() {
    let (_server, gateway, subscription) = start(Way::Old, Duration::from_secs(3)).await;
    soon(subscription.read().await.unwrap().unwrap().ack()).await.unwrap();
    assert_eq!((first(&subscription).await.as_deref(), gateway.removes.load(SeqCst)), (Some("2"), 2));
}
