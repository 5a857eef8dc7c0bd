//! `isbm check`: what it prints, and its exit codes.

use std::process::Command;

use serde_json::Value;

use crate::served::{Served, serve_command};

/// The exit code, standard output and standard error.
fn check(served: &Served, arguments: &[&str]) -> (Option<i32>, String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_isbm"));
    let output =
        command.env_clear().args(["check", "--url", &served.address]).args(arguments).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.code(), text(output.stdout), text(output.stderr))
}

fn serve() -> Served {
    Served::start(&mut serve_command(&["--listen", "127.0.0.1:0"]))
}

#[test]
fn a_provider_that_conforms_gets_the_table_of_section_9_and_exit_code_0() {
    let (code, table, _) = check(
        &serve(),
        &[
            "--only",
            "5.3,notify-filtered",
            "--listen",
            "127.0.0.1:0",
            "--binding",
            "soap12",
            "--patience",
            "60s",
        ],
    );
    assert_eq!(code, Some(0), "{table}");
    assert!(table.contains(" 2  Notification Service               conforms "), "{table}");
    assert!(table.contains(" 1  Channel Management Service         not tested "), "{table}");
    assert!(table.contains("16  Overall                            incomplete "), "{table}");
}

#[test]
fn a_failure_is_named_in_json_and_gives_exit_code_1() {
    // The provider's calls go to a path where nothing takes them.
    let served = serve();
    let astray = format!("http://{}/nowhere", served.address);
    let arguments = [
        "--only",
        "notify-request",
        "--listen",
        "127.0.0.1:0",
        "--listener-url",
        &astray,
        "--patience",
        "0.1",
        "--json",
    ];
    let (code, json, _) = check(&served, &arguments);
    let report: Value = serde_json::from_str(&json).unwrap();
    let scenario = &report["scenarios"][0];
    assert_eq!(code, Some(1));
    assert_eq!(
        [&scenario["id"], &scenario["section"], &scenario["outcome"]],
        ["notify-request", "5.3.1", "failed"]
    );
    assert_eq!(report["statement"][1]["support"], "fails");
    assert_eq!(served.call("GET /channels", "", "").1, serde_json::json!([]));
}

#[test]
fn wrong_use_gives_exit_code_2_and_a_url_without_a_provider_1() {
    let mut served = serve();
    let (code, _, error) = check(&served, &["--only", "5.9"]);
    assert_eq!(code, Some(2));
    assert!(error.contains(r#"--only: no scenario has the section or id "5.9""#), "{error}");
    served.address.push_str("/elsewhere");
    let (code, table, error) = check(&served, &[]);
    assert_eq!((code, table.as_str()), (Some(1), ""));
    assert!(error.contains("no ISBM service answers"), "{error}");
}
