//! `isbm status` and `isbm completions`.

use std::io::Write;
use std::process::{Command, Stdio};

use serde_json::Value;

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
