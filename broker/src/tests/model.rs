//! Random calls and clock steps, compared with a model of the queue rules that forgets nothing and has no index.

use std::collections::BTreeMap;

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
    Post { session: usize, topics: u8, expiry: Option<i8>, request: usize },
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
        10 => (pick(), 1..8u8, prop::option::of(-1..5i8), pick())
            .prop_map(|(session, topics, expiry, request)| Step::Post { session, topics, expiry, request }),
        6 => (pick(), pick()).prop_map(|(session, request)| Step::Read { session, request }),
        3 => (pick(), pick()).prop_map(|(session, request)| Step::Remove { session, request }),
        3 => (pick(), pick()).prop_map(|(session, message)| Step::Expire { session, message }),
        1 => pick().prop_map(|session| Step::Close { session }),
        2 => (1..3u64).prop_map(Step::Advance),
        1 => Just(Step::Sweep),
    ]
}

struct Session {
    id: String,
    kind: SessionKind,
    topics: Vec<Topic>,
    listens: bool,
    open: bool,
    /// Each message, and whether it was read.
    queue: Vec<(usize, bool)>,
    owed: Vec<(&'static str, String)>,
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
    sessions: Vec<Session>,
    messages: Vec<Message>,
    /// How often each outcome came about, to show that the steps reach them all.
    seen: BTreeMap<&'static str, usize>,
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
        self.sessions[session].queue.iter().position(|&(message, read)| {
            self.messages[message].request.as_deref() == request && (read || !self.is_expired(message))
        })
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
                    owed: Vec::new(),
                });
            }
            Step::Post { session, topics, expiry, request } => {
                let session = self.pick(session, &[Publication, ConsumerRequest, ProviderRequest])?;
                self.post(bus, session, topic_set(topics), expiry, request).await?;
            }
            Step::Read { session, request } | Step::Remove { session, request } => {
                let session = self.pick(session, &[Subscription, ProviderRequest, ConsumerRequest])?;
                let (id, kind) = (self.sessions[session].id.clone(), self.sessions[session].kind);
                let request = (kind == ConsumerRequest).then(|| self.request(request).1);
                let head = self.head(session, request.as_deref());
                if matches!(step, Step::Remove { .. }) {
                    self.if_open(session, bus.remove(&anyone(), &id, kind, request.as_deref(), None).await)?;
                    self.sessions[session].queue.remove(head?);
                    return Some(());
                }
                let options = ReadOptions { request_id: request.as_deref(), ..ReadOptions::default() };
                let read = self.if_open(session, bus.read(&anyone(), &id, kind, options).await)?;
                let expected = head.map(|head| {
                    let index = self.sessions[session].queue[head].0;
                    let mut shared = self.messages[index].topics.clone();
                    shared.retain(|topic| self.sessions[session].topics.contains(topic));
                    (self.messages[index].id.clone(), Content::text(index.to_string()), shared)
                });
                assert_eq!(
                    read.map(|read| (read.message.id.to_string(), read.message.content, read.message.topics)),
                    expected
                );
                self.sessions[session].queue[head?].1 = true;
                self.see(match self.is_expired(self.sessions[session].queue[head?].0) {
                    true => "read again after expiry",
                    false if request.is_some() => "read a response",
                    false if head? > 0 => "skipped an expired one",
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
                self.sessions[session].open = false;
                for message in 0..self.messages.len() {
                    if self.messages[message].poster == session && self.messages[message].request.is_none() {
                        self.expire(message, self.sessions[session].kind == ConsumerRequest);
                    }
                }
            }
            Step::Advance(seconds) => {
                self.now += seconds;
                bus.advance(seconds);
            }
            Step::Sweep => bus.sweep().await.unwrap(),
        }
        Some(())
    }

    async fn post(
        &mut self,
        bus: &Bus,
        session: usize,
        mut topics: Vec<Topic>,
        expiry: Option<i8>,
        request: usize,
    ) -> Option<()> {
        let (id, kind, index) =
            (self.sessions[session].id.clone(), self.sessions[session].kind, self.messages.len());
        let (request, request_id) = self.request(request);
        topics.truncate(if kind == Publication { 3 } else { usize::from(kind == ConsumerRequest) });
        let mut post = Post::new(Content::text(index.to_string()), topics.clone());
        post.expiry = expiry.map(|seconds| {
            if seconds < 0 { "-PT1S".into() } else { format!("PT{seconds}S") }.parse().unwrap()
        });
        let posted = match kind {
            Publication => bus.post_publication(&anyone(), &id, post).await,
            ConsumerRequest => bus.post_request(&anyone(), &id, post).await,
            _ => bus.post_response(&anyone(), &id, &request_id, post).await,
        };
        let id = self.if_open(session, posted)?.to_string();
        let ends = expiry.and_then(|seconds| u64::try_from(seconds).ok()).filter(|_| kind != ProviderRequest);
        let wants = |&index: &usize| {
            let other = &self.sessions[index];
            let shares = other.topics.iter().any(|topic| topics.contains(topic)) && ends != Some(0);
            other.open
                && match kind {
                    Publication => other.kind == Subscription && shares,
                    ConsumerRequest => other.kind == ProviderRequest && shares,
                    _ => request.is_some_and(|request| self.messages[request].poster == index),
                }
        };
        let given_to: Vec<_> = (0..self.sessions.len()).filter(wants).collect();
        for &receiver in &given_to {
            let receiver = &mut self.sessions[receiver];
            receiver.queue.push((index, false));
            receiver.owed.extend(receiver.listens.then(|| ("arrived", id.clone())));
        }
        let (request, ends) =
            ((kind == ProviderRequest).then_some(request_id), ends.map(|seconds| self.now + seconds));
        self.messages.push(Message { id, poster: session, topics, request, given_to, ends });
        Some(())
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
    for _ in 0..if matches!(rig, Rig::Memory) { 100 } else { 6 } {
        let bus = rig.bus().await;
        let mut model = Model { seen, ..Model::default() };
        let first = (0..4).map(|kind| Step::Open { kind, topics: 7, listens: true });
        for step in first.chain(prop::collection::vec(step(), 300).new_tree(&mut runner).unwrap().current()) {
            model.take(&bus, step).await;
        }
        model.check_callbacks(&bus).await;
        seen = model.seen;
    }
    assert_eq!(seen.len(), 6, "some outcomes were never reached: {seen:?}");
}
