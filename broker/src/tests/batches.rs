//! What the model does not reach of `send` and `receive`: keys, sizes, waiting, long backlogs and bad input.

use futures_util::future::{join, join_all};
use isbm_model::Filter;

use super::*;
use crate::SessionKind::*;

on_every_store!(
    a_known_key_gives_its_first_id_whichever_call_brought_it,
    a_bad_entry_is_named_and_nothing_is_sent,
    bad_options_are_named_and_nothing_is_acknowledged,
    each_message_of_a_batch_meets_the_filters_by_itself,
    a_batch_ends_at_eight_mebibytes_but_holds_at_least_one,
    a_receive_gets_past_a_long_run_of_expired_messages,
    many_ended_leases_come_again_in_order,
    a_waiting_receive_acknowledges_first_and_wakes_for_a_lease_that_is_given_back,
    workers_that_call_at_once_never_get_the_same_message,
    a_removed_token_locks_out_both_calls,
    reading_after_a_message_that_was_put_back_drops_nothing_unseen,
);

fn keyed(body: &str, key: &str) -> Post {
    Post { idempotency_key: Some(key.into()), ..text(body) }
}

fn numbered(count: usize) -> impl Iterator<Item = Post> {
    (0..count).map(|number| text(&number.to_string()))
}

async fn a_known_key_gives_its_first_id_whichever_call_brought_it(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let single = bus.publish_on(&poster, keyed("a", "1")).await;
    let ids =
        bus.send_all(&poster, [keyed("b", "2"), keyed("a", "1"), keyed("b", "2"), text("c")]).await.unwrap();
    assert_eq!((&ids[1], &ids[2]), (&single, &ids[0]));
    assert_eq!(bus.publish_on(&poster, keyed("b", "2")).await, ids[0]);
    for reused in [[text("d"), keyed("other", "1")], [keyed("d", "3"), keyed("other", "3")]] {
        assert!(names(bus.send_all(&poster, reused).await, "messages[1]: idempotencyKey"));
    }
    assert_eq!(bus.queued(&reader).await, ["a", "b", "c"]);
}

async fn a_bad_entry_is_named_and_nothing_is_sent(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let (provider, consumer) =
        (bus.open(on_topic(ProviderRequest)).await, bus.open(SessionSpec::new(ConsumerRequest)).await);
    let on = |names: &[&str]| Post { topics: topics(names), ..text("bad") };
    for (session, good, bad, cause) in [
        (&poster, None, (on(&[]), None), "messages[1]: Topic is missing"),
        (&poster, None, (on(&[&"x".repeat(1_025)]), None), "messages[1]: Topic has 1025 bytes"),
        (&poster, None, (on(&["t"]), Some("r".into())), "messages[1]: requestMessageId is given"),
        (&consumer, None, (on(&["t", "u"]), None), "messages[1]: Topic has 2 entries"),
        (&provider, Some("r".to_owned()), (on(&[]), None), "messages[1]: requestMessageId is missing"),
        (
            &provider,
            Some("r".to_owned()),
            (on(&[]), Some(" ".into())),
            "messages[1]: RequestMessageID is blank",
        ),
    ] {
        assert!(names(bus.send(&anyone(), session, vec![(text("good"), good), bad]).await, cause), "{cause}");
    }
    assert!(names(bus.send_all(&poster, numbered(1_001)).await, "at most 1000"));
    assert_eq!(bus.send_all(&reader, [text("x")]).await, Err(Error::WrongSessionKind(Subscription)));
    assert!(bus.queued(&reader).await.is_empty() && bus.queued(&provider).await.is_empty());
    assert_eq!(bus.send_all(&poster, numbered(1_000)).await.unwrap().len(), 1_000);
    assert_eq!(bus.queued(&reader).await.len(), 1_000);
}

async fn bad_options_are_named_and_nothing_is_acknowledged(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let id = bus.publish_on(&poster, text("stays")).await;
    let good = acking(std::slice::from_ref(&id));
    for (options, cause) in [
        (acking(&[id.clone(), " ".into()]), "ack[1] is blank"),
        (acking(&vec![id.clone(); 1_001]), "ack has 1001 entries"),
        (ReceiveOptions { max: 1_001, ..good.clone() }, "max is 1001"),
        (
            ReceiveOptions { reject: vec![(id.clone(), "x".repeat(20_000))], ..good.clone() },
            "reject[0].reason",
        ),
        (ReceiveOptions { extend: vec![(id.clone(), 1)], ..good.clone() }, "extend is given without lease"),
        (ReceiveOptions { max_deliveries: Some(1), ..good.clone() }, "maxDeliveries is given without lease"),
        (
            ReceiveOptions { max_deliveries: Some(0), ack: good.ack.clone(), ..leasing(1, 1) },
            "maxDeliveries is 0",
        ),
    ] {
        assert!(names(bus.receive(&anyone(), &reader, options).await, cause), "{cause}");
    }
    assert_eq!(bus.receive(&anyone(), &poster, good).await, Err(Error::WrongSessionKind(Publication)));
    bus.take(&reader, acking(&["not one of ours".into()])).await;
    assert_eq!(bus.queued(&reader).await, ["stays"]);
    bus.take(&reader, acking(&[id.to_uppercase()])).await;
    assert!(bus.queued(&reader).await.is_empty());
}

async fn each_message_of_a_batch_meets_the_filters_by_itself(rig: &Rig) {
    let bus = rig.bus().await;
    let poster = bus.publisher().await;
    let filtered =
        |expression| SessionSpec { filters: vec![Filter::xpath(expression)], ..on_topic(Subscription) };
    let xml = |body: &'static str| Post { content: Content::xml(body), ..text("") };
    let first = bus.open(filtered("/a")).await;
    bus.publish_on(&poster, xml("<c/>")).await;
    // The broker learns of this one only when the store refuses the batch's first attempt.
    let second = bus.open(filtered("/b")).await;
    bus.send_all(&poster, [xml("<a/>"), xml("<b/>"), xml("<a>2</a>")]).await.unwrap();
    assert_eq!(bus.queued(&first).await, ["<a/>", "<a>2</a>"]);
    assert_eq!(bus.queued(&second).await, ["<b/>"]);
}

async fn a_batch_ends_at_eight_mebibytes_but_holds_at_least_one(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let bodies = [(3 << 20, "a"), (9, "b"), (3 << 20, "c"), (3 << 20, "d"), (9 << 20, "e"), (9, "f")]
        .map(|(size, letter)| letter.repeat(size));
    bus.send_all(&poster, bodies.iter().map(|body| text(body))).await.unwrap();
    for expected in [&bodies[..3], &bodies[3..4], &bodies[4..5], &bodies[5..]] {
        assert!(texts_of(&bus.take(&reader, leasing(100, 60)).await) == expected, "{}", &expected[0][..1]);
    }
}

async fn a_receive_gets_past_a_long_run_of_expired_messages(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    bus.send_all(&poster, (0..700).map(|_| expiring("old", "PT1S")).chain([text("live")])).await.unwrap();
    bus.advance(1);
    assert_eq!(texts_of(&bus.take(&reader, leasing(1, 60)).await), ["live"]);
}

async fn many_ended_leases_come_again_in_order(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let mut ids = Vec::new();
    // The leases of the oldest messages are the last to end.
    for seconds in [3, 2, 1] {
        ids.extend(bus.send_all(&poster, numbered(1_000)).await.unwrap());
        assert_eq!(bus.take(&reader, leasing(1_000, seconds)).await.messages.len(), 1_000);
    }
    assert_eq!(bus.session_statuses().await.unwrap().iter().map(|status| status.leased).sum::<u64>(), 3_000);
    bus.advance(3);
    for expected in ids.chunks(1_000) {
        let batch = bus.take(&reader, leasing(1_000, 60)).await;
        assert!(
            batch
                .messages
                .iter()
                .map(|(delivery, count)| (delivery.message.id.to_string(), *count))
                .eq(expected.iter().map(|id| (id.clone(), 2)))
        );
    }
}

async fn a_waiting_receive_acknowledges_first_and_wakes_for_a_lease_that_is_given_back(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let ids = bus.send_all(&poster, [text("done"), text("given back")]).await.unwrap();
    bus.take(&reader, leasing(2, 600)).await;
    let waiting = bus.take(
        &reader,
        ReceiveOptions { ack: ids[..1].into(), wait: Duration::from_secs(60), ..leasing(5, 600) },
    );
    let other_worker = async {
        while bus.session_statuses().await.unwrap().iter().map(|status| status.depth).sum::<u64>() > 1 {
            tokio::task::yield_now().await;
        }
        bus.take(&reader, ReceiveOptions { extend: vec![(ids[1].clone(), 1)], ..leasing(0, 0) }).await
    };
    let (batch, given_back) = join(waiting, other_worker).await;
    assert_eq!(
        (texts_of(&batch), batch.messages[0].1, given_back.not_extended),
        (vec!["given back".into()], 2, vec![])
    );
}

async fn workers_that_call_at_once_never_get_the_same_message(rig: &Rig) {
    let bus = rig.bus().await;
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    bus.send_all(&poster, numbered(95)).await.unwrap();
    let batches = join_all((0..12).map(|_| bus.take(&reader, leasing(10, 60)))).await;
    let mut numbers: Vec<usize> =
        batches.iter().flat_map(texts_of).map(|text| text.parse().unwrap()).collect();
    numbers.sort_unstable();
    assert_eq!(numbers, (0..95).collect::<Vec<_>>());
}

async fn a_removed_token_locks_out_both_calls(rig: &Rig) {
    let (bus, erp) = (rig.bus().await, user("erp"));
    bus.create_channel(
        &anyone(),
        Channel::new(uri("/s"), ChannelType::Publication),
        &[token("erp"), token("mes")],
    )
    .await
    .unwrap();
    let open = async |spec| bus.open_session(&erp, &uri("/s"), spec).await.unwrap().to_string();
    let (reader, poster) = (open(on_topic(Subscription)).await, open(SessionSpec::new(Publication)).await);
    let both = async |caller: &Caller| {
        let sent = bus.send(caller, &poster, vec![(text("x"), None)]).await.map(|ids| ids.len());
        (sent, bus.receive(caller, &reader, leasing(5, 60)).await.map(|batch| batch.messages.len()))
    };
    assert_eq!(both(&erp).await, (Ok(1), Ok(1)));
    bus.remove_tokens(&erp, &uri("/s"), &[token("erp")]).await.unwrap();
    for caller in [&erp, &anyone()] {
        assert_eq!(both(caller).await, (Err(Error::NoSession), Err(Error::NoSession)));
    }
}

async fn reading_after_a_message_that_was_put_back_drops_nothing_unseen(rig: &Rig) {
    let (bus, rc6) = (rig.bus().await, anyone().speaking(Protocol::Rc6));
    let (reader, poster) = (bus.subscriber().await, bus.publisher().await);
    let ids = bus.send_all(&poster, numbered(3)).await.unwrap();
    let session = Id::parse(&reader).unwrap();
    let first = bus.set_head_aside(session, None, "stuck").await.unwrap().unwrap();
    bus.dispose(session, first, Disposal::PutBack).await.unwrap();
    for (after, expected) in [(0, Some("1")), (1, Some("2")), (2, Some("0")), (0, None)] {
        let statuses = bus.session_statuses().await.unwrap();
        assert!(statuses.iter().any(|status| status.oldest_posted_at == Some(START)));
        let options = ReadOptions { after: Some(&ids[after]), ..ReadOptions::default() };
        assert_eq!(
            text_of(bus.read(&rc6, &reader, Subscription, options).await.unwrap()).as_deref(),
            expected
        );
    }
}
