//! The queue rules that the model does not cover.

use isbm_model::Filter;

use super::*;
use crate::SessionKind::*;

on_every_store!(
    content_and_original_id_are_read_as_posted,
    a_conditional_remove_takes_only_the_named_head,
    a_repeated_key_posts_once_until_it_is_forgotten,
    a_held_read_ends_with_a_post_a_close_or_a_release,
    the_default_expiry_stands_in_for_an_absent_or_negative_one,
    filters_choose_the_receivers_and_overruns_are_counted,
    concurrent_posters_give_every_session_one_order,
    closing_a_poster_expires_a_long_backlog_but_not_the_read_head,
    deleting_a_channel_ends_its_sessions,
    idle_sessions_are_closed_when_the_operator_says_so,
    a_session_that_is_used_or_renewed_after_its_listing_stays_open,
    the_operator_can_peek_without_pinning_and_purge,
);

async fn content_and_original_id_are_read_as_posted(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let json = Content::json_text(r#"{"b": 1.0, "a": 123456789012345678901234567890}"#).unwrap();
    for content in [
        json,
        Content::text(" a\r\n\0"),
        Content::text(""),
        Content::xml("<a/>"),
        Content::from_parts(isbm_model::ContentForm::QuotedXml, None, "<a/>".into()),
        Content::bytes(vec![0, 255]),
    ] {
        let post = Post {
            original_message_id: Some(" first ".into()),
            protocol_data: Some("notes".into()),
            ..text("")
        };
        bus.publish_on(&poster, Post { content: content.clone(), ..post }).await;
        let read = bus.read(&anyone(), &reader, Subscription, ReadOptions::default()).await.unwrap().unwrap();
        assert_eq!((&read.message.content, read.message.content.form()), (&content, content.form()));
        assert_eq!(
            (read.message.original_message_id.as_deref(), read.protocol_data.as_deref()),
            (Some(" first "), Some("notes"))
        );
        bus.pop(&reader).await;
    }
}

async fn a_conditional_remove_takes_only_the_named_head(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let (first, second) =
        (bus.publish_on(&poster, text("1")).await, bus.publish_on(&poster, text("2")).await);
    let remove = async |id: &str| bus.remove(&anyone(), &reader, Subscription, None, Some(id)).await;
    assert_eq!((remove(&second).await, remove("junk").await), (Err(Error::NotHead), Err(Error::NotHead)));
    assert_eq!((remove(&first).await, remove(&first).await), (Ok(()), Err(Error::NotHead)));
    assert_eq!((remove(&second).await, remove(&second).await), (Ok(()), Err(Error::NotHead)));
}

async fn a_repeated_key_posts_once_until_it_is_forgotten(rig: &Rig) {
    let bus = rig
        .bus_with(|settings| (settings.limits.idempotency_keys, settings.limits.queue_messages) = (2, 1))
        .await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let keyed = |key: &str, body| Post { idempotency_key: Some(key.into()), ..text(body) };
    let first = bus.publish_on(&poster, keyed("a", "1")).await;
    assert_eq!(bus.publish_on(&poster, keyed("a", "1")).await, first, "though the queue is full");
    assert!(names(bus.post_publication(&anyone(), &poster, keyed("a", "2")).await, "Idempotency-Key"));
    bus.pop(&reader).await;
    assert_eq!(bus.head(&reader).await, None);
    bus.end(&reader).await;

    assert_ne!(
        bus.publish_on(&bus.publisher().await, keyed("a", "1")).await,
        first,
        "keys are a session's own"
    );
    bus.advance(599);
    assert_eq!(bus.publish_on(&poster, keyed("a", "1")).await, first);
    bus.advance(1);
    let second = bus.publish_on(&poster, keyed("a", "1")).await;
    assert_ne!(second, first);
    bus.publish_on(&poster, keyed("b", "1")).await;
    assert_eq!(bus.publish_on(&poster, keyed("a", "1")).await, second);
    bus.publish_on(&poster, keyed("c", "1")).await;
    bus.sweep().await.unwrap();
    assert_ne!(bus.publish_on(&poster, keyed("a", "1")).await, second);
}

async fn a_held_read_ends_with_a_post_a_close_or_a_release(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, other, poster) = (bus.subscriber().await, bus.subscriber().await, bus.publisher().await);
    let hold = async |session: &str, millis| {
        let options = ReadOptions { wait: Duration::from_millis(millis), ..ReadOptions::default() };
        bus.read(&anyone(), session, Subscription, options).await.map(text_of)
    };
    assert_eq!(hold(&reader, 5).await, Ok(None));
    assert_eq!(tokio::join!(hold(&other, 60_000), bus.end(&other)).0, Err(Error::NoSession));
    assert_eq!(
        tokio::join!(hold(&reader, 60_000), bus.publish_on(&poster, text("1"))).0,
        Ok(Some("1".into()))
    );
    bus.pop(&reader).await;
    let released = async { tokio::join!(hold(&reader, 60_000), async { bus.release_waiters() }).0 };
    assert_eq!(tokio::time::timeout(Duration::from_secs(50), released).await, Ok(Ok(None)));
}

async fn the_default_expiry_stands_in_for_an_absent_or_negative_one(rig: &Rig) {
    let bus = rig.bus_with(|settings| settings.default_expiry = "PT10S".parse().ok()).await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    for post in [text("absent"), expiring("negative", "-P1D"), expiring("huge", "P99999999Y")] {
        bus.publish_on(&poster, post).await;
    }
    bus.advance(10);
    assert_eq!(bus.head(&reader).await.unwrap(), "huge");
}

async fn filters_choose_the_receivers_and_overruns_are_counted(rig: &Rig) {
    let bus = rig.bus().await;
    let filtered = |expression: &str| SessionSpec {
        filters: vec![Filter::xpath(expression).namespace("n", "urn:n")],
        ..on_topic(Subscription)
    };
    let mut readers = Vec::new();
    for expression in ["/n:a/b", "/n:a/c", "//*[count(../*[count(../*[count(../*)>0])>0])<0]", "/n:a", "/a"] {
        readers.push(bus.open(filtered(expression)).await);
    }
    let document = format!("<n:a xmlns:n='urn:n'>{}</n:a>", "<b/>".repeat(200));
    bus.publish_on(&bus.publisher().await, Post::new(Content::xml(document), topics(&["t"]))).await;
    for (reader, matches) in readers.iter().zip([true, false, false, true, false]) {
        assert_eq!(bus.head(reader).await.is_some(), matches);
    }
    assert_eq!(bus.counts().filter_overruns, 1);
    assert!(matches!(
        bus.open_session(&anyone(), &uri("/p"), filtered("/unbound:a")).await,
        Err(Error::Invalid(_))
    ));
}

async fn concurrent_posters_give_every_session_one_order(rig: &Rig) {
    let bus = rig.bus().await;
    let readers = [bus.subscriber().await, bus.subscriber().await];
    let post = async |name: usize| {
        let poster = bus.publisher().await;
        for number in 0..10 {
            bus.publish_on(&poster, text(&format!("{name} {number}"))).await;
            // Each opening makes the other posters' rosters stale.
            bus.end(&bus.subscriber().await).await;
            tokio::task::yield_now().await;
        }
    };
    futures_util::future::join_all((0..5).map(post)).await;
    let mut orders = [Vec::new(), Vec::new()];
    for (reader, order) in readers.iter().zip(&mut orders) {
        while let Some(head) = bus.head(reader).await {
            order.push(head);
            bus.pop(reader).await;
        }
    }
    assert_eq!((orders[0].len(), &orders[0]), (50, &orders[1]));
    assert!(
        (0..5).all(|name| orders[0].iter().filter(|head| head.starts_with(&name.to_string())).is_sorted())
    );
}

async fn closing_a_poster_expires_a_long_backlog_but_not_the_read_head(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    bus.publish_on(&poster, text("read")).await;
    futures_util::future::join_all((0..1_500).map(|_| bus.publish_on(&poster, text("unread")))).await;
    bus.publish_on(&bus.publisher().await, text("another's")).await;
    bus.head(&reader).await;
    bus.end(&poster).await;
    assert_eq!(bus.head(&reader).await.unwrap(), "read");
    bus.pop(&reader).await;
    assert_eq!(bus.head(&reader).await.unwrap(), "another's");
}

async fn deleting_a_channel_ends_its_sessions(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    bus.publish_on(&poster, text("1")).await;
    bus.delete_channel(&anyone(), &uri("/p")).await.unwrap();
    bus.create_channel(&anyone(), Channel::new(uri("/p"), ChannelType::Publication), &[]).await.unwrap();
    assert_eq!(bus.post_publication(&anyone(), &poster, text("2")).await, Err(Error::NoSession));
    assert_eq!(
        bus.read(&anyone(), &reader, Subscription, ReadOptions::default()).await,
        Err(Error::NoSession)
    );
    assert!(bus.session_statuses().await.unwrap().is_empty());
}

async fn idle_sessions_are_closed_when_the_operator_says_so(rig: &Rig) {
    for (timeout, left) in [(None, 2), (Some(Duration::from_secs(60)), 1)] {
        let bus = rig.bus_with(|settings| settings.idle_timeout = timeout).await;
        let (busy, _idle) = (bus.subscriber().await, bus.subscriber().await);
        for _ in 0..2 {
            bus.head(&busy).await;
            bus.advance(40);
            bus.do_due_work(false).await.unwrap();
        }
        assert_eq!((bus.session_statuses().await.unwrap().len(), bus.head(&busy).await), (left, None));
    }
}

async fn a_session_that_is_used_or_renewed_after_its_listing_stays_open(rig: &Rig) {
    let (bus, caller) = (rig.bus().await, anyone());
    let (poster, idle, renewed) = (bus.publisher().await, bus.subscriber().await, bus.subscriber().await);
    bus.advance(100);
    bus.publish_on(&poster, text("kept")).await;
    let renew = |schedule: &mut Schedule| schedule.ends_at = Some(START + 200_000);
    bus.reschedule(&caller, &renewed, &SessionKind::ALL, renew).await.unwrap();
    for (session, idle_before) in [(&poster, Some(START)), (&idle, Some(START)), (&renewed, None)] {
        bus.close_if_due(Id::parse(session).unwrap(), idle_before).await.unwrap();
    }
    assert_eq!(bus.session_statuses().await.unwrap().len(), 2);
    assert_eq!(bus.head(&renewed).await.unwrap(), "kept");
    bus.advance(101);
    bus.close_if_due(Id::parse(&renewed).unwrap(), None).await.unwrap();
    assert_eq!(bus.session_statuses().await.unwrap().len(), 1);
}

async fn the_operator_can_peek_without_pinning_and_purge(rig: &Rig) {
    let bus = rig.bus().await;
    let reader = bus.subscriber().await;
    let (id, poster) = (Id::parse(&reader).unwrap(), bus.publisher().await);
    bus.publish_on(&poster, expiring("1", "PT5S")).await;
    assert_eq!(text_of(bus.peek(id).await.unwrap()).unwrap(), "1");
    bus.advance(5);
    bus.publish_on(&poster, text("2")).await;
    bus.publish_on(&poster, text("3")).await;
    bus.sweep().await.unwrap();
    let status = bus.session_statuses().await.unwrap().into_iter().find(|status| status.id() == id).unwrap();
    assert_eq!((status.depth, status.oldest_posted_at, status.last_active), (2, Some(START + 5_000), START));
    assert_eq!(bus.head(&reader).await.unwrap(), "2");
    assert_eq!((bus.purge(id).await, bus.head(&reader).await), (Ok(2), None));
}
