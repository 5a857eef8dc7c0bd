//! Random calls and clock steps, compared with a model of the queue rules that forgets nothing and has no index.

mod batches;
mod posting;

use std::collections::BTreeMap;

use batches::ReceiveStep;
use posting::PostStep;
use proptest::{
    prelude::*,
    strategy::ValueTree,
    test_runner::{Config, RngAlgorithm, TestRng, TestRunner},
};

use super::*;
use crate::SessionKind::*;

on_every_store!(the_bus_agrees_with_a_model_of_the_queue_rules);

/// Each `usize` picks among the sessions or messages so far, and the `u8` of topics is a set of three.
#[derive(Clone, Debug)]
enum Step {
    Open { kind: usize, topics: u8, listens: bool },
    Post { session: usize, post: PostStep },
    Send { session: usize, posts: Vec<PostStep> },
    Receive { session: usize, receive: ReceiveStep },
    SetHeadAside { session: usize },
    Dispose { session: usize, message: usize, put_back: bool },
    Purge { session: usize },
    Read { session: usize, request: usize },
    Remove { session: usize, request: usize },
    Expire { session: usize, message: usize },
    Close { session: usize },
    Advance(u64),
    Sweep,
}

fn step() -> impl Strategy<Value = Step> {
    let pick = || 0..1_000usize;
    prop_oneof![
        2 => (0..4usize, 1..8u8, any::<bool>()).prop_map(|(kind, topics, listens)| Step::Open { kind, topics, listens }),
        10 => (pick(), posting::post()).prop_map(|(session, post)| Step::Post { session, post }),
        4 => (pick(), prop::collection::vec(posting::post(), 0..6)).prop_map(|(session, posts)| Step::Send { session, posts }),
        12 => (0..30usize, batches::receive()).prop_map(|(session, receive)| Step::Receive { session, receive }),
        1 => pick().prop_map(|session| Step::SetHeadAside { session }),
        2 => (pick(), pick(), prop::bool::weighted(0.7)).prop_map(|(session, message, put_back)| Step::Dispose { session, message, put_back }),
        1 => pick().prop_map(|session| Step::Purge { session }),
        8 => (pick(), pick()).prop_map(|(session, request)| Step::Read { session, request }),
        5 => (pick(), pick()).prop_map(|(session, request)| Step::Remove { session, request }),
        3 => (pick(), pick()).prop_map(|(session, message)| Step::Expire { session, message }),
        1 => pick().prop_map(|session| Step::Close { session }),
        3 => (1..3u64).prop_map(Step::Advance),
        1 => Just(Step::Sweep),
    ]
}

struct Session {
    id: String,
    kind: SessionKind,
    topics: Vec<Topic>,
    listens: bool,
    open: bool,
    queue: Vec<Entry>,
    set_aside: Vec<usize>,
    dropped: u64,
    /// The message that the last Read gave, while it is in the queue.
    last_read: Option<usize>,
    /// That message has left the queue by something other than a Remove.
    lost_last_read: bool,
    has_read_a_response: bool,
    /// Since a response was read, one has left the queue by something other than a Remove.
    responses_disturbed: bool,
    owed: Vec<(&'static str, String)>,
}

#[derive(Clone, Copy, Default)]
struct Entry {
    message: usize,
    was_read: bool,
    put_back: bool,
    deliveries: u32,
    leased_until: u64,
}

impl Session {
    /// Takes a message from the queue by something other than a Remove, and says whether it was there.
    fn take_away(&mut self, message: usize) -> bool {
        let Some(index) = self.queue.iter().position(|entry| entry.message == message) else { return false };
        self.queue.remove(index);
        self.lost_last_read |= self.last_read.take_if(|read| *read == message).is_some();
        self.responses_disturbed |= self.has_read_a_response;
        true
    }

    fn enqueue(&mut self, entry: Entry, id: &str) {
        self.queue.push(entry);
        self.owed.extend(self.listens.then(|| ("arrived", id.to_owned())));
    }
}

struct Message {
    id: String,
    poster: usize,
    topics: Vec<Topic>,
    request: Option<String>,
    given_to: Vec<usize>,
    ends: Option<u64>,
}

#[derive(Default)]
struct Model {
    now: u64,
    queue_limit: usize,
    when_full: WhenFull,
    sessions: Vec<Session>,
    messages: Vec<Message>,
    /// How often each outcome came about, to show that the steps reach them all.
    seen: BTreeMap<&'static str, usize>,
}

const POSTERS: [SessionKind; 3] = [Publication, ConsumerRequest, ProviderRequest];
const READERS: [SessionKind; 3] = [Subscription, ProviderRequest, ConsumerRequest];

fn seen(delivery: Delivery) -> (String, Content, Vec<Topic>) {
    (delivery.message.id.to_string(), delivery.message.content, delivery.message.topics)
}

fn topic_set(bits: u8) -> Vec<Topic> {
    (0..3).rev().filter(|bit| bits >> bit & 1 == 1).map(|bit| format!("t{bit}").parse().unwrap()).collect()
}

impl Model {
    fn see(&mut self, outcome: &'static str) {
        *self.seen.entry(outcome).or_default() += 1;
    }

    fn pick(&self, number: usize, kinds: &[SessionKind]) -> Option<usize> {
        let fits = |&index: &usize| {
            kinds.contains(&self.sessions[index].kind)
                && (self.sessions[index].open || number.is_multiple_of(10))
        };
        let choices: Vec<_> = (0..self.sessions.len()).filter(fits).collect();
        choices.get(number / 10 % choices.len().max(1)).copied()
    }

    /// One of the latest few messages that `wanted` accepts.
    fn recent(&self, number: usize, wanted: impl Fn(&Message) -> bool) -> Option<usize> {
        (0..self.messages.len()).rev().filter(|&index| wanted(&self.messages[index])).nth(number % 3)
    }

    fn request(&self, number: usize) -> (Option<usize>, String) {
        let request = self.recent(number, |message| self.sessions[message.poster].kind == ConsumerRequest);
        (request, request.map_or("unknown".into(), |request| self.messages[request].id.clone()))
    }

    fn is_expired(&self, message: usize) -> bool {
        self.messages[message].ends.is_some_and(|end| end <= self.now)
    }

    fn head(&self, session: usize, request: Option<&str>) -> Option<usize> {
        self.sessions[session]
            .queue
            .iter()
            .position(|entry| self.messages[entry.message].request.as_deref() == request)
    }

    /// The model drops what has expired at once. The stores do it later, and that must never show.
    fn drop_expired(&mut self) {
        for session in 0..self.sessions.len() {
            let mut queue = std::mem::take(&mut self.sessions[session].queue);
            let before = queue.len();
            queue.retain(|entry| entry.was_read || entry.put_back || !self.is_expired(entry.message));
            if (1..before).contains(&queue.len()) {
                self.see("an expired one among others");
            }
            self.sessions[session].queue = queue;
        }
    }

    /// The id, content and topics with which a session gets a message.
    fn as_seen_by(&self, session: usize, message: usize) -> (String, Content, Vec<Topic>) {
        let mut shared = self.messages[message].topics.clone();
        shared.retain(|topic| self.sessions[session].topics.contains(topic));
        (self.messages[message].id.clone(), Content::text(message.to_string()), shared)
    }

    fn close(&mut self, session: usize) {
        self.sessions[session].open = false;
        for message in 0..self.messages.len() {
            if self.messages[message].poster == session && self.messages[message].request.is_none() {
                self.expire(message, self.sessions[session].kind == ConsumerRequest);
            }
        }
    }

    fn expire(&mut self, message: usize, tell: bool) {
        if self.is_expired(message) {
            return;
        }
        self.messages[message].ends = Some(self.now);
        for receiver in self.messages[message].given_to.clone() {
            if tell && self.sessions[receiver].listens {
                self.sessions[receiver].owed.push(("expired", self.messages[message].id.clone()));
                self.see("expiration callback");
            }
        }
    }

    /// Checks that the call failed just when the session is closed, and gives its result otherwise.
    fn if_open<T>(&mut self, session: usize, result: Result<T, Error>) -> Option<T> {
        if self.sessions[session].open {
            return Some(result.unwrap());
        }
        assert_eq!(result.err(), Some(Error::NoSession));
        self.see("closed session");
        None
    }

    async fn take(&mut self, bus: &Bus, step: Step) -> Option<()> {
        self.drop_expired();
        match step {
            Step::Open { kind, topics, listens } => {
                let (kind, topics) = (SessionKind::STANDARD[kind], topic_set(topics));
                let mut spec = SessionSpec::new(kind).topics(topics.clone());
                spec.listener = listens.then(|| "arrived".into());
                spec.expiration_listener = listens.then(|| "expired".into());
                let id = bus.open(spec).await;
                self.sessions.push(Session {
                    id,
                    kind,
                    topics,
                    listens,
                    open: true,
                    queue: Vec::new(),
                    set_aside: Vec::new(),
                    dropped: 0,
                    last_read: None,
                    lost_last_read: false,
                    has_read_a_response: false,
                    responses_disturbed: false,
                    owed: Vec::new(),
                });
            }
            Step::Post { session, post } => {
                self.post(bus, self.pick(session, &POSTERS)?, vec![post], false).await?
            }
            Step::Send { session, posts } => {
                self.post(bus, self.pick(session, &POSTERS)?, posts, true).await?
            }
            Step::Receive { session, receive } => {
                self.receive(bus, self.pick(session, &READERS)?, receive).await?
            }
            Step::SetHeadAside { session } => self.set_head_aside(bus, self.pick(session, &READERS)?).await?,
            Step::Dispose { session, message, put_back } => {
                let has_some = |other: &Session| other.open && !other.set_aside.is_empty();
                let session = self.sessions.iter().position(has_some).or(self.pick(session, &READERS))?;
                self.dispose(bus, session, message, put_back).await?;
            }
            Step::Purge { session } => {
                let session = self.pick(session, &READERS)?;
                self.if_open(session, bus.purge(Id::parse(&self.sessions[session].id)?).await)?;
                for entry in self.sessions[session].queue.clone() {
                    self.sessions[session].take_away(entry.message);
                }
            }
            Step::Read { session, request } | Step::Remove { session, request } => {
                let session = self.pick(session, &READERS)?;
                let (id, kind) = (self.sessions[session].id.clone(), self.sessions[session].kind);
                let request = (kind == ConsumerRequest).then(|| self.request(request).1);
                let head = self.head(session, request.as_deref());
                if matches!(step, Step::Remove { .. }) {
                    self.if_open(session, bus.remove(&anyone(), &id, kind, request.as_deref(), None).await)?;
                    let state = &mut self.sessions[session];
                    let lost = std::mem::take(&mut state.lost_last_read);
                    let unseen = if request.is_some() {
                        state.responses_disturbed && !state.queue[head?].was_read
                    } else {
                        lost
                    };
                    let head = head?;
                    if unseen {
                        self.see("a remove spared an unseen one");
                    } else {
                        let removed = state.queue.remove(head).message;
                        state.last_read.take_if(|read| *read == removed);
                    }
                    return Some(());
                }
                let options = ReadOptions { request_id: request.as_deref(), ..ReadOptions::default() };
                let read = self.if_open(session, bus.read(&anyone(), &id, kind, options).await)?;
                let message = head.map(|head| self.sessions[session].queue[head].message);
                assert_eq!(read.map(seen), message.map(|message| self.as_seen_by(session, message)));
                let state = &mut self.sessions[session];
                state.queue[head?].was_read = true;
                (state.last_read, state.lost_last_read) = (message, false);
                state.has_read_a_response |= request.is_some();
                self.see(match self.is_expired(message?) {
                    true => "read again after expiry",
                    false if request.is_some() => "read a response",
                    false => "read",
                });
            }
            Step::Expire { session, message } => {
                let session = self.pick(session, &[Publication, ConsumerRequest])?;
                let message =
                    self.recent(message, |candidate| candidate.poster == session || message > 800)?;
                let Session { id, kind, .. } = &self.sessions[session];
                let result = bus.expire(&anyone(), id, *kind, &self.messages[message].id).await;
                self.if_open(session, result)?;
                if self.messages[message].poster == session {
                    self.expire(message, true);
                }
            }
            Step::Close { session } => {
                let session = self.pick(session, &SessionKind::STANDARD)?;
                let result =
                    bus.close_session(&anyone(), &self.sessions[session].id, &SessionKind::STANDARD).await;
                self.if_open(session, result)?;
                self.close(session);
            }
            Step::Advance(seconds) => {
                self.now += seconds;
                bus.advance(seconds);
            }
            Step::Sweep => self.check_counts(bus).await,
        }
        Some(())
    }

    async fn check_counts(&mut self, bus: &Bus) {
        self.drop_expired();
        bus.sweep().await.unwrap();
        let counts = |status: &SessionStatus| {
            (status.id().to_string(), (status.depth, status.leased, status.set_aside, status.dropped))
        };
        let expected = |session: &Session| {
            let leased = session.queue.iter().filter(|entry| entry.leased_until > self.now).count();
            (
                session.id.clone(),
                (session.queue.len() as u64, leased as u64, session.set_aside.len() as u64, session.dropped),
            )
        };
        assert_eq!(
            bus.session_statuses().await.unwrap().iter().map(counts).collect::<BTreeMap<_, _>>(),
            self.sessions.iter().filter(|session| session.open).map(expected).collect()
        );
    }

    async fn check_callbacks(&self, bus: &Bus) {
        let open = || self.sessions.iter().filter(|session| session.open);
        let statuses = bus.session_statuses().await.unwrap();
        let owed: usize = open().map(|session| session.owed.len()).sum();
        assert_eq!(statuses.iter().map(|status| status.pending_callbacks).sum::<u64>(), owed as u64);
        let mut listeners = callbacks::Listeners::start(bus);
        let mut heard = Vec::new();
        for _ in 0..owed {
            heard.push(listeners.accept().await);
        }
        for session in open() {
            let own = heard.iter().filter(|callback| callback.session.to_string() == session.id);
            assert_eq!(
                own.map(|callback| (callback.url.as_str(), callback.message.to_string())).collect::<Vec<_>>(),
                session.owed
            );
        }
    }
}

async fn the_bus_agrees_with_a_model_of_the_queue_rules(rig: &Rig) {
    let mut runner =
        TestRunner::new_with_rng(Config::default(), TestRng::from_seed(RngAlgorithm::ChaCha, &[95; 32]));
    let mut seen = BTreeMap::new();
    for run in 0..if matches!(rig, Rig::Memory) { 100 } else { 10 } {
        let (queue_limit, when_full) = [
            (1_000, WhenFull::Refuse),
            (1_000, WhenFull::Refuse),
            (5, WhenFull::Refuse),
            (3, WhenFull::DropOldest),
            (6, WhenFull::CloseSession),
        ][run % 5];
        let bus = rig
            .bus_with(|settings| {
                (settings.limits.queue_messages, settings.when_full) = (queue_limit, when_full)
            })
            .await;
        let mut model = Model { seen, queue_limit, when_full, ..Model::default() };
        let first = (0..4).map(|kind| Step::Open { kind, topics: 7, listens: true });
        for step in first.chain(prop::collection::vec(step(), 300).new_tree(&mut runner).unwrap().current()) {
            model.take(&bus, step).await;
        }
        model.check_counts(&bus).await;
        model.check_callbacks(&bus).await;
        seen = model.seen;
    }
    assert_eq!(seen.len(), 20, "some outcomes were never reached: {seen:?}");
}
