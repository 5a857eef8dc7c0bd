//! The sessions that may get a post on one channel, indexed by topic and with their filters compiled.
//!
//! A post looks up its topics here, so sessions on other topics cost it nothing. The index is a cache with a
//! version, which the store raises each time a receiver is opened. The store refuses a post whose receivers
//! were chosen from an older version, so a new subscriber never misses a message.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use isbm_model::Topic;

use super::filtering::SessionFilters;
use crate::{
    Id, Interest, Limits,
    filter::{FilterLimits, FilterSet},
    id::FastMap,
    store::SessionRecord,
};

pub(super) struct Receiver {
    pub record: Arc<SessionRecord>,
    /// `None` lets everything through.
    pub filters: Option<Arc<SessionFilters>>,
}

impl Receiver {
    /// The filters were accepted when the session opened, so a limit that was lowered since does not apply.
    pub fn new(record: Arc<SessionRecord>, limits: &Limits) -> Self {
        let limits =
            FilterLimits { filters: usize::MAX, expression_bytes: usize::MAX, ..filter_limits(limits) };
        let limits = FilterLimits {
            expression_depth: limits.expression_depth.max(Limits::default().filter_depth),
            ..limits
        };
        let filters = FilterSet::compile(&record.spec.filters, &limits).inspect_err(|fault| {
            tracing::error!(session = ?record.id, reason = ?fault.reason(), "a stored filter no longer compiles, so the session gets every message");
        });
        let filters = filters.ok().filter(|filters| !filters.is_empty());
        Self { filters: filters.map(|set| SessionFilters::new(Some(record.id), set)), record }
    }
}

pub(super) fn filter_limits(limits: &Limits) -> FilterLimits {
    FilterLimits {
        filters: limits.filters,
        expression_bytes: limits.filter_bytes,
        expression_depth: limits.filter_depth,
        document_depth: limits.nesting,
    }
}

#[derive(Default)]
pub(super) struct ReceiverIndex {
    /// The index holds every open receiver that existed at this version, and perhaps some that have closed.
    pub version: u64,
    members: FastMap<Id, Arc<Receiver>>,
    /// Each list is in the order of the ids. Most have one member, for which a tree would take ten times the memory.
    by_topic: HashMap<Topic, Vec<Arc<Receiver>>>,
    /// Those whose interest is not a list of topics.
    unindexed: BTreeMap<Id, Arc<Receiver>>,
}

impl ReceiverIndex {
    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn get(&self, id: Id) -> Option<Arc<Receiver>> {
        self.members.get(&id).cloned()
    }

    pub fn add(&mut self, receiver: Arc<Receiver>) {
        let id = receiver.record.id;
        if let Interest::Topics(topics) = &receiver.record.spec.interest {
            for topic in topics {
                let members = self.by_topic.entry(topic.clone()).or_default();
                if let Err(place) = members.binary_search_by_key(&id, |member| member.record.id) {
                    members.insert(place, receiver.clone());
                }
            }
        } else {
            self.unindexed.insert(id, receiver.clone());
        }
        self.members.insert(id, receiver);
    }

    pub fn remove(&mut self, id: Id) {
        let Some(receiver) = self.members.remove(&id) else { return };
        self.unindexed.remove(&id);
        for topic in receiver.record.spec.interest.named() {
            let Some(members) = self.by_topic.get_mut(topic) else { continue };
            if let Ok(place) = members.binary_search_by_key(&id, |member| member.record.id) {
                members.remove(place);
            }
            if members.is_empty() {
                self.by_topic.remove(topic);
            }
        }
    }

    /// Each receiver that wants one of `topics`, once.
    pub fn interested(&self, topics: &[Topic]) -> Vec<Arc<Receiver>> {
        let indexed = topics.iter().filter_map(|topic| self.by_topic.get(topic)).flatten();
        let others = self.unindexed.values().filter(|receiver| receiver.record.spec.interest.wants(topics));
        let mut receivers: Vec<_> = indexed.chain(others).cloned().collect();
        if topics.len() > 1 {
            receivers.sort_unstable_by_key(|receiver| receiver.record.id);
            receivers.dedup_by_key(|receiver| receiver.record.id);
        }
        receivers
    }
}
