//! Writing the mark that a Read leaves, usually without a sync.
//!
//! The mark makes the next Remove take the message that was read (see `rules::ReadMark`). That must hold after a
//! power cut too. Syncing each mark would make every message cost two syncs, so SQLite uses a cheaper way.
//!
//! A session's first Read is synced, and sets `marks_unsynced` in its row. While that is set, later marks are
//! written without a sync. Every Remove is synced, so a mark that a crash loses can only have been on the first
//! entry of the queue. At start-up, the server therefore marks the first entry of each session that has the flag. It
//! may so mark a message that nobody had read. The only effect is that this one message is delivered even if it
//! expires first.
//!
//! Three things keep that guess safe and rare:
//!
//! - Dropping an expired entry is not synced either, and changes which entry is first. So it clears the flag, and
//!   the next Read is synced again.
//! - Upkeep clears the flag after a few seconds, and a clean stop clears it at once. SQLite's log reaches the disk
//!   in order, so if the clearing has survived a crash, so has every mark before it.
//! - A mark that could not be worked out again in this way is always synced.
//!
//! On PostgreSQL every mark is synced, since a server cannot tell when the database has lost a commit.

use std::collections::{BTreeSet, VecDeque};

use parking_lot::Mutex;

use crate::{
    Millis,
    store::{
        durable::sql::{ChannelBatch, StepResult, modify, rows::*, values, writes::*},
        rules::{QueueEntry, ResponseReads, SessionFlag},
    },
};

/// How long one synced Read lets a session's later marks go unsynced.
const UNSYNCED_FOR: Millis = 5_000;

/// The sessions whose `marks_unsynced` this server has set, each with the time to clear it, oldest first.
#[derive(Default)]
pub(crate) struct UnsyncedReaders(Mutex<VecDeque<(Millis, SessionNumber)>>);

impl ChannelBatch<'_> {
    /// `by_request` says that the Read asked for the responses to one request.
    pub(super) fn mark_read(
        &mut self,
        number: SessionNumber,
        entry: QueueEntry,
        by_request: bool,
        now: Millis,
    ) -> StepResult<()> {
        let session = self.current(number)?;
        let (before, mut mark) = (session.mark, session.mark);
        mark.set(entry.position, by_request);
        self.force_replicated_write(number);
        if by_request && !entry.was_read {
            self.write(&SET_WAS_READ, values![number, entry.position, true]);
        } else if mark == before {
            return Ok(());
        }
        let can_be_restored = !before.is_lost
            && match by_request {
                true => {
                    session.has(SessionFlag::TakesResponses) && before.responses == ResponseReads::Undisturbed
                }
                false => before.position.is_none(),
            };
        if !(session.marks_unsynced && can_be_restored) {
            self.require_sync();
        }
        let marks_unsynced = !self.is_shared();
        if marks_unsynced && !session.marks_unsynced {
            self.context.unsynced_readers.0.lock().push_back((now.saturating_add(UNSYNCED_FOR), number));
        }
        self.change_session(number, |session| {
            (session.mark, session.marks_unsynced) = (mark, marks_unsynced)
        });
        Ok(())
    }

    /// Clears `marks_unsynced` where it has been set for long enough.
    pub(crate) fn end_unsynced_marks(&mut self, now: Millis) {
        let mut readers = self.context.unsynced_readers.0.lock();
        let due: BTreeSet<_> = std::iter::from_fn(|| readers.pop_front_if(|(until, _)| *until <= now))
            .map(|(_, number)| number)
            .collect();
        for number in due {
            self.write(&SET_MARKS_UNSYNCED, values![number, false]);
        }
    }

    /// Sets every mark that a crash may have lost. In `response_reads`, 1 is [`ResponseReads::Undisturbed`].
    pub(crate) async fn restore_marks(&mut self) -> StepResult<()> {
        let oldest_response_to_each_request = "UPDATE isbm_queues SET was_read = 1 WHERE (session, position) IN \
            (SELECT q.session, min(q.position) FROM isbm_sessions s CROSS JOIN isbm_queues q \
             WHERE s.marks_unsynced = 1 AND s.response_reads = 1 AND q.session = s.number AND q.position > s.passed \
             GROUP BY q.session, q.request)";
        let oldest_entry = "UPDATE isbm_sessions SET marks_unsynced = 0, pinned = coalesce(pinned, \
            (SELECT position FROM isbm_queues WHERE session = number AND position > passed AND mark_lost = 0 \
             ORDER BY position LIMIT 1)) WHERE marks_unsynced = 1";
        self.query_all(vec![modify!(oldest_response_to_each_request), modify!(oldest_entry)]).await?;
        Ok(())
    }
}
