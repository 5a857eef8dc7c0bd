//! The listener that mounts in a user's app.

use std::time::Duration;

use axum::Router;
use futures_util::StreamExt;
use isbm_client::{Callback, ChannelType, Listener};

use super::{CHANNEL, Way, serve, soon};

async fn mounted() -> Listener {
    let mut listener = None;
    serve(|url| {
        Router::new()
            .nest("/in", listener.insert(Listener::new(format!("{url}/in/")).with_expirations()).router())
    })
    .await;
    listener.unwrap()
}

#[tokio::test]
async fn both_callbacks_arrive_on_every_binding() {
    for way in [Way::Rest, Way::Soap11, Way::Soap12, Way::Old] {
        let ((server, _), listener) = (way.start(ChannelType::Request).await, mounted().await);
        let (client, mut callbacks) =
            (way.to(server.url()).listener(&listener).build().unwrap(), listener.callbacks());
        let (responder, requester) =
            (client.responder(CHANNEL, ["T"]).await.unwrap(), client.requester(CHANNEL).await.unwrap());

        let asked = requester.post_request("T", "?").await.unwrap();
        let Some(Callback::NewMessage { session, message, topics, .. }) = soon(callbacks.next()).await else {
            panic!("{way:?}")
        };
        assert!(session == *responder.id() && message == asked && topics == ["T"], "{way:?}");

        let answer = responder.post_response(&asked, "!").await.unwrap();
        let Some(Callback::NewMessage { session, message, request, .. }) = soon(callbacks.next()).await
        else {
            panic!("{way:?}")
        };
        assert_eq!((&session, message, request.as_ref()), (requester.id(), answer, Some(&asked)));

        if way != Way::Old {
            requester.expire(&asked).await.unwrap();
            let Some(Callback::Expired { session, message, .. }) = soon(callbacks.next()).await else {
                panic!("{way:?}")
            };
            assert_eq!((&session, message), (responder.id(), asked));
        }
    }
}

#[tokio::test]
async fn a_callback_wakes_a_stream_that_would_not_poll_for_an_hour() {
    for way in [Way::PlainRest, Way::Soap12] {
        let ((server, direct), listener) = (way.start(ChannelType::Publication).await, mounted().await);
        let client = way
            .to(server.url())
            .listener(&listener)
            .poll_interval(Duration::from_secs(3600))
            .build()
            .unwrap();
        let mut subscription = client.subscribe(CHANNEL, ["T"]).await.unwrap();
        assert!(tokio::time::timeout(Duration::from_millis(200), subscription.next()).await.is_err());

        let id = direct.publisher(CHANNEL).await.unwrap().publish(["T"], "now").await.unwrap();
        assert_eq!(soon(subscription.next()).await.unwrap().unwrap().id, id, "{way:?}");
    }
}
