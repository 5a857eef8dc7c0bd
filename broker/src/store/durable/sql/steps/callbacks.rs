//! What listeners are owed, and which server calls them.

use std::collections::BTreeSet;

use bytes::Bytes;

use super::{EncodedChannel, EncodedSession};
use crate::{
    Id, Millis, Schedule,
    store::{
        CallbackEvent, PendingCallback,
        durable::sql::{
            ChannelBatch, Failure, StepResult,
            batch::bound,
            format::{self, Header},
            query,
            rows::*,
            values,
        },
    },
};

/// A server that has shown no sign of life for this long is taken for dead.
pub(crate) const SERVER_TIMEOUT: Millis = 10_000;

pub(crate) struct EncodedClaim {
    pub session: EncodedSession,
    pub channel: EncodedChannel,
    pub schedule: Schedule,
    pub callback: Option<PendingCallback>,
}

impl ChannelBatch<'_> {
    pub(super) fn add_callback(&mut self, session: i64, event: CallbackEvent, message: Id, header: &Bytes) {
        let (limit, mut number) = (bound(self.context.limits.pending_callbacks).max(1), 0);
        self.change_session(session, |session| {
            session.callbacks_made += 1;
            number = session.callbacks_made;
            if number - session.callbacks_done > limit {
                (session.callbacks_done, session.sweep_at) = (number - limit, AT_ONCE);
            }
        });
        self.write(
            "INSERT INTO isbm_notices (session, number, expired, message, header) VALUES ($1, $2, $3, $4, $5)",
            values![session, number, event == CallbackEvent::Expired, message, header.clone()],
        );
    }

    /// Leaves notices with the open sessions that were given these messages and hear of expirations.
    pub(super) async fn add_expiry_callbacks(&mut self, positions: &[i64]) -> StepResult<Vec<Id>> {
        let messages = positions.iter().filter_map(|&position| self.message(position));
        let messages: Vec<_> = messages.filter(|message| message.known != IdMemory::No).cloned().collect();
        self.load_sessions(
            messages.iter().flat_map(|message| format::read_receivers(&message.receivers)).collect(),
        )
        .await?;
        let mut notified = BTreeSet::new();
        for message in &messages {
            for number in format::read_receivers(&message.receivers) {
                let hears =
                    |session: &SessionRow| session.is_open() && session.is(SessionFlag::ExpiryCallbacks);
                if let Some(session) = self.session(number).filter(hears) {
                    self.add_callback(number, CallbackEvent::Expired, message.id, &message.header);
                    notified.insert(session.id);
                }
            }
        }
        Ok(notified.into_iter().collect())
    }

    pub(crate) async fn claim(&mut self, id: Id, now: Millis) -> StepResult<Option<EncodedClaim>> {
        let Some(session) = self.find_open(id) else { return Ok(None) };
        let has_callback = session.callbacks_made > session.callbacks_done;
        let owed = has_callback
            || (session.is(SessionFlag::PushedTo) && !session.schedule.paused && session.depth > 0);
        let me = self.context.server;
        if let Some(other) = session.caller.filter(|&caller| caller != me) {
            let alive = query!(
                "SELECT id FROM isbm_servers WHERE id = $1 AND seen_at > $2",
                other,
                now - SERVER_TIMEOUT
            );
            if !self.query(alive).await?.is_empty() {
                return Ok(None);
            }
        }
        let caller = (owed && self.is_shared()).then_some(me);
        if session.caller != caller {
            self.change_session(session.number, |session| session.caller = caller);
        }
        if !owed {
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
        let (parts, channel) = (EncodedSession::read(&mut row)?, EncodedChannel::read(&mut row)?);
        let mut read_callback = || -> Result<_, Failure> {
            let event = if row.take()? { CallbackEvent::Expired } else { CallbackEvent::Arrived };
            let (message, Header { topics, request_id, original_id, .. }) =
                (row.take()?, Header::read(&row.take::<Bytes>()?)?);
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
        Ok(Some(EncodedClaim { session: parts, channel, schedule: session.schedule, callback }))
    }

    pub(crate) async fn finish_callback(&mut self, id: Id, number: i64) -> StepResult<()> {
        if let Some(session) = self.find_open(id).filter(|session| session.callbacks_done + 1 == number) {
            self.change_session(session.number, |session| session.callbacks_done = number);
            self.write(
                "DELETE FROM isbm_notices WHERE session = $1 AND number = $2",
                values![session.number, number],
            );
        }
        Ok(())
    }
}
