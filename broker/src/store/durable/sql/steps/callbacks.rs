//! Pending callbacks, and which server makes them.
//!
//! A session's callbacks are its rows in `isbm_notices`, numbered in order. Its own row has the numbers of the newest
//! and of the last that is done with. Where servers share the store, one *claims* the session before it calls the
//! listener. The claim holds for as long as that server's heartbeat goes on.

use std::collections::BTreeSet;

use bytes::Bytes;

use super::{EncodedChannel, EncodedSession};
use crate::{
    Id, Millis, Schedule,
    store::{
        CallbackEvent, PendingCallback,
        durable::sql::{
            ChannelBatch, Failure, StepResult,
            format::{self, Header},
            query,
            rows::*,
            values,
            writes::*,
        },
        rules::{self, SessionFlag},
    },
};

/// A server that has had no heartbeat for this long is taken for dead.
pub(crate) const SERVER_TIMEOUT: Millis = 10_000;

/// A [`Claim`](crate::store::Claim) whose records are not yet decoded.
pub(crate) struct EncodedClaim {
    pub session: EncodedSession,
    pub channel: EncodedChannel,
    pub schedule: Schedule,
    pub last_active: Millis,
    pub callback: Option<PendingCallback>,
}

impl ChannelBatch<'_> {
    pub(super) fn add_callback(&mut self, session: i64, event: CallbackEvent, message: Id, header: &Bytes) {
        let (limits, mut number) = (&self.context.limits, 0);
        self.change_session(session, |session| {
            session.callbacks_made += 1;
            number = session.callbacks_made;
            let excess = rules::excess_callbacks((number - session.callbacks_done).cast_unsigned(), limits);
            if excess > 0 {
                session.callbacks_done += excess.cast_signed();
                session.sweep_at = AT_ONCE;
            }
        });
        self.write(
            &INSERT_CALLBACK,
            values![session, number, event == CallbackEvent::Expired, message, header.clone()],
        );
    }

    /// Adds a callback for each open session that was given one of these cached messages and has an expiration
    /// listener. Gives those sessions.
    pub(super) async fn add_expiry_callbacks(&mut self, positions: &[i64]) -> StepResult<Vec<Id>> {
        let messages = positions.iter().filter_map(|&position| self.message(position));
        let messages: Vec<_> =
            messages.filter(|message| message.id_retention != IdRetention::No).cloned().collect();
        self.load_sessions(
            messages.iter().flat_map(|message| format::read_receivers(&message.receivers)).collect(),
        )
        .await?;
        let mut notified = BTreeSet::new();
        for message in &messages {
            let header = self.header_of(message).await?;
            for number in format::read_receivers(&message.receivers) {
                let listens =
                    |session: &SessionRow| session.is_open() && session.has(SessionFlag::ExpiryCallbacks);
                if let Some(session) = self.session(number).filter(listens) {
                    self.add_callback(number, CallbackEvent::Expired, message.id, &header);
                    notified.insert(session.id);
                }
            }
        }
        Ok(notified.into_iter().collect())
    }

    pub(crate) async fn claim(&mut self, id: Id, now: Millis) -> StepResult<Option<EncodedClaim>> {
        let Some(session) = self.find_open(id) else { return Ok(None) };
        let has_callback = session.callbacks_made > session.callbacks_done;
        let has_call = session.flags.has_call_to_make(session.schedule, has_callback, session.depth > 0);
        let me = self.context.server;
        if let Some(other) = session.calling_server.filter(|&caller| caller != me) {
            let alive = query!(
                "SELECT id FROM isbm_servers WHERE id = $1 AND seen_at > $2",
                other,
                now - SERVER_TIMEOUT
            );
            if !self.query(alive).await?.is_empty() {
                return Ok(None);
            }
        }
        let caller = (has_call && self.is_shared()).then_some(me);
        if session.calling_server != caller {
            self.change_session(session.number, |session| session.calling_server = caller);
        }
        if !has_call {
            return Ok(None);
        }
        let select = "SELECT s.id, s.channel, r.record, c.id, c.revision, cr.record, n.expired, n.message, n.header \
            FROM isbm_sessions s JOIN isbm_session_records r ON r.number = s.number \
            JOIN isbm_channels c ON c.id = s.channel JOIN isbm_channel_records cr ON cr.id = s.channel \
            LEFT JOIN isbm_notices n ON n.session = s.number AND n.number = $2 WHERE s.number = $1";
        let number = session.callbacks_done + 1;
        let Some(mut row) = self.query(query!(select, session.number, number)).await?.pop() else {
            return Ok(None);
        };
        let (encoded, channel) = (EncodedSession::read(&mut row)?, EncodedChannel::read(&mut row)?);
        let mut read_callback = || -> Result<_, Failure> {
            let event = if row.take()? { CallbackEvent::Expired } else { CallbackEvent::Arrived };
            let (message, header) = (row.take()?, Header::read(&row.take::<Bytes>()?));
            // A damaged header must not hold up every later callback. The listener still learns the message's id.
            let (topics, request_id, original_id) = header
                .map(|header| (header.topics, header.request_id, header.original_id))
                .unwrap_or_default();
            Ok(PendingCallback {
                number: number.cast_unsigned(),
                event,
                message,
                topics,
                request_id,
                original_id,
            })
        };
        let callback = has_callback.then(&mut read_callback).transpose()?;
        let SessionRow { schedule, last_active, .. } = session;
        Ok(Some(EncodedClaim { session: encoded, channel, schedule, last_active, callback }))
    }

    pub(crate) async fn finish_callback(&mut self, id: Id, number: i64) -> StepResult<()> {
        if let Some(session) = self.find_open(id).filter(|session| session.callbacks_done + 1 == number) {
            self.change_session(session.number, |session| session.callbacks_done = number);
            self.write(&DELETE_CALLBACK, values![session.number, number]);
        }
        Ok(())
    }
}
