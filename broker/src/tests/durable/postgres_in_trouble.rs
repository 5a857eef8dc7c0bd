//! A database that is down, has lost its standby, or is at the end of a slow link.

use std::{
    io::{Read, Write},
    net::{Shutdown, TcpListener, TcpStream},
    thread,
};

use isbm_test_postgres::{Cluster, sql};

use super::*;

fn store_at(url: String) -> (tempfile::TempDir, StoreOptions) {
    let folder = tempfile::tempdir().unwrap();
    let key_file = Some(folder.path().join("key"));
    (folder, StoreOptions { location: Location::Postgres(url), key_file, ..StoreOptions::default() })
}

/// Repeats a call until it succeeds, since a loaded machine can pass a short `reply_timeout`.
async fn patiently<T, E: std::fmt::Debug>(tries: u32, call: impl AsyncFn() -> Result<T, E>) -> T {
    for _ in 1..tries {
        if let Ok(value) = call().await {
            return value;
        }
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    call().await.unwrap()
}

async fn create(bus: &Broker, name: String) -> Result<(), Error> {
    match bus.create_channel(&anyone(), Channel::new(uri(&name), ChannelType::Request), &[]).await {
        Err(Error::ChannelExists) => Ok(()),
        outcome => outcome,
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn an_outage_of_the_database_closes_no_session() {
    let cluster = Cluster::start();
    let (_folder, options) = store_at(format!("{}?reply_timeout=120", cluster.url("postgres")));
    let settings = Settings { idle_timeout: Some(Duration::from_secs(60)), ..stopped_clock() };
    let bus = Bus::create(&options, settings).await;
    let (quiet, busy, poster) = (bus.subscriber().await, bus.subscriber().await, bus.publisher().await);
    bus.publish_on(&poster, text("kept")).await;
    bus.head(&busy).await;

    cluster.control(&["stop", "-m", "fast"]);
    for _ in 0..3 {
        bus.settings().clock.pause(Duration::from_secs(100));
        assert!(bus.confirm_service_time(true).await.is_err() && bus.do_due_work(false).await.is_err());
    }
    cluster.control(&["start"]);
    while bus.confirm_service_time(true).await.is_err() {
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
    bus.do_due_work(false).await.unwrap();
    assert_eq!(bus.head(&quiet).await.unwrap(), "kept");
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn without_its_standby_the_database_keeps_no_more_backends_than_the_pool_has() {
    let primary = Cluster::start();
    let standby = primary.start_synchronous_standby();
    let hosts = format!("{},{}", primary.address(), standby.address());
    let (_folder, options) =
        store_at(format!("postgres://isbm@{hosts}/postgres?pool_size=3&reply_timeout=1"));
    let bus = patiently(100, async || Broker::open(&options, stopped_clock()).await).await;
    let lose_the_standby = async |round| {
        standby.control(&["stop", "-m", "immediate"]);
        for wave in 0..4 {
            let calls = (0..6).map(|number| create(&bus, format!("/{round}/{wave}/{number}")));
            assert!(join_all(calls).await.iter().all(Result::is_err));
        }
        let waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
        assert_eq!(sql(&primary.url("postgres"), waiting), "2");
    };

    lose_the_standby(1).await;
    standby.control(&["start"]);
    patiently(300, async || create(&bus, "/with/the/standby".into()).await).await;

    // A primary that hangs never ends those commits, and they must not keep the pool from the new one.
    lose_the_standby(2).await;
    let _frozen = primary.freeze();
    standby.control(&["start"]);
    standby.control(&["promote"]);
    patiently(300, async || create(&bus, "/on/the/new/primary".into()).await).await;
}

/// Relays connections to `address` at 3 MiB a second each way, and gives its own address.
fn slow_link(address: String) -> String {
    fn relay(mut from: TcpStream, mut to: TcpStream) {
        let mut buffer = vec![0; 64 << 10];
        while let Ok(count @ 1..) = from.read(&mut buffer)
            && to.write_all(&buffer[..count]).is_ok()
        {
            thread::sleep(Duration::from_secs_f64(count as f64 / f64::from(3 << 20)));
        }
        let _ = to.shutdown(Shutdown::Both);
    }
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let own = listener.local_addr().unwrap().to_string();
    thread::spawn(move || {
        for near in listener.incoming().map(Result::unwrap) {
            let far = TcpStream::connect(&address).unwrap();
            for (from, to) in [(near.try_clone().unwrap(), far.try_clone().unwrap()), (far, near)] {
                to.set_nodelay(true).unwrap();
                thread::spawn(move || relay(from, to));
            }
        }
    });
    own
}

#[tokio::test]
#[ignore = "needs PostgreSQL"]
async fn a_message_that_takes_longer_than_the_reply_timeout_to_travel_is_posted_and_read() {
    let cluster = Cluster::start();
    let (_folder, options) = store_at(format!("postgres://isbm@{}/postgres", slow_link(cluster.address())));
    let bus = Bus::create(&options, stopped_clock()).await;
    let (reader, poster, caller) = (bus.subscriber().await, bus.publisher().await, anyone());
    // The first post prepares the statements, so that the large one is the first thing that PostgreSQL waits for.
    bus.publish_on(&poster, text("small")).await;
    bus.pop(&reader).await;
    let body = "x".repeat(20 << 20);
    bus.publish_on(&poster, text(&body)).await;
    let read = patiently(3, async || bus.read(&caller, &reader, Subscription, ReadOptions::default()).await);
    assert!(text_of(read.await) == Some(body));
}
