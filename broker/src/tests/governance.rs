//! Schemas, the error channel and journals.

use std::sync::Arc;

use serde_json::{Value, json};

use super::*;
use crate::SessionKind::*;

on_every_store!(
    a_schema_holds_for_its_channels_and_topics_and_refuses_a_whole_batch,
    a_response_is_checked_by_the_topic_of_its_request,
    each_kind_of_trouble_is_an_event_without_the_payload,
    a_flood_is_summed_up_and_a_full_error_channel_fails_no_call,
    a_journal_gets_requests_and_responses_with_their_authors,
    nothing_expires_for_a_journal_and_it_is_never_idle,
);

/// Takes only the text that is its name.
struct Only(&'static str);

impl Schema for Only {
    fn name(&self) -> &str {
        self.0
    }

    fn memory_for(&self, _: &Content) -> usize {
        0
    }

    fn check(&self, content: &Content, _: Box<dyn FnMut() -> bool + Send>) -> SchemaCheck {
        match content.as_str().unwrap() {
            text if text == self.0 => SchemaCheck::Valid,
            text => {
                SchemaCheck::Invalid { summary: "line 1 is wrong".into(), in_full: format!("it says {text}") }
            }
        }
    }
}

fn rule(prefix: &str, on_invalid: OnInvalid) -> Arc<SchemaRule> {
    Arc::new(SchemaRule {
        channel_prefix: prefix.into(),
        topics: Some(topics(&["t"])),
        schema: Some(Arc::new(Only("order"))),
        response_schema: Some(Arc::new(Only("answer"))),
        on_invalid,
    })
}

fn on(names: &[&str], body: &str) -> Post {
    Post { topics: topics(names), ..text(body) }
}

/// A bus with the error channel `/errors`, and a session that gets all of that channel.
async fn bus_with_errors(rig: &Rig, change: impl FnOnce(&mut Settings)) -> (Bus, String) {
    let bus = rig.bus_with(|settings| {
        settings.error_channel = Some(uri("/errors"));
        change(settings);
    });
    let bus = bus.await;
    bus.declare_channel(&Channel::new(uri("/errors"), ChannelType::Publication), None).await.unwrap();
    let spec = SessionSpec { interest: Interest::Everything, ..on_topic(Subscription) };
    let reader = bus.open_session(&anyone(), &uri("/errors"), spec).await.unwrap().to_string();
    (bus, reader)
}

/// Posts the events that are pending, and takes them from the reader's queue.
async fn events(bus: &Bus, reader: &str) -> Vec<Value> {
    bus.post_pending_events().await.unwrap();
    let batch = bus.take(reader, ReceiveOptions::default()).await;
    bus.purge(Id::parse(reader).unwrap()).await.unwrap();
    let read = |(delivery, _): &(Delivery, u32)| {
        let event: Value = delivery.message.content.parse_json().unwrap();
        assert_eq!(event["event"], delivery.message.topics[0].as_str());
        event
    };
    batch.messages.iter().map(read).collect()
}

fn handle(session: &str) -> String {
    Id::parse(session).unwrap().handle()
}

async fn a_schema_holds_for_its_channels_and_topics_and_refuses_a_whole_batch(rig: &Rig) {
    let bus = rig.bus().await;
    bus.set_schemas(vec![rule("/p", OnInvalid::Refuse)]);
    let (reader, poster) =
        (bus.open(on_topic(Subscription).topics(topics(&["t", "u"]))).await, bus.publisher().await);
    assert!(names(bus.post_publication(&anyone(), &poster, on(&["u", "t"], "junk")).await, "it says junk"));
    assert!(names(bus.publish(&anyone(), &uri("/p"), text("junk")).await, "does not fit the schema order"));
    assert!(names(bus.send_all(&poster, [text("order"), text("junk")]).await, "messages[1]: "));
    bus.send_all(&poster, [text("order"), on(&["u"], "free")]).await.unwrap();
    bus.post_request(&anyone(), &bus.open(on_topic(ConsumerRequest)).await, text("elsewhere")).await.unwrap();
    assert_eq!(bus.queued(&reader).await, ["order", "free"]);
    assert_eq!(bus.counts().messages_invalid, 3);
}

async fn a_response_is_checked_by_the_topic_of_its_request(rig: &Rig) {
    let bus = rig.bus().await;
    bus.set_schemas(vec![rule("/", OnInvalid::Refuse)]);
    let (provider, requester) =
        (bus.open(on_topic(ProviderRequest)).await, bus.open(on_topic(ConsumerRequest)).await);
    let ask = async |post| bus.post_request(&anyone(), &requester, post).await.unwrap().to_string();
    let (governed, free) = (ask(text("order")).await, ask(on(&["u"], "free")).await);
    bus.remove(&anyone(), &provider, ProviderRequest, None, None).await.unwrap();
    assert!(names(bus.post_response(&anyone(), &provider, &governed, text("order")).await, "schema answer"));
    bus.post_response(&anyone(), &provider, &governed, text("answer")).await.unwrap();
    bus.post_response(&anyone(), &provider, &free, text("anything")).await.unwrap();
    assert_eq!(bus.queued(&requester).await, ["answer", "anything"]);
}

async fn each_kind_of_trouble_is_an_event_without_the_payload(rig: &Rig) {
    let (bus, errors) = bus_with_errors(rig, |settings| {
        (settings.limits.queue_messages, settings.when_full) = (2, WhenFull::DropOldest);
    })
    .await;
    let expect = async |kind: &str, channel: &str, message: Option<&str>, session: &str| {
        let [mut event] = events(&bus, &errors).await.try_into().unwrap();
        assert!(!event["reason"].take().as_str().unwrap().contains("secret"));
        let expected = json!({"event": kind, "channel": channel, "topics": ["t"], "messageId": message,
            "session": handle(session), "reason": null, "count": 1, "time": event["time"]});
        assert_eq!(event, expected);
    };
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    bus.set_schemas(vec![rule("/", OnInvalid::Refuse)]);
    bus.post_publication(&anyone(), &poster, text("secret")).await.unwrap_err();
    expect("Invalid", "/p", None, &poster).await;
    bus.set_schemas(vec![rule("/", OnInvalid::Report)]);
    let first = bus.publish_on(&poster, text("secret")).await;
    expect("Invalid", "/p", Some(&first), &poster).await;

    let ids = bus.send_all(&poster, [text("order"), text("order")]).await.unwrap();
    expect("Dropped", "/p", Some(&first), &reader).await;
    bus.take(&reader, ReceiveOptions { reject: vec![(ids[0].clone(), "secret".into())], ..acking(&[]) })
        .await;
    expect("SetAside", "/p", Some(&ids[0]), &reader).await;
    bus.set_when_full(WhenFull::CloseSession, Default::default());
    let last = bus.publish_on(&poster, text("order")).await;
    expect("SessionClosed", "/p", Some(&last), &reader).await;

    bus.open_journal(&uri("/r"), "is no provider").await.unwrap();
    let requester = bus.open(on_topic(ConsumerRequest)).await;
    let request = bus.post_request(&anyone(), &requester, text("order")).await.unwrap().to_string();
    expect("NoProvider", "/r", Some(&request), &requester).await;

    bus.set_schemas(Vec::new());
    let filters = vec![isbm_model::Filter::xpath("/a")];
    let filtering = bus.open(SessionSpec { filters, ..on_topic(Subscription) }).await;
    let unreadable = Content::bytes(b"<a>\xFF</a>".to_vec()).with_media_type("application/xml");
    let id = bus.publish_on(&poster, Post::new(unreadable, topics(&["t"]))).await;
    expect("FilterOverrun", "/p", Some(&id), &filtering).await;
}

async fn a_flood_is_summed_up_and_a_full_error_channel_fails_no_call(rig: &Rig) {
    let (bus, errors) = bus_with_errors(rig, |settings| settings.limits.queue_messages = 11).await;
    let requester = bus.open(on_topic(ConsumerRequest)).await;
    let flood = async || bus.send_all(&requester, (0..500).map(|_| text("1"))).await.unwrap();
    let counts =
        |events: Vec<Value>| events.iter().map(|event| event["count"].as_u64().unwrap()).collect::<Vec<_>>();
    flood().await;
    bus.post_pending_events().await.unwrap();
    flood().await;
    assert!(names(bus.post_pending_events().await, "queue_messages"));
    let first = bus.queued(&errors).await.iter().map(|text| text.parse().unwrap()).collect();
    assert_eq!(counts(first), [1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 490]);
    bus.purge(Id::parse(&errors).unwrap()).await.unwrap();
    assert_eq!(counts(events(&bus, &errors).await), [500]);

    bus.set_when_full(WhenFull::DropOldest, Default::default());
    for _ in 0..2 {
        flood().await;
        bus.post_pending_events().await.unwrap();
    }
    assert!(events(&bus, &errors).await.iter().all(|event| event["event"] == "NoProvider"));
}

async fn a_journal_gets_requests_and_responses_with_their_authors(rig: &Rig) {
    let (bus, channel) = (rig.bus().await, uri("/r"));
    let requester = bus.open(on_topic(ConsumerRequest)).await;
    let provider = bus.open(on_topic(ProviderRequest)).await;
    let early = bus.post_request(&anyone(), &requester, text("early")).await.unwrap().to_string();
    let opened = bus.open_journal(&channel, "plant").await.unwrap();
    let again = bus.open_journal(&channel, "plant").await.unwrap();
    assert_eq!((opened.is_new, again.is_new, again.id), (true, false, opened.id));
    let journal = opened.id.to_string();
    assert_eq!(bus.close_session(&anyone(), &journal, &SessionKind::ALL).await, Err(Error::NoSession));

    // On an open channel nobody has vouched for a user name.
    bus.post_response(&user("forged"), &provider, &early, text("answer")).await.unwrap();
    bus.add_tokens(&Caller::administrator(), &channel, &[token("erp")]).await.unwrap();
    bus.post_request(&user("erp"), &requester, on(&["other"], "question")).await.unwrap();
    let batch = bus.receive_journal(&journal, ReceiveOptions::default()).await.unwrap();
    assert_eq!(texts_of(&batch), ["answer", "question"]);
    let [(answer, _), (question, _)] = batch.messages.try_into().unwrap();
    assert_eq!((answer.request_id, question.message.topics), (Some(early), topics(&["other"])));
    assert_eq!(*answer.author.unwrap(), Author { identity: None, session: Some(handle(&provider)) });
    assert_eq!(
        *question.author.unwrap(),
        Author { identity: Some("erp".into()), session: Some(handle(&requester)) }
    );
    assert_eq!(
        texts_of(&bus.receive(&user("erp"), &requester, ReceiveOptions::default()).await.unwrap()),
        ["answer"]
    );
}

async fn nothing_expires_for_a_journal_and_it_is_never_idle(rig: &Rig) {
    let bus = rig.bus_with(|settings| settings.idle_timeout = Some(Duration::from_secs(5))).await;
    let journal = bus.open_journal(&uri("/p"), "plant").await.unwrap().id.to_string();
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let posts = [expiring("at once", "PT0S"), expiring("soon", "PT1S"), text("by hand"), text("on closing")];
    let ids = bus.send_all(&poster, posts).await.unwrap();
    bus.expire(&anyone(), &poster, Publication, &ids[2]).await.unwrap();
    bus.end(&poster).await;
    assert_eq!(bus.head(&reader).await, None);
    for _ in 0..20 {
        bus.advance(1);
        bus.confirm_service_time(false).await.unwrap();
        bus.do_due_work(true).await.unwrap();
        bus.sweep().await.unwrap();
    }
    assert_eq!(bus.session_statuses().await.unwrap().len(), 1);
    let kept = bus.receive_journal(&journal, ReceiveOptions::default()).await.unwrap();
    assert_eq!(texts_of(&kept), ["at once", "soon", "by hand", "on closing"]);
    let after = bus.receive_journal(&journal, ReceiveOptions { max: 10, ..acking(&ids) }).await.unwrap();
    assert_eq!((after.messages.len(), bus.held_bytes().unwrap_or(0)), (0, 0));
}
