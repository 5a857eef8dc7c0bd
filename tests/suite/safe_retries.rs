//! `If-Match`, `Prefer: wait` and `Idempotency-Key`, on each kind of queue.

use crate::rig::Binding::Rest;
use crate::rig::{Caller, Kind, Operation, start};

/// For publications, requests and responses: a way to post text, the read and the remove.
async fn queues(caller: &Caller) -> Vec<(Box<dyn Fn(&str) -> Operation>, Operation, Operation)> {
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    caller.create("/r", "Request", &[]).await;
    let consumer = caller.open(Kind::ConsumerRequest, "/r").await;
    let request = caller.id(Rest, Operation::post(Kind::ConsumerRequest, &consumer, "", "?")).await;
    let provider = caller.open(Kind::ProviderRequest, "/r").await;
    let pairs = [
        ((Kind::Publication, publisher), (Kind::Subscription, subscriber)),
        ((Kind::ConsumerRequest, consumer.clone()), (Kind::ProviderRequest, provider.clone())),
        ((Kind::ProviderRequest, provider), (Kind::ConsumerRequest, consumer)),
    ];
    let queue = |((poster, from), (reader, to)): ((Kind, String), (Kind, String))| {
        let (read, remove, request) = (
            Operation::read(reader, &to, &request),
            Operation::remove(reader, &to, &request),
            request.clone(),
        );
        (Box::new(move |text: &str| Operation::post(poster, &from, &request, text)) as _, read, remove)
    };
    pairs.into_iter().map(queue).collect()
}

#[tokio::test]
async fn the_extensions_are_listed_on_opening_and_in_discovery() {
    let (_server, caller) = start("").await;
    caller.create("/c", "Publication", &[]).await;
    for operation in [Operation::open(Kind::Publication, "/c"), Operation::supported_operations()] {
        assert_eq!(
            caller.call(Rest, &operation).await.header("isbm-extensions"),
            "if-match, wait, idempotency-key, receive, send"
        );
    }
}

#[tokio::test]
async fn a_repeated_conditional_remove_drops_nothing_unread() {
    let (_server, caller) = start("").await;
    for (post, read, remove) in queues(&caller).await {
        let (first, second) = (caller.id(Rest, post("1")).await, caller.id(Rest, post("2")).await);
        let tag = caller.call(Rest, &read).await.header("etag").to_owned();
        assert_eq!(tag, format!("\"{first}\""));
        caller.header("if-match", &tag).call(Rest, &remove).await.expect(204);
        for stale in [&tag, "", "\"nonsense\""] {
            assert!(
                caller
                    .header("if-match", stale)
                    .call(Rest, &remove)
                    .await
                    .expect(412)
                    .reason()
                    .contains("head")
            );
        }
        assert_eq!(caller.id(Rest, read.clone()).await, second);
        caller.header("if-match", format!("{tag}, W/\"{second}\"")).call(Rest, &remove).await.expect(204);
        caller.call(Rest, &read).await.expect(404);
    }
}

#[tokio::test]
async fn a_repeated_key_gives_the_first_id_and_another_body_is_refused() {
    let (_server, caller) = start("").await;
    for (number, (post, read, remove)) in queues(&caller).await.into_iter().enumerate() {
        let keyed = caller.header("idempotency-key", format!("key-{number}"));
        assert_eq!(keyed.id(Rest, post("1")).await, keyed.id(Rest, post("1")).await);
        keyed.call(Rest, &post("2")).await.refused_for("Idempotency-Key");
        caller.call(Rest, &remove).await.expect(204);
        caller.call(Rest, &read).await.expect(404);
    }
}

#[tokio::test]
async fn a_read_waits_for_a_message_and_gives_up_when_its_time_is_over() {
    let (_server, caller) = start("").await;
    for (post, read, _) in queues(&caller).await {
        caller.header("prefer", "wait=0.05").call(Rest, &read).await.expect(404);
        caller.header("prefer", "wait=soon").call(Rest, &read).await.expect(404);
        let patient = caller.header("prefer", "handling=lenient, Wait = 60");
        let later = async {
            tokio::time::sleep(std::time::Duration::from_millis(100)).await;
            caller.id(Rest, post("1")).await
        };
        let (got, posted) = tokio::join!(patient.id(Rest, read), later);
        assert_eq!(got, posted);
    }
}
