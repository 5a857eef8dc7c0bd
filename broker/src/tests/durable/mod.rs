//! What only the durable stores have: restarts, stored formats, tables to keep straight, and several servers.

#[cfg(feature = "sqlite")]
mod damage;
mod formats;
#[cfg(feature = "sqlite")]
mod going_back;
#[cfg(feature = "sqlite")]
mod lost_marks;
#[cfg(feature = "postgres")]
mod postgres_in_trouble;
#[cfg(feature = "postgres")]
mod several_servers;
mod tables;
#[cfg(feature = "sqlite")]
mod upper_case_requests;

use futures_util::{FutureExt, future::join_all};

use super::{callbacks::Listeners, *};
use crate::SessionKind::*;

on_durable_stores!(
    time_without_a_server_does_not_make_a_session_idle,
    a_lease_and_an_idempotency_key_outlast_the_time_without_a_server,
    a_post_whose_caller_has_gone_is_done_whole_and_in_its_turn,
    closing_a_long_backlog_of_requests_tells_of_each_in_order,
    large_and_small_messages_keep_their_bytes_and_their_order_over_restarts,
);

impl Bus {
    /// Another server on the same store and the same clock.
    async fn another(&self, options: &StoreOptions) -> Self {
        Self(Broker::open(options, self.settings().clone()).await.unwrap())
    }

    async fn restart(self, options: &StoreOptions) -> Self {
        self.shut_down().await;
        self.another(options).await
    }
}

async fn time_without_a_server_does_not_make_a_session_idle(rig: &Rig) {
    let options = rig.options();
    let bus =
        Bus::create(&options, Settings { idle_timeout: Some(Duration::from_secs(60)), ..stopped_clock() })
            .await;
    bus.subscriber().await;
    bus.shut_down().await;
    bus.advance(3_600);
    let bus = bus.another(&options).await;
    for (seconds, left) in [(0, 1), (59, 1), (5, 0)] {
        bus.advance(seconds);
        bus.do_due_work(false).await.unwrap();
        assert_eq!(bus.session_statuses().await.unwrap().len(), left);
    }
}

async fn a_lease_and_an_idempotency_key_outlast_the_time_without_a_server(rig: &Rig) {
    let options = rig.options();
    let bus = Bus::create(&options, stopped_clock()).await;
    let (worker, poster) = (bus.subscriber().await, bus.publisher().await);
    let keyed = || Post { idempotency_key: Some("k".into()), ..text("1") };
    let id = bus.publish_on(&poster, keyed()).await;
    bus.take(&worker, leasing(1, 30)).await;
    bus.advance(20);
    bus.shut_down().await;
    bus.advance(3_600);
    let bus = bus.another(&options).await;
    bus.sweep().await.unwrap();
    assert_eq!(bus.publish_on(&poster, keyed()).await, id);
    for (seconds, free) in [(9, 0), (1, 1)] {
        bus.advance(seconds);
        assert_eq!(bus.queued(&worker).await.len(), free);
    }
}

async fn a_post_whose_caller_has_gone_is_done_whole_and_in_its_turn(rig: &Rig) {
    let bus = rig.bus().await;
    let (readers, poster) = ([bus.subscriber().await, bus.subscriber().await], bus.publisher().await);
    bus.publish_on(&poster, text("1")).await;
    let _ = bus.publish_on(&poster, text("dropped")).now_or_never();
    bus.publish_on(&poster, text("3")).await;
    for reader in readers {
        for expected in ["1", "dropped", "3"] {
            assert_eq!(bus.head(&reader).await.unwrap(), expected);
            bus.pop(&reader).await;
        }
    }
}

async fn closing_a_long_backlog_of_requests_tells_of_each_in_order(rig: &Rig) {
    let options = rig.options();
    let bus = Bus::create(&options, stopped_clock()).await;
    bus.open(SessionSpec { expiration_listener: Some("expired".into()), ..on_topic(ProviderRequest) }).await;
    let (consumer, caller) = (bus.open(SessionSpec::new(ConsumerRequest)).await, anyone());
    let request = |post| bus.post_request(&caller, &consumer, post).map(Result::unwrap);
    request(expiring("timed out before the close", "PT1S")).await;
    let mut ids = join_all((0..270).map(|_| request(text("?")))).await;
    ids.push(request(expiring("timed out after the close", "PT5S")).await);
    bus.advance(1);
    bus.end(&consumer).await;
    bus.advance(10);

    let bus = bus.restart(&options).await;
    bus.sweep().await.unwrap();
    assert_eq!(bus.session_statuses().await.unwrap()[0].pending_callbacks, 271);
    let mut listeners = Listeners::start(&bus);
    for id in ids {
        assert_eq!(listeners.accept().await.message, id);
    }
}

async fn large_and_small_messages_keep_their_bytes_and_their_order_over_restarts(rig: &Rig) {
    let options = rig.options();
    let mut bus = Bus::create(&options, stopped_clock()).await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    // Around the size from which SQLite is written in place, and past that which retires a PostgreSQL connection.
    let bodies = [(9, 'a'), ((1 << 20) + 1, 'b'), (9, 'c'), (1 << 20, 'd'), (9 << 20, 'e'), (9, 'f')]
        .map(|(size, end)| format!("{}{end}", &"1234567".repeat(size / 7 + 1)[..size - 1]));
    // With these, one block of numbers runs out before the first restart.
    let (other, unread) = (bus.publisher().await, || Post::new(Content::text("-"), topics(&["unread"])));
    for (index, body) in bodies.iter().enumerate() {
        join_all((0..400 * usize::from(index < 3)).map(|_| bus.publish_on(&other, unread()))).await;
        bus.publish_on(&poster, text(body)).await;
        if index >= 3 {
            bus = bus.restart(&options).await;
        }
    }
    for body in bodies {
        assert!(bus.head(&reader).await.unwrap() == body, "the one of {} bytes", body.len());
        bus.pop(&reader).await;
    }
    assert_eq!(bus.head(&reader).await, None);
}

/// A WS-Security proof of the password that [`token`] gives.
fn digest_of(name: &str) -> PasswordDigest {
    let input = format!("nonce noon password of {name}");
    let digest =
        ring::digest::digest(&ring::digest::SHA1_FOR_LEGACY_USE_ONLY, input.as_bytes()).as_ref().into();
    PasswordDigest {
        username: name.into(),
        digest,
        nonce: "nonce ".into(),
        created: "noon ".into(),
        stale_at: START + 60_000,
    }
}
