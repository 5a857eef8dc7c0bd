//! The commands that call a provider.

mod batches;
mod causes;
mod encodings;

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::served::{Served, serve_command};

/// A bus with the publication channel `c`, and a home folder.
struct User {
    served: Served,
    home: TempDir,
}

struct Ran {
    code: i32,
    out: Vec<u8>,
    err: String,
}

fn finish(child: Child) -> Ran {
    let output = child.wait_with_output().unwrap();
    Ran {
        code: output.status.code().unwrap(),
        out: output.stdout,
        err: String::from_utf8(output.stderr).unwrap(),
    }
}

impl Ran {
    #[track_caller]
    fn text(self) -> String {
        assert_eq!(self.code, 0, "{}", self.err);
        String::from_utf8(self.out).unwrap()
    }

    #[track_caller]
    fn lines(self) -> Vec<Value> {
        self.text().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    fn fails(self, code: i32, words: &str) {
        let last = self.err.lines().skip_while(|line| !line.starts_with("error: ")).collect::<Vec<_>>();
        assert!(
            self.code == code && last.len() == 1 && last[0].contains(words),
            "exit {}: {}",
            self.code,
            self.err
        );
    }
}

impl User {
    fn new(config: &str) -> Self {
        let home = tempfile::tempdir().unwrap();
        let file = home.path().join("isbm.toml");
        std::fs::write(&file, config).unwrap();
        let served = Served::start(serve_command(&["--listen", "127.0.0.1:0", "--config"]).arg(file));
        let user = Self { served, home };
        user.run("channel create c --type publication", "").text();
        user
    }

    /// Words are split at spaces, and `_` within one stands for a space.
    fn spawn(&self, words: &str) -> Child {
        let mut command = Command::new(env!("CARGO_BIN_EXE_isbm"));
        command.args(words.split(' ').map(|word| word.replace('_', " "))).current_dir(self.home.path());
        command.env_clear().envs(std::env::var_os("PATH").map(|path| ("PATH", path)));
        command.env("XDG_STATE_HOME", self.home.path()).env("ISBM_URL", &self.served.address);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap()
    }

    fn run(&self, words: &str, input: impl AsRef<[u8]>) -> Ran {
        let mut child = self.spawn(words);
        // A command that is refused does not read its input.
        _ = child.stdin.take().unwrap().write_all(input.as_ref());
        finish(child)
    }

    /// Returns once the command's session is open.
    fn listen(&self, words: &str) -> Child {
        let (mut child, mut line) = (self.spawn(words), String::new());
        BufReader::with_capacity(1, child.stderr.as_mut().unwrap()).read_line(&mut line).unwrap();
        assert!(line.starts_with("listening on"), "{line}");
        child
    }
}

#[test]
fn channels_are_managed_on_every_binding() {
    let user = User::new("");
    for way in ["--binding rest", "--binding soap11", "--binding soap12", "--revision 1.0"] {
        let run = |words: &str| user.run(&format!("channel {words} {way}"), "");
        run("create /a_b --type Request --description for_tests --token u:p:q").text();
        run("get /a_b").fails(1, "ChannelFault");
        let expected = json!({"uri": "/a b", "channelType": "Request", "description": "for tests"});
        assert_eq!(run("list --json --user u:p:q").lines()[0], expected);
        run("create /a_b --type request").fails(1, "--if-missing");
        run("add-token /a_b --token-bearer b --user u:p:q").text();
        run("remove-token /a_b --token u:p:q --bearer b").text();
        assert_eq!(run("get /a_b --bearer b").text(), "/a b  Request      for tests\n");
        run("delete /a_b --bearer b").text();
    }
    assert_eq!(user.run("info --json", "").lines()[0]["xmlFiltering"], true);
}

#[test]
fn publish_uses_one_session_leaves_it_open_and_replaces_it_when_it_is_gone() {
    let user = User::new("[limits]\nsessions = 2");
    for _ in 0..2 {
        user.run("subscribe c --topic T --name n --count 0", "").text();
        let mut racing: Vec<_> = (0..4).map(|_| user.spawn("publish c --topic T")).collect();
        racing.iter_mut().for_each(|child| child.stdin.take().unwrap().write_all(b"a").unwrap());
        racing.into_iter().for_each(|child| drop(finish(child).text()));
        assert_eq!(user.run("subscribe c --name n --wait 0", "").text(), "a\n".repeat(4));
        user.run("channel delete c", "").text();
        user.run("channel create c --type publication", "").text();
    }
    let reopened = user.run("subscribe c --name n --count 0", "");
    assert!(reopened.code == 0 && reopened.err.contains("warning"), "{}", reopened.err);
}

#[test]
fn a_named_subscription_resumes_where_it_stopped_and_has_one_reader() {
    let user = User::new("");
    let first = user.listen("subscribe c --topic T --name n --count 1 --jsonpath $.n");
    user.run("subscribe c --name n", "").fails(1, "another command");
    for text in [r#"{"n": 1}"#, "{}", "{\r\n  \"n\": 2.0,\r\n  \"a\": \" \"\r\n}\r\n"] {
        user.run("publish c --topic T --binding soap12", text).text();
    }
    assert_eq!(finish(first).text(), "{\"n\": 1}\n");
    user.run("subscribe c --topic Other --name n", "").fails(2, "--close");
    let second = user.run("subscribe c --name n --count 1 --json", "").text();
    assert!(second.ends_with("\"content\":{\"n\": 2.0,\"a\": \" \"}}\n"), "{second}");
    user.run("subscribe c --name n --count 1 --wait 10ms", "").fails(1, "0 of 1");
    user.run("subscribe c --name n --close", "").text();
    user.run("subscribe c --name n", "").fails(2, "--topic");
}

#[cfg(unix)]
#[test]
fn an_unnamed_subscription_is_closed_however_the_command_ends() {
    let user = User::new("[limits]\nsessions = 1");
    let child = user.listen("subscribe c --topic T");
    assert!(
        Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap().success()
    );
    finish(child).text();
    user.run("subscribe c --topic T --count 1 --wait 0 --retry-for 0", "").fails(1, "0 of 1");
    user.run("subscribe c --topic T --count 0 --retry-for 0", "").text();
}

#[test]
fn a_message_that_could_not_be_printed_stays_queued() {
    let user = User::new("");
    let mut child = user.listen("subscribe c --topic T --name n");
    drop(child.stdout.take());
    user.run("publish c --topic T", "kept").text();
    finish(child).text();
    assert_eq!(user.run("subscribe c --name n --wait 0", "").text(), "kept\n");
}

#[test]
fn files_are_recognised_however_they_were_saved() {
    let user = User::new("");
    user.run("subscribe c --topic T --name n --count 0", "").text();
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let declared = "<?xml version='1.0' encoding='UTF-8'?><a>é</a>";
    let cases: [(&str, Vec<u8>, &str, Value); 12] = [
        ("", "\u{feff}{\"a\": \"é\"}\r\n".into(), "application/json", json!({"a": "é"})),
        ("", utf16("\u{feff}{\"a\": \"é\"}"), "application/json", json!({"a": "é"})),
        ("", utf16("[1]"), "application/json", json!("[1]")),
        (
            "",
            utf16(&format!("\u{feff}{}", declared.replace("UTF-8", "UTF-16"))),
            "application/xml",
            json!(declared),
        ),
        (
            "",
            b"<?xml version='1.0' encoding='ISO-8859-1'?><a>\xe9</a>".into(),
            "application/xml",
            json!(declared),
        ),
        ("", b"Gr\xfc\xdfe aus K\xf6ln, 5 \x80\r\n".into(), "text/plain", json!("Grüße aus Köln, 5 €\r\n")),
        (
            "",
            b"\xcd\xe0\xf1\xee\xf1 \xee\xf1\xf2\xe0\xed\xee\xe2\xeb\xe5\xed".into(),
            "text/plain",
            json!("Насос остановлен"),
        ),
        (" --encoding windows-1250", b"\xa3\xf3d\x9f".into(), "text/plain", json!("Łódź")),
        ("", "[INFO] <ok>".into(), "text/plain", json!("[INFO] <ok>")),
        ("", b"A\0B\0\x01\xff".into(), "application/octet-stream", json!("QQBCAAH/")),
        (" --media-type application/x-plc", b"\xff\xfea\0".into(), "application/x-plc", json!("//5hAA==")),
        (" --media-type text/plain", Vec::new(), "text/plain", json!("")),
    ];
    for (flags, bytes, ..) in &cases {
        std::fs::write(user.home.path().join("payload"), bytes).unwrap();
        user.run(&format!("publish c --topic T payload{flags}"), "").text();
    }
    let read = user.run("subscribe c --name n --wait 0 --json", "").lines();
    let read: Vec<_> =
        read.iter().map(|line| (line["mediaType"].as_str().unwrap(), &line["content"])).collect();
    assert_eq!(
        read,
        cases.iter().map(|(_, _, media_type, content)| (*media_type, content)).collect::<Vec<_>>()
    );
}

#[cfg(unix)]
#[test]
fn respond_pipes_each_request_through_a_command() {
    let user = User::new("");
    user.run("channel create r --type request", "").text();
    let responder = user.listen("respond r --topic T --count 2 --binding soap11 -- cat");
    // Larger than a pipe holds, so the command's input and output must flow together.
    let large: Vec<u8> = (0..300_000u32).map(|n| n as u8).collect();
    assert!(user.run("request r --topic T --wait 2m", &large).out == large);
    assert_eq!(
        user.run("request r --topic T --wait 2m --json", "<a/>").lines()[0]["mediaType"],
        "application/xml"
    );
    assert_eq!(finish(responder).text().lines().count(), 2);

    let failing = user.listen("respond r --topic T --name n -- false");
    let mut waiting = user.spawn("request r --topic T --wait 2m");
    waiting.stdin.take().unwrap().write_all(b"again").unwrap();
    finish(failing).fails(1, "--keep-going");
    user.run("respond r --name n --count 1 -- tr a-z A-Z", "").text();
    assert_eq!(finish(waiting).text(), "AGAIN\n");
}

#[test]
fn a_failure_is_one_line_with_its_fix() {
    let user = User::new("");
    user.run("channel create r --type request", "").text();
    let wrong_path = format!("info --url {}/wrong", user.served.address);
    for (words, input, code, fix) in [
        ("publish missing --topic T", "a", 1, "isbm channel list"),
        ("publish r --topic T", "a", 1, "isbm channel get"),
        ("publish c --topic T", "", 1, "--media-type"),
        ("publish c --topic T", "{\"a\": 1,}", 1, "line 1 column 9"),
        ("publish c --topic T", "<?xml version='1.0'?><a>", 1, "not XML"),
        ("publish c --topic T nothing.json", "", 1, "cannot read nothing.json"),
        ("publish c --topic T --state-dir isbm.toml", "a", 1, "--state-dir"),
        ("subscribe c --topic T --xpath /p:a", "", 1, "ParameterFault"),
        ("request r --topic T --wait 10ms", "a", 1, "raise --wait"),
        (&wrong_path, "", 1, "check the URL's path"),
        ("info --user s3cret", "", 2, "--user: write it as USER:PASSWORD"),
        ("info --user u:p --digest", "", 2, "SOAP"),
        ("info --ca isbm.toml", "", 2, "holds no certificate in PEM, DER or PKCS#12"),
    ] {
        user.run(words, input).fails(code, fix);
    }
    user.run("publish c --topic T", b"\xc3\xa9\n\xe9").fails(1, "a byte on line 2");
    // Bound but not listening, so that no other test can take the port.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
    user.run(&format!("info --url {}", socket.local_addr().unwrap()), "").fails(1, "isbm serve");
}

#[test]
fn the_proxy_in_the_environment_is_used_unless_the_host_is_exempt() {
    let (bus, proxy) = (User::new(""), User::new(""));
    // A bus answers a request for any host, so this one stands in for a proxy.
    proxy.run("channel create proxied --type publication", "").text();
    for (exempt, is_proxied) in [("", true), ("127.0.0.1", false)] {
        let mut command = Command::new(env!("CARGO_BIN_EXE_isbm"));
        command.args(["channel", "list"]).env_clear().env("ISBM_URL", &bus.served.address);
        command.env("HTTP_PROXY", format!("http://{}", proxy.served.address)).env("NO_PROXY", exempt);
        let listed = finish(command.stdout(Stdio::piped()).spawn().unwrap()).text();
        assert_eq!(listed.contains("proxied"), is_proxied, "{listed}");
    }
}
