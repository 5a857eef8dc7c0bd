//! A log that nobody reads and a limit on open files, neither of which may stop the serving.

use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::process::Command;

use serde_json::json;

use crate::served::{Served, serve_command};
use crate::waiting::{signal, wait_until};

fn dropped_lines(served: &Served) -> u64 {
    let metrics = served.exchange("GET /metrics", "", "");
    metrics.lines().find_map(|line| line.strip_prefix("isbm_log_lines_dropped_total ")?.parse().ok()).unwrap()
}

/// A server that has logged more than its pipe and its queue can hold.
fn with_overflowing_log() -> Served {
    let served = Served::start_with_piped_log(&mut serve_command(&["--listen", "127.0.0.1:0"]));
    let unknown_channel = format!("GET /channels/{}", "x".repeat(1_000));
    for _ in 0..2_200 {
        assert_eq!(served.call(&unknown_channel, "", "").0, 404);
    }
    served
}

#[test]
fn with_nobody_reading_its_log_the_server_goes_on_serving_and_obeys_sigterm() {
    let mut served = with_overflowing_log();
    assert!(dropped_lines(&served) > 0);
    signal("TERM", served.child.id());
    wait_until("it ended", || served.child.try_wait().unwrap().is_some());
    assert!(served.child.wait().unwrap().success());
}

#[test]
fn a_reader_that_comes_back_is_told_how_many_lines_it_missed() {
    let mut served = with_overflowing_log();
    let (dropped, mut written) = (dropped_lines(&served), 0);
    let mut lines = BufReader::new(served.child.stderr.take().unwrap()).lines().map(Result::unwrap);
    let notice = lines.find(|line| {
        written += u64::from(line.contains("unknown_channel"));
        line.contains("log_lines_dropped")
    });
    assert!(notice.unwrap().ends_with(&format!("lines={dropped}")));
    assert_eq!(written + dropped, 2_200);
}

fn serve_under(ulimit: &str) -> Served {
    let mut command = Command::new("/bin/sh");
    let script = format!(r#"ulimit {ulimit} && exec "$0" serve --listen 127.0.0.1:0"#);
    Served::start(command.env_clear().args(["-c", &script, env!("CARGO_BIN_EXE_isbm")]))
}

#[test]
fn a_low_soft_limit_on_open_files_is_raised() {
    let served = serve_under("-S -n 64");
    let limits = std::fs::read_to_string(format!("/proc/{}/limits", served.child.id())).unwrap();
    let line = limits.lines().find_map(|line| line.strip_prefix("Max open files")).unwrap();
    assert_ne!(line.split_whitespace().next(), Some("64"));
    let _idle: Vec<_> = (0..100).map(|_| served.connect()).collect();
    assert_eq!(served.call("GET /channels", "", "").0, 200);
}

#[test]
fn under_a_low_hard_limit_a_silent_listener_leaves_files_for_callers_and_other_listeners() {
    let served = serve_under("-n 128");
    assert!(served.log().contains("the limit on open files allows only"), "{}", served.log());
    let [silent, other] = [(); 2].map(|()| TcpListener::bind("127.0.0.1:0").unwrap());
    served.call("POST /channels", "", r#"{"uri":"c","channelType":"Publication"}"#);
    for listener in std::iter::repeat_n(&silent, 200).chain([&other]) {
        let body =
            json!({ "topics": ["T"], "listenerUrl": format!("http://{}", listener.local_addr().unwrap()) });
        assert_eq!(served.call("POST /channels/c/subscription-sessions", "", body.to_string()).0, 201);
    }
    let post = r#"{"topics":["T"],"messageContent":{"content":{}}}"#;
    served.call(&format!("POST /sessions/{}/publications", served.open("publication", "")), "", post);

    other.set_nonblocking(true).unwrap();
    wait_until("the other listener was called", || other.accept().is_ok());
    assert_eq!(served.call("GET /channels", "", "").0, 200);
    let open_files = std::fs::read_dir(format!("/proc/{}/fd", served.child.id())).unwrap().count();
    assert!(
        open_files < 64 && !served.log().contains("Too many open files"),
        "{open_files}\n{}",
        served.log()
    );
}
