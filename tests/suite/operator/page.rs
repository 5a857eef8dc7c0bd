//! The status page.

use std::time::Duration;

use isbm_server::{Bus, Config};
use serde_json::json;

use super::administered;
use crate::rig::Binding::Rest;
use crate::rig::{Caller, Kind, Operation, run_python, segment};

fn between<'a>(text: &'a str, before: &'a str, after: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(before).skip(1).filter_map(move |rest| rest.split(after).next())
}

/// Serves a bus inside an app, and gives the URL of its root.
async fn nested(config: Config) -> (Bus, String) {
    let bus = Bus::open(config).await.unwrap();
    let app = axum::Router::new().nest("/plant/isbm", bus.router());
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/plant/isbm", socket.local_addr().unwrap());
    tokio::spawn(async { axum::serve(socket, app).await });
    (bus, url)
}

#[tokio::test]
async fn discovery_points_at_the_page_and_every_link_on_it_leads_somewhere() {
    let (server, _, _) = administered("base_path = '/rest'").await;
    let (_bus, inside) = nested(Config::new().base_path("/rest")).await;
    for root in [server.url(), &inside] {
        let supported =
            Caller::new(&format!("{root}/rest")).call(Rest, &Operation::supported_operations()).await.json();
        let page =
            Caller::new(supported["additionalInformationURL"].as_str().unwrap()).get("").await.expect(200);
        assert!(page.text.contains(env!("CARGO_PKG_VERSION")));
        assert!(
            page.header("content-security-policy").starts_with("default-src 'none'; script-src 'sha256-")
        );
        let links: Vec<_> = between(&page.text, "<a href=\"", "\"").collect();
        assert!(links.contains(&format!("{root}/rest/api").as_str()) && links.len() > 20, "{links:?}");
        for link in links {
            let path = link.strip_prefix(root).unwrap();
            assert_eq!(Caller::new(root).get(path).await.status, 200, "{link}");
        }
    }
}

#[tokio::test]
async fn behind_a_proxy_the_page_links_to_the_public_url_and_names_no_channel() {
    let (server, caller, _) = administered("public_url = 'https://bus.example/a&b'").await;
    caller.create("/canteen", "Request", &[]).await;
    let page = caller.get("/").await.text;
    assert!(page.contains(r#"href="https://bus.example/a&amp;b/api""#));
    assert!(!page.contains(server.url()) && !page.contains("canteen"));
}

#[tokio::test]
#[ignore = "needs a shell with curl"]
async fn the_quick_start_runs_as_it_is_and_leaves_nothing_behind() {
    let (_server, caller, _) = administered("base_path = '/rest'").await;
    let page = caller.get("/").await.text;
    let script = between(&page, r#"<pre id="quick-start" tabindex="0">"#, "</pre>")
        .next()
        .unwrap()
        .replace("&quot;", "\"");
    let output = tokio::process::Command::new("sh")
        .args(["-ec", &script])
        .env("no_proxy", "*")
        .output()
        .await
        .unwrap();
    let said = String::from_utf8_lossy(&output.stdout);
    assert!(output.status.success() && said.contains(r#"{"hello": "plant"}"#), "{output:?}");
    assert_eq!(caller.get("/rest/channels").await.text, "[]");
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium, its driver, and Python with Selenium"]
async fn in_chromium_the_administrator_finds_a_stuck_session_among_10_000_and_closes_it() {
    // The awkward place: inside an app, with a base path, and reached without the last slash.
    let (bus, url) = nested(Config::new().admin("root", "pä:ss").base_path("/rest")).await;
    let caller = Caller::new(&format!("{url}/rest"));
    caller.create("/Plant/Busy", "Publication", &[]).await;
    let opening = (0..4).map(|_| {
        let caller = caller.clone();
        async move {
            for _ in 0..2500 {
                caller.open(Kind::Subscription, "/Plant/Busy").await;
            }
        }
    });
    opening.collect::<tokio::task::JoinSet<_>>().join_all().await;

    let (name, topic) = ("<script>window.ran = 1</script>", "<b>topic</b>");
    let owner = caller.login("mes", "lost-token");
    owner.create(name, "Publication", &[("mes", "lost-token")]).await;
    let sessions = format!("/channels/{}/subscription-sessions", segment(name));
    let stuck =
        owner.rest("POST", &sessions, json!({ "topics": ["T", topic] })).await.json()["sessionId"].take();
    let publisher = owner.open(Kind::Publication, name).await;
    owner.publish(&publisher, r#"<img src="x" onerror="window.ran = 1">"#).await;
    bus.advance_clock(Duration::from_secs(3600));

    run_python("status_page.py", &[&url, "root", "pä:ss", stuck.as_str().unwrap()]).await;
    let channels = Caller::new(&url).login("root", "pä:ss").get("/admin/channels").await.json();
    let left: Vec<_> = channels["channels"]
        .as_array()
        .unwrap()
        .iter()
        .map(|c| json!([c["uri"], c["tokenCount"], c["load"]["sessions"]]))
        .collect();
    assert_eq!(left, [json!(["/Plant/Busy", 0, 10_000]), json!(["/Plant/New", 1, 0])]);
}

#[tokio::test(flavor = "multi_thread")]
#[ignore = "needs Chromium, its driver, and Python with Selenium"]
async fn in_chromium_the_administrator_deals_with_set_aside_messages() {
    let (server, caller, _) = administered("when_full = 'drop-oldest'\nlimits.queue_messages = 10").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let mut ids = Vec::new();
    for _ in 0..12 {
        ids.push(caller.publish(&publisher, r#"<img src="x" onerror="window.ran = 1">"#).await);
    }
    let reason = "<script>window.ran = 1</script>";
    let reject: Vec<_> = ids[2..5].iter().map(|id| json!({ "messageId": id, "reason": reason })).collect();
    let receive = format!("/sessions/{subscriber}/receive");
    let options = json!({ "ack": ids[5..10], "reject": reject, "max": 1, "lease": 3600 });
    caller.rest("POST", &receive, options).await.expect(200);

    run_python("status_page_set_aside.py", &[server.url(), "root", "toor"]).await;
    let left = caller.rest("POST", &receive, "").await.json()["messages"].take();
    let left: Vec<_> = left.as_array().unwrap().iter().map(|message| &message["messageId"]).collect();
    assert_eq!(json!(left), json!([ids[11], ids[2], ids[4], ids[10]]));
}
