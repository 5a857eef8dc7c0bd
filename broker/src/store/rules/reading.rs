//! The standard's Read and Remove.
//!
//! A Remove names no message: it takes the *head* of the queue, which is the message that a Read would give. If
//! the head changed between a caller's Read and its Remove, the Remove would take a message that nobody has
//! seen. So a Read leaves a [`ReadMark`] on the message:
//!
//! - The marked message stays the head, even if it expires.
//! - If something other than a Remove takes it away, such as an acknowledgement by id or a purge, the mark is
//!   *lost*, and the next Remove does nothing.
//!
//! Responses are read and removed request by request, so one session can have read several at once. Each such
//! entry has its own `was_read`.

use crate::{Id, Millis, store::Position};

/// A message's place in one session's queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct QueueEntry {
    /// The queue is in the order of these.
    pub position: Position,
    /// The message's own position. It is the same, unless the message was set aside and then put back.
    pub message: Position,
    /// Whether it is a response that a Read has given.
    pub was_read: bool,
    /// How often it has been leased.
    pub deliveries: u32,
}

impl QueueEntry {
    /// A message that was put back never expires, or it would often vanish the moment that it was put back.
    pub fn is_put_back(&self) -> bool {
        self.position != self.message
    }

    /// Whether RC6's reading after this message removes it and all before it. The caller saw a message that was put
    /// back at its old place, and so has not seen those that are now ahead of it.
    pub fn can_be_read_past(&self, oldest: &Self) -> bool {
        !self.is_put_back() || self.position == oldest.position
    }

    /// When the message expires for this session.
    pub fn expires_at(&self, of_the_message: Option<Millis>) -> Option<Millis> {
        of_the_message.filter(|_| !self.is_put_back())
    }
}

/// Why an entry leaves a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Removal {
    /// The standard's Remove, or RC6's reading past it.
    Standard,
    Expired,
    /// It was acknowledged by its id, set aside, or dropped from a full queue.
    Other,
}

/// How far a Remove of a response can trust that the oldest response is the one that was read. The SQL stores keep
/// these numbers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum ResponseReads {
    #[default]
    NoneYet = 0,
    /// Only standard Removes have taken responses since the first was read.
    Undisturbed = 1,
    /// Something else has taken one. From now on, a Remove takes only a response that `was_read`.
    Disturbed = 2,
}

/// What a session's Reads have given, as far as its Removes depend on that.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct ReadMark {
    /// The entry that the last Read gave, while it is in the queue.
    pub position: Option<Position>,
    /// That entry has left the queue by something other than a Remove.
    pub is_lost: bool,
    pub responses: ResponseReads,
}

impl ReadMark {
    /// Whether the entry can still be given out. Otherwise the store drops it when it meets it.
    pub fn keeps(&self, entry: &QueueEntry, message_has_expired: bool) -> bool {
        !message_has_expired || entry.is_put_back() || self.position == Some(entry.position)
    }

    /// Whether a standard Read has given this entry.
    pub fn has_read(&self, entry: &QueueEntry) -> bool {
        entry.was_read || self.position == Some(entry.position)
    }

    /// A Read has given this entry. `by_request` says that it asked for the responses to one request.
    pub fn set(&mut self, position: Position, by_request: bool) {
        (self.position, self.is_lost) = (Some(position), false);
        if by_request && self.responses == ResponseReads::NoneYet {
            self.responses = ResponseReads::Undisturbed;
        }
    }

    pub fn entry_left(&mut self, position: Position, removal: Removal) {
        let was_marked = self.position.take_if(|marked| *marked == position).is_some();
        if removal == Removal::Other {
            self.is_lost |= was_marked;
            self.disturb_responses();
        }
    }

    /// The queue was purged while it held something.
    pub fn queue_emptied(&mut self) {
        self.is_lost |= self.position.take().is_some();
        self.disturb_responses();
    }

    fn disturb_responses(&mut self) {
        if self.responses == ResponseReads::Undisturbed {
            self.responses = ResponseReads::Disturbed;
        }
    }

    /// Decides a Remove: whether it takes `head`. A caller that names the message in `only` has seen it.
    pub fn allows_remove(
        &mut self,
        head: Option<(&QueueEntry, Id)>,
        by_request: bool,
        only: Option<Id>,
    ) -> bool {
        let was_lost = std::mem::take(&mut self.is_lost);
        head.is_some_and(|(entry, id)| match only {
            Some(only) => only == id,
            None if by_request => entry.was_read || self.responses != ResponseReads::Disturbed,
            None => !was_lost,
        })
    }
}
