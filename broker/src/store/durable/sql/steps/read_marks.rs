//! Keeping the mark that a Read leaves, usually without a sync.
//!
//! The mark makes the next Remove take the message that was read (see `rules::ReadMark`). That must hold after a
//! power cut too. Syncing each mark would make every message cost two syncs, so SQLite uses a cheaper way.
//!
//! A session's first Read is synced, and sets `marks_unsynced` in its row. While that is set, later marks are
//! not synced. Most are not even written: they stay in memory, and join the session's row whenever that is loaded.
//!
//! Every Remove is synced, so a mark that a crash loses can only have been on the first
//! entry of the queue. At start-up, the server therefore marks the first entry of each session that has the flag. It
//! may so mark a message that nobody had read. That message is then treated as read: it is delivered even if it
//! expires, and `drop-oldest` spares it. For responses, which are read request by request, the server likewise marks the
//! oldest response to each request.
//!
//! Three things keep that guess safe and rare:
//!
//! - Dropping an expired entry is not synced either, and changes which entry is first. So it clears the flag, and
//!   the next Read is synced again.
//! - Upkeep clears the flag after a few seconds, and a clean stop clears it at once. Both write the mark with it.
//!   SQLite's log reaches the disk in order, so if the clearing has survived a crash, so has every mark before it.
//! - A mark that start-up would not make again, such as one that replaces a lost mark, is always synced.
//!
//! On PostgreSQL every mark is synced, since a server cannot tell when the database has lost a commit.

use std::collections::{BTreeSet, VecDeque};

use parking_lot::Mutex;

use crate::{
    Millis,
    id::FastMap,
    store::{
        Position,
        durable::sql::{ChannelBatch, StepResult, modify, rows::*, values, writes::*},
        rules::{QueueEntry, ReadMark, ResponseReads, SessionFlag},
    },
};

/// How long one synced Read lets a session's later marks go unsynced.
const UNSYNCED_FOR: Millis = 5_000;

/// What this server knows of the sessions whose `marks_unsynced` it has set.
#[derive(Default)]
pub(crate) struct UnsyncedReaders(Mutex<Readers>);

#[derive(Default)]
struct Readers {
    /// When to clear each session's flag, soonest first.
    to_clear: VecDeque<(Millis, SessionNumber)>,
    /// The entry that each last read. It was the oldest, so it is in the queue until `removed_through` reaches it.
    unwritten_marks: FastMap<SessionNumber, Position>,
}

impl UnsyncedReaders {
    /// Adds to a session's row the mark that is only in memory, if there is one.
    pub(in super::super) fn add_unwritten_mark(&self, session: &mut SessionRow) {
        if session.marks_unsynced && session.mark == ReadMark::default() {
            let marked = self.0.lock().unwritten_marks.get(&session.number).copied();
            session.mark.position = marked.filter(|&position| position > session.removed_through);
        }
    }

    /// Forgets what `end_unsynced_marks` gave, once that is committed.
    pub fn forget_written_marks(&self, written: &[(SessionNumber, Position)]) {
        let marks = &mut self.0.lock().unwritten_marks;
        for (number, position) in written {
            if marks.get(number) == Some(position) {
                marks.remove(number);
            }
        }
    }
}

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
        // Whether `restore_marks` would make this same mark.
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
        // A head that was prefetched is committed, so no rollback can leave the mark pointing at nothing.
        let is_committed = self.prefetched_heads.get(&number) == Some(&entry);
        if session.marks_unsynced
            && can_be_restored
            && is_committed
            && mark.responses == ResponseReads::NoneYet
        {
            self.context.unsynced_readers.0.lock().unwritten_marks.insert(number, entry.position);
            self.apply_unwritten_mark(number);
            return Ok(());
        }
        // A response that start-up took for read would be removed for all the readers of a Response channel.
        let marks_unsynced = !self.is_shared() && (!by_request || session.has(SessionFlag::TakesResponses));
        if marks_unsynced && !session.marks_unsynced {
            self.context
                .unsynced_readers
                .0
                .lock()
                .to_clear
                .push_back((now.saturating_add(UNSYNCED_FOR), number));
        }
        self.change_session(number, |session| {
            (session.mark, session.marks_unsynced) = (mark, marks_unsynced)
        });
        Ok(())
    }

    /// Clears `marks_unsynced` where it has been set for long enough. Gives the marks that need no longer be in memory.
    pub(crate) async fn end_unsynced_marks(
        &mut self,
        now: Millis,
    ) -> StepResult<Vec<(SessionNumber, Position)>> {
        let (mut due, mut written) = (BTreeSet::new(), Vec::new());
        {
            let Readers { to_clear, unwritten_marks } = &mut *self.context.unsynced_readers.0.lock();
            while let Some((_, number)) = to_clear.pop_front_if(|(until, _)| *until <= now) {
                due.insert(number);
                written.extend(unwritten_marks.get(&number).map(|&position| (number, position)));
            }
        }
        self.load_sessions(due.clone()).await?;
        for number in due {
            self.change_session(number, |session| session.marks_unsynced = false);
        }
        Ok(written)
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
