//! What a post does to a queue that is full.

use super::*;

on_every_store!(
    a_queue_that_is_full_of_expired_messages_takes_a_post_without_a_sweep,
    a_channel_has_its_own_rule_and_every_overflow_is_counted,
    a_batch_that_no_queue_could_hold_closes_no_session,
);

async fn a_queue_that_is_full_of_expired_messages_takes_a_post_without_a_sweep(rig: &Rig) {
    for when_full in [WhenFull::Refuse, WhenFull::DropOldest, WhenFull::CloseSession] {
        for by_closing in [false, true] {
            let bus = rig
                .bus_with(|settings| (settings.limits.queue_messages, settings.when_full) = (801, when_full))
                .await;
            let (reader, poster, other) =
                (bus.subscriber().await, bus.publisher().await, bus.publisher().await);
            bus.publish_on(&poster, text("live")).await;
            bus.send_all(&other, (0..800).map(|_| expiring("old", "PT1S"))).await.unwrap();
            if by_closing {
                bus.end(&other).await
            } else {
                bus.advance(1)
            }
            bus.send_all(&poster, (0..800).map(|_| text("new"))).await.unwrap();
            let queued = bus.queued(&reader).await;
            assert_eq!((queued.len(), &*queued[0], &*queued[1]), (801, "live", "new"), "{when_full:?}");
            assert_eq!(bus.counts().messages_dropped, 0);
        }
    }
}

async fn a_channel_has_its_own_rule_and_every_overflow_is_counted(rig: &Rig) {
    for (when_full, counts, queued) in [
        (WhenFull::Refuse, (1, 0, 0), Some(["1", "2"])),
        (WhenFull::DropOldest, (0, 1, 0), Some(["2", "3"])),
        (WhenFull::CloseSession, (0, 0, 1), None),
    ] {
        let bus = rig
            .bus_with(|settings| {
                (settings.limits.queue_messages, settings.when_full) = (2, WhenFull::CloseSession);
                settings.when_full_by_channel.insert(uri("/p"), when_full);
            })
            .await;
        let (stuck, poster) = (bus.subscriber().await, bus.publisher().await);
        bus.send_all(&poster, [text("1"), text("2")]).await.unwrap();
        let healthy = bus.subscriber().await;
        let is_posted = bus.post_publication(&anyone(), &poster, text("3")).await.is_ok();
        assert_eq!(
            (is_posted, bus.head(&healthy).await.is_some()),
            (when_full != WhenFull::Refuse, is_posted)
        );
        let Counts { posts_refused, messages_dropped, full_sessions_closed, .. } = bus.counts();
        assert_eq!((posts_refused, messages_dropped, full_sessions_closed), counts);
        let left = bus.receive(&anyone(), &stuck, ReceiveOptions::default()).await.ok();
        assert_eq!(left.as_ref().map(texts_of), queued.map(|texts| texts.map(String::from).into()));
    }
}

async fn a_batch_that_no_queue_could_hold_closes_no_session(rig: &Rig) {
    let bus = rig
        .bus_with(|settings| {
            (settings.limits.queue_messages, settings.when_full) = (1, WhenFull::CloseSession)
        })
        .await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    assert!(names(bus.send_all(&poster, [text("1"), text("2")]).await, "queue_messages"));
    assert!(bus.queued(&reader).await.is_empty());
}
