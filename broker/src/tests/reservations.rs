//! A large message is loaded only once its reply or push has a share of memory, and slow readers hold up few others.

use futures_util::FutureExt;

use super::{callbacks::Listeners, *};
use crate::SessionKind::*;

on_every_store!(
    a_read_waits_until_its_message_is_covered,
    a_batch_ends_where_its_share_does_and_leases_only_what_it_gives,
    pushes_to_a_silent_host_wait_for_memory_and_spare_other_hosts,
);

const MIB: u64 = 1 << 20;
const A_WHILE: Duration = Duration::from_millis(200);

fn pool(bytes: u64) -> BytePool {
    BytePool::new(bytes as usize, Duration::from_secs(600))
}

/// Asks for `bytes`, and gives the reservation once it has them.
fn ask(
    pool: &BytePool,
    owner: u8,
    bytes: u64,
) -> std::pin::Pin<Box<impl Future<Output = Reservation> + use<>>> {
    let reservation = pool.reservation();
    Box::pin(async move {
        reservation.cover(Id::from([owner; 16]), bytes).await.unwrap();
        reservation
    })
}

#[tokio::test]
async fn slow_readers_of_one_channel_leave_room_for_the_largest_message_of_another() {
    let pool = pool(128 * MIB);
    let mut slow: Vec<_> = (0..4).map(|_| ask(&pool, 1, 30 * MIB)).collect();
    let mut holding: Vec<_> = slow.iter_mut().filter_map(FutureExt::now_or_never).collect();
    assert_eq!(holding.len(), 2);
    assert!(ask(&pool, 2, 32 * MIB).now_or_never().is_some());
    holding.pop();
    let third = (&mut slow[2]).now_or_never();
    assert!(third.is_some() && (&mut slow[3]).now_or_never().is_none());
}

#[tokio::test]
async fn a_smaller_message_passes_a_waiting_one_without_starving_it() {
    let pool = pool(128 * MIB);
    let holding: Vec<_> = (1..=2).map(|owner| ask(&pool, owner, 35 * MIB).now_or_never().unwrap()).collect();
    let mut waiting = ask(&pool, 3, 32 * MIB);
    assert!((&mut waiting).now_or_never().is_none());
    let passers: Vec<_> = (10..20).filter_map(|owner| ask(&pool, owner, 3 * MIB).now_or_never()).collect();
    assert_eq!(passers.len(), 4);
    drop(holding);
    assert!(waiting.now_or_never().is_some());
}

#[tokio::test]
async fn a_wait_that_is_too_long_names_the_limit() {
    let pool = BytePool::new(1 << 20, Duration::from_millis(1));
    let _all = ask(&pool, 1, 8 * MIB).await;
    assert!(names(pool.reservation().cover(Id::NIL, MIB).await, "in_flight_bytes"));
}

async fn a_read_waits_until_its_message_is_covered(rig: &Rig) {
    let (bus, pool, caller, body) = (rig.bus().await, pool(MIB), anyone(), "x".repeat(100_000));
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    bus.send_all(&poster, [text("small"), text(&body)]).await.unwrap();
    let (all, reservations) = (ask(&pool, 1, MIB).await, [pool.reservation(), pool.reservation()]);
    let options = ReadOptions { reservation: Some(&reservations[0]), ..ReadOptions::default() };
    assert_eq!(text_of(bus.read(&caller, &reader, Subscription, options).await.unwrap()).unwrap(), "small");
    bus.pop(&reader).await;

    let (channel, topic) = (uri("/p"), "t".parse().unwrap());
    let mut read = Box::pin(bus.read(&caller, &reader, Subscription, options));
    let mut latest = Box::pin(bus.latest(&caller, &channel, &topic, Some(&reservations[1])));
    assert!(
        tokio::time::timeout(A_WHILE, futures_util::future::select(&mut read, &mut latest)).await.is_err()
    );
    drop(all);
    assert!(
        [read.await, latest.await].into_iter().all(|found| text_of(found.unwrap()).as_ref() == Some(&body))
    );
    assert!(reservations.iter().all(|reservation| reservation.take().is_some()));
}

async fn a_batch_ends_where_its_share_does_and_leases_only_what_it_gives(rig: &Rig) {
    let (bus, pool) = (rig.bus().await, pool(1_000_000));
    let (worker, poster) = (bus.subscriber().await, bus.publisher().await);
    let ids = bus.send_all(&poster, (0..9).map(|_| text(&"x".repeat(100_000)))).await.unwrap();
    let take = |ack: &[String], reservation| {
        bus.take(
            &worker,
            ReceiveOptions { ack: ack.into(), reservation: Some(reservation), ..leasing(9, 30) },
        )
    };
    let (_other, first) = (ask(&pool, 1, 400_000).await, pool.reservation());
    assert_eq!(take(&[], first.clone()).await.messages.len(), 3);

    let mut second = Box::pin(take(&ids[..3], pool.reservation()));
    while bus.session_statuses().await.unwrap().iter().any(|status| status.leased > 0) {
        assert!(tokio::time::timeout(A_WHILE, &mut second).await.is_err());
    }
    drop(first);
    let given: Vec<_> = second
        .await
        .messages
        .into_iter()
        .map(|(delivery, count)| (delivery.message.id.to_string(), count))
        .collect();
    assert_eq!(given, ids[3..6].iter().map(|id| (id.clone(), 1)).collect::<Vec<_>>());
}

async fn pushes_to_a_silent_host_wait_for_memory_and_spare_other_hosts(rig: &Rig) {
    let bus = rig.bus_with(|settings| settings.push_pool = pool(1_000_000)).await;
    for url in ["http://silent/1", "http://silent/2", "http://silent/3", "http://silent/4", "http://sound/"] {
        bus.open(SessionSpec { listener: Some(url.into()), push: true, ..on_topic(Subscription) }).await;
    }
    let mut listeners = Listeners::start(&bus);
    bus.publish(&anyone(), &uri("/p"), text(&"x".repeat(200_000))).await.unwrap();
    let unanswered = [listeners.next().await, listeners.next().await, listeners.next().await];
    assert_eq!(unanswered.iter().filter(|(callback, _)| callback.url == "http://sound/").count(), 1);
    assert!(tokio::time::timeout(A_WHILE, listeners.next()).await.is_err());
    unanswered.into_iter().for_each(|(_, answer)| answer.send(Ok(())).unwrap());
    listeners.accept().await;
    listeners.accept().await;
}
