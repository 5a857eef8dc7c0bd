//! Opening, rescheduling and closing sessions.

use std::{
    collections::HashSet,
    sync::{Arc, atomic::Ordering},
};

use isbm_model::{ChannelUri, Content, Filter, Topic};

use super::{
    AUDIT, Broker,
    access::{ATTEMPTS, Halt},
    channels::check_declared,
    roster::filter_limits,
};
use crate::{
    Caller, Error, Id, Interest, Limits, Millis, Schedule, SessionKind, SessionSpec,
    filter::{self, FilterSet, Verdict},
    settings::within,
    store::{ChannelRecord, Guard, SessionRecord, StoreError},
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
        let spec = &checked(spec, &self.0.settings.limits)?;
        let opened = self.on_channel(caller, uri, Some(spec.kind.role()), |pass| async move {
            if pass.record.channel.channel_type != spec.kind.channel_type() {
                return Err(Error::WrongChannelType(spec.kind.channel_type()).into());
            }
            check_declared(caller, &pass.record, spec.interest.named())?;
            let record = SessionRecord {
                id: Id::random(),
                channel: pass.record.id,
                spec: spec.clone(),
                opened_at: pass.guard.now,
                opened_with: pass.token,
                rc6: caller.rc6,
                by_cursor: caller.rc6 && pass.record.retains && spec.kind == SessionKind::Subscription,
            };
            let id = record.id;
            self.0.store.open_session(pass.guard, Arc::new(record), schedule).await?;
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
        let slot = self.0.filter_slots.clone().acquire_owned().await;
        let verdicts =
            tokio::task::spawn_blocking(move || (filter::evaluate(&document, &[&set]), drop(slot)).0);
        let verdicts =
            verdicts.await.map_err(|_| Error::Unavailable("The filters could not be run.".into()))?;
        if verdicts == [Verdict::OverBudget] {
            self.0.filter_overruns.fetch_add(1, Ordering::Relaxed);
            tracing::warn!("a filter ran out of its budget, so the document does not match");
        }
        Ok(verdicts == [Verdict::Match])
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
        self.on_session(caller, session, kinds, |pass| async move {
            let mut schedule = pass.session.schedule;
            change(&mut schedule);
            // Taken even where nothing changes, since it is what proves that the view is current.
            self.0.store.reschedule(pass.guard, pass.id(), pass.session.schedule, schedule).await?;
            let record = &pass.session.record;
            if schedule != pass.session.schedule {
                let open = crate::store::OpenSession {
                    record: record.clone(),
                    schedule,
                    channel: pass.channel.clone(),
                    last_active: pass.guard.now,
                };
                self.0.directory.learn_session(open, pass.guard.now);
                self.0.dispatch.wake(record.id);
            }
            Ok(SessionInfo {
                channel: pass.channel.channel.uri.clone(),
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
        self.on_session(caller, session, kinds, |pass| async move {
            self.close(&pass.channel, pass.guard, pass.id()).await?;
            tracing::debug!(target: AUDIT, event = "session_closed", session = ?pass.id());
            Ok::<_, Halt>(())
        })
        .await
    }

    /// Closes a session, if it is still open and still due, for a reason of the bus's own.
    pub(super) async fn close_unasked(
        &self,
        id: Id,
        reason: &'static str,
        is_due: impl Fn(&crate::store::OpenSession) -> bool,
    ) -> Result<(), Error> {
        for _ in 0..ATTEMPTS {
            let Some(open) = self.0.store.session(id).await?.filter(&is_due) else { return Ok(()) };
            match self.close(&open.channel, open.channel.guard(self.now()), id).await {
                Err(StoreError::Stale) => continue,
                closed => closed?,
            }
            tracing::info!(target: AUDIT, event = "session_closed", session = ?id, reason);
            return Ok(());
        }
        Err(StoreError::Stale.into())
    }

    async fn close(&self, channel: &ChannelRecord, guard: Guard, id: Id) -> Result<(), StoreError> {
        if channel.private {
            return self.delete(guard).await;
        }
        for told in self.0.store.close_session(guard, id).await? {
            self.0.dispatch.wake(told);
        }
        self.0.directory.forget_session(id);
        self.0.waiters.wake(id);
        Ok(())
    }
}

/// Checks a spec, and drops what its kind of session has no use for.
fn checked(mut spec: SessionSpec, limits: &Limits) -> Result<SessionSpec, Error> {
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
        FilterSet::compile(&spec.filters, &filter_limits(limits))?;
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
    Ok(spec)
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
