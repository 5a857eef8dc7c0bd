//! Settings that are easy to get wrong: each is refused or warned of, and nothing is made by mistake.

use std::path::Path;

use crate::served::{Served, serve_command};

fn serve_in(folder: &Path, config: &str) -> std::process::Command {
    std::fs::write(folder.join("isbm.toml"), config).unwrap();
    let mut command = serve_command(&["--listen", "127.0.0.1:0", "--config", "isbm.toml"]);
    command.current_dir(folder);
    command
}

#[test]
fn a_store_that_was_not_meant_is_refused_with_the_fix_and_without_its_password() {
    let folder = tempfile::tempdir().unwrap();
    for (store, fix) in [
        ("memroy", "write `memory`"),
        ("in-memory", "write `memory`"),
        ("\"memory\"", "write `memory`"),
        ("postgresql:/u:hunter2@db/x", "postgres://USER"),
        ("postgres//db/x", "postgres://USER"),
        ("u:hunter2@db/x", "postgres://USER"),
        ("Host=db;Database=isbm;Username=isbm;Password=hunter2", "connection string"),
        ("user=isbm password=hunter2", "connection string"),
        ("sqlite:bus.db", "just the file's path"),
        ("~/bus.db", "whole path"),
        ("%APPDATA%/bus.db", "whole path"),
        ("bus.db ", "a space"),
    ] {
        let by_flag = serve_in(folder.path(), "").args(["--store", store]).output().unwrap();
        for output in [by_flag, serve_in(folder.path(), &format!("store = '{store}'")).output().unwrap()] {
            let said = String::from_utf8_lossy(&output.stderr);
            assert!(
                output.status.code() == Some(2) && said.contains(fix) && !said.contains("hunter2"),
                "{store}: {said}"
            );
        }
    }
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1);
}

#[cfg(unix)]
#[test]
fn a_store_with_an_odd_name_is_served_if_its_file_exists() {
    let folder = tempfile::tempdir().unwrap();
    for (file, written) in [
        ("memroy", "'memroy'"),
        ("Host=db;Password=hunter2", "'Host=db;Password=hunter2'"),
        ("a\tb.db", r#""a\tb.db""#),
    ] {
        std::fs::write(folder.path().join(file), "").unwrap();
        let served = Served::start(&mut serve_in(folder.path(), &format!("store = {written}")));
        assert_eq!(served.call("POST /channels", "", r#"{"uri":"c","channelType":"Request"}"#).0, 201);
        assert!(
            served.banner.contains("SQLite") && !(served.log() + &served.banner).contains("hunter2"),
            "{}",
            served.log()
        );
    }
}

#[test]
fn a_secret_that_is_likely_a_slip_is_used_as_it_is_and_warned_of() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("spaced.txt"), "root:hunter2 \r\n").unwrap();
    std::fs::write(folder.path().join("clean.txt"), "root:hunter2\r\n").unwrap();
    let jwt = |algorithm| {
        format!(
            "[jwt]\nissuer = 'i'\naudience = 'a'\nalgorithms = ['{algorithm}']\nsecret = '{}'",
            "hunter2-".repeat(4)
        )
    };
    for (config, warning) in [
        ("admin = { file = 'spaced.txt' }", Some("spaced.txt starts or ends with a space")),
        ("admin = { file = 'clean.txt' }", None),
        (r#"admin = "root:hunter2\t""#, Some("use single quotes")),
        (&jwt("HS512"), Some("too short for HS512, which should have 64 bytes")),
        (&jwt("HS256"), None),
    ] {
        let log = Served::start(&mut serve_in(folder.path(), config)).log();
        assert!(
            warning.map_or(!log.contains("WARN"), |words| log.contains(words)) && !log.contains("hunter2"),
            "{config}: {log}"
        );
    }
}

#[test]
fn a_filter_that_may_not_do_what_was_meant_is_logged_when_its_session_opens() {
    let served = Served::start(&mut serve_command(&["--listen", "127.0.0.1:0"]));
    served.call("POST /channels", "", r#"{"uri":"c","channelType":"Publication"}"#);
    for (language, expression, warning) in
        [("XQuery", "/a", "\"XQuery\" is unknown"), ("JSONPath RFC9535", "$[01]", "leading zero")]
    {
        let filter =
            serde_json::json!({"expressionString": {"language": language, "expression": expression}});
        let session = serde_json::json!({"topics": ["T"], "filterExpressions": [filter]});
        assert_eq!(served.call("POST /channels/c/subscription-sessions", "", session.to_string()).0, 201);
        assert!(served.log().contains(warning), "{}", served.log());
    }
}

#[test]
fn the_packaged_config_is_valid_as_it_comes_and_with_every_setting_turned_on() {
    let packaged = include_str!("../../../packaging/isbm.toml");
    let folder = tempfile::tempdir().unwrap();
    let bus = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    for (name, content) in [
        ("admin.secret", "root:pw".to_owned()),
        ("erp.secret", "pw".to_owned()),
        ("bus.pem", bus.cert.pem()),
        ("bus.key", bus.signing_key.serialize_pem()),
    ] {
        std::fs::write(folder.path().join(name), content).unwrap();
    }
    for config in [packaged.to_owned(), packaged.replace("\n# ", "\n")] {
        let output = serve_in(folder.path(), &config).arg("--check").output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}

#[test]
fn the_packaged_systemd_unit_serves_the_store_that_the_config_names() {
    let unit: Vec<_> = include_str!("../../../packaging/isbm.service").lines().collect();
    // Older versions of systemd, such as RHEL 8's, do not know this specifier.
    assert!(!unit.concat().contains("%d"));
    let start = unit.iter().find_map(|line| line.strip_prefix("ExecStart=")).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let mut command = serve_in(folder.path(), "store = 'named.db'");
    command.args(start.split(' ').skip_while(|word| *word != "serve").skip(1));
    let variables =
        unit.iter().filter_map(|line| line.strip_prefix("Environment=")).flat_map(|line| line.split(' '));
    command.envs(variables.filter_map(|pair| pair.split_once('=')));
    assert!(Served::start(&mut command).banner.contains("named.db"));
}
