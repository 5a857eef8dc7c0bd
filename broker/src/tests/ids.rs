//! The bus's own ids are the same in upper case, in which SQL Server gives them back.

use super::*;
use crate::SessionKind::*;

on_every_store!(
    every_call_takes_an_id_in_upper_case,
    an_rc6_response_is_found_whatever_the_case_of_its_request
);

pub(super) async fn response_to(
    bus: &Bus,
    session: &str,
    kind: SessionKind,
    request: &str,
) -> Option<String> {
    let options = ReadOptions { request_id: Some(request), ..ReadOptions::default() };
    text_of(bus.read(&anyone(), session, kind, options).await.unwrap())
}

async fn every_call_takes_an_id_in_upper_case(rig: &Rig) {
    let (bus, caller) = (rig.bus().await, anyone());
    let provider = bus.open(on_topic(ProviderRequest)).await.to_uppercase();
    let consumer = bus.open(SessionSpec::new(ConsumerRequest)).await.to_uppercase();
    let request = async || bus.post_request(&caller, &consumer, text("?")).await.unwrap().to_string();
    let (lower, expired) = (request().await, request().await.to_uppercase());
    let upper = lower.to_uppercase();
    bus.expire(&caller, &consumer, ConsumerRequest, &expired).await.unwrap();
    bus.remove(&caller, &provider, ProviderRequest, None, Some(&upper)).await.unwrap();
    assert!(bus.queued(&provider).await.is_empty());

    for (posted_to, read_by) in [(&upper, &lower), (&lower, &upper), (&upper, &upper)] {
        bus.post_response(&caller, &provider, posted_to, text("!")).await.unwrap();
        assert_eq!(response_to(&bus, &consumer, ConsumerRequest, read_by).await.unwrap(), "!");
        bus.remove(&caller, &consumer, ConsumerRequest, Some(read_by), None).await.unwrap();
        assert!(bus.queued(&consumer).await.is_empty());
    }
}

/// Opens an RC6 Response channel, and gives a session that reads it and one that posts on it.
pub(super) async fn response_sessions(bus: &Bus) -> [String; 2] {
    let (rc6, channel) = (anyone().speaking(Protocol::Rc6), uri("/responses"));
    bus.create_channel(&rc6, Channel::new(channel.clone(), ChannelType::Response), &[]).await.unwrap();
    let open =
        async |kind| bus.open_session(&rc6, &channel, SessionSpec::new(kind)).await.unwrap().to_string();
    [open(ReadResponse).await, open(PostResponse).await]
}

async fn an_rc6_response_is_found_whatever_the_case_of_its_request(rig: &Rig) {
    let (bus, rc6) = (rig.bus().await, anyone().speaking(Protocol::Rc6));
    let [reader, poster] = response_sessions(&bus).await;
    let uuid = "ABCDEF00-0000-4000-8000-000000000000";
    for request in [uuid, "ORDER-7"] {
        bus.post_response(&rc6, &poster, request, text(request)).await.unwrap();
    }
    for (request, found) in [
        (uuid, Some(uuid)),
        (&uuid.to_lowercase(), Some(uuid)),
        ("ORDER-7", Some("ORDER-7")),
        ("order-7", None),
    ] {
        assert_eq!(response_to(&bus, &reader, ReadResponse, request).await.as_deref(), found);
    }
}
