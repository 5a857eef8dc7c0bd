//! `receive` and `send`: with the routes, and one message at a time without them.

use std::time::Duration;

use isbm_client::{Content, Delivery, ErrorKind, Subscription};
use isbm_server::Config;

use super::proxy::Proxy;
use super::*;

pub fn texts(batch: &[impl AsRef<Delivery>]) -> Vec<String> {
    batch.iter().map(|message| message.as_ref().content.as_str().unwrap().to_owned()).collect()
}

pub fn numbers(count: usize) -> Vec<String> {
    (0..count).map(|number| number.to_string()).collect()
}

/// Everything in the queue, and the length of the longest batch.
async fn drain(subscription: &Subscription, max: usize) -> (Vec<Delivery>, usize) {
    let (mut all, mut batch, mut longest) = (Vec::new(), Vec::new(), 0);
    loop {
        batch = subscription.receive().ack(&batch).max(max).wait(Duration::ZERO).await.unwrap();
        if batch.is_empty() {
            return (all, longest);
        }
        longest = longest.max(batch.len());
        all.extend(batch.iter().cloned());
    }
}

async fn limited(config: &str) -> (Server, Client) {
    let server = Server::start_with(Config::from_toml(config).unwrap()).await.unwrap();
    let client = Way::Rest.to(server.url()).build().unwrap();
    client.create_channel(CHANNEL, ChannelType::Publication).await.unwrap();
    (server, client)
}

#[tokio::test]
async fn the_same_code_moves_batches_where_it_can_and_single_messages_elsewhere() {
    for way in WAYS {
        let (_server, client) = way.start(ChannelType::Publication).await;
        let (subscription, publisher) =
            (client.subscribe(CHANNEL, ["T"]).await.unwrap(), client.publisher(CHANNEL).await.unwrap());
        assert_eq!(subscription.supports_batches().await.unwrap(), way == Way::Rest);
        let mut contents: Vec<_> = numbers(20).into_iter().map(Content::text).collect();
        contents.push(Content::json_text(r#"{"b":1.0, "a":123456789012345678901234567890}"#).unwrap());
        contents.push(Content::bytes(vec![0, 255]).with_media_type("image/png"));
        let ids = publisher
            .send(contents.iter().map(|content| publisher.publish(["T"], content.clone())))
            .await
            .unwrap();

        let unacknowledged = subscription.receive().max(1).await.unwrap();
        assert_eq!(unacknowledged[0].id, ids[0]);
        let (all, longest) = drain(&subscription, 8).await;
        let read: Vec<_> = all.iter().map(|message| (&message.id, &message.content)).collect();
        assert_eq!(read, ids.iter().zip(&contents).collect::<Vec<_>>(), "{way:?}");
        assert_eq!(longest, if way == Way::Rest { 8 } else { 1 });
        assert!(subscription.read().await.unwrap().is_none());
    }
}

#[tokio::test]
async fn a_waiting_receive_acknowledges_first_and_ends_with_the_next_message_or_its_time() {
    for way in WAYS {
        let (_server, client) = way.start(ChannelType::Publication).await;
        let (subscription, publisher) =
            (client.subscribe(CHANNEL, ["T"]).await.unwrap(), client.publisher(CHANNEL).await.unwrap());
        assert!(subscription.receive().wait(Duration::from_millis(30)).await.unwrap().is_empty());
        publisher.publish(["T"], "first").await.unwrap();
        let first = subscription.receive().wait(Duration::from_nanos(1)).await.unwrap();
        assert_eq!(texts(&first), ["first"]);
        let publish_once_acknowledged = async {
            while subscription.read().await.unwrap().is_some() {}
            publisher.publish(["T"], "second").await.unwrap();
        };
        let (second, ()) =
            soon(async { tokio::join!(subscription.receive().ack(&first), publish_once_acknowledged) }).await;
        assert_eq!(texts(&second.unwrap()), ["second"], "{way:?}");
    }
}

#[tokio::test]
async fn any_number_can_be_sent_or_acknowledged_and_a_message_of_a_batch_acknowledges_only_itself() {
    let (_server, client) = Way::Rest.start(ChannelType::Publication).await;
    let (subscription, publisher) =
        (client.subscribe(CHANNEL, ["T"]).await.unwrap(), client.publisher(CHANNEL).await.unwrap());
    assert!(publisher.send([]).await.unwrap().is_empty());
    let ids =
        publisher.send(numbers(1003).into_iter().map(|text| publisher.publish(["T"], text))).await.unwrap();
    assert_eq!(ids.len(), 1003);
    let mut batch = subscription.receive().max(usize::MAX).await.unwrap();
    assert_eq!(texts(&batch), numbers(1000));
    batch[1].ack().await.unwrap();
    batch[2].ack().await.unwrap();
    batch.extend(subscription.receive().max(1000).await.unwrap());
    assert_eq!(texts(&batch[1000..1002]), ["0", "3"]);
    assert_eq!(texts(&subscription.receive().ack(&batch).await.unwrap()), ["1002"]);
}

#[tokio::test]
async fn lost_replies_neither_lose_nor_repeat_a_message_of_a_batch() {
    let (server, direct) = Way::Rest.start(ChannelType::Publication).await;
    let proxy = Proxy::to(server.address()).await;
    let client = Way::Rest.to(&proxy.url).build().unwrap();
    let subscription =
        client.resume_subscription(direct.subscribe(CHANNEL, ["T"]).await.unwrap().id().clone());
    let publisher = client.resume_publisher(direct.publisher(CHANNEL).await.unwrap().id().clone());
    proxy.lose_percent(25);
    let mut ids = Vec::new();
    for batch in numbers(600).chunks(10) {
        ids.extend(
            publisher.send(batch.iter().map(|text| publisher.publish(["T"], text.as_str()))).await.unwrap(),
        );
    }
    let lost_while_sending = proxy.replies_lost();
    let (all, _) = drain(&subscription, 7).await;
    assert_eq!(texts(&all), numbers(600));
    assert!(all.iter().map(|message| &message.id).eq(&ids));
    assert!(lost_while_sending > 0 && proxy.replies_lost() > lost_while_sending);
}

#[tokio::test]
async fn sending_stops_at_the_first_bad_message_and_says_what_was_posted() {
    for way in CURRENT_WAYS {
        let (_server, client) = way.start(ChannelType::Publication).await;
        let (subscription, publisher) =
            (client.subscribe(CHANNEL, ["T"]).await.unwrap(), client.publisher(CHANNEL).await.unwrap());
        // The client refuses the first of these topics, and the provider the second.
        for (bad, kind) in
            [(" ".to_owned(), ErrorKind::Invalid), ("x".repeat(2000), ErrorKind::Fault(FaultKind::Parameter))]
        {
            let topic = |text: &str| if text == "13" { bad.as_str() } else { "T" };
            let error = publisher
                .send(numbers(20).into_iter().map(|text| publisher.publish([topic(&text)], text)))
                .await
                .unwrap_err();
            assert_eq!((error.kind(), error.outcome_unknown()), (kind, false), "{way:?}");
            let (all, _) = drain(&subscription, 100).await;
            assert_eq!(texts(&all), numbers(13));
            assert!(all.iter().map(|message| &message.id).eq(error.posted()));
        }
    }
}

#[tokio::test]
async fn a_batch_is_split_to_fit_the_providers_body_limit_and_its_queues() {
    for (config, count) in [("http.body_bytes = 4096", 300), ("limits.queue_messages = 5", 8)] {
        let (_server, client) = limited(config).await;
        let (subscription, publisher) =
            (client.subscribe(CHANNEL, ["T"]).await.unwrap(), client.publisher(CHANNEL).await.unwrap());
        let sending = publisher.send(numbers(count).into_iter().map(|text| publisher.publish(["T"], text)));
        let reading = async {
            let mut read = Vec::new();
            while read.len() < count {
                let batch = subscription.receive().await.unwrap();
                subscription.receive().ack(&batch).max(0).await.unwrap();
                read.extend(texts(&batch));
            }
            read
        };
        let (sent, read) = soon(async { tokio::join!(sending, reading) }).await;
        assert_eq!((sent.unwrap().len(), read), (count, numbers(count)), "{config}");
    }
}

#[tokio::test]
async fn requests_are_answered_in_batches_and_each_response_names_its_request() {
    for way in WAYS {
        let (_server, client) = way.start(ChannelType::Request).await;
        let (responder, requester) =
            (client.responder(CHANNEL, ["T"]).await.unwrap(), client.requester(CHANNEL).await.unwrap());
        let ids = requester
            .send(numbers(5).into_iter().map(|text| requester.post_request("T", text)))
            .await
            .unwrap();
        let mut answered = 0;
        while let requests @ [_, ..] = &responder.receive().wait(Duration::ZERO).await.unwrap()[..] {
            let responses = requests.iter().map(|request| request.respond(request.content.clone()));
            answered += responder.send(responses).await.unwrap().len();
            assert!(answered <= 5, "{way:?} did not acknowledge");
        }
        assert_eq!(
            requester.responses(ids[4].clone()).read().await.unwrap().unwrap().content.as_str(),
            Some("4")
        );
        let all = requester.receive().await;
        if way != Way::Rest {
            assert_eq!(all.unwrap_err().kind(), ErrorKind::Unsupported);
            continue;
        }
        let all = all.unwrap();
        assert_eq!(texts(&all), numbers(5));
        assert!(all.iter().map(|response| response.request_id().unwrap()).eq(&ids));
        assert!(requester.receive().ack(&all).wait(Duration::ZERO).await.unwrap().is_empty());
    }
}

#[tokio::test]
async fn a_message_of_another_session_is_refused_and_a_closed_session_is_a_session_fault() {
    let (_server, client) = Way::Rest.start(ChannelType::Publication).await;
    let (one, other) =
        (client.subscribe(CHANNEL, ["T"]).await.unwrap(), client.subscribe(CHANNEL, ["T"]).await.unwrap());
    let (publisher, stranger) =
        (client.publisher(CHANNEL).await.unwrap(), client.publisher(CHANNEL).await.unwrap());
    publisher.publish(["T"], "for both").await.unwrap();
    let batch = one.receive().await.unwrap();
    assert_eq!(other.receive().ack(&batch).await.unwrap_err().kind(), ErrorKind::Invalid);
    assert_eq!(publisher.send([stranger.publish(["T"], "a")]).await.unwrap_err().kind(), ErrorKind::Invalid);
    assert_eq!(texts(&other.receive().await.unwrap()), ["for both"]);

    one.close().await.and(publisher.close().await).unwrap();
    assert_eq!(fault(one.receive().await), FaultKind::Session);
    assert_eq!(
        fault(publisher.send(["a", "b"].map(|text| publisher.publish(["T"], text))).await),
        FaultKind::Session
    );
}
