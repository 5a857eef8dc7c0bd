//! Callers that close their side of the connection once the request is sent, as `nc` and many scripts do.

use crate::rig::{Socket, start};

fn request(method: &str, path: &str, headers: &str, body: &str) -> String {
    format!("{method} {path} HTTP/1.1\r\nhost: bus\r\n{headers}content-length: {}\r\n\r\n{body}", body.len())
}

#[tokio::test]
async fn every_call_that_does_not_wait_gets_its_reply() {
    // On a durable store the reply is never ready before the server sees the close.
    let folder = tempfile::tempdir().unwrap();
    let (server, caller) = start(&format!("store = '{}'", folder.path().join("bus.db").display())).await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let post = format!(
        r#"{{"topics": ["T"], "messageContent": {{"content": {{"a": "{}"}}}}}}"#,
        "x".repeat(1 << 20)
    );
    for (text, status) in [
        (request("POST", &format!("/sessions/{publisher}/publications"), "", &post), 201),
        (request("GET", &format!("/sessions/{subscriber}/publication"), "", ""), 200),
        (request("POST", &format!("/sessions/{subscriber}/receive"), "", r#"{"lease": 60}"#), 200),
        (request("DELETE", &format!("/sessions/{subscriber}/publication"), "", ""), 204),
    ] {
        let mut socket = Socket::open(server.address(), &text).await;
        socket.half_close().await;
        assert_eq!((socket.status().await, socket.status().await), (Some(status), None));
    }
}

#[tokio::test]
async fn a_waiting_read_ends_with_its_caller() {
    let (server, caller) = start("").await;
    let (_, subscriber) = caller.publisher_and_subscriber().await;
    let poll = request("GET", &format!("/sessions/{subscriber}/publication"), "prefer: wait=50\r\n", "");
    Socket::open(server.address(), &poll).await.hang_up().await;
}

#[tokio::test]
async fn a_request_that_comes_during_a_long_poll_is_read_whole() {
    let (server, caller) = start("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let poll = request("GET", &format!("/sessions/{subscriber}/publication"), "prefer: wait=50\r\n", "");
    let mut socket = Socket::open(server.address(), &poll).await;
    // Each of these calls gives the server its turn at the socket.
    caller.get("/channels").await;
    socket.send(&request("GET", "/channels", "", "")).await;
    caller.get("/channels").await;
    caller.publish(&publisher, "x").await;
    assert_eq!((socket.status().await, socket.status().await), (Some(200), Some(200)));
}
