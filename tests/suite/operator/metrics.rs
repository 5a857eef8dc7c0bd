//! `/metrics`.

use std::io::Write;
use std::process::{Command, Stdio};
use std::time::Duration;

use serde_json::json;

use super::administered;
use crate::rig::Binding::{Rest, Soap12};
use crate::rig::{Binding, Caller, Kind, Operation, eventually};

fn value(text: &str, series: &str) -> Option<f64> {
    text.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' ')?.parse().ok())
}

/// A scrape that has caught up: gauges may come from a snapshot that is a little old.
async fn scrape_with(caller: &Caller, series: &str, expected: f64) -> String {
    let mut text = String::new();
    eventually(series, async || {
        text = caller.get("/metrics").await.expect(200).text;
        value(&text, series) == Some(expected)
    })
    .await;
    text
}

#[tokio::test]
async fn calls_and_faults_are_counted_and_neither_an_empty_read_nor_a_long_poll_looks_bad() {
    let (server, caller, _) = administered("").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let read = Operation::read(Kind::Subscription, &subscriber, "");
    caller.call(Rest, &read).await.expect(404);
    caller.header("prefer", "wait=0.05").call(Rest, &read).await.expect(404);
    for binding in [Rest, Rest, Soap12] {
        caller.id(binding, Operation::post(Kind::Publication, &publisher, "", "x")).await;
        caller.call(binding, &Operation::read(Kind::Subscription, "gone", "")).await;
    }
    server.advance_clock(Duration::from_secs(3600));

    let text = scrape_with(&caller, "isbm_backlog_messages", 3.0).await;
    let (rest_read, soap_read) =
        (r#"binding="rest",operation="ReadPublication""#, r#"binding="soap12",operation="ReadPublication""#);
    for (series, expected) in [
        (r#"isbm_operations_total{binding="rest",operation="PostPublication"}"#.to_owned(), 2),
        (r#"isbm_operations_total{binding="soap12",operation="PostPublication"}"#.to_owned(), 1),
        (format!("isbm_operations_total{{{rest_read}}}"), 4),
        (format!("isbm_operation_duration_seconds_count{{{rest_read}}}"), 3),
        (format!(r#"isbm_operation_duration_seconds_bucket{{{rest_read},le="+Inf"}}"#), 3),
        (format!(r#"isbm_faults_total{{{rest_read},fault="SessionFault"}}"#), 2),
        (format!(r#"isbm_faults_total{{{soap_read},fault="SessionFault"}}"#), 1),
        (r#"isbm_channel_backlog_messages{channel="/c"}"#.to_owned(), 3),
        ("isbm_stuck_sessions".to_owned(), 1),
        ("isbm_store_up".to_owned(), 1),
        ("isbm_callback_failures_total".to_owned(), 0),
        ("isbm_filter_overruns_total".to_owned(), 0),
    ] {
        assert_eq!(value(&text, &series), Some(expected.into()), "{series} in\n{text}");
    }
    assert_eq!(text.matches("isbm_faults_total{").count(), 2);
    assert!(value(&text, "isbm_oldest_message_age_seconds") >= Some(3600.0));
}

#[tokio::test]
async fn the_totals_count_each_message_of_a_batch_and_no_repeat() {
    let (_server, caller, admin) = administered("limits.queue_messages = 6").await;
    let (publisher, subscriber) = caller.publisher_and_subscriber().await;
    let entry = |key| json!({ "topics": ["T"], "messageContent": { "content": {} }, "idempotencyKey": key });
    let (send, batch) = (format!("/sessions/{publisher}/send"), ["a", "b", "c", "d", "e"].map(entry));
    caller.rest("POST", &send, json!({ "messages": batch })).await.expect(201);
    let ids = caller.rest("POST", &send, json!({ "messages": batch })).await.json()["messageIds"].take();
    caller.publish(&publisher, "single").await;
    caller.call(Rest, &Operation::post(Kind::Publication, &publisher, "", "too many")).await.expect(503);
    caller.take(Rest, &subscriber).await;
    let settle =
        json!({ "ack": [ids[0], ids[1], ids[2]], "reject": [{ "messageId": ids[3] }], "lease": 600 });
    caller.rest("POST", &format!("/sessions/{subscriber}/receive"), settle).await.expect(200);

    let text = scrape_with(&caller, "isbm_leased_messages", 2.0).await;
    for (series, expected) in [
        ("isbm_messages_posted_total", 6),
        ("isbm_messages_removed_total", 3),
        ("isbm_messages_set_aside_total", 1),
        ("isbm_posts_refused_total", 1),
        (r#"isbm_channel_set_aside_messages{channel="/c"}"#, 1),
        ("isbm_backlog_messages", 2),
        ("isbm_deepest_queue_messages", 3),
    ] {
        assert_eq!(value(&text, series), Some(expected.into()), "{series} in\n{text}");
    }
    let counters = admin.get("/admin/status").await.json()["counters"].take();
    assert_eq!([&counters["posts"], &counters["removes"]], [6, 3]);
}

#[tokio::test]
async fn a_stranger_sees_only_the_names_that_it_could_list() {
    let (_server, stranger, admin) = administered("").await;
    stranger.create("/merger", "Publication", &[("u", "p")]).await;
    stranger.create("/canteen", "Publication", &[]).await;
    for (caller, sees_secured) in
        [(&stranger, false), (&stranger.login("root", "wrong"), false), (&admin, true)]
    {
        let text = scrape_with(caller, "isbm_channels", 2.0).await;
        assert_eq!((text.contains("canteen"), text.contains("merger")), (true, sees_secured));
    }

    let (_server, stranger, admin) =
        administered("allow_list = true\n[[channel]]\nuri = '/canteen'\ntype = 'Request'").await;
    assert!(!scrape_with(&stranger, "isbm_channels", 1.0).await.contains("canteen"));
    assert!(scrape_with(&admin, "isbm_channels", 1.0).await.contains("canteen"));
}

#[tokio::test]
async fn callers_cannot_add_series_without_end() {
    let (_server, caller, _) = administered("").await;
    for number in 0..150 {
        caller.create(&format!("/a{number}"), "Publication", &[]).await;
        caller.get(&format!("/made-up-{number}")).await.expect(404);
        caller.soap(Soap12, "ChannelManagement", &format!("made-up-{number}"), "").await;
    }
    let (publisher, _) = caller.publisher_and_subscriber().await;
    caller.publish(&publisher, "x").await;
    let text = scrape_with(&caller, r#"isbm_channel_backlog_messages{channel="/c"}"#, 1.0).await;
    assert_eq!(text.matches("isbm_channel_sessions{").count(), 100);
    assert!(!text.to_lowercase().contains("made-up"));
}

fn promtool(arguments: &[&str], input: &str) {
    let mut command = Command::new("promtool");
    command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().expect("promtool is on the PATH");
    child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(
        output.status.success(),
        "{}{input}",
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat())
    );
}

#[tokio::test]
#[ignore = "needs promtool"]
async fn promtool_accepts_the_metrics_and_the_documented_alerts() {
    let (_server, caller, admin) = administered("").await;
    promtool(&["check", "metrics"], &caller.get("/metrics").await.text);
    for binding in Binding::ALL {
        let uri = format!(r#"\Plant\n "{binding:?}"}} 工場\"#);
        caller.call(binding, &Operation::create_channel(&uri, "Publication", &[])).await.ok();
        caller.call(binding, &Operation::get_channel("missing")).await;
    }
    let text = scrape_with(&admin, "isbm_channels", 3.0).await;
    promtool(&["check", "metrics"], &text);

    let manual = include_str!("../../../docs/operations.md");
    let rules = manual
        .split("```yaml\n")
        .find(|block| block.starts_with("groups:"))
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, rules).unwrap();
    promtool(&["check", "rules", file.path().to_str().unwrap()], "");
    let words = manual.split(|c: char| !c.is_ascii_lowercase() && c != '_');
    for name in words.filter(|word| word.starts_with("isbm_") && !word.ends_with('_') && *word != "isbm_api")
    {
        assert!(
            text.contains(&format!("\n# TYPE {name} ")) || text.contains(&format!("\n{name}")),
            "there is no {name}"
        );
    }
}
