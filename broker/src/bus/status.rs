//! What the operator can see and do. The server decides who the operator is.

use std::{
    collections::HashMap,
    sync::{
        Arc,
        atomic::{AtomicI64, AtomicU64, Ordering},
    },
};

use isbm_model::ChannelUri;

use super::{AUDIT, Broker, Delivery, EventKind, ListenerHealth};
use crate::{
    Error, Id, Millis, Schedule, SessionSpec,
    store::{Read, SessionRecord, SessionState},
};

/// Totals of one process.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// Times that a filter ran out of its budget.
    pub filter_overruns: u64,
    /// Callbacks that a listener accepted.
    pub callbacks_delivered: u64,
    /// Callbacks that failed, and were to be tried again.
    pub callbacks_failed: u64,
    /// Messages that were posted, alone or in a batch. The repeat of an idempotency key is not among them.
    pub messages_posted: u64,
    /// Messages that were removed or acknowledged, once for each queue.
    pub messages_removed: u64,
    /// Posts that were refused because a queue was full.
    pub posts_refused: u64,
    /// Messages that were pushed out of full queues.
    pub messages_dropped: u64,
    /// Sessions that were closed because their queue was full.
    pub full_sessions_closed: u64,
    /// Messages that were set aside.
    pub messages_set_aside: u64,
    /// Messages that broke a schema, whether they were refused or delivered.
    pub messages_invalid: u64,
}

/// The counters behind those of the [`Counts`] that are about queues.
#[derive(Default)]
pub(super) struct QueueTotals {
    pub messages_posted: AtomicU64,
    pub messages_removed: AtomicU64,
    pub posts_refused: LoggedCounter,
    pub messages_dropped: LoggedCounter,
    pub full_sessions_closed: AtomicU64,
    pub messages_set_aside: AtomicU64,
    pub messages_invalid: LoggedCounter,
}

/// Counts something that can happen on every call, and so is logged only now and then.
#[derive(Default)]
pub(super) struct LoggedCounter {
    count: AtomicU64,
    logged_at: AtomicI64,
}

impl LoggedCounter {
    const LOG_EVERY: Millis = 10_000;

    /// Says whether it is time for a line in the log.
    pub fn add_and_is_due(&self, count: u64, now: Millis) -> bool {
        self.count.fetch_add(count, Ordering::Relaxed);
        let if_due = |last: Millis| (now.abs_diff(last) >= Self::LOG_EVERY.cast_unsigned()).then_some(now);
        self.logged_at.fetch_update(Ordering::Relaxed, Ordering::Relaxed, if_due).is_ok()
    }

    pub fn get(&self) -> u64 {
        self.count.load(Ordering::Relaxed)
    }
}

/// How one session is doing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SessionStatus {
    record: Arc<SessionRecord>,
    /// Its channel, or `None` for a private one.
    pub channel: Option<ChannelUri>,
    /// Whether it is paused, and when it ends.
    pub schedule: Schedule,
    /// When its owner last used it, as if the bus had served without a break since then.
    pub last_active: Millis,
    /// Messages in its queue. One that has just expired may still be counted.
    pub depth: u64,
    /// How many of them are leased now.
    pub leased: u64,
    /// Messages that it has set aside. They are not in `depth`.
    pub set_aside: u64,
    /// Messages that were pushed out of its full queue since it was opened.
    pub dropped: u64,
    /// When the first message of its queue was posted.
    pub oldest_posted_at: Option<Millis>,
    /// Callbacks that its listeners have not accepted yet.
    pub pending_callbacks: u64,
    /// Set while this server's calls to its listener fail.
    pub failing: Option<ListenerHealth>,
}

impl SessionStatus {
    /// Its id, which is a secret.
    pub fn id(&self) -> Id {
        self.record.id
    }

    /// What it was opened with.
    pub fn spec(&self) -> &SessionSpec {
        &self.record.spec
    }

    /// When it was opened.
    pub fn opened_at(&self) -> Millis {
        self.record.opened_at
    }
}

impl Broker {
    /// Every session on the bus, oldest first.
    pub async fn session_statuses(&self) -> Result<Vec<SessionStatus>, Error> {
        self.report_activity().await?;
        let now = self.moment();
        let states = self.0.store.sessions(now.service).await?;
        let channels = self.0.store.channels().await?;
        let channels: HashMap<_, _> = channels.iter().map(|record| (record.id, record)).collect();
        let status = |state: SessionState| {
            let channel = channels.get(&state.record.channel)?;
            Some(SessionStatus {
                channel: (!channel.private).then(|| channel.channel.uri.clone()),
                schedule: state.schedule,
                last_active: now.wall.saturating_sub(now.service.saturating_sub(state.last_active).max(0)),
                depth: state.depth,
                leased: state.leased,
                set_aside: state.set_aside,
                dropped: state.dropped,
                oldest_posted_at: state.oldest_posted_at,
                pending_callbacks: state.pending_callbacks,
                failing: self.0.callback_workers.health(state.record.id),
                record: state.record,
            })
        };
        let mut statuses: Vec<_> = states.into_iter().filter_map(status).collect();
        statuses.sort_unstable_by_key(|status| (status.opened_at(), status.id()));
        Ok(statuses)
    }

    /// Tells the error channel that a session is stuck. The server decides when one is.
    pub async fn report_stuck(&self, status: &SessionStatus, reason: &str) {
        if let Ok(Some(open)) = self.0.store.session(status.id()).await {
            self.report(EventKind::SessionStuck, &open.channel, |event| {
                event.about_session(&open.record).because(reason)
            });
        }
    }

    pub(super) fn report_removed(&self, session: Id, messages: &[Id]) {
        self.0.totals.messages_removed.fetch_add(messages.len() as u64, Ordering::Relaxed);
        for id in messages {
            tracing::debug!(target: AUDIT, event = "removed", ?session, %id);
        }
    }

    /// What counts toward `memory_bytes`, where the store is in memory.
    pub fn held_bytes(&self) -> Option<u64> {
        self.0.store.held_bytes()
    }

    /// The message that a read would give, without marking it as read.
    pub async fn peek(&self, session: Id) -> Result<Option<Delivery>, Error> {
        self.administer(session, |access| self.read_head(access, Read::default())).await
    }

    /// Empties a queue, and says how many messages it held.
    pub async fn purge(&self, session: Id) -> Result<u64, Error> {
        let purged = self.administer(session, |access| async move {
            Ok(self.0.store.purge(access.expected, session).await?)
        });
        let messages = purged.await?;
        tracing::warn!(target: AUDIT, event = "queue_purged", ?session, messages);
        Ok(messages)
    }
}
