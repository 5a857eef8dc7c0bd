-- From version 1 to 2. sqlite/v2.sql does the same, and says what each column means.

ALTER TABLE isbm_sessions ADD COLUMN mark_lost bigint NOT NULL DEFAULT 0;
ALTER TABLE isbm_sessions ADD COLUMN response_reads bigint NOT NULL DEFAULT 0;
ALTER TABLE isbm_sessions ADD COLUMN marks_unsynced bigint NOT NULL DEFAULT 0;
ALTER TABLE isbm_sessions ADD COLUMN leased_through bigint NOT NULL DEFAULT 0;
ALTER TABLE isbm_sessions ADD COLUMN next_lease_end bigint;
ALTER TABLE isbm_sessions ADD COLUMN has_ended_leases bigint NOT NULL DEFAULT 0;
ALTER TABLE isbm_sessions ADD COLUMN set_aside bigint NOT NULL DEFAULT 0;
ALTER TABLE isbm_sessions ADD COLUMN dropped bigint NOT NULL DEFAULT 0;

ALTER TABLE isbm_queues ADD COLUMN message bigint;
ALTER TABLE isbm_queues ADD COLUMN was_read bigint;
ALTER TABLE isbm_queues ADD COLUMN deliveries bigint;
ALTER TABLE isbm_queues ADD COLUMN leased_until bigint;

ALTER TABLE isbm_retained ADD COLUMN request bytea;
CREATE INDEX isbm_retained_by_request ON isbm_retained (channel, request, position) WHERE request IS NOT NULL;

CREATE INDEX isbm_queues_put_back ON isbm_queues (session, message) WHERE message IS NOT NULL;
CREATE INDEX isbm_queues_leased ON isbm_queues (session, leased_until, position) WHERE leased_until IS NOT NULL;

CREATE TABLE isbm_set_aside (
    session bigint NOT NULL,
    position bigint NOT NULL,
    set_aside_at bigint NOT NULL,
    reason bytea NOT NULL,
    PRIMARY KEY (session, position)
);

CREATE TABLE isbm_clock (
    id bigint PRIMARY KEY,
    service_time bigint NOT NULL
) WITH (fillfactor = 50, autovacuum_vacuum_scale_factor = 0.05, vacuum_truncate = false);

ALTER TABLE isbm_channel_records ADD COLUMN bytes bigint NOT NULL DEFAULT 0;
ALTER TABLE isbm_session_records ADD COLUMN bytes bigint NOT NULL DEFAULT 0;
ALTER TABLE isbm_totals ADD COLUMN bytes bigint NOT NULL DEFAULT 0;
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
