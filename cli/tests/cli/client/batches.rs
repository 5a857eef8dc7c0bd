//! Many messages at once: `publish --lines`, `subscribe` in batches, and `respond --workers`.

use super::*;

fn numbers(range: std::ops::Range<u32>) -> String {
    range.map(|number| format!("{number}\n")).collect()
}

/// A user with the named subscription `n`.
fn subscriber(config: &str) -> User {
    let user = User::new(config);
    user.run("subscribe c --topic T --name n --count 0", "").text();
    user
}

impl User {
    fn queued(&self) -> String {
        self.run("subscribe c --name n --wait 0", "").text()
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        std::fs::write(self.home.path().join(name), bytes).unwrap();
    }
}

#[test]
fn lines_arrive_in_order_and_count_takes_no_more_than_it_prints() {
    for (binding, total) in [("rest", 1200), ("soap11", 30)] {
        let user = subscriber("");
        user.write("numbers", numbers(0..total));
        let ids =
            user.run(&format!("publish c --topic T --lines numbers --json --binding {binding}"), "").lines();
        assert_eq!((ids.len(), &ids[29]["line"]), (total as usize, &json!(30)));
        let first =
            user.run(&format!("subscribe c --name n --count 13 --json --binding {binding}"), "").lines();
        assert!(
            first.iter().map(|line| &line["messageId"]).eq(ids[..13].iter().map(|line| &line["messageId"]))
        );
        assert_eq!(user.queued(), numbers(13..total));
        assert_eq!(user.queued(), "");
    }
}

#[test]
fn of_a_batch_only_what_was_written_is_acknowledged() {
    let user = subscriber("");
    // Each is larger than a pipe holds, so the command cannot be ahead of this reader by a whole message.
    let line = |number: usize| format!("{number}{}\n", "x".repeat(1_100_000));
    user.write("large", (0..6).map(line).collect::<String>());
    user.run("publish c --topic T --lines large", "").text();
    let mut child = user.spawn("subscribe c --name n");
    assert_eq!(BufReader::new(child.stdout.take().unwrap()).lines().take(3).count(), 3);
    finish(child).text();
    assert!(user.queued() == (3..6).map(line).collect::<String>());
}

#[test]
fn a_line_from_a_pipe_is_posted_before_the_pipe_ends_even_if_nobody_reads_the_ids() {
    let user = subscriber("");
    let mut child = user.spawn("publish c --topic T --lines");
    drop(child.stdout.take());
    for line in ["one\n", "two\n"] {
        child.stdin.as_mut().unwrap().write_all(line.as_bytes()).unwrap();
        assert_eq!(user.run("subscribe c --name n --count 1 --wait 2m", "").text(), line);
    }
    finish(child).text();
}

#[test]
fn lines_are_read_however_the_file_was_saved() {
    let user = subscriber("");
    let text = "{\"a\": 1}\n\nGrüße aus Köln\n<b/>\n";
    let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let legacy = b"{\"a\": 1}\r\n \r\nGr\xfc\xdfe aus K\xf6ln\r\n<b/>\r\n\x1a";
    for (flags, bytes) in [
        ("", text.trim_end().as_bytes().to_vec()),
        ("", format!("\u{feff}{}", text.replace('\n', "\r\n")).into()),
        ("", text.replace('\n', "\r").into()),
        ("", utf16(&format!("\u{feff}{text}"))),
        ("", utf16(text)),
        ("", legacy.into()),
        (" --encoding windows-1252", legacy.into()),
    ] {
        let posted = user.run(&format!("publish c --topic T --lines --json{flags}"), bytes).lines();
        assert_eq!(Value::from_iter(posted.iter().map(|line| line["line"].clone())), json!([1, 3, 4]));
        let read = user.run("subscribe c --name n --wait 0 --json", "").lines();
        assert_eq!(
            Value::from_iter(read.iter().map(|line| json!([line["mediaType"], line["content"]]))),
            json!([["application/json", {"a": 1}], ["text/plain", "Grüße aus Köln"], ["application/xml", "<b/>"]])
        );
    }
}

#[test]
fn a_bad_line_is_named_and_so_is_what_was_posted_before_it() {
    let user = subscriber("http.body_bytes = 4096");
    let broken = "1\n2\n\n{\"a\": }\n5\n";
    user.write("broken.jsonl", broken);
    user.run("publish c --topic T --lines broken.jsonl", "").fails(1, "broken.jsonl: line 4:");
    assert_eq!(user.queued(), "");
    user.run("publish c --topic T --lines", broken).fails(1, "(everything up to line 2 was posted)");
    assert_eq!(user.queued(), "1\n2\n");

    user.write("large", format!("{}{}\nlast\n", numbers(0..20), "x".repeat(5000)));
    user.run("publish c --topic T --lines large", "").fails(1, "line 21: ");
    assert_eq!(user.queued(), numbers(0..20));
    user.run("publish c --topic T --lines", b"\xc3\xa9\n\xe9\n").fails(1, "line 2 is not UTF-8");
    user.run("publish c --topic T --lines", "\n").fails(1, "has no lines");
}

#[cfg(unix)]
mod workers {
    use super::*;

    fn ask(user: &User, text: &str) -> Child {
        let mut child = user.spawn("request r --topic T --wait 2m");
        child.stdin.take().unwrap().write_all(text.as_bytes()).unwrap();
        child
    }

    fn with_script(script: &str) -> User {
        let user = User::new("");
        user.run("channel create r --type request", "").text();
        user.write("script", script);
        user
    }

    #[test]
    fn workers_run_at_once_and_take_no_more_than_count() {
        // No command answers until three have started.
        let user = with_script(
            "touch started.$ISBM_REQUEST_ID; until [ $(ls started.* | wc -l) -ge 3 ]; do sleep 0.05; done; cat",
        );
        let responder = user.listen("respond r --topic T --name n --workers 3 --count 4 -- sh script");
        let asking = ["a", "b", "c", "d", "e"].map(|text| (ask(&user, text), text));
        assert_eq!(finish(responder).text().lines().count(), 4);
        user.run("respond r --name n --count 1 -- cat", "").text();
        for (child, text) in asking {
            assert_eq!(finish(child).text(), format!("{text}\n"));
        }
        assert_eq!(user.run("respond r --name n --wait 0 -- cat", "").text(), "");
    }

    #[test]
    fn a_request_whose_command_fails_is_kept_or_set_aside() {
        let user = with_script("grep good");
        let failing = user.listen("respond r --topic T --name n --workers 1 -- sh script");
        let mut bad = ask(&user, "bad");
        finish(failing).fails(1, "--keep-going");
        let again = user.run("respond r --name n --count 1 --set-aside -- sh script", "");
        assert!(again.code == 0 && again.err.contains("setting request"), "{}", again.err);
        assert_eq!(user.run("respond r --name n --wait 0 -- cat", "").text(), "");
        bad.kill().and_then(|()| bad.wait()).unwrap();
        user.run("respond r --topic T --workers 2 --binding soap12 -- cat", "").fails(1, "--binding rest");
    }
}
