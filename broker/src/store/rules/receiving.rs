//! Filling a batch, and leases.
//!
//! A *lease* hides an entry from other `receive` calls until a set time. Leases are taken from the front of the
//! queue, so a store remembers the last position that was ever leased. Every entry after it is free. Of the
//! entries up to it, only those whose lease has ended are free, and the store keeps those in a list of their own.
//! A batch is filled from that list and then from the rest, so it never walks over the entries that are leased.

use super::QueueEntry;
use crate::{
    Id, Reservation,
    byte_pool::may_load,
    store::{Lease, Receive},
};

/// A batch ends before its payloads, topics and other texts pass this many bytes, but holds at least one message.
pub(crate) const BATCH_BYTES: u64 = 8 << 20;

/// How many entries one step drops or sets aside before it lets other callers in.
const DISCARDS_PER_STEP: usize = 256;

/// What to do with the next free entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Choice {
    Give,
    DropExpired,
    /// It has been leased too often.
    SetAside,
    /// It does not fit. The batch is complete.
    Leave,
}

/// A batch that is being filled.
pub(crate) struct BatchBuilder<'a> {
    channel: Id,
    reservation: Option<&'a Reservation>,
    /// The size of the first message, if the reservation did not cover it.
    pub not_covered: Option<u64>,
    lease: Option<Lease>,
    room: usize,
    given: usize,
    bytes: u64,
    discarded: usize,
}

impl<'a> BatchBuilder<'a> {
    pub fn new(channel: Id, receive: &'a Receive) -> Self {
        Self {
            channel,
            reservation: receive.reservation.as_ref(),
            not_covered: None,
            lease: receive.lease,
            room: receive.max,
            given: 0,
            bytes: 0,
            discarded: 0,
        }
    }

    /// How many more entries are worth looking at. It grows while entries are being discarded.
    pub fn wanted(&self) -> usize {
        if self.room == 0 || self.is_cut_short() { 0 } else { self.room + self.discarded }
    }

    /// Whether the step ends for having discarded many entries, though more messages may be waiting.
    pub fn is_cut_short(&self) -> bool {
        self.discarded >= DISCARDS_PER_STEP
    }

    /// `is_deliverable` is what [`ReadMark::keeps`](super::ReadMark::keeps) says of the entry.
    pub fn choose(&mut self, entry: &QueueEntry, is_deliverable: bool, bytes: u64) -> Choice {
        if self.wanted() == 0 {
            return Choice::Leave;
        }
        let limit = self.lease.and_then(|lease| lease.max_deliveries);
        if !is_deliverable || limit.is_some_and(|limit| entry.deliveries >= limit) {
            self.discarded += 1;
            return if is_deliverable { Choice::SetAside } else { Choice::DropExpired };
        }
        if (self.given > 0 && self.bytes + bytes > BATCH_BYTES)
            || !may_load(self.reservation, self.channel, self.bytes + bytes)
        {
            self.not_covered = (self.given == 0).then_some(bytes);
            self.room = 0;
            return Choice::Leave;
        }
        (self.room, self.given, self.bytes) = (self.room - 1, self.given + 1, self.bytes + bytes);
        Choice::Give
    }
}

/// The reason that is kept with a message for [`Choice::SetAside`].
pub(crate) fn too_many_deliveries(entry: &QueueEntry) -> String {
    format!("It was leased {} time(s) and never acknowledged.", entry.deliveries)
}

/// A worker shows that a lease is its own by the count of deliveries that it was given. Had another worker leased
/// the message since, the count would be higher.
pub(crate) fn may_extend(entry: &QueueEntry, deliveries: u32) -> bool {
    deliveries > 0 && entry.deliveries == deliveries
}
