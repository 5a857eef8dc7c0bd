//! A route while it runs: what its tasks share.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedMutexGuard};

use super::awaited::AwaitedRequests;
use super::kind::{SINK, SOURCE, SessionKind, WATCH};
use super::reader::BatchReader;
use super::retry::Retrier;
use super::route_config::{BusChannel, RouteConfig, RouteKind};
use super::session::{RouteSession, SessionOptions};
use super::state::State;

/// An extra topic on publications to a bus without OriginalMessageID. Only sessions that ask for it see it.
pub const FORWARDED_TOPIC: &str = "isbm-bridge:forwarded";

/// The session that reads the far channel.
pub struct Watch {
    pub session: RouteSession,
    /// Set once the far bus has refused to let us read.
    pub is_forbidden: AtomicBool,
    /// Locked while a batch is read and recorded.
    pub reader: tokio::sync::Mutex<BatchReader>,
}

impl Watch {
    pub fn new(session: RouteSession) -> Self {
        Self { session, is_forbidden: AtomicBool::new(false), reader: Default::default() }
    }
}

/// Held from the start of a post on a channel until its result is in the state file.
pub type PostLock = Arc<tokio::sync::Mutex<()>>;

/// The lock of each channel, which all routes share.
#[derive(Default)]
pub struct PostLocks(Mutex<HashMap<String, PostLock>>);

impl PostLocks {
    fn of(&self, end: &BusChannel) -> PostLock {
        self.0.lock().entry(end.to_string()).or_default().clone()
    }

    /// Waits for the posts under way. No other starts while the result is held.
    pub async fn lock_all(&self) -> Vec<OwnedMutexGuard<()>> {
        let post_locks: Vec<_> = self.0.lock().values().cloned().collect();
        futures_util::future::join_all(post_locks.into_iter().map(|lock| lock.lock_owned())).await
    }
}

pub struct Route {
    pub name: String,
    pub config: RouteConfig,
    pub near_name: String,
    pub far_name: String,
    pub near_post_lock: PostLock,
    pub far_post_lock: PostLock,
    pub source: RouteSession,
    pub sink: RouteSession,
    pub watch: Option<Watch>,
    pub awaited: AwaitedRequests,
    /// Told when a far copy may be due to be expired.
    pub expiries: Notify,
    pub state: Arc<State>,
    pub refused: PathBuf,
    pub retrier: Retrier,
}

impl Route {
    pub fn new(config: RouteConfig, state: &Arc<State>, post_locks: &PostLocks, refused: &Path) -> Self {
        let (name, RouteConfig { near, far, .. }) = (config.to_string(), &config);
        let is_requests = config.kind == RouteKind::Requests;
        let (reader, poster) = if is_requests {
            (SessionKind::Responder, SessionKind::Requester)
        } else {
            (SessionKind::Subscription, SessionKind::Publisher)
        };
        let session = |role, kind, end: &BusChannel, topics, listener| {
            RouteSession::new(&name, SessionOptions { role, kind, end: end.clone(), topics, listener }, state)
        };
        let mark = (!is_requests && !near.bus.has_original_ids).then(|| FORWARDED_TOPIC.to_owned());
        let near_topics = config.topics.keys().map(ToString::to_string).chain(mark).collect();
        let far_topics =
            BTreeSet::from_iter(config.topics.values().map(ToString::to_string)).into_iter().collect();
        Self {
            near_name: near.to_string(),
            far_name: far.to_string(),
            near_post_lock: post_locks.of(near),
            far_post_lock: post_locks.of(far),
            source: session(
                SOURCE,
                reader,
                near,
                near_topics,
                near.bus.callback_url.clone().filter(|_| near.bus.has_original_ids),
            ),
            sink: session(
                SINK,
                poster,
                far,
                Vec::new(),
                far.bus.callback_url.clone().filter(|_| is_requests),
            ),
            watch: config.watches.then(|| Watch::new(session(WATCH, reader, far, far_topics, None))),
            awaited: AwaitedRequests::default(),
            expiries: Notify::new(),
            state: state.clone(),
            refused: refused.to_owned(),
            retrier: Retrier::new(name.clone()),
            name,
            config,
        }
    }

    /// A hash of the route's name and `parts`, for idempotency keys and file names that must survive a restart.
    pub fn key(&self, parts: &[&str]) -> String {
        let text = [&self.name, parts.join("\0").as_str()].join("\0");
        let hash = ring::digest::digest(&ring::digest::SHA256, text.as_bytes());
        let mut start = [0; 16];
        start.copy_from_slice(&hash.as_ref()[..16]);
        format!("{:032x}", u128::from_be_bytes(start))
    }
}
