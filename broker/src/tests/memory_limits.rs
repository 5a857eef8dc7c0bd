//! What a caller can make the bus hold counts toward `metadata_bytes` or `memory_bytes`, and is given back.

use isbm_model::Filter;

use super::*;
use crate::SessionKind::*;

on_every_store!(
    topics_filters_descriptions_and_tokens_count_toward_one_total,
    a_message_with_many_long_topics_comes_whole_by_every_way,
);

fn long_topics(prefix: usize, count: usize) -> Vec<Topic> {
    (0..count).map(|number| format!("{prefix}/{number:0>1000}").parse().unwrap()).collect()
}

async fn topics_filters_descriptions_and_tokens_count_toward_one_total(rig: &Rig) {
    let (bus, admin) =
        (rig.bus_with(|settings| settings.limits.metadata_bytes = 100_000).await, Caller::administrator());
    let open =
        async |channel, spec| bus.open_session(&admin, &uri(channel), spec).await.map(|id| id.to_string());
    let sixty_percent = || SessionSpec::new(Subscription).topics(long_topics(0, 27));
    let filtered = |filter| SessionSpec { filters: vec![filter], ..on_topic(Subscription) };
    let described = |name| {
        let mut channel = Channel::new(uri(name), ChannelType::Publication);
        channel.description = Some("d".repeat(16_000));
        channel
    };
    let secrets = ["1", "2", "3"].map(|name| Token::password(name, "p".repeat(16_000)));

    let first = open("/p", sixty_percent()).await.unwrap();
    let patterns = ["@.a =~ /x+/"; 2].join(" && ");
    for spec in [
        sixty_percent(),
        filtered(Filter::xpath(["a"; 300].join("|"))),
        filtered(Filter::json_path(format!("$[?({patterns})]"))),
    ] {
        assert!(names(open("/p", spec).await, "metadata_bytes = 100000"));
    }
    assert!(names(bus.add_tokens(&admin, &uri("/r"), &secrets).await, "metadata_bytes"));
    assert!(names(bus.create_channel(&admin, described("/d"), &secrets[..2]).await, "metadata_bytes"));

    bus.end(&first).await;
    bus.add_tokens(&admin, &uri("/r"), &secrets).await.unwrap();
    assert!(names(open("/p", sixty_percent()).await, "metadata_bytes"));
    bus.remove_tokens(&admin, &uri("/r"), &secrets).await.unwrap();
    for _ in 0..7 {
        bus.create_channel(&admin, described("/d"), &[]).await.unwrap();
        open("/d", sixty_percent()).await.unwrap();
        bus.delete_channel(&admin, &uri("/d")).await.unwrap();
    }
}

/// The SQL stores fetch such a message's header apart from its row.
async fn a_message_with_many_long_topics_comes_whole_by_every_way(rig: &Rig) {
    let (bus, all) = (rig.bus().await, long_topics(0, 50));
    let spec = SessionSpec {
        expiration_listener: Some("expired".into()),
        ..SessionSpec::new(Subscription).topics(all.clone())
    };
    let (reader, poster, caller) = (bus.open(spec).await, bus.publisher().await, anyone());
    let id = bus.publish_on(&poster, Post { topics: all.clone(), ..text("1") }).await;
    let (session, message) = (Id::parse(&reader).unwrap(), Id::parse(&id).unwrap());
    let latest = async || bus.latest(&caller, &uri("/p"), &all[0], None).await.unwrap();
    assert_eq!(text_of(latest().await).unwrap(), "1");
    assert_eq!(bus.peek(session).await.unwrap().unwrap().message.topics, all);
    bus.set_head_aside(session, None, "").await.unwrap();
    assert_eq!(bus.read_set_aside(session, message).await.unwrap().unwrap().message.topics, all);
    bus.dispose(session, message, Disposal::PutBack).await.unwrap();
    assert_eq!(bus.take(&reader, leasing(9, 9)).await.messages[0].0.message.topics, all);
    bus.expire(&caller, &poster, Publication, &id).await.unwrap();
    assert_eq!((latest().await, callbacks::Listeners::start(&bus).accept().await.message), (None, message));
}

#[tokio::test]
async fn long_topics_count_toward_memory_bytes_while_a_queue_or_a_callback_holds_them() {
    let bus = Rig::Memory.bus_with(|settings| settings.limits.memory_bytes = 1_000_000).await;
    let spec = SessionSpec {
        listener: Some("down".into()),
        interest: Interest::Everything,
        ..on_topic(Subscription)
    };
    let (reader, poster) = (bus.open(spec).await, bus.publisher().await);
    let post = async |prefix| {
        bus.post_publication(&anyone(), &poster, Post { topics: long_topics(prefix, 100), ..text("x") }).await
    };
    let mut posted = 0;
    while post(posted).await.is_ok() {
        bus.pop(&reader).await;
        posted += 1;
        assert!(posted < 10);
    }
    assert!(posted > 0 && names(post(posted).await, "memory_bytes"));
    bus.end(&reader).await;
    bus.end(&poster).await;
    bus.sweep().await.unwrap();
    assert_eq!(bus.held_bytes(), Some(0));
}

#[tokio::test]
async fn empty_messages_to_many_queues_reach_memory_bytes_too() {
    let bus = Rig::Memory.bus_with(|settings| settings.limits.memory_bytes = 1).await;
    let poster = bus.publisher().await;
    for _ in 0..100 {
        bus.open(SessionSpec { listener: Some("down".into()), ..on_topic(Subscription) }).await;
    }
    let mut batches = 0;
    while bus.send_all(&poster, (0..400).map(|_| text(""))).await.is_ok() {
        batches += 1;
        assert!(batches < 12);
    }
    assert!(batches > 5, "the first 64 MiB of entries and callbacks are free");
}

#[tokio::test]
async fn reasons_and_leases_count_and_stop_growing_once_memory_is_exhausted() {
    let bus = Rig::Memory.bus_with(|settings| settings.limits.memory_bytes = 20_000).await;
    let (worker, poster) = (bus.subscriber().await, bus.publisher().await);
    let ids = bus.send_all(&poster, (0..9).map(|_| text("x"))).await.unwrap();
    let reject = ids[..3].iter().map(|id| (id.clone(), "r".repeat(16_000))).collect();
    assert_eq!(bus.take(&worker, ReceiveOptions { reject, ..leasing(9, 30) }).await.messages.len(), 1);
    assert!(names(bus.post_publication(&anyone(), &poster, text("x")).await, "memory_bytes"));
    let session = Id::parse(&worker).unwrap();
    let set_aside = bus.list_set_aside(session, 0, 9).await.unwrap();
    assert_eq!(
        set_aside.iter().map(|message| message.reason.chars().count()).collect::<Vec<_>>(),
        [16_000, 16_000, 31]
    );
    assert_eq!(
        bus.take(&worker, ReceiveOptions { ack: ids[3..4].into(), ..leasing(9, 30) }).await.messages.len(),
        1
    );
    bus.dispose(session, set_aside[0].id, Disposal::Discard).await.unwrap();
    assert_eq!(bus.take(&worker, leasing(9, 30)).await.messages.len(), 4);
}
