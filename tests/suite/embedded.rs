//! The server inside a user's test or app.

use std::time::Duration;

use isbm_server::{Bus, Config, Server};

use crate::rig::Binding::{Rest, Soap11};
use crate::rig::{Caller, Kind, Operation, Socket, eventually, start};

#[tokio::test]
async fn each_server_has_its_own_bus_and_stops_on_drop() {
    let (first, second) = (Server::start().await.unwrap(), Server::start().await.unwrap());
    Caller::new(first.url()).create("/c", "Publication", &[]).await;
    assert_eq!(Caller::new(second.url()).get("/channels").await.text, "[]");

    let mut socket = Socket::open(first.address(), "GET /channels HTTP/1.1\r\n\r\n").await;
    assert_eq!(socket.status().await, Some(200));
    drop(first);
    assert_eq!(socket.status().await, None);
}

#[tokio::test]
async fn moving_the_clock_expires_messages_and_idle_sessions() {
    let (server, caller) = start("default_expiry = '2h'\nidle_session_timeout = '1d'").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let post =
        |expiry| Operation::post(Kind::Publication, &publisher, "", "x").and("expiry", "Expiry", expiry);
    caller.id(Soap11, post("PT1H")).await;
    caller.id(Rest, post("")).await;
    let lasting = caller.id(Rest, post("P1Y")).await;
    server.advance_clock(Duration::from_secs(3 * 3600));
    assert_eq!(caller.take(Rest, &subscriber).await.json()["messageId"], lasting);

    eventually("the idle session closes", async || {
        server.advance_clock(Duration::from_secs(2 * 86_400));
        tokio::time::sleep(Duration::from_millis(200)).await;
        caller.get(&format!("/sessions/{subscriber}/publication")).await.reason().contains("session")
    })
    .await;
}

#[tokio::test]
async fn a_nested_router_serves_both_bindings_and_links_to_its_own_paths() {
    let bus = Bus::open(Config::new().base_path("/rest")).await.unwrap();
    let app =
        axum::Router::new().route("/mine", axum::routing::get("mine")).nest("/plant/isbm", bus.router());
    drop(bus);
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let root = format!("http://{}", socket.local_addr().unwrap());
    tokio::spawn(async { axum::serve(socket, app).await });

    let (soap, rest) =
        (Caller::new(&format!("{root}/plant/isbm")), Caller::new(&format!("{root}/plant/isbm/rest")));
    let created = rest.call(Rest, &Operation::create_channel("a", "Request", &[])).await.expect(201);
    assert_eq!(created.header("location"), "/plant/isbm/rest/channels/a");
    assert_eq!(
        soap.call(Soap11, &Operation::get_channel("a")).await.element("ChannelType").unwrap(),
        "Request"
    );
    assert_eq!(rest.get("/api").await.json()["servers"][0]["url"], rest.url);
    assert!(
        soap.get("/ProviderRequestService?wsdl")
            .await
            .text
            .contains(&format!("\"{}/ProviderRequestService\"", soap.url))
    );
    assert_eq!(Caller::new(&root).get("/mine").await.text, "mine");
}

#[tokio::test]
async fn shutting_down_answers_the_calls_in_flight_and_releases_long_polls() {
    let (server, caller) = start("").await;
    let (_, subscriber) = caller.publisher_and_subscriber().await;
    let body = r#"{"uri":"late","channelType":"Request"}"#;
    let head =
        format!("POST /channels HTTP/1.1\r\nexpect: 100-continue\r\ncontent-length: {}\r\n\r\n", body.len());
    let mut posting = Socket::open(server.address(), &head).await;
    assert_eq!(posting.status().await, Some(100));
    // The first reply shows that the server has the second request, which came with it.
    let read = format!(
        "GET /channels HTTP/1.1\r\n\r\nGET /sessions/{subscriber}/publication HTTP/1.1\r\nprefer: wait=3600\r\n\r\n"
    );
    let mut polling = Socket::open(server.address(), &read).await;
    assert_eq!(polling.status().await, Some(200));

    let stopping = tokio::spawn(server.shut_down());
    assert_eq!(polling.status().await, Some(404));
    posting.send(body).await;
    assert_eq!(posting.status().await, Some(201));
    stopping.await.unwrap();
}

#[tokio::test]
async fn a_post_is_finished_and_announced_after_its_caller_hangs_up() {
    let (server, caller) = start("").await;
    caller.create("/c", "Publication", &[]).await;
    let listener = crate::rig::Listener::start().await;
    // Filtering a payload of this size leaves the async thread, so the hang-up is seen in the middle of the post.
    let filter =
        serde_json::json!({ "expressionString": { "language": "XPath", "expression": "count(//b) > 0" } });
    let session =
        serde_json::json!({ "topics": ["T"], "listenerUrl": listener.url, "filterExpressions": [filter] });
    caller.rest("POST", "/channels/%2Fc/subscription-sessions", session).await.expect(201);
    let publisher = caller.open(Kind::Publication, "/c").await;
    let body = format!(
        r#"{{"topics":["T"],"messageContent":{{"mediaType":"text/xml","content":"<a>{}</a>"}}}}"#,
        "<b/>".repeat(6000)
    );
    let request = format!(
        "POST /sessions/{publisher}/publications HTTP/1.1\r\ncontent-length: {}\r\n\r\n{body}",
        body.len()
    );
    drop(Socket::open(server.address(), &request).await);
    assert!(listener.next().await.target.starts_with("PUT /notifications/"));
}

#[tokio::test]
async fn a_change_is_made_even_where_the_app_drops_its_call() {
    use axum::{body::Body, http::Request};
    use futures_util::FutureExt;
    use tower::ServiceExt;

    let router = Bus::open(Config::new()).await.unwrap().router();
    let (send, body) = tokio::sync::oneshot::channel::<&str>();
    let request = Request::post("/channels").body(Body::from_stream(body.into_stream())).unwrap();
    assert!(router.clone().oneshot(request).now_or_never().is_none());
    send.send(r#"{"uri":"c","channelType":"Request"}"#).expect("the handler was dropped with its call");
    let get = || router.clone().oneshot(Request::get("/channels/c").body(Body::empty()).unwrap());
    eventually("the channel is made", async || get().await.unwrap().status() == 200).await;
}
