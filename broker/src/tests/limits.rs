//! Each limit, at its value and one past it.

use super::*;
use crate::SessionKind::*;

on_every_store!(
    names_and_counts_are_bounded,
    channels_and_sessions_are_bounded,
    one_full_queue_refuses_the_post_for_all,
    only_the_newest_removed_requests_can_be_responded_to,
);

async fn names_and_counts_are_bounded(rig: &Rig) {
    let bus = rig.bus().await;
    let poster = bus.publisher().await;
    for (extra, refused) in [(0, false), (1, true)] {
        let name = "x".repeat(1_024 + extra);
        let channel = |name: &str| Channel::new(uri(name), ChannelType::Request);
        assert_eq!(names(bus.create_channel(&anyone(), channel(&name), &[]).await, "name_bytes"), refused);
        let post = Post { topics: topics(&[&name]), ..text("") };
        assert_eq!(names(bus.post_publication(&anyone(), &poster, post).await, "name_bytes"), refused);
        let many: Vec<_> = (0..1_000 + extra).map(|number| number.to_string()).collect();
        let post = Post { topics: many.iter().map(|name| name.parse().unwrap()).collect(), ..text("") };
        assert_eq!(names(bus.post_publication(&anyone(), &poster, post).await, "(topics)"), refused);
        let tokens: Vec<_> = many.iter().map(|name| token(name)).collect();
        assert_eq!(
            names(bus.create_channel(&anyone(), channel(&format!("/{extra}")), &tokens).await, "(tokens)"),
            refused
        );
    }
    assert!(names(bus.add_tokens(&user("0"), &uri("/0"), &[token("one more")]).await, "(tokens)"));
    let post = Post { original_message_id: Some("\u{1}".into()), ..text("") };
    assert!(names(bus.post_publication(&anyone(), &poster, post).await, "OriginalMessageID"));
}

async fn channels_and_sessions_are_bounded(rig: &Rig) {
    let bus = rig.bus_with(|settings| (settings.limits.channels, settings.limits.sessions) = (2, 1)).await;
    let create =
        async || bus.create_channel(&anyone(), Channel::new(uri("/third"), ChannelType::Request), &[]).await;
    assert!(names(create().await, "channels = 2"));
    let session = bus.publisher().await;
    assert!(names(
        bus.open_session(&anyone(), &uri("/p"), SessionSpec::new(Publication)).await,
        "sessions = 1"
    ));
    bus.end(&session).await;
    bus.publisher().await;
    bus.delete_channel(&anyone(), &uri("/p")).await.unwrap();
    assert_eq!(create().await, Ok(()));
    bus.open(SessionSpec::new(ConsumerRequest)).await;
}

async fn one_full_queue_refuses_the_post_for_all(rig: &Rig) {
    let bus = rig.bus_with(|settings| settings.limits.queue_messages = 2).await;
    let (_stuck, poster) = (bus.subscriber().await, bus.publisher().await);
    bus.publish_on(&poster, expiring("1", "PT1S")).await;
    bus.publish_on(&poster, text("2")).await;
    let late = bus.subscriber().await;
    assert!(names(bus.post_publication(&anyone(), &poster, text("3")).await, "queue_messages = 2"));
    assert_eq!(bus.head(&late).await, None);
    bus.advance(1);
    bus.sweep().await.unwrap();
    bus.publish_on(&poster, text("4")).await;
    assert_eq!(bus.head(&late).await.unwrap(), "4");
}

async fn only_the_newest_removed_requests_can_be_responded_to(rig: &Rig) {
    let bus = rig.bus_with(|settings| settings.limits.remembered_ids = 2).await;
    let (provider, consumer) =
        (bus.open(on_topic(ProviderRequest)).await, bus.open(SessionSpec::new(ConsumerRequest)).await);
    let mut requests = Vec::new();
    for topic in ["t", "unheard", "unheard", "unheard"] {
        let post = Post { topics: topics(&[topic]), ..text("?") };
        requests.push(bus.post_request(&anyone(), &consumer, post).await.unwrap().to_string());
    }
    bus.sweep().await.unwrap();
    for (request, delivered) in requests.iter().zip([true, false, true, true]) {
        bus.post_response(&anyone(), &provider, request, text("!")).await.unwrap();
        let options = ReadOptions { request_id: Some(request), ..ReadOptions::default() };
        assert_eq!(
            bus.read(&anyone(), &consumer, ConsumerRequest, options).await.unwrap().is_some(),
            delivered
        );
    }
}

#[tokio::test]
async fn every_way_out_of_the_memory_store_gives_the_bytes_back() {
    let bus = Rig::Memory.bus_with(|settings| settings.limits.memory_bytes = 10).await;
    for way in ["remove", "expire", "time", "close poster", "close reader", "purge", "delete", "end"] {
        let (reader, other, poster) = (bus.subscriber().await, bus.subscriber().await, bus.publisher().await);
        let id = bus.publish_on(&poster, expiring("ten bytes!", "PT1H")).await;
        assert!(names(bus.post_publication(&anyone(), &poster, text("1")).await, "memory_bytes = 10"));
        bus.end(&other).await;
        match way {
            "remove" => bus.pop(&reader).await,
            "expire" => bus.expire(&anyone(), &poster, Publication, &id).await.unwrap(),
            "time" => bus.advance(3_600),
            "close poster" => bus.end(&poster).await,
            "close reader" => bus.end(&reader).await,
            "purge" => assert_eq!(bus.purge(Id::parse(&reader).unwrap()).await, Ok(1)),
            _ => {
                bus.delete_channel(&anyone(), &uri("/p")).await.unwrap();
                bus.create_channel(&anyone(), Channel::new(uri("/p"), ChannelType::Publication), &[])
                    .await
                    .unwrap();
            }
        }
        // Later rounds must not fill this reader's queue.
        bus.sweep().await.unwrap();
        let probe = bus.publisher().await;
        bus.publish_on(&probe, expiring("ten bytes!", "PT0S")).await;
        let _ = bus.close_session(&anyone(), &reader, &[Subscription]).await;
    }
}
