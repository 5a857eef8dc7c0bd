//! What ISBM 1.0 RC6 and WS-BaseNotification need of the core.

use super::*;
use crate::SessionKind::*;

on_every_store!(
    rc6_callers_alone_must_declare_topics,
    a_retaining_channel_is_read_by_cursor_up_to_its_limit,
    reading_after_a_message_drops_the_queue_up_to_it,
    an_rc6_reader_is_not_given_again_what_has_expired_since,
    response_channels_stay_within_rc6,
    requesters_that_remove_their_own_responses_never_fill_each_others_queues,
    a_response_waits_for_a_reader_that_opens_later,
    a_remove_without_a_read_takes_nothing_from_other_readers,
    an_rc6_session_works_by_its_id_only_when_allowed_and_while_its_token_stays,
    the_topics_in_use_are_those_declared_or_published,
    the_latest_publication_of_a_topic_lasts_until_it_expires,
    a_session_ends_at_its_set_time,
    a_private_queue_is_hidden_and_guarded_and_its_channel_goes_with_it,
    a_repeated_forward_adds_nothing_and_keeps_the_expiry,
    a_message_must_match_every_list_of_patterns,
);

fn rc6() -> Caller {
    anyone().speaking(Protocol::Rc6)
}

async fn declare(bus: &Bus, channel: &str) {
    bus.create_topic(&rc6(), &uri(channel), DeclaredTopic { name: "t".parse().unwrap(), description: None })
        .await
        .unwrap();
}

async fn open(bus: &Bus, channel: &str, kind: SessionKind) -> String {
    bus.open_session(&rc6(), &uri(channel), on_topic(kind)).await.unwrap().to_string()
}

async fn after(bus: &Bus, session: &str, after: Option<&str>) -> Option<String> {
    text_of(
        bus.read(&rc6(), session, Subscription, ReadOptions { after, ..ReadOptions::default() })
            .await
            .unwrap(),
    )
}

async fn rc6_callers_alone_must_declare_topics(rig: &Rig) {
    let bus = rig.bus().await;
    let (poster, modern) = (open(&bus, "/p", Publication).await, bus.subscriber().await);
    assert!(matches!(bus.post_publication(&rc6(), &poster, text("1")).await, Err(Error::UnknownTopic(_))));
    declare(&bus, "/p").await;
    let old = open(&bus, "/p", Subscription).await;
    bus.post_publication(&rc6(), &poster, expiring("negative is zero", "-P1D")).await.unwrap();
    bus.post_publication(&rc6(), &poster, text("2")).await.unwrap();
    bus.end(&poster).await;
    bus.delete_topic(&rc6(), &uri("/p"), &"t".parse().unwrap()).await.unwrap();
    assert_eq!(bus.session(&rc6(), &old, &[Subscription]).await, Err(Error::NoSession));
    bus.sweep().await.unwrap();
    assert_eq!(bus.head(&modern).await.unwrap(), "2");
}

async fn a_retaining_channel_is_read_by_cursor_up_to_its_limit(rig: &Rig) {
    let bus = rig.bus_with(|settings| settings.limits.retained_messages = 3).await;
    let create =
        async |channel_type| bus.create_channel(&rc6(), Channel::new(uri("/old"), channel_type), &[]).await;
    assert_eq!(
        (create(ChannelType::Publication).await, create(ChannelType::Publication).await),
        (Ok(()), Ok(()))
    );
    assert_eq!(create(ChannelType::Request).await, Err(Error::ChannelExists));
    declare(&bus, "/old").await;
    let poster = open(&bus, "/old", Publication).await;
    let mut ids = Vec::new();
    for post in [text("0"), text("1"), expiring("2", "PT1S"), text("3")] {
        ids.push(bus.publish_on(&poster, post).await);
    }
    bus.end(&poster).await;
    bus.advance(1);
    bus.sweep().await.unwrap();
    let reader = open(&bus, "/old", Subscription).await;
    for (last, next) in
        [(None, Some("1")), (Some(0), Some("1")), (Some(1), Some("3")), (Some(2), Some("3")), (Some(3), None)]
    {
        assert_eq!(
            after(&bus, &reader, last.map(|last: usize| &*ids[last])).await.as_deref(),
            next,
            "after {last:?}"
        );
    }
}

async fn reading_after_a_message_drops_the_queue_up_to_it(rig: &Rig) {
    let bus = rig.bus().await;
    declare(&bus, "/p").await;
    let (reader, poster) = (open(&bus, "/p", Subscription).await, bus.publisher().await);
    let ids = [
        bus.publish_on(&poster, text("0")).await,
        bus.publish_on(&poster, text("1")).await,
        bus.publish_on(&poster, text("2")).await,
    ];
    assert_eq!(after(&bus, &reader, Some("unknown")).await.unwrap(), "0");
    for last in [Some(&*ids[1]), Some(&*ids[1]), None] {
        assert_eq!(after(&bus, &reader, last).await.unwrap(), "2");
    }
}

async fn an_rc6_reader_is_not_given_again_what_has_expired_since(rig: &Rig) {
    let bus = rig.bus().await;
    declare(&bus, "/p").await;
    let (reader, poster) = (open(&bus, "/p", Subscription).await, bus.publisher().await);
    let first = bus.publish_on(&poster, expiring("1", "PT1S")).await;
    bus.publish_on(&poster, text("2")).await;
    assert_eq!(after(&bus, &reader, None).await.unwrap(), "1");
    bus.advance(1);
    for last in [None, Some(&*first)] {
        assert_eq!(after(&bus, &reader, last).await.unwrap(), "2");
    }
}

#[tokio::test]
async fn an_annex_counts_against_the_memory_limit_until_its_message_is_removed() {
    let bus = Rig::Memory.bus_with(|settings| settings.limits.memory_bytes = 150).await;
    let queue = bus.open_private_queue(&anyone(), None, String::new()).await.unwrap().to_string();
    let deposit = async || {
        bus.deposit(&anyone(), &queue, Post { protocol_data: Some("x".repeat(100)), ..text("1") }).await
    };
    for _ in 0..2 {
        deposit().await.unwrap();
        assert!(matches!(deposit().await, Err(Error::Unavailable(_))));
        bus.pop(&queue).await;
    }
}

async fn response_channels_stay_within_rc6(rig: &Rig) {
    let bus = rig.bus().await;
    bus.create_channel(&rc6(), Channel::new(uri("/answers"), ChannelType::Response), &[]).await.unwrap();
    assert_eq!(bus.channel(&anyone(), &uri("/answers")).await, Err(Error::NoChannel));
    assert_eq!(
        (bus.channels(&anyone()).await.unwrap().len(), bus.channels(&rc6()).await.unwrap().len()),
        (2, 3)
    );
    let (reader, poster) =
        (open(&bus, "/answers", ReadResponse).await, open(&bus, "/answers", PostResponse).await);
    for request in ["a", "b"] {
        bus.post_response(&rc6(), &poster, request, text(request)).await.unwrap();
    }
    let read = async |request| {
        let options = ReadOptions { request_id: Some(request), ..ReadOptions::default() };
        text_of(bus.read(&rc6(), &reader, ReadResponse, options).await.unwrap())
    };
    assert_eq!(read("b").await.unwrap(), "b");
    bus.remove(&rc6(), &reader, ReadResponse, None, None).await.unwrap();
    assert_eq!((read("b").await, read("a").await), (None, Some("a".into())));
}

/// Makes the Response channel `/answers`, and gives a session that posts on it.
async fn responder(bus: &Bus) -> String {
    bus.create_channel(&rc6(), Channel::new(uri("/answers"), ChannelType::Response), &[]).await.unwrap();
    open(bus, "/answers", PostResponse).await
}

async fn response(bus: &Bus, reader: &str, request: &str) -> Option<String> {
    let options = ReadOptions { request_id: Some(request), ..ReadOptions::default() };
    text_of(bus.read(&rc6(), reader, ReadResponse, options).await.unwrap())
}

async fn remove_response(bus: &Bus, reader: &str) {
    bus.remove(&rc6(), reader, ReadResponse, None, None).await.unwrap();
}

async fn requesters_that_remove_their_own_responses_never_fill_each_others_queues(rig: &Rig) {
    let bus = rig
        .bus_with(|settings| (settings.limits.queue_messages, settings.limits.retained_messages) = (3, 2))
        .await;
    let poster = responder(&bus).await;
    let readers = [open(&bus, "/answers", ReadResponse).await, open(&bus, "/answers", ReadResponse).await];
    for (number, reader) in readers.iter().cycle().take(20).enumerate() {
        let request = number.to_string();
        bus.post_response(&rc6(), &poster, &request, text(&request)).await.unwrap();
        assert_eq!(response(&bus, reader, &request).await, Some(request));
        remove_response(&bus, reader).await;
        bus.sweep().await.unwrap();
    }
    assert!(bus.session_statuses().await.unwrap().iter().all(|status| status.depth == 0));
}

async fn a_response_waits_for_a_reader_that_opens_later(rig: &Rig) {
    let bus = rig.bus().await;
    let poster = responder(&bus).await;
    for (request, body) in [("a", "first"), ("b", "other"), ("a", "second")] {
        bus.post_response(&rc6(), &poster, request, text(body)).await.unwrap();
    }
    let gives_up = open(&bus, "/answers", ReadResponse).await;
    assert_eq!(response(&bus, &gives_up, "a").await.unwrap(), "first");
    bus.end(&gives_up).await;
    let reader = open(&bus, "/answers", ReadResponse).await;
    bus.post_response(&rc6(), &poster, "a", text("third")).await.unwrap();
    bus.end(&poster).await;
    for body in ["first", "second", "third"] {
        for _ in 0..2 {
            bus.sweep().await.unwrap();
            assert_eq!(response(&bus, &reader, "a").await.unwrap(), body);
        }
        remove_response(&bus, &reader).await;
    }
    let last = open(&bus, "/answers", ReadResponse).await;
    assert_eq!((response(&bus, &reader, "a").await, response(&bus, &last, "a").await), (None, None));
    assert_eq!(response(&bus, &last, "b").await.unwrap(), "other");
}

async fn a_remove_without_a_read_takes_nothing_from_other_readers(rig: &Rig) {
    let bus = rig.bus().await;
    let poster = responder(&bus).await;
    let (careless, owner) =
        (open(&bus, "/answers", ReadResponse).await, open(&bus, "/answers", ReadResponse).await);
    bus.post_response(&rc6(), &poster, "a", text("kept")).await.unwrap();
    remove_response(&bus, &careless).await;
    assert_eq!(response(&bus, &owner, "a").await.unwrap(), "kept");
}

async fn an_rc6_session_works_by_its_id_only_when_allowed_and_while_its_token_stays(rig: &Rig) {
    for is_allowed in [false, true] {
        let (bus, locked) =
            (rig.bus_with(|settings| settings.rc6_sessions_by_id = is_allowed).await, uri("/p"));
        bus.add_tokens(&Caller::administrator(), &locked, &[token("erp"), token("mes")]).await.unwrap();
        let open = async |caller: Caller| {
            bus.open_session(&caller, &locked, SessionSpec::new(Publication)).await.unwrap().to_string()
        };
        let (old, modern) = (open(user("erp").speaking(Protocol::Rc6)).await, open(user("erp")).await);
        let works =
            async |caller: Caller, session: &str| bus.session(&caller, session, &[Publication]).await.is_ok();
        assert_eq!(works(rc6(), &old).await, is_allowed);
        assert!(!works(anyone(), &old).await && !works(rc6(), &modern).await);
        bus.remove_tokens(&user("mes"), &locked, &[token("erp")]).await.unwrap();
        assert!(!works(rc6(), &old).await);
    }
}

async fn the_topics_in_use_are_those_declared_or_published(rig: &Rig) {
    let bus = rig.bus().await;
    declare(&bus, "/p").await;
    let poster = bus.publisher().await;
    for names in [&["b", "t"][..], &["a", "b"]] {
        bus.publish_on(&poster, Post { topics: topics(names), ..text("1") }).await;
    }
    assert_eq!(bus.topics_in_use(&anyone(), &uri("/p")).await.unwrap(), topics(&["a", "b", "t"]));
}

async fn the_latest_publication_of_a_topic_lasts_until_it_expires(rig: &Rig) {
    let bus = rig.bus_with(|settings| settings.limits.current_topics = 2).await;
    let poster = bus.publisher().await;
    let latest = async |topic: &str| {
        text_of(bus.latest(&anyone(), &uri("/p"), &topic.parse().unwrap(), None).await.unwrap())
    };
    bus.publish_on(&poster, text("1")).await;
    bus.publish_on(&poster, expiring("2", "PT1S")).await;
    assert_eq!((latest("t").await, latest("other").await), (Some("2".into()), None));
    bus.advance(1);
    assert_eq!(latest("t").await, None);
    for topic in ["a", "b", "c", "d", "e"] {
        bus.publish_on(&poster, Post { topics: topics(&[topic]), ..text(topic) }).await;
    }
    bus.sweep().await.unwrap();
    assert_eq!((latest("a").await, latest("d").await), (None, Some("d".into())));
}

async fn a_session_ends_at_its_set_time(rig: &Rig) {
    let bus = rig.bus().await;
    let schedule = Schedule { paused: false, ends_at: Some(START + 1_000) };
    let session = bus
        .open_scheduled_session(&anyone(), &uri("/p"), on_topic(Subscription), schedule)
        .await
        .unwrap()
        .to_string();
    bus.reschedule(&anyone(), &session, &[Subscription], |schedule| schedule.ends_at = Some(START + 2_000))
        .await
        .unwrap();
    bus.advance(1);
    bus.do_due_work(false).await.unwrap();
    assert_eq!(bus.head(&session).await, None);
    bus.advance(1);
    assert_eq!(bus.session(&anyone(), &session, &[Subscription]).await, Err(Error::NoSession));
    bus.do_due_work(false).await.unwrap();
    assert!(bus.session_statuses().await.unwrap().is_empty());
}

async fn a_private_queue_is_hidden_and_guarded_and_its_channel_goes_with_it(rig: &Rig) {
    let (bus, server, owner) = (rig.bus().await, Caller::administrator(), user("erp"));
    let queue = bus.open_private_queue(&owner, Some(token("erp")), String::new()).await.unwrap().to_string();
    let channel = bus.session(&owner, &queue, &[Subscription]).await.unwrap().channel;
    assert_eq!(
        (bus.channel(&owner, &channel).await, bus.channels(&server).await.unwrap().len()),
        (Err(Error::NoChannel), 2)
    );
    assert_eq!(bus.session_statuses().await.unwrap()[0].channel, None);
    assert_eq!(bus.deposit(&anyone(), &queue, text("1")).await, Err(Error::NoSession));
    assert_eq!(bus.deposit(&anyone(), &bus.subscriber().await, text("1")).await, Err(Error::NoSession));
    assert_eq!(bus.close_session(&anyone(), &queue, &[Subscription]).await, Err(Error::NoSession));
    bus.close_session(&owner, &queue, &[Subscription]).await.unwrap();
    assert_eq!(bus.channel(&server, &channel).await, Err(Error::NoChannel));
}

async fn a_repeated_forward_adds_nothing_and_keeps_the_expiry(rig: &Rig) {
    let bus = rig.bus().await;
    let queue = bus.open_private_queue(&anyone(), None, String::new()).await.unwrap().to_string();
    let from = Id::parse(&bus.subscriber().await).unwrap();
    bus.publish_on(&bus.publisher().await, expiring("1", "P2D")).await;
    let delivery = bus.peek(from).await.unwrap().unwrap();
    for _ in 0..2 {
        bus.forward(from, delivery.clone(), &queue, "notes".into()).await.unwrap();
        bus.advance(3_600);
        bus.sweep().await.unwrap();
    }
    let head = bus.peek_private_queue(&anyone(), &queue, 1, None).await.unwrap().remove(0);
    assert_eq!((head.protocol_data.as_deref(), head.expires_at), (Some("notes"), delivery.expires_at));
    bus.pop(&queue).await;
    assert_eq!(bus.peek_private_queue(&anyone(), &queue, 1, None).await, Ok(Vec::new()));
}

async fn a_message_must_match_every_list_of_patterns(rig: &Rig) {
    let bus = rig.bus().await;
    let below = |name: &str| TopicPattern {
        namespace: None,
        steps: vec![PatternStep::Named { namespace: None, name: name.into() }, PatternStep::Descend],
    };
    let interest = Interest::Patterns(vec![vec![below("a"), below("b")], vec![below("c")]]);
    let (reader, poster) =
        (bus.open(SessionSpec { interest, ..on_topic(Subscription) }).await, bus.publisher().await);
    for names in [&["a", "b"][..], &["c"], &["x", "b/1", "c/2"]] {
        bus.publish_on(&poster, Post { topics: topics(names), ..text("1") }).await;
    }
    let head = bus.read(&anyone(), &reader, Subscription, ReadOptions::default()).await.unwrap().unwrap();
    assert_eq!(head.message.topics, topics(&["b/1", "c/2"]));
}
