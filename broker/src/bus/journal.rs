//! Journal sessions, which get every message of a channel. The server decides who may have one.
//!
//! A journal is a receiver like any other, so it has a queue's guarantee. It differs in that it also gets responses,
//! that nothing expires in its queue, and that it is never closed for being idle. While a channel has one, each
//! message is stored with its author.

use std::sync::Arc;

use isbm_model::{ChannelType, ChannelUri};

use super::{AUDIT, Batch, Broker, ReceiveOptions};
use crate::{
    Author, Caller, Error, Id, SessionKind, SessionSpec,
    store::{ChannelRecord, NewMessage},
};

/// A journal's session on one channel.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct JournalSession {
    /// Its id.
    pub id: Id,
    /// The type of its channel.
    pub channel_type: ChannelType,
    /// Whether it was opened just now, and so lacks all earlier messages.
    pub is_new: bool,
}

impl Broker {
    /// Finds the session that the journal of this name has on a channel, or opens one.
    pub async fn open_journal(&self, uri: &ChannelUri, name: &str) -> Result<JournalSession, Error> {
        self.0.settings.limits.check_name("name", name)?;
        let (administrator, kind) = (Caller::administrator(), SessionKind::Journal);
        let find = self.on_channel(&administrator, uri, None, |access| async move {
            let receivers = self.0.store.receivers(access.record.id, 0).await?.added;
            let found =
                receivers.iter().find(|open| open.spec.kind == kind && open.spec.protocol_data == name);
            Ok((found.map(|open| open.id), access.record.channel.channel_type))
        });
        let (found, channel_type) = find.await?;
        if let Some(id) = found {
            return Ok(JournalSession { id, channel_type, is_new: false });
        }
        let spec = SessionSpec { protocol_data: name.to_owned(), ..SessionSpec::new(kind) };
        let id = self.open_session(&administrator, uri, spec).await?;
        tracing::info!(target: AUDIT, event = "journal_opened", channel = ?uri, session = %id.handle());
        Ok(JournalSession { id, channel_type, is_new: true })
    }

    /// Like [`receive`](Self::receive), for a journal's session.
    pub async fn receive_journal(&self, session: &str, options: ReceiveOptions) -> Result<Batch, Error> {
        self.receive_from(&Caller::administrator(), session, &[SessionKind::Journal], options).await
    }

    pub(super) fn with_author(
        &self,
        caller: &Caller,
        channel: &ChannelRecord,
        poster: Option<Id>,
        messages: &[NewMessage],
    ) -> Vec<NewMessage> {
        let author =
            Arc::new(Author { identity: self.proven_name(caller, channel), session: poster.map(Id::handle) });
        let mut messages = messages.to_vec();
        messages.iter_mut().for_each(|new| new.message.author = Some(author.clone()));
        messages
    }
}
