//! Choosing the sessions that get a message: first by topic, then by their filters.

use std::sync::Arc;

use super::{
    Broker, EventKind,
    filtering::CallAccount,
    receiver_index::{Receiver, ReceiverIndex},
    session_cache::CachedChannel,
};
use crate::{
    Error, Id, SessionKind,
    store::{ChannelRecord, NewMessage, StoreError, StoredMessage},
};

/// The sessions that get each message of one post.
///
/// A session that opens during the post makes the choice stale. It is then brought up to date, and no filter is run
/// twice on the same message.
pub(super) struct Routes {
    /// The version of the channel's receivers that the choice covers.
    pub version: u64,
    pub sessions: Vec<Vec<Id>>,
    /// Whether a journal is among them.
    pub has_journal: bool,
    /// For each message, the sessions whose filters turned it down. It is empty until that first happens.
    refused: Vec<Vec<Id>>,
    account: CallAccount,
}

impl Routes {
    pub fn new(messages: usize) -> Self {
        Self {
            version: 0,
            sessions: vec![Vec::new(); messages],
            has_journal: false,
            refused: Vec::new(),
            account: CallAccount::default(),
        }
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
        let interested = {
            let index = channel.receivers.read();
            routes.version = index.version;
            let (limit, mut deliveries) = (self.0.settings.limits.batch_deliveries, 0);
            let mut interested = Vec::with_capacity(messages.len());
            for new in messages {
                let receivers = index.interested(&new.message.topics);
                deliveries += receivers.len() + new.message.topics.len();
                // A single message is never refused for this.
                if deliveries > limit && messages.len() > 1 {
                    return Err(too_many_deliveries(limit, interested.len().max(1)));
                }
                interested.push(receivers);
            }
            interested
        };
        for (index, (new, mut receivers)) in messages.iter().zip(interested).enumerate() {
            let mut decided =
                [&routes.sessions[index][..], routes.refused.get(index).map_or(&[], Vec::as_slice)].concat();
            decided.sort_unstable();
            receivers.retain(|receiver| decided.binary_search(&receiver.record.id).is_err());
            let filters: Vec<_> = receivers.iter().filter_map(|receiver| receiver.filters.clone()).collect();
            if !filters.is_empty() {
                let run = self.0.filter_runner.run(
                    &channel.filter_turns,
                    &new.message.content,
                    &filters,
                    &mut routes.account,
                );
                // Boxed to keep this future small for posts that have no filters.
                let mut passes = Box::pin(run).await?.into_iter();
                self.report_overruns(&channel.record(), &new.message, &mut routes.account);
                routes.refused.resize(messages.len(), Vec::new());
                let refused = receivers
                    .extract_if(.., |receiver| receiver.filters.is_some() && passes.next() != Some(true));
                routes.refused[index].extend(refused.map(|receiver| receiver.record.id));
                if index % 8 == 7 {
                    tokio::task::yield_now().await;
                }
            }
            routes.has_journal |=
                receivers.iter().any(|receiver| receiver.record.spec.kind == SessionKind::Journal);
            routes.sessions[index].extend(receivers.iter().map(|receiver| receiver.record.id));
        }
        Ok(())
    }

    pub(super) fn report_overruns(
        &self,
        channel: &ChannelRecord,
        message: &StoredMessage,
        account: &mut CallAccount,
    ) {
        for session in account.overran.drain(..) {
            self.report(EventKind::FilterOverrun, channel, |event| {
                let reason = "The session's filter ran out of its budget or could not read the payload, so the session does not get the message.";
                event.about_message(message).by_session(Some(session)).because(reason)
            });
        }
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
        let mut added: Vec<_> = changes.added.into_iter().map(receiver).collect();
        // In this order, a new index is filled without moving any member.
        added.sort_unstable_by_key(|receiver| receiver.record.id);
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
}

/// A batch is one step of the store, which on SQLite holds up every channel for as long as it takes.
fn too_many_deliveries(limit: usize, fitting: usize) -> Error {
    Error::parameter(format!(
        "messages has too many topics and receiving sessions in all; the limit (batch_deliveries) is {limit}. Send \
         {fitting} of these at a time"
    ))
}
