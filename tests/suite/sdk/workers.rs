//! Leases, and messages that are set aside. The server's clock is moved to make a lease run out.

use std::time::Duration;

use isbm_client::{Delivery, ErrorKind, Subscription};

use super::batches::{numbers, texts};
use super::*;

const HOUR: Duration = Duration::from_secs(3600);

/// A subscription whose queue holds the numbers from 0.
async fn queue_of(way: Way, count: usize) -> (Server, Subscription) {
    let (server, client) = way.start(ChannelType::Publication).await;
    let (subscription, publisher) =
        (client.subscribe(CHANNEL, ["T"]).await.unwrap(), client.publisher(CHANNEL).await.unwrap());
    publisher.send(numbers(count).into_iter().map(|text| publisher.publish(["T"], text))).await.unwrap();
    (server, subscription)
}

async fn lease(subscription: &Subscription, max: usize) -> Vec<Delivery> {
    subscription.receive().max(max).lease(HOUR).max_deliveries(3).wait(Duration::ZERO).await.unwrap()
}

#[tokio::test]
async fn workers_that_share_a_session_handle_each_message_once() {
    let (_server, subscription) = queue_of(Way::Rest, 200).await;
    let work = async |max| {
        let (mut handled, mut batch) = (Vec::new(), Vec::new());
        loop {
            batch =
                subscription.receive().ack(&batch).max(max).lease(HOUR).wait(Duration::ZERO).await.unwrap();
            if batch.is_empty() {
                return handled;
            }
            handled.extend(texts(&batch));
        }
    };
    let mut handled = futures_util::future::join_all([1, 2, 5, 7].map(work)).await.concat();
    handled.sort_by_key(|text| text.parse::<u32>().unwrap());
    assert_eq!(handled, numbers(200));
    assert!(subscription.read().await.unwrap().is_none());
}

#[tokio::test]
async fn a_message_comes_again_when_it_is_released_or_dropped_until_it_has_come_too_often() {
    let (server, subscription) = queue_of(Way::Rest, 1).await;
    let first = lease(&subscription, 1).await.remove(0);
    assert_eq!((first.deliveries(), first.holds_lease()), (Some(1), true));
    assert!(lease(&subscription, 1).await.is_empty());
    first.release().await.unwrap();
    assert!(!first.holds_lease());

    assert_eq!(lease(&subscription, 1).await[0].deliveries(), Some(2));
    // The lease is no longer the first worker's to give back.
    first.release().await.unwrap();
    assert!(lease(&subscription, 1).await.is_empty());
    server.advance_clock(2 * HOUR);
    assert_eq!(lease(&subscription, 1).await[0].deliveries(), Some(3));
    server.advance_clock(2 * HOUR);
    assert!(lease(&subscription, 1).await.is_empty());
    assert!(subscription.read().await.unwrap().is_none());
}

#[tokio::test]
async fn a_lease_is_extended_for_as_long_as_its_message_is_held() {
    let (server, subscription) = queue_of(Way::Rest, 2).await;
    let mut batch = subscription.receive().lease(Duration::from_millis(900)).await.unwrap();
    drop(batch.pop());
    let unleased = async || texts(&subscription.receive().wait(Duration::ZERO).await.unwrap());
    for _ in 0..2 {
        // Only an extension can hide the held message again after this.
        server.advance_clock(HOUR);
        soon(async {
            while unleased().await != ["1"] {
                tokio::time::sleep(Duration::from_millis(20)).await;
            }
        })
        .await;
    }
    batch[0].ack().await.unwrap();
    server.advance_clock(HOUR);
    assert_eq!(unleased().await, ["1"]);
}

#[tokio::test]
async fn a_worker_learns_that_another_has_taken_its_message() {
    let (server, subscription) = queue_of(Way::Rest, 1).await;
    let slow = subscription.receive().lease(Duration::from_millis(900)).await.unwrap().remove(0);
    let taken = soon(async {
        loop {
            server.advance_clock(HOUR);
            if let Some(taken) = lease(&subscription, 1).await.pop() {
                return taken;
            }
        }
    })
    .await;
    soon(async {
        while slow.holds_lease() {
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
    })
    .await;
    assert!(taken.holds_lease() && lease(&subscription, 1).await.is_empty());
}

#[tokio::test]
async fn a_rejected_message_no_longer_holds_up_its_queue() {
    let (_server, mut subscription) = queue_of(Way::Rest, 3).await;
    let read = subscription.next().await.unwrap().unwrap();
    read.reject(format!("it holds \0 and {}", "é".repeat(5000))).await.unwrap();
    lease(&subscription, 1).await[0].reject("").await.unwrap();
    // Acknowledging what was set aside must not take the next message.
    read.ack().await.unwrap();
    assert_eq!(subscription.next().await.unwrap().unwrap().content.as_str(), Some("2"));
}

#[tokio::test]
async fn without_the_routes_leases_and_reject_are_errors_that_change_nothing() {
    for way in WAYS.into_iter().filter(|way| *way != Way::Rest) {
        let (_server, subscription) = queue_of(way, 1).await;
        let batch = subscription.receive().await.unwrap();
        let leasing = subscription.receive().ack(&batch).lease(HOUR).await.unwrap_err();
        for error in [leasing, batch[0].reject("bad").await.unwrap_err()] {
            assert_eq!((error.kind(), error.outcome_unknown()), (ErrorKind::Unsupported, false));
            assert!(error.to_string().contains("`receive`"), "{error}");
        }
        assert_eq!(texts(&subscription.receive().await.unwrap()), ["0"]);
    }
}

#[tokio::test]
async fn options_that_make_no_sense_are_refused() {
    let (_server, subscription) = queue_of(Way::Rest, 1).await;
    let receive = || subscription.receive();
    for wrong in [
        receive().lease(Duration::ZERO),
        receive().max_deliveries(2),
        receive().lease(HOUR).max_deliveries(0),
    ] {
        assert_eq!(wrong.await.unwrap_err().kind(), ErrorKind::Invalid);
    }
}
