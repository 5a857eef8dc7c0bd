//! Opening, rescheduling and closing sessions.

use std::{collections::HashSet, sync::Arc};

use isbm_model::{ChannelUri, Content, Filter, Topic};

use super::{
    AUDIT, Broker, EventKind,
    access::{AttemptError, MAX_ATTEMPTS},
    channels::check_declared,
    filtering::{CallAccount, SessionFilters},
    receiver_index::filter_limits,
};
use crate::{
    Caller, Error, Id, Interest, Limits, Millis, Schedule, SessionKind, SessionSpec,
    filter::FilterSet,
    settings::within,
    store::{ChannelRecord, Precondition, SessionRecord, StoreError},
};

/// An open session, as its owner may know it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SessionInfo {
    /// Its channel.
    pub channel: ChannelUri,
    /// What it was opened with.
    pub spec: SessionSpec,
    /// Whether it is paused, and when it ends.
    pub schedule: Schedule,
    /// When it was opened.
    pub opened_at: Millis,
}

/// When the bus closes a session of its own accord.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Closing {
    Now,
    /// Not while that would expire a post that another session still holds.
    OncePostsAreRead,
}

impl Broker {
    /// Opens a session of any kind, which lasts until it is closed.
    pub async fn open_session(
        &self,
        caller: &Caller,
        uri: &ChannelUri,
        spec: SessionSpec,
    ) -> Result<Id, Error> {
        self.open_scheduled_session(caller, uri, spec, Schedule::default()).await
    }

    /// Opens a session that may be paused or have an end.
    pub async fn open_scheduled_session(
        &self,
        caller: &Caller,
        uri: &ChannelUri,
        spec: SessionSpec,
        schedule: Schedule,
    ) -> Result<Id, Error> {
        let (spec, bytes) = validated(spec, &self.0.settings.limits)?;
        let spec = &spec;
        let opened = self.on_channel(caller, uri, Some(spec.kind.role()), |access| async move {
            if let Some(needed) =
                spec.kind.channel_type().filter(|&needed| needed != access.record.channel.channel_type)
            {
                return Err(Error::WrongChannelType(needed).into());
            }
            check_declared(caller, &access.record, spec.interest.named())?;
            let record = SessionRecord {
                id: Id::random(),
                channel: access.record.id,
                spec: spec.clone(),
                opened_at: access.expected.now,
                opened_with: access.token,
                protocol: caller.protocol,
                by_cursor: caller.rules().reads_by_cursor
                    && access.record.retains
                    && spec.kind == SessionKind::Subscription,
            };
            let id = record.id;
            self.0.store.open_session(access.expected, Arc::new(record), schedule, bytes).await?;
            Ok(id)
        });
        let id = opened.await?;
        tracing::debug!(target: AUDIT, event = "session_opened", session = ?id, kind = %spec.kind);
        Ok(id)
    }

    /// Checks filters as opening a session does.
    pub fn check_filters(&self, filters: &[Filter]) -> Result<(), Error> {
        FilterSet::compile(filters, &filter_limits(&self.0.settings.limits))?;
        Ok(())
    }

    /// Whether a session's filters would let through a document that is no message.
    pub async fn passes_filters(&self, filters: &[Filter], document: Content) -> Result<bool, Error> {
        let set = FilterSet::compile(filters, &filter_limits(&self.0.settings.limits))?;
        let (runner, filters) = (&self.0.filter_runner, [SessionFilters::new(None, set)]);
        Ok(runner.run(&runner.other_turns, &document, &filters, &mut CallAccount::default()).await? == [true])
    }

    /// Describes a session of one of `kinds`.
    pub async fn session(
        &self,
        caller: &Caller,
        session: &str,
        kinds: &[SessionKind],
    ) -> Result<SessionInfo, Error> {
        self.reschedule(caller, session, kinds, |_| ()).await
    }

    /// Pauses, resumes or renews a session, and describes it as it is afterwards.
    pub async fn reschedule(
        &self,
        caller: &Caller,
        session: &str,
        kinds: &[SessionKind],
        change: impl Fn(&mut Schedule),
    ) -> Result<SessionInfo, Error> {
        let change = &change;
        self.on_session(caller, session, kinds, |access| async move {
            let mut schedule = access.session.schedule;
            change(&mut schedule);
            // The store is asked even where nothing changes, since that proves that the cached session is current.
            self.0.store.reschedule(access.expected, access.id(), access.session.schedule, schedule).await?;
            let record = &access.session.record;
            if schedule != access.session.schedule {
                let open = crate::store::OpenSession {
                    record: record.clone(),
                    schedule,
                    channel: access.channel.clone(),
                    last_active: access.expected.service_time,
                };
                self.0.cache.insert_session(open, access.expected.service_time);
                self.0.callback_workers.wake(record.id);
            }
            Ok(SessionInfo {
                channel: access.channel.channel.uri.clone(),
                spec: record.spec.clone(),
                schedule,
                opened_at: record.opened_at,
            })
        })
        .await
    }

    /// Closes a session of one of `kinds`. A publication or consumer request session takes all that it
    /// posted with it, unless an RC6 caller opened it.
    pub async fn close_session(
        &self,
        caller: &Caller,
        session: &str,
        kinds: &[SessionKind],
    ) -> Result<(), Error> {
        self.on_session(caller, session, kinds, |access| async move {
            self.close(&access.channel, access.expected, access.id()).await?;
            tracing::debug!(target: AUDIT, event = "session_closed", session = ?access.id());
            Ok::<_, AttemptError>(())
        })
        .await
    }

    /// Closes a session for a reason of the bus's own, if it is still open and `when` says so. Gives `false` if it has
    /// to stay open for the sake of its posts.
    pub(super) async fn close_by_bus(
        &self,
        id: Id,
        reason: &'static str,
        when: impl Fn(&crate::store::OpenSession) -> Option<Closing>,
    ) -> Result<bool, Error> {
        for _ in 0..MAX_ATTEMPTS {
            let Some(open) = self.0.store.session(id).await? else { return Ok(true) };
            let expected = open.channel.precondition(self.moment());
            let closed = match when(&open) {
                None => return Ok(true),
                Some(Closing::OncePostsAreRead) if !open.channel.private => {
                    match self.0.store.close_idle_session(expected, id).await.transpose() {
                        None => return Ok(false),
                        Some(closed) => closed.map(|notified| self.forget_closed(id, &notified)),
                    }
                }
                Some(_) => self.close(&open.channel, expected, id).await,
            };
            match closed {
                Err(StoreError::Stale) => continue,
                closed => closed?,
            }
            tracing::info!(target: AUDIT, event = "session_closed", session = ?id, reason);
            self.report(EventKind::SessionClosed, &open.channel, |event| {
                event
                    .about_session(&open.record)
                    .because(format!("The bus closed the session, since {reason}."))
            });
            return Ok(true);
        }
        Err(StoreError::Stale.into())
    }

    async fn close(&self, channel: &ChannelRecord, expected: Precondition, id: Id) -> Result<(), StoreError> {
        if channel.private {
            return self.delete(expected).await;
        }
        self.forget_closed(id, &self.0.store.close_session(expected, id).await?);
        Ok(())
    }

    /// Follows up on a session that the store has closed. `notified` are the sessions that this gave a callback.
    pub(super) fn forget_closed(&self, id: Id, notified: &[Id]) {
        notified.iter().for_each(|&session| self.0.callback_workers.wake(session));
        self.0.cache.forget_session(id);
        self.0.waiters.wake(id);
    }
}

/// Checks a spec, and drops what its kind of session has no use for. Also gives what it counts toward `metadata_bytes`.
fn validated(mut spec: SessionSpec, limits: &Limits) -> Result<(SessionSpec, u64), Error> {
    let mut filter_bytes = 0;
    if spec.kind.has_topics() {
        if let Interest::Topics(topics) = &mut spec.interest {
            if topics.is_empty() {
                return Err(Error::parameter("Topic is missing; give at least one"));
            }
            check_topics(topics, limits)?;
        }
        if let Interest::Patterns(lists) = &spec.interest {
            let steps = lists.iter().flatten().map(|pattern| pattern.steps.len()).sum();
            within("TopicExpression", steps, "steps", "topics", limits.topics)?;
        }
        let filters = FilterSet::compile(&spec.filters, &filter_limits(limits))?;
        filters.log_warnings();
        filter_bytes = filters.memory_bytes;
    } else {
        if !spec.filters.is_empty() {
            return Err(Error::parameter(format!(
                "FilterExpression is given, but a {} session has no filters",
                spec.kind
            )));
        }
        spec.interest =
            if spec.kind.is_receiver() { Interest::Everything } else { Interest::Topics(Vec::new()) };
        spec.expiration_listener = None;
    }
    limits.check_text("ListenerURL", spec.listener.as_deref().unwrap_or_default())?;
    limits.check_text("ExpirationListenerURL", spec.expiration_listener.as_deref().unwrap_or_default())?;
    spec.push &= spec.listener.is_some();
    let bytes = (spec.bytes() + filter_bytes) as u64;
    Ok((spec, bytes))
}

/// Checks the number and length of topics, and drops repeats.
pub(super) fn check_topics(topics: &mut Vec<Topic>, limits: &Limits) -> Result<(), Error> {
    within("Topic", topics.len(), "entries", "topics", limits.topics)?;
    topics.iter().try_for_each(|topic| limits.check_name("Topic", topic.as_str()))?;
    if topics.len() > 1 {
        let mut seen = HashSet::new();
        topics.retain(|topic| seen.insert(topic.clone()));
    }
    Ok(())
}
