//! That the SDK's own reqwest client and a user's behave alike.

use std::time::Duration;

use isbm_client::{Content, ErrorKind};
use isbm_wire::http::Tls;
use tokio::net::TcpListener;

use super::*;

const TIMEOUT: Duration = Duration::from_millis(600);

fn both(builder: ClientBuilder, connect_timeout: Duration) -> [Client; 2] {
    let http =
        Tls::new().client_builder().unwrap().no_proxy().connect_timeout(connect_timeout).build().unwrap();
    [builder.clone(), builder.http_client(http)].map(|builder| builder.build().unwrap())
}

#[tokio::test]
async fn a_timeout_leaves_the_outcome_unknown_unless_the_handshake_never_ended() {
    let silent = TcpListener::bind("127.0.0.1:0").await.unwrap();
    for (scheme, was_sent) in [("http", true), ("https", false)] {
        let builder = Client::builder(format!("{scheme}://{}", silent.local_addr().unwrap()));
        let builder = builder.timeout(TIMEOUT).retry_for(Duration::ZERO).extensions(false);
        for client in both(builder, TIMEOUT / 2) {
            let publisher = client.resume_publisher("s3cret".parse().unwrap());
            let error = publisher.publish(["t"], "once").await.unwrap_err();
            assert_eq!((error.kind(), error.outcome_unknown()), (ErrorKind::Transport, was_sent), "{error}");
            assert!(error.to_string().contains("timed out"), "{error}");
            assert!(!format!("{error} {error:?}").contains("s3cret"), "{error:?}");
        }
    }
}

#[tokio::test]
async fn a_reply_is_read_whole_up_to_the_limit_and_is_unreadable_past_it() {
    let (server, client) = Way::Rest.start(ChannelType::Publication).await;
    let subscription = client.subscribe(CHANNEL, ["t"]).await.unwrap();
    let content = Content::text("0123456789".repeat(100_000));
    client.publisher(CHANNEL).await.unwrap().publish(["t"], content.clone()).await.unwrap();
    for (limit, expected) in [(1_001_000, Ok(content)), (1_000_000, Err((ErrorKind::Unreadable, 1_000_000)))]
    {
        for client in both(Way::Rest.to(server.url()).max_reply_bytes(limit), PATIENCE) {
            let read = client.resume_subscription(subscription.id().clone()).read().await;
            let read = read.map(|message| message.unwrap().content.clone());
            assert_eq!(read.map_err(|error| (error.kind(), error.reply_body().unwrap().len())), expected);
        }
    }
}
