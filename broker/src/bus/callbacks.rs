//! Calling listeners: after the commit, in order for each session, until they accept.
//!
//! The step that posts or expires a message also records, in the store, a pending callback for each session
//! that has a listener. Each session with pending callbacks has one task here. The task claims the session, so
//! that no other server calls it too, sends the oldest callback, and deletes it once the listener accepts it.
//! A failure is retried after a growing pause. A dead listener therefore delays only its own session.
//!
//! A WS-Notification subscription is *pushed to*: it has no pending callbacks, and its task sends the first
//! message of its queue and then removes it.

use std::{
    collections::{HashMap, hash_map},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::Duration,
};

use isbm_model::{ChannelUri, Topic};
use parking_lot::Mutex;
use tokio::{sync::Notify, task::JoinSet};

use super::{Broker, Delivery, access::AttemptError, reading::load_covered};
use crate::{
    Caller, Error, Id, Millis,
    store::{CallbackEvent, Claim, Read, StoreError, StoredMessage},
};

const FIRST_RETRY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(30);

/// Sends callbacks to listeners. The server implements it, since the broker knows no HTTP.
pub trait CallbackSender: Send + Sync + 'static {
    /// Makes one call, within a timeout of its own. An error, whose text goes to the log and to the
    /// operator, means that the same callback is tried again later.
    fn deliver(&self, callback: Callback) -> impl Future<Output = Result<(), String>> + Send;
}

/// One call to one listener.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Callback {
    /// The listener's URL, as the session gave it.
    pub url: String,
    /// The session.
    pub session: Id,
    /// The session's channel.
    pub channel: ChannelUri,
    /// That channel's id.
    pub channel_id: Id,
    /// The protocol data that the session was opened with.
    pub protocol_data: String,
    /// The message that it is about.
    pub message: Id,
    /// What to say.
    pub kind: CallbackKind,
}

/// What a listener is told.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CallbackKind {
    /// NotifyListener.
    Arrived {
        /// The topics that the post and the session share.
        topics: Vec<Topic>,
        /// For a response, its request.
        request_id: Option<String>,
    },
    /// MessageExpired.
    Expired {
        /// The id that the message was forwarded with.
        original_message_id: Option<String>,
    },
    /// The whole message, for a session that is pushed to.
    Push(Box<Delivery>),
}

/// A listener that is failing, as this server sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ListenerHealth {
    /// Failed calls since the last that succeeded.
    pub failures: u32,
    /// When the first of them failed.
    pub since: Millis,
    /// Why the last one did.
    pub error: String,
}

#[derive(Default)]
pub(super) struct CallbackWorkers {
    state: Mutex<State>,
    to_start: Notify,
    pub delivered: AtomicU64,
    pub failed: AtomicU64,
}

#[derive(Default)]
struct State {
    workers: HashMap<Id, Worker>,
    unstarted: Vec<Id>,
}

#[derive(Default)]
struct Worker {
    /// Something was committed since the worker last looked.
    woken: bool,
    health: Option<ListenerHealth>,
}

impl CallbackWorkers {
    /// Has the session's callbacks made, if there are any.
    pub fn wake(&self, session: Id) {
        let mut state = self.state.lock();
        match state.workers.entry(session) {
            hash_map::Entry::Occupied(worker) => worker.into_mut().woken = true,
            hash_map::Entry::Vacant(place) => {
                place.insert(Worker::default());
                state.unstarted.push(session);
                self.to_start.notify_one();
            }
        }
    }

    pub fn health(&self, session: Id) -> Option<ListenerHealth> {
        self.state.lock().workers.get(&session)?.health.clone()
    }

    /// Ends the worker unless it was woken meanwhile, and says whether it did.
    fn retire(&self, session: Id) -> bool {
        let mut state = self.state.lock();
        let woken = state.workers.get_mut(&session).is_some_and(|worker| std::mem::take(&mut worker.woken));
        if !woken {
            state.workers.remove(&session);
        }
        !woken
    }

    /// Notes how a call went, and gives the number of failures in a row.
    fn record(&self, session: Id, outcome: &Result<(), String>, now: Millis) -> u32 {
        (if outcome.is_ok() { &self.delivered } else { &self.failed }).fetch_add(1, Ordering::Relaxed);
        let mut state = self.state.lock();
        let Some(worker) = state.workers.get_mut(&session) else { return 0 };
        let (failures, since) =
            worker.health.take().map_or((0, now), |health| (health.failures, health.since));
        worker.health = outcome.clone().err().map(|error| ListenerHealth {
            failures: failures.saturating_add(1),
            since,
            error,
        });
        worker.health.as_ref().map_or(0, |health| health.failures)
    }
}

impl Broker {
    /// Makes callbacks through `sender`, and does the bus's upkeep, until the future is dropped.
    pub async fn run(self, sender: impl CallbackSender) {
        let sender = Arc::new(sender);
        let mut workers = JoinSet::new();
        let mut sessions = HashMap::new();
        let mut upkeep = std::pin::pin!(self.run_upkeep());
        loop {
            tokio::select! {
                () = &mut upkeep => return,
                () = self.0.callback_workers.to_start.notified() => {
                    let unstarted = std::mem::take(&mut self.0.callback_workers.state.lock().unstarted);
                    for session in unstarted {
                        sessions.insert(workers.spawn(self.clone().serve_listeners(session, sender.clone())).id(), session);
                    }
                }
                Some(ended) = workers.join_next_with_id() => match ended {
                    Ok((task, ())) => drop(sessions.remove(&task)),
                    // Upkeep finds the session's pending callbacks, and starts another worker.
                    Err(panic) => drop(sessions.remove(&panic.id()).map(|id| self.0.callback_workers.state.lock().workers.remove(&id))),
                },
            }
        }
    }

    async fn serve_listeners(self, session: Id, sender: Arc<impl CallbackSender>) {
        loop {
            let outcome = match self.call_next(session, &*sender).await {
                Ok(Some(outcome)) => outcome,
                // If the store is unavailable, upkeep starts another worker once it is back.
                Ok(None) | Err(_) if self.0.callback_workers.retire(session) => return,
                Ok(None) | Err(_) => continue,
            };
            let failures = self.0.callback_workers.record(session, &outcome, self.now());
            if let Err(error) = outcome {
                if failures.is_power_of_two() {
                    tracing::warn!(
                        ?session,
                        failures,
                        ?error,
                        "a listener did not accept its callback; it will be tried again"
                    );
                }
                let pause =
                    FIRST_RETRY.saturating_mul(1 << failures.saturating_sub(1).min(16)).min(LONGEST_RETRY);
                self.0.settings.clock.sleep(pause.mul_f64(rand::random_range(0.5..1.0))).await;
            }
            tokio::task::coop::consume_budget().await;
        }
    }

    /// Makes the session's next call, if one is pending.
    async fn call_next(
        &self,
        id: Id,
        sender: &impl CallbackSender,
    ) -> Result<Option<Result<(), String>>, Error> {
        let store = &self.0.store;
        let Some(Claim { session, callback }) = store.claim(id, self.now()).await? else { return Ok(None) };
        let spec = &session.record.spec;
        let to_listener = |url: &Option<String>, message, kind| Callback {
            url: url.clone().unwrap_or_default(),
            session: id,
            channel: session.channel.channel.uri.clone(),
            channel_id: session.channel.id,
            protocol_data: spec.protocol_data.clone(),
            message,
            kind,
        };
        if let Some(callback) = callback {
            let (url, kind) = match callback.event {
                CallbackEvent::Arrived => {
                    let request_id = callback.request_id.as_deref().map(Into::into);
                    (
                        &spec.listener,
                        CallbackKind::Arrived { topics: spec.interest.shared(&callback.topics), request_id },
                    )
                }
                CallbackEvent::Expired => {
                    let original_message_id = callback.original_id.as_deref().map(Into::into);
                    (&spec.expiration_listener, CallbackKind::Expired { original_message_id })
                }
            };
            let outcome = sender.deliver(to_listener(url, callback.message, kind)).await;
            if outcome.is_ok() {
                store.finish_callback(id, callback.number).await?;
            }
            return Ok(Some(outcome));
        }

        let tokens = &session.channel.tokens;
        let admitted = match tokens.is_empty() {
            true => !self.0.settings.token_required,
            false => tokens.iter().any(|token| Some(token.fingerprint) == session.record.opened_with),
        };
        if !admitted {
            return Ok(Some(Err(
                "the token that the subscription was made with is not one of the channel's".into(),
            )));
        }
        if session.schedule.has_ended(self.now()) {
            return Ok(None);
        }
        // The message is not marked as read, so one that expires while its consumer is down is not pushed.
        let reservation =
            self.0.settings.push_pool.reservation_of(host_of(spec.listener.as_deref().unwrap_or_default()));
        let read = Read { reservation: Some(&reservation), ..Read::default() };
        let load = || store.read(session.channel.precondition(self.moment()), id, read);
        let stored =
            match load_covered(read.reservation, session.channel.id, StoredMessage::bytes, load).await {
                Ok(Some(stored)) => stored,
                Ok(None) => return Ok(None),
                Err(AttemptError::Stale) => return Err(StoreError::Stale.into()),
                Err(AttemptError::Refused(error)) => return Err(error),
            };
        let message = stored.id;
        let kind = CallbackKind::Push(Box::new(Delivery::new(stored, &spec.interest)));
        let outcome = sender.deliver(to_listener(&spec.listener, message, kind)).await;
        drop(reservation);
        if outcome.is_ok() {
            let (session, message) = (id.to_string(), message.to_string());
            match self.remove(&Caller::administrator(), &session, spec.kind, None, Some(&message)).await {
                // It expired during the call.
                Ok(()) | Err(Error::NotHead) => {}
                Err(error) => return Err(error),
            }
        }
        Ok(Some(outcome))
    }
}

/// Stands for the host and port in a listener's URL, whose pushes share one part of the memory for pushes.
fn host_of(url: &str) -> Id {
    let host = url.split('/').nth(2).unwrap_or(url);
    let hash = ring::digest::digest(&ring::digest::SHA256, host.as_bytes());
    Id::from(std::array::from_fn(|index| hash.as_ref()[index]))
}
