//! The bus's rules, written once for every protocol and every store.
//!
//! Each operation is a method of [`Broker`]. It checks its arguments, finds the session or channel and admits
//! the caller (`access`), decides what is to happen, and has the [`Store`] do that in one atomic step. Then it
//! wakes the readers that are waiting (`waiting`) and the tasks that call listeners (`callbacks`).

mod access;
mod after_post;
mod callbacks;
mod channels;
mod declared;
mod events;
mod filtering;
mod idle;
mod journal;
mod posting;
mod private_queues;
mod reading;
mod receiver_index;
mod receiving;
mod routing;
mod schemas;
mod session_cache;
mod sessions;
mod set_aside;
mod status;
mod upkeep;
mod waiting;

use std::sync::{Arc, atomic::Ordering};

pub use callbacks::{Callback, CallbackKind, CallbackSender, ListenerHealth};
pub use channels::ChannelInfo;
pub use declared::OpenTo;
pub use events::{Event, EventKind};
pub use journal::JournalSession;
pub use posting::Post;
pub use reading::{Delivery, ReadOptions};
pub use receiving::{Batch, ReceiveOptions};
pub use schemas::{OnInvalid, Schema, SchemaCheck, SchemaRule};
pub use sessions::SessionInfo;
pub use status::{Counts, SessionStatus};

use crate::{
    Error, Location, OpenError, Settings, StoreOptions,
    clock::{Moment, ServiceClock},
    store::{MemoryStore, Store, StoreError},
    tokens::TokenKeys,
};

/// The `tracing` target of audit events. Posts and removes are at the debug level, the rest above it.
pub const AUDIT: &str = "isbm::audit";

/// The most messages that one `send` or `receive` call can hold, and the most ids in each of its lists.
const MAX_BATCH: usize = 1_000;

/// One bus. Clones share it.
///
/// Its methods are cancel safe in that each takes effect wholly or not at all. Callbacks, expiry, leases and
/// timed closing need [`run`](Self::run) to be polled.
#[derive(Clone)]
pub struct Broker(Arc<Bus>);

struct Bus {
    store: Box<dyn Store>,
    keys: TokenKeys,
    settings: Settings,
    when_full: parking_lot::RwLock<declared::WhenFullRules>,
    schemas: parking_lot::RwLock<Vec<Arc<SchemaRule>>>,
    events: events::Events,
    service_clock: ServiceClock,
    idle_sessions: idle::IdleSessions,
    cache: session_cache::SessionCache,
    waiters: waiting::Waiters,
    callback_workers: callbacks::CallbackWorkers,
    totals: status::QueueTotals,
    filter_runner: filtering::FilterRunner,
    /// A durable store decodes every channel for a list, so only one is made at a time.
    listing: tokio::sync::Mutex<()>,
}

impl Broker {
    /// A bus of which nothing outlives the process.
    pub fn in_memory(settings: Settings) -> Self {
        Self::on_store(
            Box::new(MemoryStore::new(&settings.limits)),
            TokenKeys::derive(&rand::random()),
            settings,
            None,
        )
    }

    /// Opens a store, creating or migrating it as needed. A refusal leaves the store as it was.
    pub async fn open(options: &StoreOptions, settings: Settings) -> Result<Self, OpenError> {
        if options.location == Location::Memory {
            return Ok(Self::in_memory(settings));
        }
        #[cfg(any(feature = "sqlite", feature = "postgres"))]
        let opened = crate::store::serve(options, &settings).await;
        #[cfg(not(any(feature = "sqlite", feature = "postgres")))]
        let opened: Result<(Box<dyn Store>, TokenKeys), OpenError> = Err(options.location.not_built());
        let (store, keys) = opened.map_err(|error| error.about("open", &options.location))?;
        match store.service_time(None).await {
            Ok(service_time) => Ok(Self::on_store(store, keys, settings, service_time)),
            Err(error) => {
                store.shut_down(None).await;
                Err(OpenError::new(Error::from(error).to_string()).about("open", &options.location))
            }
        }
    }

    fn on_store(
        store: Box<dyn Store>,
        keys: TokenKeys,
        settings: Settings,
        service_time: Option<crate::Millis>,
    ) -> Self {
        let service_clock = ServiceClock::new(settings.clock.clone(), service_time);
        Self(Arc::new(Bus {
            idle_sessions: idle::IdleSessions::new(service_clock.now()),
            service_clock,
            schemas: parking_lot::RwLock::default(),
            events: events::Events::default(),
            listing: tokio::sync::Mutex::default(),
            filter_runner: filtering::FilterRunner::new(&settings.limits),
            store,
            keys,
            when_full: parking_lot::RwLock::new(declared::WhenFullRules {
                default: settings.when_full,
                by_channel: settings.when_full_by_channel.clone(),
            }),
            settings,
            cache: session_cache::SessionCache::default(),
            waiters: waiting::Waiters::default(),
            callback_workers: callbacks::CallbackWorkers::default(),
            totals: status::QueueTotals::default(),
        }))
    }

    /// What it was made with.
    pub fn settings(&self) -> &Settings {
        &self.0.settings
    }

    /// Succeeds while the store can be used.
    pub async fn ping(&self) -> Result<(), Error> {
        Ok(self.0.store.ping().await?)
    }

    /// What keeps the store from taking posts, though it serves readers.
    pub fn store_problem(&self) -> Option<crate::StoreProblem> {
        self.0.store.problem()
    }

    /// Finishes the steps in flight and lets go of the store. Call it last.
    pub async fn shut_down(&self) {
        self.release_waiters();
        self.post_last_events().await;
        self.0.store.shut_down(Some(self.service_time())).await;
    }

    /// What this process has counted since it started.
    pub fn counts(&self) -> Counts {
        Counts {
            filter_overruns: self.0.filter_runner.overruns.load(Ordering::Relaxed),
            callbacks_delivered: self.0.callback_workers.delivered.load(Ordering::Relaxed),
            callbacks_failed: self.0.callback_workers.failed.load(Ordering::Relaxed),
            messages_posted: self.0.totals.messages_posted.load(Ordering::Relaxed),
            messages_removed: self.0.totals.messages_removed.load(Ordering::Relaxed),
            posts_refused: self.0.totals.posts_refused.get(),
            messages_dropped: self.0.totals.messages_dropped.get(),
            messages_invalid: self.0.totals.messages_invalid.get(),
            full_sessions_closed: self.0.totals.full_sessions_closed.load(Ordering::Relaxed),
            messages_set_aside: self.0.totals.messages_set_aside.load(Ordering::Relaxed),
        }
    }

    fn now(&self) -> crate::Millis {
        self.0.settings.clock.now()
    }

    fn service_time(&self) -> crate::Millis {
        self.0.service_clock.now()
    }

    fn moment(&self) -> Moment {
        Moment { wall: self.now(), service: self.service_time() }
    }
}

impl std::fmt::Debug for Broker {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Broker").field("settings", &self.0.settings).finish_non_exhaustive()
    }
}

impl From<StoreError> for Error {
    fn from(error: StoreError) -> Self {
        Self::Unavailable(match error {
            StoreError::Stale => "The channel is changing too quickly for this call. Try again.".into(),
            StoreError::Full { key, limit } => {
                format!("The bus is at its limit ({key} = {limit}). Nothing was changed; try again later.")
            }
            StoreError::QueueFull { session, limit } => format!(
                "The bus is at its limit (queue_messages = {limit}) in the queue of the session {}. Nothing was \
                 changed; try again later.",
                session.handle()
            ),
            StoreError::KeyReused { .. } => {
                return Self::parameter(
                    "Idempotency-Key was used for another post on this session; use a new key",
                );
            }
            StoreError::NotCovered { .. } => return crate::byte_pool::at_limit(),
            StoreError::Unavailable(reason) => reason,
            StoreError::Damaged(reason) => return Self::Damaged(reason),
            StoreError::InDoubt => return Self::InDoubt,
        })
    }
}
