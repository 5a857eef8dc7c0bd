//! Schemas and the error channel, as the config sets them up and as each protocol meets them.

use std::time::Duration;

use isbm_client::{Binding, Client, Content, FaultKind, Revision};
use serde_json::{Value, json};

use crate::protocols::wire::{Peer, Revision::Rc6, notification, producer};
use crate::rig::{Authority, Caller, PATIENCE, run_python};

const CONFIG: &str = "admin = 'root:pw'
error_channel = '/errors'
channel = [{ uri = '/c', type = 'Publication' }, { uri = '/r', type = 'Request' }]
schema = [
  { channel = '/c', topics = ['T'], file = 'm.xsd' },
  { channel = '/r', topics = ['T'], response_file = 'answer.json', on_invalid = 'report' },
]";

fn files() -> Authority {
    let files = Authority::new();
    files.write(
        "m.xsd",
        "<schema xmlns='http://www.w3.org/2001/XMLSchema'><element name='m' type='int'/></schema>",
    );
    files.write("answer.json", r#"{"required": ["lot"]}"#);
    files
}

async fn next_event(errors: &mut isbm_client::Subscription) -> Value {
    let delivery = tokio::time::timeout(PATIENCE, errors.next()).await.unwrap().unwrap().unwrap();
    delivery.ack().await.unwrap();
    delivery.content.parse_json().unwrap()
}

#[tokio::test]
async fn a_schema_holds_on_every_protocol() {
    let server = files().serve(CONFIG).await.unwrap();
    let subscription = server.client().subscribe("/c", ["T"]).await.unwrap();
    let ways = [
        (Binding::Rest, Revision::V2_1),
        (Binding::Soap11, Revision::V2_1),
        (Binding::Soap12, Revision::V2_1),
        (Binding::Soap11, Revision::V1_0),
    ];
    for (binding, revision) in ways {
        let publisher = Client::builder(server.url())
            .binding(binding)
            .revision(revision)
            .build()
            .unwrap()
            .publisher("/c")
            .await
            .unwrap();
        for (content, words) in [
            (Content::xml("<m>x</m>"), "m.xsd: line 1 breaks the rule cvc-"),
            (Content::json(&json!({})).unwrap(), "it is not XML"),
        ] {
            let error = publisher.publish(["T"], content).await.unwrap_err();
            assert!(error.to_string().contains(words), "{binding:?} {revision:?}: {error}");
            assert!(revision == Revision::V1_0 || error.fault() == Some(FaultKind::Parameter));
        }
        publisher.publish(["T"], Content::xml("<m>1</m>")).await.unwrap();
    }
    let peer = Peer::new(server.url());
    peer.declare("/c", "T").await;
    let session = peer.open(Rc6, "Publication", "/c", "").await;
    assert!(peer.post_xml(Rc6, "PostPublication", &session, "<m>x</m>").await.text.contains("does not fit"));
    assert!(
        peer.wsn(&producer("/c"), "Notify", &notification("T", "<m>x</m>"))
            .await
            .text
            .contains("does not fit")
    );
    for _ in ways {
        assert!(subscription.read().await.unwrap().unwrap().content.as_str().unwrap().ends_with(">1</m>"));
        subscription.remove().await.unwrap();
    }
    assert!(subscription.read().await.unwrap().is_none());
}

#[tokio::test]
async fn the_error_channel_tells_of_a_reported_response_and_of_a_stuck_session_once() {
    let server = files().serve(CONFIG).await.unwrap();
    let client = server.client();
    let mut errors = client.subscribe("/errors", ["Invalid", "SessionStuck", "Mine"]).await.unwrap();
    let (requester, responder) =
        (client.requester("/r").await.unwrap(), client.responder("/r", ["T"]).await.unwrap());
    let request = requester.post_request("T", "any").await.unwrap();
    let response = responder.post_response(&request, json!({"other": 1})).await.unwrap();
    let delivered = requester.responses(request).next().await.unwrap().unwrap();
    assert_eq!((&delivered.id, delivered.ack().await.is_ok()), (&response, true));
    let event = next_event(&mut errors).await;
    assert_eq!(
        json!([event["event"], event["channel"], event["topics"], event["messageId"]]),
        json!(["Invalid", "/r", ["T"], response])
    );

    server.advance_clock(Duration::from_secs(600));
    let event = next_event(&mut errors).await;
    assert!(
        event["event"] == "SessionStuck"
            && event["session"].as_str().unwrap().starts_with(&responder.id().as_str()[..8]),
        "{event}"
    );
    server.advance_clock(Duration::from_secs(60));
    let listed = Caller::new(server.url()).login("root", "pw").get("/admin/events").await.json();
    assert_eq!(listed["events"].as_array().unwrap().len(), 2);
    let own = client.publisher("/errors").await.unwrap();
    own.publish(["Mine"], json!({"mine": true})).await.unwrap();
    assert_eq!(next_event(&mut errors).await, json!({"mine": true}));
    Caller::new(server.url()).get("/admin/events").await.expect(401);
}

#[tokio::test]
async fn a_mistake_in_a_schema_table_is_a_config_error() {
    for (from, to, words) in [
        ("m.xsd", "ca.pem", "`schema[1].file`"),
        ("answer.json", "missing.json", "missing.json: cannot read it"),
        (", file = 'm.xsd'", "", "it is missing"),
        ("['T'], file", "[], file", "would match nothing"),
        ("error_channel = '/errors'", "", "nowhere to report to"),
        ("'/errors'", "'/r'", "`error_channel`"),
    ] {
        let error = files().serve(&CONFIG.replace(from, to)).await.unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium, its driver, and Python with Selenium"]
async fn in_chromium_a_newcomer_sees_a_message_flow_and_the_administrator_a_refused_one() {
    let locked = CONFIG
        .replace("'Publication' }", "'Publication', tokens = [{ username = 'erp', password = 'pä:ss' }] }");
    let server = files().serve(&format!("base_path = '/rest'\n{locked}")).await.unwrap();
    run_python("status_page_try.py", &[server.url()]).await;
    let admin = Caller::new(server.url()).login("root", "pw");
    crate::rig::eventually("leaving the page closes its sessions", async || {
        admin.get("/admin/sessions").await.json()["total"] == 0
    })
    .await;
}
