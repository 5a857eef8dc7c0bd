//! One channel's filters and batches do not hold up the others, and a careless filter costs no other a message.

use futures_util::future::join_all;
use isbm_model::Filter;

use super::*;
use crate::SessionKind::*;

/// Its work grows with the cube of the number of elements. Each `number` gives another expression.
fn careless(number: usize) -> SessionSpec {
    filtered(&format!("//*[count(../*[count(../*[count(../*) > 0]) > 0]) < -{number}]"))
}

fn filtered(xpath: &str) -> SessionSpec {
    SessionSpec { filters: vec![Filter::xpath(xpath)], ..on_topic(Subscription) }
}

fn document(elements: usize) -> Post {
    Post::new(Content::xml(format!("<r>{}</r>", "<a/>".repeat(elements))), topics(&["t"]))
}

/// Starts posts on `/p` whose filters would run for minutes, and gives their outcomes to come.
async fn start_endless_posts(bus: &Bus) -> Vec<tokio::task::JoinHandle<Result<Id, Error>>> {
    let sound_but_slow = format!("count({}) > 0", ["//a[@x]"; 8].join(" | "));
    for number in 0..2_000 {
        bus.open(filtered(&format!("{sound_but_slow} or {number} < 0"))).await;
    }
    let poster = bus.publisher().await;
    let post = |_| {
        let (broker, poster) = (bus.0.clone(), poster.clone());
        tokio::spawn(async move { broker.post_publication(&anyone(), &poster, document(250_000)).await })
    };
    let posts = (0..2 * std::thread::available_parallelism().unwrap().get()).map(post).collect();
    tokio::time::sleep(Duration::from_millis(200)).await;
    posts
}

#[tokio::test]
async fn a_filtered_post_overtakes_those_of_another_channel_and_shutting_down_stops_them() {
    let bus = Rig::Memory.bus().await;
    let endless = start_endless_posts(&bus).await;
    let other = uri("/other");
    bus.create_channel(&anyone(), Channel::new(other.clone(), ChannelType::Publication), &[]).await.unwrap();
    let reader = bus.open_session(&anyone(), &other, filtered("/r/a")).await.unwrap().to_string();
    bus.publish(&anyone(), &other, document(10_000)).await.unwrap();
    assert!(bus.head(&reader).await.is_some() && !endless.iter().any(|post| post.is_finished()));

    bus.release_waiters();
    for outcome in join_all(endless).await {
        assert!(names(outcome.unwrap(), "Nothing was changed"));
    }
    assert_eq!(bus.counts().filter_overruns, 0);
}

#[tokio::test]
async fn many_careless_filters_get_a_post_refused_until_they_are_known_and_never_cost_a_sound_one_a_message()
{
    let bus = Rig::Memory.bus().await;
    for number in 0..12 {
        bus.open(careless(number)).await;
    }
    // It needs more than the share of a suspect filter, and less than its budget.
    let (sound, poster) =
        (bus.open(filtered("count(//a[count(../a) > 0]) = 150")).await, bus.publisher().await);
    let mut refusals = 0;
    while let Err(error) = bus.post_publication(&anyone(), &poster, document(150)).await {
        assert!(error.to_string().contains("Too many of the sessions' filters") && refusals < 2, "{error}");
        refusals += 1;
    }
    assert_eq!(refusals, 2);
    bus.send_all(&poster, (0..20).map(|_| document(150))).await.unwrap();
    assert_eq!((bus.queued(&sound).await.len(), bus.counts().filter_overruns), (21, 21 * 12));
}

#[tokio::test]
async fn sessions_with_the_same_filter_share_one_run_and_a_suspect_filter_alone_has_its_whole_budget() {
    let bus = Rig::Memory.bus().await;
    let (mut readers, poster) = (Vec::new(), bus.publisher().await);
    for _ in 0..50 {
        readers.push(bus.open(filtered("count(//a[count(../a) > 0]) > 0")).await);
    }
    bus.publish_on(&poster, document(2_000)).await;
    assert_eq!(bus.counts().filter_overruns, 50);
    let padded = format!("<r>{}<!--{}--></r>", "<a/>".repeat(150), "x".repeat(8_000));
    bus.publish_on(&poster, Post::new(Content::xml(padded), topics(&["t"]))).await;
    for reader in readers {
        assert_eq!(bus.queued(&reader).await.len(), 1);
    }
}

#[tokio::test]
async fn a_payload_that_is_too_large_to_parse_is_refused_only_where_a_filter_needs_it() {
    let bus = Rig::Memory.bus_with(|settings| settings.limits.filter_memory_bytes = 20 << 20).await;
    let (plain, poster) = (bus.subscriber().await, bus.publisher().await);
    bus.publish_on(&poster, document(300_000)).await;
    let picky = bus.open(filtered("/r")).await;
    assert!(names(bus.post_publication(&anyone(), &poster, document(300_000)).await, "filter_memory_bytes"));
    bus.publish_on(&poster, document(250_000)).await;
    assert_eq!((bus.queued(&plain).await.len(), bus.queued(&picky).await.len()), (2, 1));
}

#[tokio::test]
async fn a_batch_with_too_many_deliveries_is_refused_with_the_number_that_fits() {
    let bus = Rig::Memory.bus_with(|settings| settings.limits.batch_deliveries = 10).await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let batch = async |count| bus.send_all(&poster, (0..count).map(|_| text("x"))).await;
    assert!(names(batch(6).await, "(batch_deliveries) is 10. Send 5 "));
    batch(5).await.unwrap();
    for _ in 0..10 {
        bus.subscriber().await;
    }
    batch(1).await.unwrap();
    assert_eq!(bus.queued(&reader).await.len(), 6);
}
