//! The `receive` step: acknowledging, rejecting, extending leases, and giving a batch.
//!
//! `rules::receiving` explains leases. Here an entry's `leased_until` is null if it was never leased, the end of its
//! lease while that runs, and 0 once a step has seen it end. An index on that column finds both the leases that are
//! next to end and the entries that are free again.
//!
//! Only a removal is synced. A lease that a crash forgets just means another delivery.

use std::sync::Arc;

use crate::{
    Id, Millis,
    store::{
        Attempt, Position, Precondition, Receive, Received,
        durable::sql::{
            ChannelBatch, Query, StepResult,
            batch::{ROWS_PER_STEP, to_i64},
            encoding::EncodedMessage,
            query,
            rows::*,
            values,
            writes::*,
        },
        rules::{self, BatchBuilder, Choice, QueueEntry, Removal},
    },
    tokens::TokenKeys,
};

/// A payload of up to this size is fetched with its entry. A larger one is fetched once it is known to fit.
const SMALL_BODY_BYTES: i64 = 32 << 10;

/// How many leases one step ends.
const LEASES_PER_STEP: i64 = 2_048;

/// `select_entries!` with each payload's size, and the payload itself if it has at most `$4` bytes.
macro_rules! select_free_entries {
    ($filter:literal) => {
        select_entries!(
            $filter,
            "CAST(length(b.content) AS bigint), b.checksum, b.key_id, b.wrapped_key, \
             CASE WHEN length(b.content) <= $4 THEN b.content END",
            "LEFT JOIN isbm_bodies b ON b.position = m.position"
        )
    };
}

/// An entry that is not leased.
pub(super) struct FreeEntry {
    pub entry: QueueEntry,
    payload_bytes: u64,
    small_body: Option<BodyRow>,
}

impl ChannelBatch<'_> {
    /// `keys` encrypts the reasons of the messages that are set aside.
    pub(crate) async fn receive(
        &mut self,
        expected: Precondition,
        id: Id,
        receive: Receive,
        keys: Arc<TokenKeys>,
    ) -> StepResult<Received<EncodedMessage>> {
        let session = self.checked_session(expected, id)?;
        let mut received = Received::default();
        self.apply_lists(session, &receive, &mut received, &keys, expected.now).await?;
        if receive.max > 0 {
            received.is_cut_short = match self.end_leases(session.number, expected.service_time).await? {
                Attempt::Again => true,
                Attempt::Done(()) => {
                    self.fill_reply(session.number, &receive, &mut received, &keys, expected.now).await?
                }
            };
        }
        received.next_lease_end = self.current(session.number)?.next_lease_end;
        Ok(received)
    }

    /// Deals with `ack`, `reject` and `extend`.
    async fn apply_lists(
        &mut self,
        session: SessionRow,
        receive: &Receive,
        received: &mut Received<EncodedMessage>,
        keys: &TokenKeys,
        now: Millis,
    ) -> StepResult<()> {
        if !receive.ack.is_empty() || !receive.reject.is_empty() {
            self.force_replicated_write(session.number);
        }
        let (rejected, extended) =
            (receive.reject.iter().map(|(id, _)| id), receive.extend.iter().map(|(id, _)| id));
        let named = receive.ack.iter().chain(rejected).chain(extended).copied().collect();
        let mut entries = self.find_entries(session, named).await?;

        let acknowledged: Vec<_>;
        (received.acknowledged, acknowledged) =
            receive.ack.iter().filter_map(|id| entries.remove_entry(id)).unzip();
        self.dequeue(session.number, &acknowledged, Removal::Other).await?;

        entries.retain(|_, entry| self.is_deliverable(&session, entry, now));
        for (id, reason) in &receive.reject {
            if let Some(entry) = entries.remove(id) {
                self.set_aside(session.number, entry, *id, reason, keys, now);
                received.set_aside.push(*id);
            }
        }
        for &(id, deliveries) in &receive.extend {
            match entries.get(&id).filter(|entry| rules::may_extend(entry, deliveries)).zip(receive.lease) {
                Some((entry, lease)) => self.lease(session.number, entry, lease.until),
                None => received.not_extended.push(id),
            }
        }
        Ok(())
    }

    fn lease(&mut self, session: SessionNumber, entry: &QueueEntry, until: Millis) {
        self.write(&SET_LEASE, values![session, entry.position, entry.deliveries, until]);
        self.change_session(session, |session| session.note_lease(entry.position, until));
    }

    /// Frees the entries whose lease has ended by the service time `now`.
    pub(super) async fn end_leases(&mut self, number: SessionNumber, now: Millis) -> StepResult<Attempt<()>> {
        let Some(from) = self.current(number)?.next_lease_end.filter(|&end| end <= now) else {
            return Ok(Attempt::Done(()));
        };
        let ended = "SELECT position FROM isbm_queues WHERE session = $1 AND leased_until >= $2 AND leased_until <= $3 \
            ORDER BY leased_until LIMIT $4";
        let next = "SELECT leased_until FROM isbm_queues WHERE session = $1 AND leased_until > $2 \
            ORDER BY leased_until LIMIT 1";
        let queries = vec![query!(ended, number, from, now, LEASES_PER_STEP), query!(next, number, now)];
        let mut results = self.query_all(queries).await?.into_iter();
        let (ended, mut next) = (results.next().unwrap_or_default(), results.next().unwrap_or_default());
        let (any_ended, more_ended) = (!ended.is_empty(), ended.len() >= LEASES_PER_STEP as usize);
        for mut row in ended {
            self.write(&SET_LEASE_END, values![number, row.take::<Position>()?, 0i64]);
        }
        let next_end =
            if more_ended { Some(from) } else { next.pop().map(|mut row| row.take()).transpose()? };
        self.change_session(number, |session| {
            session.next_lease_end = next_end;
            session.has_ended_leases |= any_ended;
        });
        Ok(if more_ended { Attempt::Again } else { Attempt::Done(()) })
    }

    /// Up to `limit` of the first free entries after the position `after`. It gives none only if there are none.
    pub(super) async fn free_entries(
        &mut self,
        number: SessionNumber,
        after: Position,
        limit: i64,
        with_small_bodies: bool,
    ) -> StepResult<Vec<FreeEntry>> {
        let session = self.current(number)?;
        // No payload has at most -1 bytes, so that size fetches none.
        let (from, body_bytes) =
            (after.max(session.removed_through), if with_small_bodies { SMALL_BODY_BYTES } else { -1 });
        if session.has_ended_leases {
            // It is written as a range so that both engines use the index of leases.
            let select = select_free_entries!(
                "WHERE session = $1 AND (leased_until, position) > (0, $2) AND leased_until <= 0 \
                 ORDER BY leased_until, position LIMIT $3"
            );
            let entries = self.load_free_entries(query!(select, number, from, limit, body_bytes)).await?;
            if !entries.is_empty() {
                return Ok(entries);
            }
            // Only a search from the start proves that no ended lease is left.
            if after == 0 {
                self.change_session(number, |session| session.has_ended_leases = false);
            }
        }
        let from = from.max(session.leased_through);
        if session.depth == 0 || from >= session.newest {
            return Ok(Vec::new());
        }
        let select = select_free_entries!("WHERE session = $1 AND position > $2 ORDER BY position LIMIT $3");
        let entries = self.load_free_entries(query!(select, number, from, limit, body_bytes)).await?;
        if let Some(oldest) = entries.first().filter(|_| from == session.removed_through) {
            self.note_removed_through(number, oldest.entry.position - 1);
        }
        Ok(entries)
    }

    async fn load_free_entries(&mut self, query: Query) -> StepResult<Vec<FreeEntry>> {
        let mut entries = Vec::new();
        for mut row in self.query(query).await? {
            let Some(entry) = self.cache_entry(&mut row)? else { continue };
            let payload_bytes = row.take::<Option<u64>>()?.unwrap_or(0);
            entries.push(FreeEntry { entry, payload_bytes, small_body: BodyRow::read(&mut row)? });
        }
        entries.sort_unstable_by_key(|free| free.entry.position);
        Ok(entries)
    }

    /// Says whether it was cut short.
    async fn fill_reply(
        &mut self,
        number: SessionNumber,
        receive: &Receive,
        received: &mut Received<EncodedMessage>,
        keys: &TokenKeys,
        now: Millis,
    ) -> StepResult<bool> {
        let (mut batch, mut after) = (BatchBuilder::new(self.channel()?.id, receive), 0);
        while batch.wanted() > 0 {
            let page =
                self.free_entries(number, after, to_i64(batch.wanted()).min(ROWS_PER_STEP), true).await?;
            let Some(last) = page.last() else { break };
            after = last.entry.position;
            let (session, mut expired) = (self.current(number)?, Vec::new());
            for FreeEntry { mut entry, payload_bytes, small_body } in page {
                let Some(mut row) = self.message(entry.message).cloned() else { continue };
                if row.header.is_empty() {
                    row.header = self.header_of(&row).await?;
                }
                match batch.choose(
                    &entry,
                    self.is_deliverable(&session, &entry, now),
                    payload_bytes + row.header.len() as u64,
                ) {
                    Choice::Leave => break,
                    Choice::DropExpired => expired.push(entry),
                    Choice::SetAside => {
                        self.set_aside(number, entry, row.id, &rules::too_many_deliveries(&entry), keys, now);
                        received.set_aside.push(row.id);
                    }
                    Choice::Give => {
                        if let Some(lease) = receive.lease {
                            entry.deliveries = entry.deliveries.saturating_add(1);
                            self.lease(number, &entry, lease.until);
                        }
                        row.expires_at = entry.expires_at(row.expires_at);
                        received.messages.push((EncodedMessage { row, body: small_body }, entry.deliveries));
                    }
                }
            }
            self.dequeue(number, &expired, Removal::Expired).await?;
        }

        let large: Vec<_> = received
            .messages
            .iter_mut()
            .map(|(message, _)| message)
            .filter(|message| message.body.is_none())
            .collect();
        let mut bodies = self.load_bodies(large.iter().map(|message| message.row.position).collect()).await?;
        for message in large {
            message.body = bodies.remove(&message.row.position);
        }
        received.not_covered = batch.not_covered;
        Ok(batch.is_cut_short())
    }
}
