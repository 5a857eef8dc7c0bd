-- From version 1 to 2: leases, set-aside messages, full queues and retained responses. postgres/v2.sql does the same.
-- A session's `traits` may now have 64, for a journal.

-- The message that it had read has left the queue, other than by a remove.
ALTER TABLE isbm_sessions ADD COLUMN mark_lost INTEGER NOT NULL DEFAULT 0;
-- 0 none read by request, 1 some, 2 some and then one was taken otherwise.
ALTER TABLE isbm_sessions ADD COLUMN response_reads INTEGER NOT NULL DEFAULT 0;
-- A crash may have lost its `pinned`; see sql/steps/read_marks.rs.
ALTER TABLE isbm_sessions ADD COLUMN marks_unsynced INTEGER NOT NULL DEFAULT 0;
-- The last position that was ever leased.
ALTER TABLE isbm_sessions ADD COLUMN leased_through INTEGER NOT NULL DEFAULT 0;
-- No running lease ends before this.
ALTER TABLE isbm_sessions ADD COLUMN next_lease_end INTEGER;
-- Some of its queue may have leased_until = 0.
ALTER TABLE isbm_sessions ADD COLUMN has_ended_leases INTEGER NOT NULL DEFAULT 0;
-- Its rows in isbm_set_aside.
ALTER TABLE isbm_sessions ADD COLUMN set_aside INTEGER NOT NULL DEFAULT 0;
-- Messages that drop-oldest has taken from it.
ALTER TABLE isbm_sessions ADD COLUMN dropped INTEGER NOT NULL DEFAULT 0;

-- For an entry that was put back, the message's position.
ALTER TABLE isbm_queues ADD COLUMN message INTEGER;
-- 1 for a response that a read has given.
ALTER TABLE isbm_queues ADD COLUMN was_read INTEGER;
-- How often it was leased.
ALTER TABLE isbm_queues ADD COLUMN deliveries INTEGER;
-- The end of its lease; 0 once that has been seen to pass.
ALTER TABLE isbm_queues ADD COLUMN leased_until INTEGER;

-- For a response on an RC6 Response channel, the hash of its request's id.
ALTER TABLE isbm_retained ADD COLUMN request BLOB;
CREATE INDEX isbm_retained_by_request ON isbm_retained (channel, request, position) WHERE request IS NOT NULL;

CREATE INDEX isbm_queues_put_back ON isbm_queues (session, message) WHERE message IS NOT NULL;
CREATE INDEX isbm_queues_leased ON isbm_queues (session, leased_until, position) WHERE leased_until IS NOT NULL;

-- Each row counts in its message's `queues`, as a row of isbm_queues does.
CREATE TABLE isbm_set_aside (
    session INTEGER NOT NULL,
    position INTEGER NOT NULL, -- the message's
    set_aside_at INTEGER NOT NULL,
    reason BLOB NOT NULL,      -- encrypted
    PRIMARY KEY (session, position)
) STRICT, WITHOUT ROWID;

-- One row, with the id 1, once a server has run. It has the service time (see clock.rs), in which these columns are
-- given: last_active, sweep_at and next_lease_end of a session, leased_until, and `until` of an idempotency key.
CREATE TABLE isbm_clock (
    id INTEGER PRIMARY KEY,
    service_time INTEGER NOT NULL
) STRICT;

-- What a channel or a session counts toward metadata_bytes, and the sum of that.
ALTER TABLE isbm_channel_records ADD COLUMN bytes INTEGER NOT NULL DEFAULT 0;
ALTER TABLE isbm_session_records ADD COLUMN bytes INTEGER NOT NULL DEFAULT 0;
ALTER TABLE isbm_totals ADD COLUMN bytes INTEGER NOT NULL DEFAULT 0;
UPDATE isbm_channel_records SET bytes = length(record);
UPDATE isbm_session_records SET bytes = length(record);
UPDATE isbm_totals SET bytes = (SELECT coalesce(sum(c.bytes), 0) FROM isbm_channel_records c)
    + (SELECT coalesce(sum(r.bytes), 0) FROM isbm_session_records r JOIN isbm_sessions s ON s.number = r.number
       JOIN isbm_channel_records c ON c.id = s.channel)
    WHERE shard = (SELECT min(shard) FROM isbm_totals);

-- Version 1 kept only the last response that a session had read, so any session with responses may have read some.
UPDATE isbm_queues SET was_read = 1
    WHERE request IS NOT NULL AND (session, position) IN (SELECT number, pinned FROM isbm_sessions);
UPDATE isbm_sessions SET response_reads = 1
    WHERE EXISTS (SELECT 1 FROM isbm_queues WHERE session = number AND request IS NOT NULL);
