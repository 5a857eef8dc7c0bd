//! The server under a memory cap, against more than it could hold at once.

use std::io::Write;
use std::process::Command;

use crate::served::Served;

const BODY_LIMIT: usize = 32 << 20;

fn post_of(content: &str) -> String {
    format!(r#"{{"topics":["Other"],"messageContent":{{"content":{content}}}}}"#)
}

#[test]
#[ignore = "needs Linux, 1 GiB of memory and a minute"]
fn under_1_gib_a_flood_of_bodies_bombs_and_slow_callers_leaves_an_ordinary_client_served() {
    // A container's cap is on resident memory.
    flood("true");
    // The data limit counts what is only reserved too, and going past it aborts the process.
    flood("ulimit -d 1048576 && export MIMALLOC_ARENA_RESERVE=0");
}

fn flood(setup: &str) {
    let mut capped = Command::new("/bin/sh");
    let script = format!(r#"{setup} && exec "$0" serve --listen 127.0.0.1:0"#);
    capped.env_clear().args(["-c", &script, env!("CARGO_BIN_EXE_isbm")]);
    let mut served = Served::start(capped.env("TOKIO_WORKER_THREADS", "4"));
    served.call("POST /channels", "", r#"{"uri":"c","channelType":"Publication"}"#);
    let (publisher, subscriber) = (served.open("publication", ""), served.open("subscription", ""));
    let (post, queue) =
        (format!("POST /sessions/{publisher}/publications"), format!("/sessions/{subscriber}/publication"));

    let largest = post_of(&format!(r#"{{"a":"{}"}}"#, "x".repeat(BODY_LIMIT - 100)));
    let deep = post_of(&r#"{"a":"#.repeat(1 << 20));
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    encoder.write_all(&[b' '; 1 << 20]).unwrap();
    // Members in a row are one gzip file, here of 4 GiB.
    let bomb = encoder.finish().unwrap().repeat(4096);

    let starts = [post.clone(), format!("{post} HTTP/1.1\r\ncontent-length: {BODY_LIMIT}\r\n\r\n{{")];
    let slow: Vec<_> = starts.iter().cycle().take(400).map(|start| (served.connect(), start)).collect();
    slow.iter().for_each(|(socket, start)| (&mut &*socket).write_all(start.as_bytes()).unwrap());

    let (statuses, rounds) = std::thread::scope(|scope| {
        let (served, post) = (&served, &post);
        let floods = [
            (100, "", largest.as_bytes()),
            (10, "content-encoding: gzip\r\n", &bomb),
            (10, "", deep.as_bytes()),
        ];
        let senders = floods.map(|(count, headers, body)| {
            (0..count).map(|_| scope.spawn(move || served.call(post, headers, body).0)).collect::<Vec<_>>()
        });
        let mut rounds = 0;
        while !senders.iter().flatten().all(|sender| sender.is_finished()) {
            let text = "y".repeat(if rounds % 2 == 0 { 100 } else { 200_000 });
            let (status, posted) =
                served.call(post, "", post_of(&format!(r#"{{"a":"{text}"}}"#)).replace("Other", "T"));
            assert_eq!(status, 201, "{posted} {}", served.log());
            let (status, read) = served.call(&format!("GET {queue}"), "", "");
            assert_eq!((status, &read["messageId"]), (200, &posted["messageId"]), "{}", served.log());
            assert_eq!(served.call(&format!("DELETE {queue}"), "", "").0, 204);
            rounds += 1;
        }
        (
            senders.map(|group| group.into_iter().map(|sender| sender.join().unwrap()).collect::<Vec<_>>()),
            rounds,
        )
    });

    for (group, expected) in statuses.iter().zip([201, 413, 400]) {
        assert!(
            group.iter().all(|status| [expected, 503, 408].contains(status)),
            "{statuses:?} {}",
            served.log()
        );
    }
    assert!(rounds > 0 && statuses[0].contains(&201) && served.child.try_wait().unwrap().is_none());
    assert_eq!(served.call(&post, "content-encoding: gzip\r\n", &bomb).0, 413);
    let status = std::fs::read_to_string(format!("/proc/{}/status", served.child.id())).unwrap();
    let peak = status.lines().find(|line| line.starts_with("VmHWM")).unwrap();
    assert!(peak.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() < 1 << 20, "{peak}");
    println!(
        "{rounds} ordinary rounds; {} of 100 large posts taken; {peak}",
        statuses[0].iter().filter(|status| **status == 201).count()
    );
}
