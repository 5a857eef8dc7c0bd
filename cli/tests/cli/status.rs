//! `isbm status` and `isbm completions`.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::served::{Served, serve_command};

/// The exit code, and all that was printed.
fn isbm(arguments: &[&str]) -> (i32, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_isbm"));
    let output = command.env_clear().args(arguments).stdin(Stdio::null()).output().unwrap();
    (output.status.code().unwrap(), String::from_utf8([output.stdout, output.stderr].concat()).unwrap())
}

fn status(served: &Served, arguments: &[&str]) -> (i32, String) {
    isbm(&[&["status", "--url", &served.address, "--user", "root:toor"], arguments].concat())
}

fn start(more: &[&str]) -> Served {
    Served::start(serve_command(&["--listen", "127.0.0.1:0", "--admin", "root:toor"]).args(more))
}

fn first_handle(served: &Served) -> String {
    let list: Value =
        serde_json::from_str(&status(served, &["sessions", "--order", "depth", "--json"]).1).unwrap();
    list["sessions"][0]["handle"].as_str().unwrap().to_owned()
}

#[test]
fn it_shows_the_bus_and_each_action_needs_consent_and_is_audited() {
    let served = start(&["--log-format", "json"]);
    assert_eq!(status(&served, &["create-channel", "c", "--type", "publication"]), (0, "created c\n".into()));
    let (publisher, subscriber) = (served.open("publication", ""), served.open("subscription", ""));
    let post =
        r#"{"topics":["T"],"messageContent":{"mediaType":"text/plain","content":"look\u001b[2J here"}}"#;
    served.call(&format!("POST /sessions/{publisher}/publications"), "", post);

    let (handle, (code, overview)) = (first_handle(&served), status(&served, &[]));
    assert!(code == 0 && overview.contains("2, 0 stuck") && overview.contains(&handle), "{overview}");
    assert!(!overview.contains(&subscriber[9..]));
    assert!(status(&served, &["peek", &handle]).1.ends_with("look [2J here\n"));
    for action in [["purge", &handle], ["close", &handle], ["delete-channel", "c"]] {
        let (code, said) = status(&served, &action);
        assert!(code == 2 && said.contains("--yes"), "{said}");
    }
    assert_eq!(status(&served, &["purge", &handle, "--yes"]), (0, "messages dropped: 1\n".into()));
    assert_eq!(status(&served, &["close", &handle, "--yes"]).0, 0);
    let (code, said) = status(&served, &["session", &handle]);
    assert!(code == 1 && said.contains("No open session has this handle"), "{said}");
    assert_eq!(status(&served, &["delete-channel", "c", "--yes"]).0, 0);
    assert_eq!(status(&served, &["channels"]).1, "no channels\n");

    let log = served.log();
    let events: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let by_root: Vec<_> = events
        .iter()
        .filter(|event| event["span"]["identity"] == "root")
        .map(|event| &event["event"])
        .collect();
    assert_eq!(
        by_root,
        ["channel_created", "queue_peeked", "queue_purged", "session_closed", "channel_deleted"],
        "{log}"
    );
    assert!(log.contains(&handle[..8]) && !log.contains(&subscriber[9..]));
}

#[test]
fn it_sets_messages_aside_lists_and_shows_them_and_puts_them_back_or_discards_them() {
    let served = start(&[]);
    status(&served, &["create-channel", "c", "--type", "publication"]);
    let (publisher, subscriber) = (served.open("publication", ""), served.open("subscription", ""));
    let post =
        json!({ "topics": ["T"], "messageContent": { "mediaType": "text/plain", "content": "poison" } });
    let batch = json!({ "messages": vec![post; 151] }).to_string();
    let ids = served.call(&format!("POST /sessions/{publisher}/send"), "", batch).1["messageIds"].take();
    let (ids, handle) = (ids.as_array().unwrap(), first_handle(&served));
    let first = ids[0].as_str().unwrap();

    let said = status(&served, &["set-aside", &handle, "--reason", "a\u{1b}[2J\nforged line"]);
    assert_eq!(said, (0, format!("set aside {first}\n")));
    let listed = status(&served, &["list-set-aside", &handle]).1;
    assert!(listed.lines().count() == 2 && listed.contains(first) && !listed.contains('\u{1b}'), "{listed}");
    assert!(status(&served, &["peek", &handle, first]).1.ends_with("poison\n"));
    let overview = status(&served, &[]).1;
    assert!(overview.contains("1, in 1 session that needs") && overview.contains("SET-ASIDE"), "{overview}");
    let session: Value = serde_json::from_str(&status(&served, &["session", &handle, "--json"]).1).unwrap();
    assert_eq!([&session["depth"], &session["setAside"], &session["leased"]], [150, 1, 0]);

    assert_eq!(status(&served, &["discard", &handle, first]).0, 2);
    assert_eq!(status(&served, &["discard", &handle, first, "--yes"]), (0, "messages discarded: 1\n".into()));
    let (code, said) = status(&served, &["put-back", &handle, first]);
    assert!(code == 1 && said.contains("has not set aside"), "{said}");

    let reject: Vec<_> = ids.iter().map(|id| json!({ "messageId": id })).collect();
    served.call(&format!("POST /sessions/{subscriber}/receive"), "", json!({ "reject": reject }).to_string());
    assert_eq!(status(&served, &["put-back", &handle, "--all"]), (0, "messages put back: 150\n".into()));
    assert_eq!(status(&served, &["list-set-aside", &handle]).1, "no set-aside messages\n");
}

/// A stand-in for release 0.1.0: today's server, with a 404 for each route of the admin API's extensions.
#[tokio::test(flavor = "multi_thread")]
async fn against_a_server_without_the_extensions_it_shows_the_rest_and_says_what_is_lacking() {
    let config = isbm_server::Config::new().admin("root", "toor");
    let mut routes = axum::Router::new();
    for path in ["/admin/totals", "/admin/queues", "/admin/api/extensions"] {
        routes = routes.route(path, axum::routing::any(axum::http::StatusCode::NOT_FOUND));
    }
    let routes = routes.fallback_service(isbm_server::Bus::open(config).await.unwrap().router());
    let socket = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = socket.local_addr().unwrap().to_string();
    tokio::spawn(async { axum::serve(socket, routes).await });

    let status =
        |more: &[&str]| isbm(&[&["status", "--url", &address, "--user", "root:toor"], more].concat());
    let (code, overview) = status(&[]);
    assert!(code == 0 && overview.contains("0, 0 stuck") && !overview.contains("set aside"), "{overview}");
    let (code, said) = status(&["list-set-aside", "any"]);
    assert!(code == 1 && said.contains("upgrade the server"), "{said}");
}

#[test]
fn without_the_administrator_s_credentials_it_says_how_to_give_them() {
    let (code, said) = isbm(&["status", "--url", &start(&[]).address]);
    assert!(code == 1 && said.contains("--user"), "{said}");
}

#[test]
#[ignore = "needs PostgreSQL"]
fn a_handle_from_one_server_of_a_cluster_closes_the_session_on_another() {
    let (folder, database) = (tempfile::tempdir().unwrap(), isbm_test_postgres::new_database());
    let key = folder.path().join("key");
    let [first, second] =
        [(); 2].map(|()| start(&["--store", &database, "--key-file", key.to_str().unwrap()]));
    first.call("POST /channels", "", r#"{"uri":"c","channelType":"Publication"}"#);
    let subscriber = first.open("subscription", "");
    assert_eq!(status(&second, &["close", &first_handle(&first), "--yes"]).0, 0);
    assert_eq!(first.call(&format!("DELETE /sessions/{subscriber}"), "", "").0, 404);
}

#[test]
#[ignore = "needs PostgreSQL"]
fn while_the_store_hangs_the_metrics_still_come_and_say_so() {
    let (folder, cluster) = (tempfile::tempdir().unwrap(), isbm_test_postgres::Cluster::start());
    let key = folder.path().join("key");
    let served = start(&["--store", &cluster.new_database(), "--key-file", key.to_str().unwrap()]);
    let _frozen = cluster.freeze();
    let mut socket = served.connect();
    socket.write_all(b"GET /metrics HTTP/1.1\r\nconnection: close\r\n\r\n").unwrap();
    let metrics = std::io::read_to_string(socket).unwrap();
    assert!(
        metrics.contains("\nisbm_store_up 0\n") && !metrics.contains("isbm_backlog_messages"),
        "{metrics}"
    );
}

#[test]
fn each_shell_gets_completions_that_know_the_commands_and_flags() {
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        let (code, script) = isbm(&["completions", shell]);
        assert!(code == 0 && script.contains("delete-channel") && script.contains("public-url"), "{shell}");
    }
}
