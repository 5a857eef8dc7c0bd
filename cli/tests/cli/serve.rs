//! `isbm serve`: its settings, its log and its end.

use serde_json::Value;

use crate::served::{Served, serve_command};

#[test]
fn it_prints_its_url_and_that_memory_does_not_last() {
    let served = Served::start(&mut serve_command(&["--listen", "127.0.0.1:0", "--admin", "root:a:b"]));
    assert!(served.banner.contains("memory (nothing outlives this process"), "{}", served.banner);
    assert_eq!(served.call("GET /configuration/security-details", "", "").0, 401);
    assert_eq!(
        served.call("GET /configuration/security-details", "authorization: Basic cm9vdDphOmI=\r\n", "").0,
        200
    );
}

#[test]
fn a_flag_outranks_its_variable_and_that_the_file() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("isbm.toml");
    std::fs::write(&file, "listen = '127.0.0.1:0'\nbase_path = '/file'").unwrap();
    for (flags, variable, path) in [
        (&[][..], None, "/file"),
        (&[], Some("/variable"), "/variable"),
        (&["--base-path", "/flag"], Some("/variable"), "/flag"),
    ] {
        let served = Served::start(
            serve_command(flags)
                .env("ISBM_CONFIG", &file)
                .envs(variable.map(|value| ("ISBM_BASE_PATH", value))),
        );
        assert_eq!(served.call(&format!("GET {path}/channels"), "", "").0, 200);
    }
}

#[test]
fn every_setting_has_a_flag_a_variable_and_a_key() {
    let help = String::from_utf8(serve_command(&["--help"]).output().unwrap().stdout).unwrap();
    let flags: Vec<_> = help
        .lines()
        .filter_map(|line| line.trim().strip_prefix("--")?.split(' ').next())
        .filter(|flag| *flag != "check")
        .collect();
    let keys = isbm_server::Config::from_toml("unknown = 1").unwrap_err().to_string();
    assert!(flags.len() > 15, "{help}");
    for key in flags.iter().map(|flag| flag.replace('-', "_")) {
        assert!(help.contains(&format!("ISBM_{}", key.to_uppercase())), "{key}");
        assert!(key == "config" || keys.contains(&format!("`{key}`")), "{key}");
    }
}

#[test]
fn wrong_use_exits_with_2_and_a_taken_address_with_1() {
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    for (arguments, code, words) in [
        (["--listen", &taken], 1, "choose another address"),
        (["--security-level", "2"], 2, "`tls_cert`"),
        (["--admin", "hunter2"], 2, "USER:PASSWORD"),
        (["--config", "absent.toml"], 2, "absent.toml"),
    ] {
        let output = serve_command(&arguments).env("ISBM_LISTEN", "127.0.0.1:0").output().unwrap();
        let said = String::from_utf8_lossy(&output.stderr);
        assert!(
            output.status.code() == Some(code) && said.contains(words) && !said.contains("hunter2"),
            "{said}"
        );
    }
}

#[cfg(unix)]
#[test]
fn sigterm_releases_a_long_poll_and_exits_with_0() {
    use std::io::{Read, Write};

    let mut served = Served::start(&mut serve_command(&["--listen", "127.0.0.1:0"]));
    served.call("POST /channels", "", r#"{"uri":"c","channelType":"Publication"}"#);
    let (session, mut polling) = (served.open("subscription", ""), served.connect());
    // The first reply shows that the server has the second request, which came with it.
    let requests = format!(
        "GET /channels HTTP/1.1\r\n\r\nGET /sessions/{session}/publication HTTP/1.1\r\nprefer: wait=60\r\n\r\n"
    );
    polling.write_all(requests.as_bytes()).unwrap();
    polling.read_exact(&mut [0]).unwrap();
    served.call("GET /channels", "", "");
    assert!(
        std::process::Command::new("sh")
            .args(["-c", &format!("kill {}", served.child.id())])
            .status()
            .unwrap()
            .success()
    );

    let mut replies = String::new();
    polling.read_to_string(&mut replies).unwrap();
    assert!(replies.contains("no message"), "{replies}");
    assert_eq!(served.child.wait().unwrap().code(), Some(0));
}

#[test]
fn the_audit_log_says_who_did_what_and_holds_no_secret_or_forged_line() {
    // `erp:right-password`, and `x\nFORGED:wrong-password`.
    const RIGHT: &str = "authorization: Basic ZXJwOnJpZ2h0LXBhc3N3b3Jk\r\n";
    const WRONG: &str = "authorization: Basic eApGT1JHRUQ6d3JvbmctcGFzc3dvcmQ=\r\n";
    for (format, audit_messages) in [("text", true), ("json", true), ("json", false)] {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(
            folder.path().join("c.toml"),
            format!("audit_messages = {audit_messages}\nlog_format = '{format}'"),
        )
        .unwrap();
        let served = Served::start(
            serve_command(&["--listen", "127.0.0.1:0", "--log-level", "debug", "--config", "c.toml"])
                .current_dir(&folder),
        );
        let tokens = r#"[{"username":"erp","password":"right-password"}]"#;
        served.call(
            "POST /channels",
            "",
            format!(r#"{{"uri":"c","channelType":"Publication","securityTokens":{tokens}}}"#),
        );
        let (publisher, subscriber) = (served.open("publication", RIGHT), served.open("subscription", RIGHT));
        let post = r#"{"topics":["T"],"messageContent":{"content":{"a":"the-payload"}}}"#;
        served.call(&format!("POST /sessions/{publisher}/publications"), RIGHT, post);
        served.call(&format!("DELETE /sessions/{subscriber}/publication"), WRONG, "");
        served.call(&format!("DELETE /sessions/{subscriber}/publication"), RIGHT, "");
        served.call("GET /channels/%E2%80%A8FORGED", WRONG, "");
        served.call("DELETE /channels/c/security-tokens", RIGHT, tokens);

        let log = served.log();
        for secret in [
            "right-password",
            "wrong-password",
            "ZXJwOn",
            "the-payload",
            &publisher[9..],
            &subscriber[9..],
            "\nFORGED",
            "\u{2028}",
        ] {
            assert!(!log.contains(secret), "{secret:?} is in\n{log}");
        }
        for event in ["channel_created", "refused", "unknown_channel", "tokens_removed", "channel_opened"] {
            assert!(log.contains(&format!("\"{event}\"")), "no {event} in\n{log}");
        }
        assert_eq!(
            ["\"posted\"", "\"removed\""].map(|event| log.contains(event)),
            [audit_messages; 2],
            "{log}"
        );
        if format == "json" {
            let events: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
            let removal = events.iter().find(|event| event["event"] == "tokens_removed").unwrap();
            assert!(
                removal["span"]["user"] == "erp"
                    && removal["span"]["peer"].as_str().unwrap().starts_with("127.0.0.1:")
            );
        }
    }
}
