//! Adding, finding and removing the entries of a queue. The other steps are built from these.

use std::collections::BTreeSet;

use bytes::Bytes;

use crate::{
    Id, Millis, Reservation,
    byte_pool::may_load,
    id::FastMap,
    store::{
        Position, StoreError,
        durable::sql::{
            ChannelBatch, Query, StepResult, batch::to_i64, encoding::EncodedMessage, query, rows::*, values,
            writes::*,
        },
        rules::{QueueEntry, Removal, ResponseReads, SessionFlag},
    },
};

impl ChannelBatch<'_> {
    /// Runs a query of `select_entries!`, caches the messages, and gives the entries in the queue's order.
    pub(super) async fn load_entries(&mut self, query: Query) -> StepResult<Vec<QueueEntry>> {
        let mut entries = Vec::new();
        for mut row in self.query(query).await? {
            entries.extend(self.cache_entry(&mut row)?);
        }
        entries.sort_unstable_by_key(|entry| entry.position);
        Ok(entries)
    }

    /// The oldest entries of a queue, or of one request's responses in it.
    pub(super) async fn oldest_entries(
        &mut self,
        session: SessionRow,
        request: Option<[u8; 16]>,
        limit: i64,
    ) -> StepResult<Vec<QueueEntry>> {
        let SessionRow { number, removed_through, depth, .. } = session;
        let query = match request {
            _ if depth == 0 => return Ok(Vec::new()),
            None => {
                let select =
                    select_entries!("WHERE session = $1 AND position > $2 ORDER BY position LIMIT $3");
                query!(select, number, removed_through, limit)
            }
            Some(request) => {
                let select = select_entries!(
                    "WHERE session = $1 AND position > $2 AND request = $4 ORDER BY position LIMIT $3"
                );
                query!(select, number, removed_through, limit, request)
            }
        };
        self.load_entries(query).await
    }

    /// The entries of those of these messages that are in the session's queue.
    pub(super) async fn find_entries(
        &mut self,
        session: SessionRow,
        mut ids: BTreeSet<Id>,
    ) -> StepResult<FastMap<Id, QueueEntry>> {
        let mut entries = FastMap::default();
        if session.depth == 0 || ids.is_empty() {
            return Ok(entries);
        }
        // A consumer usually names the first messages of its queue, and reading those in order is the quickest.
        if ids.len() > 1 {
            let oldest = self.oldest_entries(session, None, to_i64(ids.len())).await?;
            if let Some(first) = oldest.first() {
                self.note_removed_through(session.number, first.position - 1);
            }
            let with_id = |entry: QueueEntry| Some((self.message(entry.message)?.id, entry));
            entries.extend(oldest.into_iter().filter_map(with_id).filter(|(id, _)| ids.remove(id)));
        }
        let mut messages: BTreeSet<_> = self.find_messages(ids).await?.into_values().collect();
        // An entry has its message's position, unless it was put back.
        for put_back in [false, true] {
            let wanted = messages.iter().copied();
            let select = match put_back {
                false => {
                    query!([concat!("SELECT ", entry_columns!(), " FROM isbm_queues q WHERE q.session = $2 AND q.position"), in wanted], session.number)
                }
                true => {
                    query!([concat!("SELECT ", entry_columns!(), " FROM isbm_queues q WHERE q.session = $2 AND q.message"), in wanted], session.number)
                }
            };
            for mut row in self.query(select).await? {
                let entry = read_entry(&mut row)?.filter(|entry| entry.position > session.removed_through);
                if let Some((entry, message)) =
                    entry.and_then(|entry| Some((entry, self.message(entry.message)?)))
                {
                    messages.remove(&entry.message);
                    entries.insert(message.id, entry);
                }
            }
        }
        Ok(entries)
    }

    /// Whether the session can still be given this entry's message. Otherwise it has expired, and is to be dropped.
    pub(super) fn is_deliverable(&self, session: &SessionRow, entry: &QueueEntry, now: Millis) -> bool {
        let can_expire = !session.has(SessionFlag::Journal);
        self.message(entry.message)
            .is_some_and(|message| session.mark.keeps(entry, can_expire && self.is_expired(message, now)))
    }

    /// Puts an earlier message at the end of a queue, under a new position. The caller counts it as held.
    pub(super) fn put_last(
        &mut self,
        session: SessionNumber,
        message: Position,
        request: Option<[u8; 16]>,
    ) -> StepResult<QueueEntry> {
        let position = self.draw_number()?;
        self.write(&INSERT_PUT_BACK_ENTRY, values![session, position, request, message]);
        self.change_session(session, |session| {
            (session.depth, session.newest) = (session.depth + 1, position)
        });
        Ok(QueueEntry { position, message, was_read: false, deliveries: 0 })
    }

    /// Takes entries from a queue, and frees each message that nothing else refers to.
    pub(super) async fn dequeue(
        &mut self,
        session: SessionNumber,
        entries: &[QueueEntry],
        removal: Removal,
    ) -> StepResult<()> {
        for entry in entries {
            self.delete_entry(session, entry.position, removal);
        }
        self.release(&entries.iter().map(|entry| entry.message).collect::<Vec<_>>()).await
    }

    /// Takes an entry from a queue. The session still holds the message.
    pub(super) fn delete_entry(&mut self, session: SessionNumber, position: Position, removal: Removal) {
        self.delete_position(&DELETE_ENTRIES, &[session.into()], position);
        self.record_entry_removed(session, position, removal);
    }

    /// Updates the session's row for an entry that has left its queue.
    pub(super) fn record_entry_removed(
        &mut self,
        session: SessionNumber,
        position: Position,
        removal: Removal,
    ) {
        self.change_session(session, |session| {
            session.depth -= 1;
            // The marked entry is the oldest, unless responses are read by request, so nothing is left up to here.
            // Recording that also cancels a mark that is only in memory.
            if session.mark.position == Some(position) && session.mark.responses == ResponseReads::NoneYet {
                session.removed_through = session.removed_through.max(position);
            }
            session.mark.entry_left(position, removal);
            if session.depth == 0 {
                (session.removed_through, session.next_lease_end) = (session.newest, None);
            }
            // A crash may undo this, so the next Read must be synced. `read_marks` says why.
            session.marks_unsynced &= removal != Removal::Expired;
        });
        if removal != Removal::Expired {
            self.require_sync();
        }
    }

    /// Records that the queue has no entry up to this position.
    pub(super) fn note_removed_through(&mut self, session: SessionNumber, position: Position) {
        if self.session(session).is_some_and(|session| session.removed_through < position) {
            self.change_session(session, |session| session.removed_through = position);
        }
    }

    /// For each of these cached messages, one session no longer holds it.
    pub(super) async fn release(&mut self, messages: &[Position]) -> StepResult<()> {
        let rows = messages.iter().filter_map(|&position| self.message(position));
        let to_remember = rows.filter(|message| message.id_retention == IdRetention::WhileQueued);
        self.load_sessions(to_remember.filter_map(|message| message.poster).collect()).await?;
        for &position in messages {
            self.change_message(position, |message| message.queues -= 1);
            self.remember_if_unqueued(position);
        }
        Ok(())
    }

    /// Once no session holds a message, its id counts toward its poster's `remembered_ids`. The poster must be cached.
    pub(super) fn remember_if_unqueued(&mut self, position: Position) {
        let Some(&MessageRow {
            poster: Some(poster), id_retention: IdRetention::WhileQueued, queues: 0, ..
        }) = self.message(position)
        else {
            return;
        };
        self.change_message(position, |message| message.id_retention = IdRetention::Remembered);
        let limit = to_i64(self.context.limits.remembered_ids);
        self.change_session(poster, |session| {
            session.remembered += 1;
            if session.remembered > limit {
                session.sweep_at = AT_ONCE;
            }
        });
    }

    /// The bodies of these messages, by position.
    pub(super) async fn load_bodies(
        &mut self,
        positions: Vec<Position>,
    ) -> StepResult<FastMap<Position, BodyRow>> {
        let select = query!(["SELECT position, checksum, key_id, wrapped_key, content FROM isbm_bodies WHERE position", in positions]);
        let mut bodies = FastMap::default();
        for mut row in self.query(select).await? {
            let position: Position = row.take()?;
            bodies.extend(BodyRow::read(&mut row)?.map(|body| (position, body)));
        }
        Ok(bodies)
    }

    /// The message's header, even if it is too large to have come with its row.
    pub(super) async fn header_of(&mut self, message: &MessageRow) -> StepResult<Bytes> {
        if !message.header.is_empty() {
            return Ok(message.header.clone());
        }
        let row = self
            .query(query!("SELECT header FROM isbm_messages WHERE position = $1", message.position))
            .await?
            .pop();
        Ok(row.map(|mut row| row.take()).transpose()?.unwrap_or_default())
    }

    /// A cached message with its body, if the reservation covers it.
    pub(super) async fn with_body(
        &mut self,
        position: Position,
        reservation: Option<Reservation>,
    ) -> StepResult<Option<EncodedMessage>> {
        let Some(mut row) = self.message(position).cloned() else { return Ok(None) };
        row.header = self.header_of(&row).await?;
        let mut body = self.prefetched_bodies.remove(&position);
        if body.is_none() {
            let select = concat!(
                "SELECT ",
                small_body_columns!(),
                ", CAST(length(b.content) AS bigint) FROM isbm_bodies b WHERE b.position = $1"
            );
            if let Some(mut found) = self.query(query!(select, position)).await?.pop() {
                body = BodyRow::read(&mut found)?;
                let bytes = found.take::<u64>()? + row.header.len() as u64;
                if !may_load(reservation.as_ref(), row.channel, bytes) {
                    return Err(StoreError::NotCovered { bytes }.into());
                }
            }
        }
        if body.is_none() {
            body = self.load_bodies(vec![position]).await?.remove(&position);
        }
        Ok(Some(EncodedMessage { row, body }))
    }
}
