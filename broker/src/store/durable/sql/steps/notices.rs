//! What listeners are owed, and which server calls them.

use std::collections::BTreeSet;

use bytes::Bytes;

use super::{ChannelParts, SessionParts};
use crate::{
    Id, Millis, Schedule,
    store::{
        Event, Notice,
        durable::sql::{
            Failure, Stepped, Turn,
            format::{self, Header},
            query,
            rows::*,
            turn::bound,
            values,
        },
    },
};

/// A server that has shown no sign of life for this long is taken for dead.
pub(crate) const LEASE: Millis = 10_000;

pub(crate) struct ClaimParts {
    pub session: SessionParts,
    pub channel: ChannelParts,
    pub schedule: Schedule,
    pub notice: Option<Notice>,
}

impl Turn<'_> {
    pub(super) fn add_notice(&mut self, session: i64, event: Event, message: Id, header: &Bytes) {
        let (limit, mut number) = (bound(self.context.limits.pending_callbacks).max(1), 0);
        self.change_session(session, |session| {
            session.notices_made += 1;
            number = session.notices_made;
            if number - session.notices_done > limit {
                (session.notices_done, session.sweep_at) = (number - limit, AT_ONCE);
            }
        });
        self.write(
            "INSERT INTO isbm_notices (session, number, expired, message, header) VALUES ($1, $2, $3, $4, $5)",
            values![session, number, event == Event::Expired, message, header.clone()],
        );
    }

    /// Leaves notices with the open sessions that were given these messages and hear of expirations.
    pub(super) async fn tell_expired(&mut self, positions: &[i64]) -> Stepped<Vec<Id>> {
        let messages = positions.iter().filter_map(|&position| self.message(position));
        let messages: Vec<_> = messages.filter(|message| message.known != Known::No).cloned().collect();
        self.load_sessions(
            messages.iter().flat_map(|message| format::read_receivers(&message.receivers)).collect(),
        )
        .await?;
        let mut told = BTreeSet::new();
        for message in &messages {
            for number in format::read_receivers(&message.receivers) {
                let hears = |session: &SessionRow| session.is_open() && session.is(Trait::HearsExpirations);
                if let Some(session) = self.session(number).filter(hears) {
                    self.add_notice(number, Event::Expired, message.id, &message.header);
                    told.insert(session.id);
                }
            }
        }
        Ok(told.into_iter().collect())
    }

    pub(crate) async fn claim(&mut self, id: Id, now: Millis) -> Stepped<Option<ClaimParts>> {
        let Some(session) = self.find_open(id) else { return Ok(None) };
        let has_notice = session.notices_made > session.notices_done;
        let owed =
            has_notice || (session.is(Trait::PushedTo) && !session.schedule.paused && session.depth > 0);
        let me = self.context.server;
        if let Some(other) = session.caller.filter(|&caller| caller != me) {
            let alive =
                query!("SELECT id FROM isbm_servers WHERE id = $1 AND seen_at > $2", other, now - LEASE);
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
        let number = session.notices_done + 1;
        let Some(mut row) = self.query(query!(select, session.number, number)).await?.pop() else {
            return Ok(None);
        };
        let (parts, channel) = (SessionParts::read(&mut row)?, ChannelParts::read(&mut row)?);
        let mut notice = || -> Result<_, Failure> {
            let event = if row.take()? { Event::Expired } else { Event::Arrived };
            let (message, Header { topics, request_id, original_id, .. }) =
                (row.take()?, Header::read(&row.take::<Bytes>()?)?);
            Ok(Notice { number: number.cast_unsigned(), event, message, topics, request_id, original_id })
        };
        let notice = has_notice.then(&mut notice).transpose()?;
        Ok(Some(ClaimParts { session: parts, channel, schedule: session.schedule, notice }))
    }

    pub(crate) async fn finish_notice(&mut self, id: Id, number: i64) -> Stepped<()> {
        if let Some(session) = self.find_open(id).filter(|session| session.notices_done + 1 == number) {
            self.change_session(session.number, |session| session.notices_done = number);
            self.write(
                "DELETE FROM isbm_notices WHERE session = $1 AND number = $2",
                values![session.number, number],
            );
        }
        Ok(())
    }
}
