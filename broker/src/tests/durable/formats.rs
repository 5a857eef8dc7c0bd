//! A store with something of every kind is the same after a restart, and in every later release.
//!
//! `fixtures/` has one for each version of the format and each engine. They are never made again: when the
//! version rises, run these tests once with `ISBM_WRITE_FIXTURE=vN`, and add that name to [`VERSIONS`].

use std::{collections::BTreeMap, fs, path::PathBuf};

use isbm_model::Filter;

use super::*;

const VERSIONS: [&str; 2] = ["v1", "v2"];

on_durable_stores!(everything_is_as_it_was_after_a_restart, a_store_of_every_earlier_version_is_as_it_was);

type Ids = BTreeMap<String, String>;

fn fixture(version: &str, options: &StoreOptions, extension: &str) -> PathBuf {
    let engine = if matches!(options.location, Location::File(_)) { "sqlite" } else { "postgres" };
    [env!("CARGO_MANIFEST_DIR"), "src/tests/durable/fixtures", &format!("{version}-{engine}.{extension}")]
        .iter()
        .collect()
}

fn with_key_file(rig: &Rig, folder: &tempfile::TempDir) -> StoreOptions {
    StoreOptions { key_file: Some(folder.path().join("key")), ..rig.options() }
}

fn tokens() -> [Token; 4] {
    [
        token("erp"),
        Token::Bearer("bearer".into()),
        Token::JwtSubject("subject".into()),
        Token::Certificate(vec![1, 2]),
    ]
}

fn contents() -> [Content; 4] {
    let xml = Content::from_parts(isbm_model::ContentForm::Xml, None, "<a/>".into());
    [Content::json_text(r#"{"a": 1.0}"#).unwrap(), xml, Content::text("é\r\n"), Content::bytes(vec![0, 255])]
}

fn elaborate() -> (SessionSpec, Schedule) {
    let step = PatternStep::Named { namespace: None, name: "a".into() };
    let spec = SessionSpec {
        interest: Interest::Patterns(vec![vec![TopicPattern {
            namespace: None,
            steps: vec![step, PatternStep::Descend],
        }]]),
        filters: vec![Filter::xpath("/n:a").namespace("n", "urn:n")],
        listener: Some("consumer".into()),
        push: true,
        protocol_data: "notes".into(),
        ..SessionSpec::new(Subscription)
    };
    (spec, Schedule { paused: true, ends_at: Some(START + 1_000_000) })
}

fn keyed() -> Post {
    Post { idempotency_key: Some("k".into()), ..expiring("read", "PT1S") }
}

/// Half of the messages are encrypted.
async fn fill(options: &StoreOptions) -> Ids {
    let encrypting = |encrypt_messages| StoreOptions { encrypt_messages, ..options.clone() };
    let (bus, rc6, mut ids) = (
        Bus::create(&encrypting(false), stopped_clock()).await,
        anyone().speaking(Protocol::Rc6),
        Ids::new(),
    );
    let mut keep = |name: &str, id: String| ids.entry(name.into()).or_insert(id).clone();
    let mut secured = Channel::new(uri("/s"), ChannelType::Request);
    secured.description = Some("Orders".into());
    bus.create_channel(&anyone(), secured, &tokens()).await.unwrap();
    bus.channel(&anyone().with_digest(digest_of("erp")), &uri("/s")).await.unwrap();
    bus.create_channel(&rc6, Channel::new(uri("/old"), ChannelType::Publication), &[]).await.unwrap();
    bus.create_topic(&rc6, &uri("/old"), DeclaredTopic { name: "t".parse().unwrap(), description: None })
        .await
        .unwrap();
    bus.publish(&anyone(), &uri("/old"), text("retained")).await.unwrap();
    let (spec, schedule) = elaborate();
    keep(
        "elaborate",
        bus.open_scheduled_session(&anyone(), &uri("/p"), spec, schedule).await.unwrap().to_string(),
    );

    let (reader, poster) = (keep("reader", bus.subscriber().await), keep("poster", bus.publisher().await));
    keep("keyed", bus.publish_on(&poster, keyed()).await);
    bus.publish_on(&poster, expiring("unread", "PT1S")).await;
    bus.head(&reader).await;
    let mut bus = bus;
    for (index, content) in contents().into_iter().enumerate() {
        bus = bus.restart(&encrypting(index < 2)).await;
        let post = Post {
            content,
            original_message_id: Some("first".into()),
            protocol_data: Some("notes".into()),
            ..text("")
        };
        bus.publish_on(&poster, post).await;
    }

    let listening = SessionSpec {
        listener: Some("arrived".into()),
        expiration_listener: Some("expired".into()),
        ..on_topic(ProviderRequest)
    };
    let provider = keep("provider", bus.open(listening).await);
    let consumer = keep("consumer", bus.open(SessionSpec::new(ConsumerRequest)).await);
    let request =
        keep("request", bus.post_request(&anyone(), &consumer, text("?")).await.unwrap().to_string());
    bus.remove(&anyone(), &provider, ProviderRequest, None, None).await.unwrap();
    bus.post_response(&anyone(), &provider, &request, text("before")).await.unwrap();
    bus.expire(&anyone(), &consumer, ConsumerRequest, &request).await.unwrap();

    let worker = keep("worker", bus.open(SessionSpec::new(Subscription).topics(topics(&["work"]))).await);
    let work =
        ["put back", "rejected", "leased"].map(|body| Post { topics: topics(&["work"]), ..text(body) });
    let work = bus.send_all(&poster, work).await.unwrap();
    let reject = work[..2].iter().map(|id| (id.clone(), "no such part".into())).collect();
    bus.take(&worker, ReceiveOptions { reject, ..leasing(1, 30) }).await;
    bus.dispose(Id::parse(&worker).unwrap(), Id::parse(&work[0]).unwrap(), Disposal::PutBack).await.unwrap();
    bus.shut_down().await;
    ids
}

async fn verify(options: &StoreOptions, ids: &Ids) {
    let (bus, rc6) =
        (Bus(Broker::open(options, stopped_clock()).await.unwrap()), anyone().speaking(Protocol::Rc6));
    bus.advance(1);
    for token in tokens() {
        let channel = bus.channel(&anyone().proving(token), &uri("/s")).await.unwrap();
        assert!(format!("{channel:?}").contains("Orders"));
    }
    let with_digest = async || bus.channel(&anyone().with_digest(digest_of("erp")), &uri("/s")).await.is_ok();
    assert!(!with_digest().await && bus.channel(&user("mes"), &uri("/s")).await.is_err());
    let cursor = bus.open_session(&rc6, &uri("/old"), on_topic(Subscription)).await.unwrap().to_string();
    assert_eq!(bus.head(&cursor).await.unwrap(), "retained");
    let session = bus.session(&anyone(), &ids["elaborate"], &[Subscription]).await.unwrap();
    assert_eq!((session.spec, session.schedule), elaborate());

    assert_eq!(bus.publish_on(&ids["poster"], keyed()).await, ids["keyed"]);
    let latest = bus.latest(&anyone(), &uri("/p"), &"t".parse().unwrap(), None).await.unwrap().unwrap();
    assert_eq!(latest.message.content, contents()[3]);
    let reader = &ids["reader"];
    assert_eq!(bus.head(reader).await.unwrap(), "read");
    for content in contents() {
        bus.pop(reader).await;
        let read = bus.read(&anyone(), reader, Subscription, ReadOptions::default()).await.unwrap().unwrap();
        assert_eq!((read.message.content.form(), read.message.content), (content.form(), content));
        assert_eq!((read.message.topics, read.posted_at), (topics(&["t"]), START));
        assert_eq!(
            (read.message.original_message_id.as_deref(), read.protocol_data.as_deref()),
            (Some("first"), Some("notes"))
        );
    }

    let (request_id, consumer) = (Some(ids["request"].as_str()), &ids["consumer"]);
    bus.post_response(&anyone(), &ids["provider"], &ids["request"], text("after")).await.unwrap();
    for expected in ["before", "after"] {
        let options = ReadOptions { request_id, ..ReadOptions::default() };
        assert_eq!(
            text_of(bus.read(&anyone(), consumer, ConsumerRequest, options).await.unwrap()).unwrap(),
            expected
        );
        bus.remove(&anyone(), consumer, ConsumerRequest, request_id, None).await.unwrap();
    }
    let mut listeners = Listeners::start(&bus);
    for url in ["arrived", "expired"] {
        let callback = listeners.accept().await;
        assert_eq!((callback.url.as_str(), &callback.message.to_string()), (url, &ids["request"]));
    }
    // Version 1 had no such session.
    if let Some(worker) = ids.get("worker") {
        assert_eq!(bus.queued(worker).await, ["put back"]);
        let set_aside = bus.list_set_aside(Id::parse(worker).unwrap(), 0, 9).await.unwrap();
        assert_eq!(set_aside.iter().map(|message| &message.reason).collect::<Vec<_>>(), ["no such part"]);
        bus.advance(30);
        assert_eq!(bus.queued(worker).await, ["leased", "put back"]);
    }
    // A message from before the upgrade can be leased, set aside and put back.
    let (reader_id, (last, _)) =
        (Id::parse(reader).unwrap(), bus.take(reader, leasing(9, 9)).await.messages.remove(0));
    let last_id = bus.set_head_aside(reader_id, None, "stuck").await.unwrap().unwrap();
    assert_eq!(bus.dispose(reader_id, last_id, Disposal::PutBack).await, Ok(true));
    assert_eq!(bus.take(reader, leasing(9, 9)).await.messages, [(last, 1)]);

    bus.advance(60);
    assert!(with_digest().await, "the nonce is forgotten by now, and the password can be decrypted");
}

async fn everything_is_as_it_was_after_a_restart(rig: &Rig) {
    let folder = tempfile::tempdir().unwrap();
    let options = with_key_file(rig, &folder);
    let ids = fill(&options).await;
    if let Ok(version) = std::env::var("ISBM_WRITE_FIXTURE") {
        let key = fs::read_to_string(folder.path().join("key")).unwrap();
        let notes = serde_json::json!({ "key": key.lines().last(), "ids": ids });
        fs::write(fixture(&version, &options, "json"), format!("{notes:#}\n")).unwrap();
        match &options.location {
            Location::File(path) => drop(fs::copy(path, fixture(&version, &options, "db")).unwrap()),
            Location::Postgres(url) => {
                fs::write(fixture(&version, &options, "sql"), isbm_test_postgres::dump(url)).unwrap()
            }
            Location::Memory => unreachable!(),
        }
    }
    verify(&options, &ids).await;
}

async fn a_store_of_every_earlier_version_is_as_it_was(rig: &Rig) {
    for version in VERSIONS {
        let folder = tempfile::tempdir().unwrap();
        let options = with_key_file(rig, &folder);
        let read = |extension| fs::read(fixture(version, &options, extension)).unwrap();
        let notes: serde_json::Value = serde_json::from_slice(&read("json")).unwrap();
        fs::write(folder.path().join("key"), notes["key"].as_str().unwrap()).unwrap();
        match &options.location {
            Location::File(path) => fs::write(path, read("db")).unwrap(),
            Location::Postgres(url) => {
                drop(isbm_test_postgres::sql(url, str::from_utf8(&read("sql")).unwrap()))
            }
            Location::Memory => unreachable!(),
        }
        verify(&options, &serde_json::from_value(notes["ids"].clone()).unwrap()).await;
    }
}
