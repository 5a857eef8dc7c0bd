//! What the operator can see and do. The server decides who the operator is.

use std::{collections::HashMap, sync::Arc};

use isbm_model::ChannelUri;

use super::{AUDIT, Broker, Delivery, ListenerHealth};
use crate::{
    Caller, Error, Id, Millis, Schedule, SessionKind, SessionSpec,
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
    /// When its owner last used it.
    pub last_active: Millis,
    /// Messages in its queue. One that has just expired may still be counted.
    pub depth: u64,
    /// When the oldest of them was posted.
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
        let states = self.0.store.sessions().await?;
        let channels = self.0.store.channels().await?;
        let channels: HashMap<_, _> = channels.iter().map(|record| (record.id, record)).collect();
        let status = |state: SessionState| {
            let channel = channels.get(&state.record.channel)?;
            Some(SessionStatus {
                channel: (!channel.private).then(|| channel.channel.uri.clone()),
                schedule: state.schedule,
                last_active: state.last_active,
                depth: state.depth,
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

    /// What counts toward `memory_bytes`, where the store is in memory.
    pub fn held_bytes(&self) -> Option<u64> {
        self.0.store.held_bytes()
    }

    /// The message that a read would give, without marking it as read.
    pub async fn peek(&self, session: Id) -> Result<Option<Delivery>, Error> {
        let (caller, session) = (Caller::administrator(), session.to_string());
        self.on_session(&caller, &session, &SessionKind::ALL, |access| {
            self.read_head(access, Read::default())
        })
        .await
    }

    /// Empties a queue, and says how many messages it held.
    pub async fn purge(&self, session: Id) -> Result<u64, Error> {
        let (caller, text) = (Caller::administrator(), session.to_string());
        let purged = self.on_session(&caller, &text, &SessionKind::ALL, |access| async move {
            Ok(self.0.store.purge(access.expected, session).await?)
        });
        let messages = purged.await?;
        tracing::warn!(target: AUDIT, event = "queue_purged", ?session, messages);
        Ok(messages)
    }
}
