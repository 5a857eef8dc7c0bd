//! Choosing the sessions that get a publication or a request: first by topic, then by their filters.

use std::{
    collections::HashSet,
    sync::{Arc, atomic::Ordering},
};

use isbm_model::Content;

use super::{
    Broker,
    receiver_index::{Receiver, ReceiverIndex},
    session_cache::CachedChannel,
};
use crate::{
    Error, Id,
    filter::{self, FilterOutcome},
    store::{NewMessage, StoreError},
};

/// The sessions that get each message of one post.
///
/// A session that opens during the post makes the choice stale. It is then brought up to date, and no filter is run
/// twice on the same message.
pub(super) struct Routes {
    /// The version of the channel's receivers that the choice covers.
    pub version: u64,
    pub sessions: Vec<Vec<Id>>,
    /// For each message, the sessions whose filters turned it down. It is empty until that first happens.
    refused: Vec<Vec<Id>>,
}

impl Routes {
    pub fn new(messages: usize) -> Self {
        Self { version: 0, sessions: vec![Vec::new(); messages], refused: Vec::new() }
    }
}

impl Broker {
    /// Adds the receivers in the channel's index that `routes` does not cover yet.
    pub(super) async fn route(
        &self,
        channel: &CachedChannel,
        messages: &[NewMessage],
        routes: &mut Routes,
    ) -> Result<(), Error> {
        let interested: Vec<_> = {
            let index = channel.receivers.read();
            routes.version = index.version;
            messages.iter().map(|new| index.interested(&new.message.topics)).collect()
        };
        for (index, (new, mut receivers)) in messages.iter().zip(interested).enumerate() {
            let mut decided =
                [&routes.sessions[index][..], routes.refused.get(index).map_or(&[], Vec::as_slice)].concat();
            decided.sort_unstable();
            receivers.retain(|receiver| decided.binary_search(&receiver.record.id).is_err());
            if receivers.iter().any(|receiver| receiver.filters.is_some()) {
                // Boxed to keep this future small for posts that have no filters.
                let passed = Box::pin(self.apply_filters(&new.message.content, &receivers)).await?;
                routes.refused.resize(messages.len(), Vec::new());
                let passed_ids: HashSet<_> = passed.iter().map(|receiver| receiver.record.id).collect();
                let ids = receivers.iter().map(|receiver| receiver.record.id);
                routes.refused[index].extend(ids.filter(|id| !passed_ids.contains(id)));
                receivers = passed;
            }
            routes.sessions[index].extend(receivers.iter().map(|receiver| receiver.record.id));
        }
        Ok(())
    }

    /// Adds the receivers that were opened since the index was last filled, and gives its version.
    pub(super) async fn refresh_receivers(&self, channel: &CachedChannel, id: Id) -> Result<u64, StoreError> {
        let (since, known) = {
            let receivers = channel.receivers.read();
            (receivers.version, receivers.len())
        };
        let mut changes = self.0.store.receivers(id, since).await?;
        // The index does not hear of sessions that other servers close, so it is rebuilt once many have gathered.
        let held = known + changes.added.len();
        let has_piled_up = held > changes.open + changes.open / 4 + 16;
        // After a restore or a failover, what the index holds may never have happened.
        let went_back = changes.version < since;
        let afresh = has_piled_up || went_back || held < changes.open;
        if afresh {
            changes = self.0.store.receivers(id, 0).await?;
        }
        let receiver = |record: Arc<crate::store::SessionRecord>| {
            let known = channel.receivers.read().get(record.id);
            known.unwrap_or_else(|| Arc::new(Receiver::new(record, &self.0.settings.limits)))
        };
        let added: Vec<_> = changes.added.into_iter().map(receiver).collect();
        let mut receivers = channel.receivers.write();
        let is_news = receivers.version < changes.version && (afresh || receivers.version >= since);
        if is_news || (afresh && receivers.version == since) {
            if afresh {
                *receivers = ReceiverIndex::default();
            }
            receivers.version = changes.version;
            added.into_iter().for_each(|receiver| receivers.add(receiver));
        }
        Ok(receivers.version)
    }

    /// Those of `receivers` whose filters let `content` through.
    pub(super) async fn apply_filters(
        &self,
        content: &Content,
        receivers: &[Arc<Receiver>],
    ) -> Result<Vec<Arc<Receiver>>, Error> {
        let (filtered, mut passed): (Vec<_>, Vec<_>) =
            receivers.iter().cloned().partition(|receiver| receiver.filters.is_some());
        if filtered.is_empty() {
            return Ok(passed);
        }
        fn sets(filtered: &[Arc<Receiver>]) -> Vec<&filter::FilterSet> {
            filtered.iter().filter_map(|receiver| receiver.filters.as_ref()).collect()
        }
        let (verdicts, filtered) = match filter::evaluate_if_cheap(content, &sets(&filtered)) {
            Some(verdicts) => (verdicts, filtered),
            None => {
                let (content, slot) = (content.clone(), self.0.filter_slots.clone().acquire_owned().await);
                let evaluate = move || {
                    let _slot = slot;
                    (filter::evaluate(&content, &sets(&filtered)), filtered)
                };
                tokio::task::spawn_blocking(evaluate).await.map_err(|_| {
                    Error::Unavailable("The filters could not be run. Nothing was changed; try again.".into())
                })?
            }
        };
        for (receiver, verdict) in filtered.into_iter().zip(verdicts) {
            match verdict {
                FilterOutcome::Match => passed.push(receiver),
                FilterOutcome::NoMatch => {}
                FilterOutcome::OverBudget => {
                    self.0.filter_overruns.fetch_add(1, Ordering::Relaxed);
                    tracing::warn!(session = ?receiver.record.id, "a filter ran out of its budget, so the message does not match");
                }
            }
        }
        Ok(passed)
    }
}
