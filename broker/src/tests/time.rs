//! Idle sessions, leases and idempotency keys count only the time that a caller could use.

use super::*;
use crate::SessionKind::*;

on_every_store!(
    a_step_of_the_clock_or_a_pause_expires_messages_and_nothing_else,
    a_clock_that_steps_back_prolongs_neither_a_lease_nor_an_idle_session,
    an_idle_poster_stays_open_until_its_posts_are_read_or_expire,
);

const TWO_HOURS: Duration = Duration::from_secs(7_200);

async fn closing_after_a_minute(rig: &Rig) -> Bus {
    rig.bus_with(|settings| settings.idle_timeout = Some(Duration::from_secs(60))).await
}

/// Does a round of upkeep, and counts the sessions that are left.
async fn open_after_upkeep(bus: &Bus) -> usize {
    bus.confirm_service_time(true).await.unwrap();
    bus.sweep().await.unwrap();
    bus.do_due_work(true).await.unwrap();
    bus.session_statuses().await.unwrap().len()
}

async fn a_step_of_the_clock_or_a_pause_expires_messages_and_nothing_else(rig: &Rig) {
    let disturbances: [fn(&Clock); 2] = [|clock| clock.step(7_200_000), |clock| clock.pause(TWO_HOURS)];
    for disturb in disturbances {
        let bus = closing_after_a_minute(rig).await;
        let (worker, quiet, poster) = (bus.subscriber().await, bus.subscriber().await, bus.publisher().await);
        let keyed = || Post { idempotency_key: Some("k".into()), ..text("leased") };
        let id = bus.publish_on(&poster, keyed()).await;
        bus.publish_on(&poster, expiring("expires", "PT1H")).await;
        bus.take(&worker, leasing(1, 30)).await;

        disturb(&bus.settings().clock);
        assert_eq!(open_after_upkeep(&bus).await, 3);
        assert_eq!(bus.publish_on(&poster, keyed()).await, id);
        assert_eq!(bus.queued(&quiet).await, ["leased"]);
        assert!(bus.queued(&worker).await.is_empty());
        bus.advance(30);
        assert_eq!(bus.queued(&worker).await, ["leased"]);
    }
}

async fn a_clock_that_steps_back_prolongs_neither_a_lease_nor_an_idle_session(rig: &Rig) {
    let bus = closing_after_a_minute(rig).await;
    let (worker, _idle, poster) = (bus.subscriber().await, bus.subscriber().await, bus.publisher().await);
    bus.publish_on(&poster, text("1")).await;
    bus.take(&worker, leasing(1, 30)).await;
    bus.settings().clock.step(-7_200_000);
    bus.advance(65);
    assert_eq!(bus.queued(&worker).await, ["1"]);
    assert_eq!(open_after_upkeep(&bus).await, 2);
}

async fn an_idle_poster_stays_open_until_its_posts_are_read_or_expire(rig: &Rig) {
    let bus = closing_after_a_minute(rig).await;
    let (reader, provider) = (bus.subscriber().await, bus.open(on_topic(ProviderRequest)).await);
    let (publisher, consumer) = (bus.publisher().await, bus.open(SessionSpec::new(ConsumerRequest)).await);
    bus.send_all(&publisher, [text("1"), text("2")]).await.unwrap();
    bus.post_request(&anyone(), &consumer, expiring("?", "PT100S")).await.unwrap();

    for (publications, requests, left) in [(2, 1, 4), (1, 0, 3), (0, 0, 2)] {
        bus.advance(70);
        assert_eq!(bus.queued(&reader).await.len(), publications);
        assert_eq!(bus.queued(&provider).await.len(), requests);
        assert_eq!(open_after_upkeep(&bus).await, left);
        bus.pop(&reader).await;
    }
}
