//! Callers that post, read and remove while servers fail, and the check of all that they were told.
//!
//! The callers in this file use the standard's operations. Those in `batches.rs` use `send` and `receive`.

mod batches;

use std::collections::{HashMap, HashSet};
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::sync::{Mutex, RwLock};
use std::time::{Duration, Instant};

use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::Value;

use super::{ERP, PATIENCE, Pair, publication, text_of, wait_until};
use crate::served::Served;

/// Posters wait while the slowest reader is this far behind, so that all three calls are in flight at a crash.
const BACKLOG: u64 = 40;

/// The servers that callers choose from, and how far the callers have come.
#[derive(Default)]
pub struct Fleet {
    servers: RwLock<Vec<Served>>,
    /// Orders the starts and ends of posts.
    ticks: AtomicU64,
    posted: AtomicU64,
    /// Messages acknowledged through `send`, which `posted` leaves out.
    sent: AtomicU64,
    removed: [AtomicU64; 3],
    /// What the workers have acknowledged, each with the tick at which they were told so.
    handled: Mutex<HashMap<Delivery, u64>>,
    stop_working: AtomicBool,
    unanswered: AtomicU64,
    stop_posting: AtomicBool,
    stop_reading: AtomicBool,
    failed: AtomicBool,
}

enum Reply {
    Answered(u16, Value),
    /// It was not sent, or the server said that nothing was changed.
    NotDone,
    Unknown,
}

#[derive(Clone)]
struct Post {
    text: String,
    started: u64,
    /// When it was acknowledged, and with which id.
    acknowledged: Option<(u64, String)>,
    /// The text of the post before it in the same `send`.
    follows: Option<String>,
}

/// A message's id and text.
type Delivery = (String, String);

/// Ends the other callers when one fails, so that the test does not hang.
struct Alarm<'a>(&'a Fleet);

impl Drop for Alarm<'_> {
    fn drop(&mut self) {
        self.0.failed.fetch_or(std::thread::panicking(), SeqCst);
    }
}

impl Fleet {
    pub fn add(&self, served: Served) {
        self.servers.write().unwrap().push(served);
    }

    /// `kill -9` for the server that has run longest.
    pub fn kill_oldest(&self) {
        drop(self.servers.write().unwrap().remove(0));
    }

    /// Waits until this many more single posts are acknowledged.
    pub fn wait_for_posts(&self, count: u64) {
        let target = self.posted.load(SeqCst) + count;
        wait_until("posts were acknowledged", || {
            self.failed.load(SeqCst) || self.posted.load(SeqCst) >= target
        });
        assert!(!self.failed.load(SeqCst), "a caller failed");
    }

    fn call(&self, random: &mut StdRng, request: &str, headers: &str, body: &str) -> Reply {
        assert!(!self.failed.load(SeqCst), "another caller failed");
        let servers = self.servers.read().unwrap();
        let chosen = servers.get(random.random_range(0..servers.len().max(1)));
        let socket = chosen.and_then(|served| TcpStream::connect(&served.address).ok());
        drop(servers);
        let reply = socket.map_or(Reply::NotDone, |socket| exchange(socket, request, headers, body));
        if !matches!(reply, Reply::Answered(..)) {
            self.unanswered.fetch_add(matches!(reply, Reply::Unknown).into(), SeqCst);
            std::thread::sleep(Duration::from_millis(20));
        }
        reply
    }

    /// Waits until the readers are near enough. False once it is time to stop posting.
    fn wait_for_readers(&self) -> bool {
        while !self.stop_posting.load(SeqCst) && !self.failed.load(SeqCst) {
            let slowest = self.removed.iter().map(|removed| removed.load(SeqCst)).min().unwrap();
            if self.posted.load(SeqCst) + self.sent.load(SeqCst) <= slowest + BACKLOG {
                return true;
            }
            std::thread::sleep(Duration::from_millis(1));
        }
        false
    }

    /// With keys, a post is repeated until it is acknowledged. Without, only when it was surely not done.
    fn keep_posting(&self, name: u64, session: &str, with_keys: bool, mut random: StdRng) -> Vec<Post> {
        let (_alarm, mut posts) = (Alarm(self), Vec::new());
        while self.wait_for_readers() {
            let label = format!("{name}-{}", posts.len());
            let text = format!("{label} ").repeat([1, 100, 3_000][random.random_range(0..3)]);
            let key = if with_keys { format!("idempotency-key: {label}\r\n") } else { String::new() };
            let (started, request) =
                (self.ticks.fetch_add(1, SeqCst), format!("POST /sessions/{session}/publications"));
            let acknowledged = loop {
                match self.call(&mut random, &request, &key, &publication(&text)) {
                    Reply::Answered(201, reply) => {
                        self.posted.fetch_add(1, SeqCst);
                        break Some((
                            self.ticks.fetch_add(1, SeqCst),
                            reply["messageId"].as_str().unwrap().into(),
                        ));
                    }
                    Reply::Answered(status, reply) => panic!("a post got {status} {reply}"),
                    Reply::Unknown if !with_keys => break None,
                    Reply::Unknown | Reply::NotDone => {}
                }
            };
            posts.push(Post { text, started, acknowledged, follows: None });
        }
        posts
    }

    /// Reader 0 removes with `If-Match`. Reader 1 does not, and so reads again after each failure.
    fn keep_reading(&self, reader: usize, session: &str, mut random: StdRng) -> Vec<Delivery> {
        let (_alarm, mut deliveries) = (Alarm(self), Vec::<Delivery>::new());
        let (mut may_stay, mut may_be_gone) = (false, true);
        loop {
            let is_last = self.stop_reading.load(SeqCst);
            let read = format!("GET /sessions/{session}/publication");
            let head =
                match self.call(&mut random, &read, if is_last { "" } else { "prefer: wait=1\r\n" }, "") {
                    Reply::Answered(200, message) => {
                        Some((message["messageId"].as_str().unwrap().into(), text_of(&message)))
                    }
                    Reply::Answered(404, fault) if fault.to_string().contains("message") => None,
                    Reply::Answered(status, reply) => panic!("a read got {status} {reply}"),
                    Reply::NotDone | Reply::Unknown => continue,
                };
            if head.is_some() && head.as_ref() == deliveries.last() {
                assert!(may_stay, "a message came back after its remove was acknowledged");
            } else {
                assert!(may_be_gone, "a message that was read left the head without a remove");
                deliveries.extend(head.clone());
                may_be_gone = head.is_none();
            }
            let Some((id, _)) = head else {
                may_stay = false;
                if is_last {
                    return deliveries;
                }
                continue;
            };
            let only = if reader == 0 { format!("if-match: \"{id}\"\r\n") } else { String::new() };
            loop {
                match self.call(&mut random, &format!("DELETE /sessions/{session}/publication"), &only, "") {
                    Reply::Answered(204, _) => (may_stay, may_be_gone) = (false, true),
                    Reply::Answered(412, _) if may_be_gone => may_stay = false,
                    Reply::Answered(status, reply) => panic!("a remove got {status} {reply}"),
                    Reply::NotDone => may_stay = true,
                    Reply::Unknown => (may_stay, may_be_gone) = (true, true),
                }
                if !may_stay || reader == 1 {
                    break;
                }
            }
            self.removed[reader].store(deliveries.len() as u64, SeqCst);
        }
    }
}

fn exchange(mut socket: TcpStream, request: &str, headers: &str, body: &str) -> Reply {
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let sent = format!(
        "{request} HTTP/1.1\r\nconnection: close\r\ncontent-length: {}\r\n{ERP}{headers}\r\n{body}",
        body.len()
    );
    let mut reply = String::new();
    let _ = socket.write_all(sent.as_bytes()).and_then(|()| socket.read_to_string(&mut reply));
    let Some((head, body)) = reply.split_once("\r\n\r\n") else { return Reply::Unknown };
    match (head[9..12].parse().unwrap(), serde_json::from_str(body)) {
        (503, _) if head.contains("retry-after") => Reply::NotDone,
        (204, _) => Reply::Answered(204, Value::Null),
        (503, _) | (_, Err(_)) => Reply::Unknown,
        (status, Ok(body)) => Reply::Answered(status, body),
    }
}

/// Runs six posters, three readers and three workers against `servers` while `disrupt` runs, then checks the history.
/// `disrupt` must leave a server that works.
pub fn survives(servers: Vec<Served>, disrupt: impl FnOnce(&Fleet, &mut StdRng)) {
    let seed = std::env::var("ISBM_SEED").map_or(95, |seed| seed.parse().unwrap());
    let random = |stream: u64| StdRng::seed_from_u64(seed * 32 + stream);
    let first = Pair::create(&servers[0]);
    let last = servers.last().unwrap();
    let publishers = [first.publisher, last.open("publication", ERP)];
    let subscribers = [first.subscriber, last.open("subscription", ERP)];
    let (batch_session, shared_session) = (&last.open("subscription", ERP), &last.open("subscription", ERP));
    let (fleet, started) = (&Fleet { servers: RwLock::new(servers), ..Fleet::default() }, Instant::now());
    let (posts, deliveries) = std::thread::scope(|scope| {
        let _alarm = Alarm(fleet);
        let posters = [0, 1, 2, 3].map(|name| {
            let session = &publishers[name as usize % 2];
            scope.spawn(move || fleet.keep_posting(name, session, name > 0, random(name)))
        });
        let readers = [0, 1].map(|reader| {
            let session = &subscribers[reader];
            scope.spawn(move || fleet.keep_reading(reader, session, random(4 + reader as u64)))
        });
        let senders = [4, 5].map(|name| {
            let session = &publishers[name as usize % 2];
            scope.spawn(move || fleet.keep_sending(name, session, name == 5, random(4 + name)))
        });
        let batch_reader = scope.spawn(move || fleet.keep_receiving(2, batch_session, random(10)));
        for worker in 0..3 {
            scope.spawn(move || fleet.keep_working(shared_session, random(11 + worker)));
        }
        fleet.wait_for_posts(10);
        disrupt(fleet, &mut random(6));
        fleet.wait_for_posts(10);
        fleet.stop_posting.store(true, SeqCst);
        let posts =
            Vec::from_iter(posters.into_iter().chain(senders).flat_map(|poster| poster.join().unwrap()));
        fleet.stop_reading.store(true, SeqCst);
        let deliveries =
            Vec::from_iter(readers.into_iter().chain([batch_reader]).map(|reader| reader.join().unwrap()));
        wait_until("the workers handled every message", || {
            fleet.failed.load(SeqCst) || fleet.handled.lock().unwrap().len() >= deliveries[0].len()
        });
        fleet.stop_working.store(true, SeqCst);
        (posts, deliveries)
    });
    assert_eq!(check(&posts, &deliveries), Ok(()));
    let handled: HashSet<_> = fleet.handled.lock().unwrap().keys().cloned().collect();
    assert!(handled == HashSet::from_iter(deliveries[0].clone()), "the workers and the readers disagree");
    println!(
        "{} posts acknowledged and {} delivered, with {} calls left in doubt, in {:.0?}",
        fleet.posted.load(SeqCst) + fleet.sent.load(SeqCst),
        deliveries[0].len(),
        fleet.unanswered.load(SeqCst),
        started.elapsed()
    );
}

fn check(posts: &[Post], deliveries: &[Vec<Delivery>]) -> Result<(), &'static str> {
    if deliveries.iter().any(|of_reader| *of_reader != deliveries[0]) {
        return Err("the readers disagree");
    }
    let by_text: HashMap<_, _> = posts.iter().map(|post| (&post.text, post)).collect();
    let (mut seen, mut latest_start) = (HashSet::new(), 0);
    for (id, text) in &deliveries[0] {
        let post = by_text.get(text).ok_or("altered")?;
        if !seen.insert(text) {
            return Err("repeated");
        }
        if post.follows.as_ref().is_some_and(|before| !seen.contains(before)) {
            return Err("reordered");
        }
        match &post.acknowledged {
            Some((_, told)) if told != id => return Err("another id"),
            Some((ended, _)) if *ended < latest_start => return Err("reordered"),
            _ => latest_start = latest_start.max(post.started),
        }
    }
    let lost = posts.iter().any(|post| post.acknowledged.is_some() && !seen.contains(&post.text));
    let is_cut_off = |post: &Post| {
        !seen.contains(&post.text) && post.follows.as_ref().is_some_and(|before| seen.contains(before))
    };
    if lost {
        Err("lost")
    } else if posts.iter().any(is_cut_off) {
        Err("half a batch")
    } else {
        Ok(())
    }
}

#[test]
fn the_check_finds_each_way_to_break_the_promise() {
    let post = |text: &str, started, ended: Option<u64>| Post {
        text: text.into(),
        started,
        acknowledged: ended.map(|ended| (ended, text.into())),
        follows: None,
    };
    let posts = [post("a", 0, Some(1)), post("b", 2, Some(3)), post("?", 4, None)];
    let read = |texts: &str| texts.chars().map(|text| (text.into(), text.into())).collect::<Vec<Delivery>>();
    for (texts, verdict) in [
        ("ab", Ok(())),
        ("ab?", Ok(())),
        ("a", Err("lost")),
        ("abb", Err("repeated")),
        ("ba", Err("reordered")),
        ("abx", Err("altered")),
    ] {
        assert_eq!(check(&posts, &[read(texts), read(texts)]), verdict);
    }
    assert_eq!(check(&posts, &[read("ab"), read("ab?")]), Err("the readers disagree"));

    let batch = [post("a", 0, None), Post { follows: Some("a".into()), ..post("b", 0, None) }];
    for (texts, verdict) in
        [("", Ok(())), ("ab", Ok(())), ("a", Err("half a batch")), ("ba", Err("reordered"))]
    {
        assert_eq!(check(&batch, &[read(texts)]), verdict);
    }
}
