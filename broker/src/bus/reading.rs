//! The standard's Read and Remove, and the reads of the older protocols.

use std::{sync::Arc, time::Duration};

use isbm_model::{ChannelType, ChannelUri, Message, Topic};

use super::{
    Broker,
    access::{AttemptError, SessionAccess},
    filtering::CallAccount,
    receiver_index::Receiver,
};
use crate::{
    Author, Caller, Error, Id, Interest, Millis, Reservation, Role, SessionKind,
    store::{Cursor, Read, StoreError, StoreResult, StoredMessage},
};

/// A message as one session sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Delivery {
    /// Its id, content, shared topics and original id.
    pub message: Message,
    /// The request that a response answers.
    pub request_id: Option<String>,
    /// The protocol data that it was posted with.
    pub protocol_data: Option<String>,
    /// Who posted it, on a channel that had a journal then.
    pub author: Option<Arc<Author>>,
    /// When it was posted.
    pub posted_at: Millis,
    /// When its time is up.
    pub expires_at: Option<Millis>,
}

impl Delivery {
    pub(super) fn new(stored: StoredMessage, interest: &Interest) -> Self {
        let mut message = Message::new(stored.id.to_message_id(), stored.content);
        message.topics = interest.shared(&stored.topics);
        message.original_message_id = stored.original_id.as_deref().map(Into::into);
        Self {
            message,
            request_id: stored.request_id.as_deref().map(Into::into),
            protocol_data: stored.protocol_data.as_deref().map(Into::into),
            author: stored.author,
            posted_at: stored.posted_at,
            expires_at: stored.expires_at,
        }
    }
}

/// How to read. The default gives the head at once.
#[derive(Clone, Copy, Debug, Default)]
pub struct ReadOptions<'a> {
    /// Reads among the responses to this request.
    pub request_id: Option<&'a str>,
    /// Holds an empty read for this long, and for at most a minute.
    pub wait: Duration,
    /// RC6's `LastMessageID`. Where the session has a queue, everything up to it is dropped.
    pub after: Option<&'a str>,
    /// The read waits until this covers the message.
    pub reservation: Option<&'a Reservation>,
}

/// Repeats `load` until the reservation covers what it gives. A durable store refuses before it loads a large message.
/// The memory store has nothing to load, but the reply that is made of its message takes as much.
pub(super) async fn load_covered<T, F: Future<Output = StoreResult<Option<T>>>>(
    reservation: Option<&Reservation>,
    channel: Id,
    bytes_of: impl Fn(&T) -> u64,
    load: impl Fn() -> F,
) -> Result<Option<T>, AttemptError> {
    loop {
        let (bytes, reservation) = match (load().await, reservation) {
            (Err(StoreError::NotCovered { bytes }), Some(reservation)) => (bytes, reservation),
            (Ok(Some(found)), Some(reservation)) if !reservation.try_cover(channel, bytes_of(&found)) => {
                (bytes_of(&found), reservation)
            }
            (outcome, _) => return Ok(outcome?),
        };
        // Boxed to keep this future small for reads that need not wait.
        Box::pin(reservation.cover(channel, bytes)).await?;
    }
}

impl Broker {
    /// ReadPublication, ReadRequest or ReadResponse, by `kind`. The message stays the head until it is
    /// removed, even if it expires.
    pub async fn read(
        &self,
        caller: &Caller,
        session: &str,
        kind: SessionKind,
        options: ReadOptions<'_>,
    ) -> Result<Option<Delivery>, Error> {
        let request_id = options.request_id.map(|id| self.checked_request_id(id)).transpose()?;
        // A caller that reads by cursor never removes a publication, so there is no Remove to mark it for.
        let mark_read = !(caller.rules().reads_by_cursor && kind == SessionKind::Subscription);
        let read = Read {
            request_id: request_id.as_deref(),
            with_retained: kind == SessionKind::ReadResponse,
            mark_read,
            drop_through: options.after.and_then(Id::parse),
            reservation: options.reservation,
        };
        // A store of format 1 may hold RC6 responses under a request's id as it was written, in upper case.
        let as_written = options.request_id.map(str::trim_ascii);
        if kind == SessionKind::ReadResponse && as_written != read.request_id {
            let read = Read { request_id: as_written, ..read };
            let older =
                Box::pin(self.on_session(caller, session, &[SessionKind::ReadResponse], move |access| {
                    self.read_head(access, read)
                }))
                .await?;
            if older.is_some() {
                return Ok(older);
            }
        }
        let kinds = [kind];
        let read_once = || self.on_session(caller, session, &kinds, |access| self.read_head(access, read));
        let Some(id) = Id::parse(session).filter(|_| !options.wait.is_zero()) else {
            return read_once().await;
        };

        let waiter = self.0.waiters.join(id, options.wait);
        loop {
            let woken = waiter.woken();
            let head = read_once().await?;
            if head.is_some() {
                return Ok(head);
            }
            // Another reader may have removed the message that it was covering.
            drop(options.reservation.map(Reservation::take));
            if !waiter.sleep(woken, None).await {
                return Ok(None);
            }
        }
    }

    pub(super) async fn read_head(
        &self,
        access: SessionAccess,
        read: Read<'_>,
    ) -> Result<Option<Delivery>, AttemptError> {
        let record = &access.session.record;
        let stored = if record.by_cursor {
            Box::pin(self.read_retained(&access, read)).await?
        } else {
            load_covered(read.reservation, record.channel, StoredMessage::bytes, || {
                self.0.store.read(access.expected, record.id, read)
            })
            .await?
        };
        Ok(stored.map(|stored| Delivery::new(stored, &record.spec.interest)))
    }

    async fn read_retained(
        &self,
        access: &SessionAccess,
        read: Read<'_>,
    ) -> Result<Option<StoredMessage>, AttemptError> {
        let record = &access.session.record;
        let known = access.session.channel.receivers.read().get(record.id);
        let receiver =
            known.unwrap_or_else(|| Arc::new(Receiver::new(record.clone(), &self.0.settings.limits)));
        let (runner, turns) = (&self.0.filter_runner, &access.session.channel.filter_turns);
        let mut cursor = Cursor::AfterId(read.drop_through);
        while let Some((position, stored)) = load_covered(
            read.reservation,
            record.channel,
            |(_, stored): &(_, StoredMessage)| stored.bytes(),
            move || {
                self.0.store.read_retained(
                    access.expected,
                    record.id,
                    cursor,
                    record.spec.interest.named(),
                    read.reservation,
                )
            },
        )
        .await?
        {
            let account = &mut CallAccount::default();
            match runner.run(turns, &stored.content, receiver.filters.as_slice(), account).await {
                Ok(passes) if !passes.contains(&false) => return Ok(Some(stored)),
                Ok(_) => {}
                // It is too large to parse, and refusing the read would leave the cursor before it for good.
                Err(Error::Invalid(_)) => runner.report_overrun(Some(record.id), account),
                Err(error) => return Err(error.into()),
            }
            self.report_overruns(&access.channel, &stored, account);
            cursor = Cursor::AfterPosition(position);
            tokio::task::coop::consume_budget().await;
        }
        Ok(None)
    }

    /// RemovePublication, RemoveRequest or RemoveResponse, by `kind`: takes what a read would give now. If the message
    /// that was read has since left the queue in another way, it does nothing.
    ///
    /// With `only`, anything but that message at the head is [`Error::NotHead`]. Among responses without a
    /// `request_id`, as RC6 asks, the head is the one that was read last.
    pub async fn remove(
        &self,
        caller: &Caller,
        session: &str,
        kind: SessionKind,
        request_id: Option<&str>,
        only: Option<&str>,
    ) -> Result<(), Error> {
        let request_id = request_id.map(|id| self.checked_request_id(id)).transpose()?;
        let request_id = request_id.as_deref();
        let only = only.map(|id| Id::parse(id).unwrap_or(Id::NIL));
        self.on_session(caller, session, &[kind], |access| async move {
            match self.0.store.remove(access.expected, access.id(), request_id, only).await? {
                Some(id) => self.report_removed(access.id(), &[id]),
                None if only.is_some() => return Err(Error::NotHead.into()),
                None => {}
            }
            Ok(())
        })
        .await
    }

    /// The last publication with this topic, unless it has expired.
    pub async fn latest(
        &self,
        caller: &Caller,
        uri: &ChannelUri,
        topic: &Topic,
        reservation: Option<&Reservation>,
    ) -> Result<Option<Delivery>, Error> {
        self.on_channel(caller, uri, Some(Role::Subscribe), |access| async move {
            if access.record.channel.channel_type != ChannelType::Publication {
                return Err(Error::WrongChannelType(ChannelType::Publication).into());
            }
            let load = || self.0.store.latest(access.expected, topic, reservation);
            let stored =
                load_covered(reservation, access.expected.channel, StoredMessage::bytes, load).await?;
            Ok(stored.map(|stored| Delivery::new(stored, &Interest::Topics(vec![topic.clone()]))))
        })
        .await
    }

    /// Makes every held read answer now, and later ones at once, and stops filters that run for long. For
    /// shutting down.
    pub fn release_waiters(&self) {
        self.0.waiters.release();
        self.0.filter_runner.stop();
    }
}
