//! A route while it runs: what its tasks share.

use std::collections::{BTreeSet, HashMap};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedMutexGuard};

use super::echo::{MARK, Watch};
use super::plan::{End, Flow, Plan};
use super::responses::Awaited;
use super::session::{Kind, SINK, SOURCE, Slot, Terms, WATCH};
use super::state::State;
use super::trouble::Persistence;

/// Held from a post on a channel until it is recorded.
pub type Gate = Arc<tokio::sync::Mutex<()>>;

/// The gate of each channel.
#[derive(Default)]
pub struct Gates(Mutex<HashMap<String, Gate>>);

impl Gates {
    fn of(&self, end: &End) -> Gate {
        self.0.lock().entry(end.to_string()).or_default().clone()
    }

    /// Waits for the posts under way. No other starts while the result is held.
    pub async fn close_all(&self) -> Vec<OwnedMutexGuard<()>> {
        let gates: Vec<_> = self.0.lock().values().cloned().collect();
        futures_util::future::join_all(gates.into_iter().map(|gate| gate.lock_owned())).await
    }
}

pub struct Route {
    pub name: String,
    pub plan: Plan,
    pub near_place: String,
    pub far_place: String,
    pub near_gate: Gate,
    pub far_gate: Gate,
    pub source: Slot,
    pub sink: Slot,
    pub watch: Option<Watch>,
    pub awaited: Awaited,
    /// Told when a far copy may be due to be expired.
    pub expiries: Notify,
    pub state: Arc<State>,
    pub refused: PathBuf,
    pub persistence: Persistence,
}

impl Route {
    pub fn new(plan: Plan, state: &Arc<State>, gates: &Gates, refused: &Path) -> Self {
        let (name, Plan { near, far, .. }) = (plan.to_string(), &plan);
        let is_requests = plan.flow == Flow::Requests;
        let (reader, poster) = if is_requests {
            (Kind::Responder, Kind::Requester)
        } else {
            (Kind::Subscription, Kind::Publisher)
        };
        let slot = |role, kind, end: &End, topics, listener| {
            Slot::new(&name, Terms { role, kind, end: end.clone(), topics, listener }, state)
        };
        let mark = (!is_requests && !near.bus.has_original_ids).then(|| MARK.to_owned());
        let near_topics = plan.topics.keys().map(ToString::to_string).chain(mark).collect();
        let far_topics =
            BTreeSet::from_iter(plan.topics.values().map(ToString::to_string)).into_iter().collect();
        Self {
            near_place: near.to_string(),
            far_place: far.to_string(),
            near_gate: gates.of(near),
            far_gate: gates.of(far),
            source: slot(
                SOURCE,
                reader,
                near,
                near_topics,
                near.bus.callback_url.clone().filter(|_| near.bus.has_original_ids),
            ),
            sink: slot(SINK, poster, far, Vec::new(), far.bus.callback_url.clone().filter(|_| is_requests)),
            watch: plan.watches.then(|| Watch::new(slot(WATCH, reader, far, far_topics, None))),
            awaited: Awaited::default(),
            expiries: Notify::new(),
            state: state.clone(),
            refused: refused.to_owned(),
            persistence: Persistence::new(name.clone()),
            name,
            plan,
        }
    }

    /// A name for one of the route's posts that is the same after a restart.
    pub fn key(&self, parts: &[&str]) -> String {
        let text = [&self.name, parts.join("\0").as_str()].join("\0");
        let hash = ring::digest::digest(&ring::digest::SHA256, text.as_bytes());
        let mut start = [0; 16];
        start.copy_from_slice(&hash.as_ref()[..16]);
        format!("{:032x}", u128::from_be_bytes(start))
    }
}
