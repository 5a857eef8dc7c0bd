//! Servers on one database act as one bus.

use super::*;

fn new_store() -> (Rig, StoreOptions) {
    let rig = Rig::Postgres { folder: tempfile::tempdir().unwrap() };
    let options = rig.options();
    (rig, options)
}

async fn two_servers() -> (Rig, Bus, Bus) {
    let (rig, options) = new_store();
    let here = Bus::create(&options, stopped_clock()).await;
    let there = here.another(&options).await;
    (rig, here, there)
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn servers_that_start_together_make_one_store_with_one_key() {
    let (_rig, options) = new_store();
    let servers = join_all((0..4).map(|_| Broker::open(&options, stopped_clock()).map(Result::unwrap))).await;
    let (channel, caller, tokens) = (Channel::new(uri("/s"), ChannelType::Request), anyone(), [token("erp")]);
    let created =
        join_all(servers.iter().map(|server| server.create_channel(&caller, channel.clone(), &tokens))).await;
    assert_eq!(
        created.iter().filter(|created| **created == Err(Error::ChannelExists)).count(),
        3,
        "{created:?}"
    );
    for server in servers {
        assert!(server.channel(&user("erp"), &uri("/s")).await.is_ok());
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn what_one_server_did_holds_on_the_other_when_the_call_returns() {
    let (_rig, here, there) = two_servers().await;
    let poster = here.publisher().await;
    there.publish_on(&poster, text("to nobody")).await;
    let reader = here.subscriber().await;
    let keyed = || Post { idempotency_key: Some("k".into()), ..text("1") };
    let (first, again) = tokio::join!(there.publish_on(&poster, keyed()), here.publish_on(&poster, keyed()));
    assert_eq!((first, there.head(&reader).await), (again, Some("1".into())));
    here.pop(&reader).await;
    assert_eq!(there.head(&reader).await, None);

    let post = async |caller| there.post_publication(&caller, &poster, text("2")).await.map(drop);
    here.add_tokens(&Caller::administrator(), &uri("/p"), &[token("erp"), token("mes")]).await.unwrap();
    assert_eq!((post(anyone()).await, post(user("erp")).await), (Err(Error::NoSession), Ok(())));
    here.remove_tokens(&user("mes"), &uri("/p"), &[token("erp")]).await.unwrap();
    assert_eq!((post(user("erp")).await, post(user("mes")).await), (Err(Error::NoSession), Ok(())));

    let proof = digest_of("mes");
    assert!(here.channel(&anyone().with_digest(proof.clone()), &uri("/p")).await.is_ok());
    assert_eq!(there.channel(&anyone().with_digest(proof), &uri("/p")).await, Err(Error::NoChannel));
    here.delete_channel(&user("mes"), &uri("/p")).await.unwrap();
    assert_eq!(post(user("mes")).await, Err(Error::NoSession));
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_read_that_is_held_on_one_server_ends_with_a_post_on_the_other() {
    let (_rig, here, there) = two_servers().await;
    let _running = Listeners::start(&here);
    let (reader, poster, caller) = (here.subscriber().await, there.publisher().await, anyone());
    let options = ReadOptions { wait: Duration::from_secs(60), ..ReadOptions::default() };
    let post = async {
        here.head(&reader).await;
        there.publish_on(&poster, text("1")).await
    };
    let (read, _) = tokio::join!(here.read(&caller, &reader, Subscription, options), post);
    assert_eq!(text_of(read.unwrap()).unwrap(), "1");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn only_one_server_calls_a_listener_until_that_server_falls_silent() {
    let (_rig, here, there) = two_servers().await;
    here.open(SessionSpec { listener: Some("listener".into()), ..on_topic(Subscription) }).await;
    let poster = here.publisher().await;
    here.do_due_work(false).await.unwrap();
    let mut first = Listeners::start(&here);
    let id = here.publish_on(&poster, text("1")).await;
    let hanging = first.next().await;
    drop(first);

    let mut second = Listeners::start(&there);
    there.publish_on(&poster, text("2")).await;
    assert_eq!(second.accept_retry().await.message.to_string(), id);
    assert!(there.settings().clock.now() >= START + 10_000, "it did not wait for the lease to end");
    drop(hanging);
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_lease_and_a_use_hold_on_every_server_whatever_their_clocks_say() {
    let (_rig, options) = new_store();
    let settings = |now| Settings {
        clock: Clock::stopped_at(now),
        idle_timeout: Some(Duration::from_secs(60)),
        ..Settings::default()
    };
    let here = Bus::create(&options, settings(START)).await;
    here.confirm_service_time(true).await.unwrap();
    let there = Bus(Broker::open(&options, settings(START - 7_200_000)).await.unwrap());
    // One server is suspended for an hour, while the other goes on serving.
    there.settings().clock.pause(Duration::from_secs(3_600));
    here.advance(3_600);
    here.confirm_service_time(true).await.unwrap();

    let (worker, poster) = (here.subscriber().await, here.publisher().await);
    here.publish_on(&poster, text("1")).await;
    here.advance(50);
    here.confirm_service_time(true).await.unwrap();
    assert_eq!(texts_of(&there.take(&worker, leasing(1, 30)).await), ["1"]);
    there.do_due_work(false).await.unwrap();
    for (seconds, free) in [(29, 0), (1, 1)] {
        here.advance(seconds);
        here.do_due_work(false).await.unwrap();
        assert_eq!(here.queued(&worker).await.len(), free);
    }
}
