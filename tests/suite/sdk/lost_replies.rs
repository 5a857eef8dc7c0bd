//! A lost reply never loses a message, and never repeats one without saying so.

use std::time::Duration;

use isbm_client::{ChannelType, ErrorKind, Subscription};

use super::proxy::Proxy;
use super::{CHANNEL, WAYS, Way, soon};

const MESSAGES: usize = 1000;

async fn drain(subscription: &Subscription) -> Vec<String> {
    let mut texts = Vec::new();
    while let Some(publication) = subscription.read().await.unwrap() {
        texts.push(publication.content.as_str().unwrap().to_owned());
        publication.ack().await.unwrap();
    }
    texts
}

async fn a_consumer_gets_every_message_once_and_in_order(way: Way) {
    let (server, _) = way.start(ChannelType::Publication).await;
    let proxy = Proxy::to(server.address()).await;
    let mut subscription =
        way.to(&proxy.url).connect().await.unwrap().subscribe(CHANNEL, ["T"]).await.unwrap();
    let publisher = server.client().publisher(CHANNEL).await.unwrap();
    for number in 0..MESSAGES {
        publisher.publish(["T"], number.to_string()).await.unwrap();
    }

    // Without `If-Match`, each remove that is lost on its way costs a whole timeout.
    if !matches!(way, Way::Rest | Way::Soap11) {
        proxy.spare_requests();
    }
    proxy.lose_percent(10);
    for number in 0..MESSAGES {
        let publication = soon(subscription.next()).await.unwrap().unwrap();
        assert_eq!(publication.content.as_str().unwrap(), number.to_string());
        publication.ack().await.unwrap();
    }
    assert!(subscription.read().await.unwrap().is_none());
    assert!(proxy.replies_lost() > MESSAGES / 10, "only {} replies were lost", proxy.replies_lost());
}

mod through_a_lossy_proxy {
    macro_rules! on {
        ($($name:ident: $way:ident),*) => {$(
            #[tokio::test]
            async fn $name() {
                super::a_consumer_gets_every_message_once_and_in_order(super::Way::$way).await;
            }
        )*};
    }
    on!(rest: Rest, plain_rest: PlainRest, soap11: Soap11, soap12: Soap12, revision_1: Old);
}

#[tokio::test]
async fn a_post_arrives_once_and_says_so_or_that_its_outcome_is_unknown() {
    for way in WAYS {
        let (server, direct) = way.start(ChannelType::Publication).await;
        let subscription = direct.subscribe(CHANNEL, ["T"]).await.unwrap();
        let proxy = Proxy::to(server.address()).await;
        let publisher = way.to(&proxy.url).build().unwrap().publisher(CHANNEL).await.unwrap();
        proxy.lose_next_reply();
        let failure =
            publisher.publish(["T"], "once").await.err().map(|error| (error.kind(), error.outcome_unknown()));
        assert_eq!(failure, (way != Way::Rest).then_some((ErrorKind::Transport, true)), "{way:?}");
        assert_eq!(drain(&subscription).await, ["once"], "{way:?}");
    }
}

#[tokio::test]
async fn a_resumed_publisher_learns_of_keys_and_posts_each_message_once() {
    let (server, direct) = Way::Rest.start(ChannelType::Publication).await;
    let subscription = direct.subscribe(CHANNEL, ["T"]).await.unwrap();
    let proxy = Proxy::to(server.address()).await;
    proxy.lose_percent(20);
    let session = direct.publisher(CHANNEL).await.unwrap().id().clone();
    let publisher = Way::Rest.to(&proxy.url).build().unwrap().resume_publisher(session);
    let texts: Vec<_> = (0..100).map(|number| number.to_string()).collect();
    for text in &texts {
        publisher.publish(["T"], text.as_str()).await.unwrap();
    }
    assert!(proxy.replies_lost() > 0);
    assert_eq!(drain(&subscription).await, texts);

    let keyed = || publisher.publish(["T"], "own key").idempotency_key("order-7");
    assert_eq!(keyed().await.unwrap(), keyed().await.unwrap());
}

#[tokio::test]
async fn a_plain_remove_or_an_open_is_not_repeated_and_a_close_is() {
    for way in WAYS {
        let (server, direct) = way.start(ChannelType::Publication).await;
        let proxy = Proxy::to(server.address()).await;
        let client = way.to(&proxy.url).build().unwrap();
        let subscription = client.subscribe(CHANNEL, ["T"]).await.unwrap();
        let publisher = direct.publisher(CHANNEL).await.unwrap();
        publisher.publish(["T"], "1").await.and(publisher.publish(["T"], "2").await).unwrap();

        proxy.lose_next_reply();
        assert!(subscription.remove().await.unwrap_err().outcome_unknown());
        assert_eq!(drain(&subscription).await, ["2"], "{way:?}");
        proxy.lose_next_reply();
        assert!(client.subscribe(CHANNEL, ["T"]).await.unwrap_err().outcome_unknown());
        proxy.lose_next_reply();
        subscription.close().await.unwrap();
    }
}

#[tokio::test]
async fn a_post_that_reached_nobody_has_a_known_outcome() {
    // Bound but not listening, so that no other test can take the port.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    for way in WAYS {
        let client = way
            .to(&format!("http://{}", socket.local_addr().unwrap()))
            .retry_for(Duration::from_millis(20))
            .build()
            .unwrap();
        let error =
            client.resume_publisher("secret-session".parse().unwrap()).publish(["T"], "a").await.unwrap_err();
        assert_eq!((error.kind(), error.outcome_unknown()), (ErrorKind::Transport, false), "{way:?}");
        assert!(!format!("{error} {error:?}").contains("secret-session"));
    }
}

#[tokio::test]
async fn an_empty_queue_is_held_open_or_polled_less_and_less() {
    // Pauses of at least 3/4 of 5, 10, 20… ms allow at most 8 reads in 600 ms. A slow machine makes fewer.
    for (way, most) in [(Way::Rest, 1), (Way::PlainRest, 9), (Way::Soap11, 9)] {
        let (server, _) = way.start(ChannelType::Publication).await;
        let proxy = Proxy::to(server.address()).await;
        let mut subscription = way.to(&proxy.url).build().unwrap().subscribe(CHANNEL, ["T"]).await.unwrap();
        let before = proxy.requests();
        assert!(tokio::time::timeout(Duration::from_millis(600), subscription.next()).await.is_err());
        assert!(proxy.requests() - before <= most, "{way:?} made {} reads", proxy.requests() - before);
    }
}
