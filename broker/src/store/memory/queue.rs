//! One session's queue in the memory store: positions in the channel's log, with their leases.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Bound,
    sync::Arc,
};

use crate::{
    Millis,
    store::{
        Position,
        rules::{QueueEntry, ReadMark, Removal},
    },
};

/// Most entries are nothing but a number in `positions`. The other maps hold what the few others need.
#[derive(Default)]
pub(super) struct Queue {
    positions: BTreeSet<Position>,
    pub mark: ReadMark,
    /// The responses, by their request's id.
    by_request: BTreeSet<(Arc<str>, Position)>,
    read_responses: BTreeSet<Position>,
    /// For the entries that were put back: the message of each entry, and the entry of each message.
    put_back_messages: BTreeMap<Position, Position>,
    put_back_entries: BTreeMap<Position, Position>,
    /// No entry after this one has ever been leased, and every entry up to it has.
    leased_through: Position,
    /// For each entry that has been leased, how often, and when its last lease ends.
    leases: BTreeMap<Position, (u32, Millis)>,
    running_leases: BTreeSet<(Millis, Position)>,
    ended_leases: BTreeSet<Position>,
}

impl Queue {
    pub fn len(&self) -> usize {
        self.positions.len()
    }

    /// How many entries have ever been leased.
    pub fn leases(&self) -> usize {
        self.leases.len()
    }

    pub fn push(&mut self, position: Position, message: Position, request_id: Option<&Arc<str>>) {
        self.positions.insert(position);
        if position != message {
            self.put_back_messages.insert(position, message);
            self.put_back_entries.insert(message, position);
        }
        if let Some(request_id) = request_id {
            self.by_request.insert((request_id.clone(), position));
        }
    }

    /// Says whether the entry was there.
    pub fn remove(&mut self, position: Position, request_id: Option<&Arc<str>>, removal: Removal) -> bool {
        if !self.positions.remove(&position) {
            return false;
        }
        self.mark.entry_left(position, removal);
        if let Some(request_id) = request_id {
            self.by_request.remove(&(request_id.clone(), position));
            self.read_responses.remove(&position);
        }
        if let Some(message) = self.put_back_messages.remove(&position) {
            self.put_back_entries.remove(&message);
        }
        self.forget_lease(position);
        true
    }

    /// Empties the queue at once, and gives its messages' positions for the caller to release at leisure.
    pub fn drain(&mut self) -> impl Iterator<Item = Position> + Send + use<> {
        let mut mark = self.mark;
        if !self.positions.is_empty() {
            mark.queue_emptied();
        }
        let Self { positions, put_back_messages, .. } =
            std::mem::replace(self, Self { mark, ..Self::default() });
        positions
            .into_iter()
            .map(move |position| put_back_messages.get(&position).copied().unwrap_or(position))
    }

    fn entry(&self, position: Position) -> QueueEntry {
        QueueEntry {
            position,
            message: self.put_back_messages.get(&position).copied().unwrap_or(position),
            was_read: self.read_responses.contains(&position),
            deliveries: self.leases.get(&position).map_or(0, |(deliveries, _)| *deliveries),
        }
    }

    /// The entry of the message at this position of the log.
    pub fn entry_of(&self, message: Position) -> Option<QueueEntry> {
        let position = self.put_back_entries.get(&message).copied().unwrap_or(message);
        self.positions.contains(&position).then(|| self.entry(position))
    }

    pub fn oldest(&self) -> Option<QueueEntry> {
        self.positions.first().map(|&position| self.entry(position))
    }

    /// The entry that is the head, unless it has expired.
    pub fn front(&self, request_id: Option<&str>) -> Option<QueueEntry> {
        let Some(request_id) = request_id else {
            return self.mark.position.map(|marked| self.entry(marked)).or_else(|| self.oldest());
        };
        let (found, position) = self.by_request.range((Arc::from(request_id), 0)..).next()?;
        (**found == *request_id).then(|| self.entry(*position))
    }

    pub fn mark_read(&mut self, position: Position, by_request: bool) {
        self.mark.set(position, by_request);
        if by_request {
            self.read_responses.insert(position);
        }
    }

    /// The first entry after `after` that is not leased, as of the last call of `end_leases`.
    pub fn next_free(&self, after: Position) -> Option<QueueEntry> {
        let from = |position| (Bound::Excluded(position), Bound::Unbounded);
        let never_leased = || self.positions.range(from(after.max(self.leased_through))).next();
        self.ended_leases
            .range(from(after))
            .next()
            .or_else(never_leased)
            .map(|&position| self.entry(position))
    }

    /// Sets an entry's lease, in place of any that it has.
    pub fn lease(&mut self, position: Position, deliveries: u32, until: Millis) {
        self.forget_lease(position);
        self.leases.insert(position, (deliveries, until));
        self.running_leases.insert((until, position));
        self.leased_through = self.leased_through.max(position);
    }

    fn forget_lease(&mut self, position: Position) {
        if let Some((_, until)) = self.leases.remove(&position) {
            self.running_leases.remove(&(until, position));
            self.ended_leases.remove(&position);
        }
    }

    /// Frees up to `limit` entries whose lease has ended, and says whether that was all of them.
    pub fn end_leases(&mut self, service_time: Millis, limit: usize) -> bool {
        for _ in 0..limit {
            if self.next_lease_end().is_none_or(|end| end > service_time) {
                return true;
            }
            self.ended_leases.extend(self.running_leases.pop_first().map(|(_, position)| position));
        }
        false
    }

    pub fn next_lease_end(&self) -> Option<Millis> {
        self.running_leases.first().map(|(until, _)| *until)
    }

    pub fn count_leased(&self, service_time: Millis) -> usize {
        self.running_leases.len() - self.running_leases.range(..=(service_time, Position::MAX)).count()
    }
}
