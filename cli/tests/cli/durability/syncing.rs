//! That no reply precedes its sync, which `kill -9` cannot show, since the page cache survives it.

use std::collections::HashMap;

use super::*;

/// One system call, from the line of the trace on which it began to that on which it ended.
struct Call {
    name: String,
    on_log: bool,
    bytes: Vec<u8>,
    began: usize,
    ended: usize,
}

impl Call {
    fn is_sync(&self) -> bool {
        self.on_log && self.name.ends_with("sync")
    }

    fn is_reply(&self) -> bool {
        self.bytes.starts_with(b"HTTP/1.1 2")
    }

    /// The header of a frame in SQLite's log gives the database's size only if the frame ends a commit.
    fn marks_commit(&self) -> bool {
        self.on_log && self.bytes.len() == 24 && self.bytes[4..8] != [0; 4]
    }
}

fn from_escapes(text: &str) -> Vec<u8> {
    text.split("\\x").skip(1).filter_map(|digits| u8::from_str_radix(digits.get(..2)?, 16).ok()).collect()
}

fn parse(trace: &str) -> Vec<Call> {
    let (mut calls, mut unfinished) = (Vec::<Call>::new(), HashMap::<&str, usize>::new());
    for (number, line) in trace.lines().enumerate() {
        let Some((thread, rest)) = line.split_once(' ') else { continue };
        if rest.contains(" resumed>") {
            calls[unfinished[thread]].ended = number;
        } else if let Some((name, arguments)) = rest.trim().split_once('(') {
            let (file, data) = arguments.split_once('"').unwrap_or((arguments, ""));
            let ended = if rest.ends_with("<unfinished ...>") { usize::MAX } else { number };
            unfinished.insert(thread, calls.len());
            let on_log = from_escapes(file).ends_with(b"bus.db-wal");
            calls.push(Call { name: name.into(), on_log, bytes: from_escapes(data), began: number, ended });
        }
    }
    calls
}

/// Counts the replies that came too early: among the first `in_turn`, which came one at a time, and among
/// those to the posts with these ids, which are found in the log by their bytes.
fn early_replies(calls: &[Call], in_turn: usize, ids: &[String]) -> usize {
    let replies: Vec<_> = calls.iter().filter(|call| call.is_reply()).collect();
    assert_eq!(replies.len(), in_turn + ids.len());
    // A frame is two writes, its header and its page, in either order.
    let writes: Vec<_> =
        calls.iter().filter(|call| call.on_log && [24, 4_096].contains(&call.bytes.len())).collect();
    let frames = || writes.chunks(2);
    let is_early = |&(from, reply): &(usize, &Call)| {
        let commit =
            frames().find(|frame| frame[1].began >= from && frame.iter().any(|write| write.marks_commit()));
        let covers =
            |sync: &Call| commit.is_some_and(|frame| frame[1].ended < sync.began) && sync.ended < reply.began;
        !calls.iter().any(|call| call.is_sync() && covers(call))
    };
    let starts = [0].into_iter().chain(replies.iter().map(|reply| reply.began));
    let together = ids.iter().map(|id| {
        let bytes = u128::from_str_radix(&id.replace('-', ""), 16).unwrap().to_be_bytes();
        let page = writes.iter().find(|write| contains(&write.bytes, bytes)).unwrap();
        (page.began, *replies.iter().find(|reply| contains(&reply.bytes, id)).unwrap())
    });
    starts.zip(replies[..in_turn].iter().copied()).chain(together).filter(is_early).count()
}

#[test]
#[ignore = "needs strace"]
fn no_reply_precedes_the_sync_of_its_commit() {
    let site = Site::sqlite();
    stop(site.serve(&[]));
    let traced = "trace=pwrite64,fsync,fdatasync,write,writev,sendto,sendmsg";
    // Each sync is drawn out, so that a reply which did not wait for it would surely overtake it.
    let slowed = "inject=fdatasync:delay_enter=20000";
    let strace = ["strace", "-Dfyxx", "-s", "4096", "-o", "trace", "-e", traced, "-e", slowed];
    let served = Served::start(&mut site.command(&strace, &["serve"]));
    let pair = Pair::create(&served);
    let expired = pair.post(&served, "1");
    pair.post(&served, "2");
    assert_eq!(
        served.call(&format!("DELETE /sessions/{}/publications/{expired}", pair.publisher), ERP, "").0,
        204
    );
    assert_eq!((pair.head(&served, "GET").0, pair.head(&served, "DELETE").0), (200, 204));
    let in_turn = 8;
    let ids = std::thread::scope(|scope| {
        let posters = [(); 8].map(|()| scope.spawn(|| [(); 5].map(|()| pair.post(&served, "together"))));
        posters.map(|poster| poster.join().unwrap()).concat()
    });
    let end = format!("{} +++ exited", served.child.id());
    stop(served);
    let trace = || String::from_utf8(site.read("trace")).unwrap();
    let is_end = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ").starts_with(&end);
    wait_until("the trace was complete", || trace().lines().rev().take(50).any(is_end));

    let mut calls = parse(&trace());
    assert_eq!(early_replies(&calls, in_turn, &ids), 0);
    calls.iter_mut().filter(|call| call.is_sync()).for_each(|sync| sync.ended = usize::MAX);
    assert_eq!(early_replies(&calls, in_turn, &ids), in_turn + ids.len(), "the check cannot fail");
}

#[test]
#[ignore = "needs strace"]
fn after_a_failed_sync_nothing_is_acknowledged_until_a_restart() {
    let site = Site::sqlite();
    let served = site.serve(&[]);
    let pair = Pair::create(&served);
    pair.post(&served, "synced");
    stop(served);

    // Only the first fails, so a server that tried again would succeed.
    let failing = "inject=fdatasync:error=EIO:when=1";
    let strace = ["strace", "-Df", "-o", "trace", "-e", "trace=fdatasync", "-e", failing];
    let served = Served::start(&mut site.command(&strace, &["serve"]));
    for (text, changed_nothing) in [("in doubt", false), ("refused", true)] {
        let (status, fault) = pair.try_post(&served, text);
        assert_eq!(
            (status, fault.to_string().contains("Nothing was changed")),
            (503, changed_nothing),
            "{fault}"
        );
    }
    assert_eq!(pair.head(&served, "GET").0, 503);
    assert!(served.log().contains("a sync failed"), "{}", served.log());
    stop(served);
    let kept = pair.drain(&site.serve(&[]));
    assert!(kept == ["synced"] || kept == ["synced", "in doubt"], "{kept:?}");
}

#[test]
#[ignore = "needs strace"]
fn a_read_and_its_remove_cost_one_sync_and_a_lease_costs_none() {
    let site = Site::sqlite();
    let served = site.serve(&[]);
    let pair = Pair::create(&served);
    for _ in 0..40 {
        pair.post(&served, "queued");
    }
    stop(served);

    let strace = ["strace", "-Df", "-o", "trace", "-e", "trace=fdatasync"];
    let served = Served::start(&mut site.command(&strace, &["serve"]));
    let syncs = || String::from_utf8(site.read("trace")).unwrap().matches("fdatasync(").count();
    for _ in 0..40 {
        let lease = json!({"max": 1, "lease": 600}).to_string();
        let (status, reply) = served.call(&format!("POST /sessions/{}/receive", pair.subscriber), ERP, lease);
        assert_eq!((status, reply["messages"].as_array().map(Vec::len)), (200, Some(1)));
    }
    assert_eq!(syncs(), 0);
    assert_eq!(pair.drain(&served).len(), 40);
    // One read in five seconds is synced, so a slow machine has a few more.
    assert!((41..60).contains(&syncs()), "{}", syncs());
}
