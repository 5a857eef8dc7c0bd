//! What other people's REST servers answer.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use axum::Router;
use axum::http::StatusCode;
use axum::routing::{any, get, post};
use isbm_client::{ChannelType, Client, Content, ErrorKind, FaultKind, Filter};

use super::{fault, serve};

const PAGE: &str = "<html><h1>404</h1>No message for /sessions/s/publication</html>";

/// A provider under a base path, without discovery, that lists its channels and gives one answer to all else.
async fn answering(status: u16, body: &'static str) -> Client {
    let channels =
        r#"[{"uri": "/a", "channelType": "publication", "description": null, "owner": {"id": 1}}]"#;
    let router = Router::new()
        .route("/channels", get(async move || channels))
        .route("/configuration/{what}", any(StatusCode::NOT_FOUND))
        .fallback(async move || (StatusCode::from_u16(status).unwrap(), [("location", "/elsewhere")], body));
    let url = serve(|_| Router::new().nest("/isbm/2.0", router)).await;
    Client::builder(format!("{url}/isbm/2.0/")).retry_for(Duration::ZERO).connect().await.unwrap()
}

async fn read(status: u16, body: &'static str) -> isbm_client::Result<Option<Content>> {
    let read = answering(status, body).await.resume_subscription("s".parse().unwrap()).read().await?;
    Ok(read.map(|publication| publication.into_message().content))
}

#[tokio::test]
async fn nulls_unknown_properties_and_a_wrong_location_are_put_up_with() {
    let client =
        answering(200, r#"{"SessionId": "s", "sessionType": null, "topics": null, "links": []}"#).await;
    let channel = client.channels().await.unwrap().remove(0);
    assert_eq!((channel.channel_type, channel.description), (ChannelType::Publication, None));
    assert_eq!(client.publisher("/a").await.unwrap().id(), "s");

    let untyped =
        r#"{"messageId": "m", "topic": "x", "messageContent": {"content": "a", "mediaType": null}}"#;
    assert_eq!(read(200, untyped).await.unwrap(), Some("a".into()));
    let list = r#"{"messageId": "m", "messageContent": {"content": [1.0]}}"#;
    assert_eq!(read(200, list).await.unwrap(), Some(Content::json_text("[1.0]").unwrap()));
}

#[tokio::test]
async fn every_form_of_an_empty_queue_is_told_from_a_missing_session() {
    for (status, body) in [
        (404, r#"{"fault": "There are no messages in the queue"}"#),
        (404, "There are no messages in the queue"),
        (404, r#"{"fault": "MessageFault"}"#),
        (404, r#"{"MessageFault": {}}"#),
        (404, ""),
        (404, PAGE),
        (204, ""),
    ] {
        assert_eq!(read(status, body).await.unwrap(), None, "{status} {body}");
    }
    for (status, body) in [
        (404, r#"{"fault": "Could not find Session"}"#),
        (404, "Could not find Session"),
        (404, r#"{"fault": "SessionFault"}"#),
        (404, r#"{"type": "SessionFault", "message": "gone"}"#),
        (410, ""),
        (422, PAGE),
    ] {
        assert_eq!(fault(read(status, body).await), FaultKind::Session, "{status} {body}");
    }
}

#[tokio::test]
async fn a_404_from_anything_but_the_provider_is_never_an_empty_queue() {
    for body in ["", PAGE, r#"{"status": 404, "message": "No message available"}"#] {
        let url = serve(|_| Router::new().fallback(async move || (StatusCode::NOT_FOUND, body))).await;
        let client = Client::builder(url).build().unwrap();
        let error = client.resume_subscription("s".parse().unwrap()).next().await.unwrap().unwrap_err();
        assert_eq!(error.kind(), ErrorKind::NoService, "{body}");
    }
}

#[tokio::test]
async fn a_provider_that_is_taken_away_stops_looking_like_an_empty_queue() {
    let is_there = Arc::new(AtomicBool::new(true));
    let flag = is_there.clone();
    let channels =
        async move || if flag.load(Ordering::SeqCst) { Ok("[]") } else { Err(StatusCode::NOT_FOUND) };
    let client =
        Client::connect(serve(|_| Router::new().route("/channels", get(channels))).await).await.unwrap();
    let subscription = client.resume_subscription("s".parse().unwrap());
    assert!(subscription.read().await.unwrap().is_none());

    is_there.store(false, Ordering::SeqCst);
    tokio::time::pause();
    tokio::time::advance(Duration::from_secs(31)).await;
    tokio::time::resume();
    assert_eq!(subscription.read().await.unwrap_err().kind(), ErrorKind::NoService);
}

#[tokio::test]
async fn a_gateways_page_is_not_trusted_after_a_success_and_is_never_a_session_fault() {
    let is_there = Arc::new(AtomicBool::new(true));
    let flag = is_there.clone();
    let page = (StatusCode::NOT_FOUND, "404 page not found");
    let channels = async move || if flag.load(Ordering::SeqCst) { Ok("[]") } else { Err(page) };
    let url = serve(|_| Router::new().route("/channels", get(channels)).fallback(async move || page)).await;
    let client = Client::connect(url).await.unwrap();
    let subscription = || client.resume_subscription("s".parse().unwrap());
    assert_eq!(subscription().close().await.unwrap_err().kind(), ErrorKind::Refused);

    is_there.store(false, Ordering::SeqCst);
    assert_eq!(subscription().read().await.unwrap_err().kind(), ErrorKind::NoService);
    assert_eq!(subscription().close().await.unwrap_err().kind(), ErrorKind::NoService);
}

#[tokio::test]
async fn an_error_without_a_readable_body_is_told_by_its_status() {
    for body in ["", PAGE] {
        assert_eq!(fault(answering(404, body).await.channel("/b").await), FaultKind::Channel);
        assert_eq!(fault(answering(422, body).await.publisher("/a").await), FaultKind::Operation);
        assert_eq!(fault(answering(400, body).await.publisher("/a").await), FaultKind::Parameter);
        assert_eq!(fault(answering(409, body).await.remove_tokens("/a", []).await), FaultKind::SecurityToken);
    }
    let client = answering(400, r#"{"fault": "Duplicate Namespace prefix"}"#).await;
    assert_eq!(fault(client.subscribe("/a", ["T"]).filter(Filter::allow_all()).await), FaultKind::Namespace);
}

#[tokio::test]
async fn a_failed_post_says_whether_it_can_have_arrived() {
    for (status, body, kind, is_unknown) in [
        (500, PAGE, ErrorKind::Refused, true),
        (503, "", ErrorKind::Refused, true),
        (201, PAGE, ErrorKind::Unreadable, true),
        (413, "", ErrorKind::Refused, false),
        (301, "", ErrorKind::Refused, false),
    ] {
        let publisher = answering(status, body).await.resume_publisher("s".parse().unwrap());
        let error = publisher.publish(["T"], "a").await.unwrap_err();
        assert_eq!((error.kind(), error.outcome_unknown(), error.status()), (kind, is_unknown, Some(status)));
        assert_eq!(error.reply_body(), Some(body.as_bytes()));
    }
}

#[tokio::test]
async fn a_post_is_repeated_after_a_refusal_and_not_after_a_gateways_failure() {
    for (status, posts) in [(StatusCode::SERVICE_UNAVAILABLE, 2), (StatusCode::BAD_GATEWAY, 1)] {
        let count = Arc::new(AtomicUsize::new(0));
        let counter = count.clone();
        let handler = async move || match counter.fetch_add(1, Ordering::SeqCst) {
            0 => Err((status, [("retry-after", "0")])),
            _ => Ok(r#"{"messageId": "m"}"#),
        };
        let url = serve(|_| Router::new().route("/sessions/s/publications", post(handler))).await;
        let publisher = Client::builder(url).build().unwrap().resume_publisher("s".parse().unwrap());
        let result = publisher.publish(["T"], "a").await;
        assert_eq!((result.is_ok(), count.load(Ordering::SeqCst)), (posts == 2, posts));
    }
}

#[tokio::test]
async fn a_response_that_is_given_no_id_is_not_an_error() {
    let responder = answering(201, r#"{"messageId": ""}"#).await.resume_responder("s".parse().unwrap());
    let id = responder.post_response(&"r".parse().unwrap(), "a").await.unwrap();
    assert_eq!(id, "00000000-0000-0000-0000-000000000000");
}
