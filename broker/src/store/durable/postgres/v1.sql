-- Version 1 of the store. sqlite/v1.sql has the same tables, and says what each column means.
--
-- Rows that are rewritten have room on their page, so that an update touches no index. Tables whose rows come
-- and go are vacuumed early and briskly, and never truncated, which would lock them. Payloads are not compressed,
-- since that would be done under the channel's lock.

-- With a cache, one connection could draw a lower number after another had drawn a higher.
CREATE SEQUENCE isbm_numbers INCREMENT 1024 CACHE 1;

CREATE TABLE isbm_store (
    version bigint NOT NULL,
    current_key text NOT NULL,
    next_key text,
    wrapped_secret bytea NOT NULL
);

CREATE TABLE isbm_servers (
    id bytea PRIMARY KEY,
    seen_at bigint NOT NULL,
    ready_for text
) WITH (fillfactor = 50, autovacuum_vacuum_scale_factor = 0.05, vacuum_truncate = false);

CREATE TABLE isbm_totals (
    shard bigint PRIMARY KEY,
    channels bigint NOT NULL,
    sessions bigint NOT NULL
) WITH (fillfactor = 50, autovacuum_vacuum_scale_factor = 0.05, vacuum_truncate = false);

CREATE TABLE isbm_channel_records (
    id bytea PRIMARY KEY,
    uri_hash bytea NOT NULL UNIQUE,
    record bytea NOT NULL
);

CREATE TABLE isbm_channels (
    id bytea PRIMARY KEY,
    keeps_latest bigint NOT NULL,
    retains bigint NOT NULL,
    revision bigint,
    roster_version bigint NOT NULL DEFAULT 0,
    receivers bigint NOT NULL DEFAULT 0,
    sessions bigint NOT NULL DEFAULT 0,
    retained bigint NOT NULL DEFAULT 0,
    topics bigint NOT NULL DEFAULT 0,
    sweep_at bigint
) WITH (fillfactor = 50, autovacuum_vacuum_scale_factor = 0.05, vacuum_truncate = false);
CREATE INDEX isbm_channels_to_sweep ON isbm_channels (sweep_at) WHERE sweep_at IS NOT NULL;

CREATE TABLE isbm_session_records (
    number bigint PRIMARY KEY,
    record bytea NOT NULL
);

CREATE TABLE isbm_sessions (
    number bigint PRIMARY KEY,
    id bytea NOT NULL UNIQUE,
    channel bytea NOT NULL,
    roster_number bigint,
    traits bigint NOT NULL,
    paused bigint NOT NULL,
    ends_at bigint,
    last_active bigint NOT NULL,
    closed_at bigint,
    depth bigint NOT NULL DEFAULT 0,
    passed bigint NOT NULL DEFAULT 0,
    newest bigint NOT NULL DEFAULT 0,
    pinned bigint,
    notices_made bigint NOT NULL DEFAULT 0,
    notices_done bigint NOT NULL DEFAULT 0,
    keys_made bigint NOT NULL DEFAULT 0,
    remembered bigint NOT NULL DEFAULT 0,
    swept_to bigint NOT NULL DEFAULT 0,
    sweep_at bigint,
    caller bytea
) WITH (fillfactor = 50, autovacuum_vacuum_scale_factor = 0.05, vacuum_truncate = false);
CREATE INDEX isbm_sessions_by_channel ON isbm_sessions (channel, roster_number);
CREATE INDEX isbm_sessions_that_listen ON isbm_sessions (number) WHERE traits & 7 <> 0;
CREATE INDEX isbm_sessions_to_end ON isbm_sessions (ends_at) WHERE ends_at IS NOT NULL;
CREATE INDEX isbm_sessions_to_sweep ON isbm_sessions (sweep_at) WHERE sweep_at IS NOT NULL;

CREATE TABLE isbm_messages (
    position bigint PRIMARY KEY,
    poster bigint,
    posted_at bigint NOT NULL,
    expires_at bigint,
    buried bigint NOT NULL,
    queues bigint NOT NULL,
    latest_of bigint NOT NULL,
    retained bigint NOT NULL,
    known bigint NOT NULL,
    id bytea NOT NULL,
    channel bytea NOT NULL,
    receivers bytea NOT NULL,
    header bytea NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0.05, autovacuum_vacuum_cost_delay = 1, vacuum_truncate = false);
CREATE INDEX isbm_messages_by_id ON isbm_messages (id);
CREATE INDEX isbm_messages_by_poster ON isbm_messages (poster, position);
CREATE INDEX isbm_messages_remembered ON isbm_messages (poster, position) WHERE known = 2;
CREATE INDEX isbm_messages_to_bury ON isbm_messages (expires_at) WHERE expires_at IS NOT NULL AND buried = 0;

CREATE TABLE isbm_bodies (
    position bigint PRIMARY KEY,
    checksum bigint NOT NULL,
    key_id text,
    wrapped_key bytea,
    content bytea NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0.05, autovacuum_vacuum_cost_delay = 1, vacuum_truncate = false);
ALTER TABLE isbm_bodies ALTER content SET STORAGE EXTERNAL;

CREATE TABLE isbm_queues (
    session bigint NOT NULL,
    position bigint NOT NULL,
    request bytea,
    PRIMARY KEY (session, position)
) WITH (autovacuum_vacuum_scale_factor = 0.05, autovacuum_vacuum_cost_delay = 1, vacuum_truncate = false);
CREATE INDEX isbm_queues_by_request ON isbm_queues (session, request, position) WHERE request IS NOT NULL;

CREATE TABLE isbm_latest (
    topic bytea PRIMARY KEY,
    channel bytea NOT NULL,
    position bigint NOT NULL
) WITH (fillfactor = 50, autovacuum_vacuum_scale_factor = 0.05, vacuum_truncate = false);
CREATE INDEX isbm_latest_by_channel ON isbm_latest (channel);

CREATE TABLE isbm_retained (
    channel bytea NOT NULL,
    position bigint NOT NULL,
    PRIMARY KEY (channel, position)
) WITH (autovacuum_vacuum_scale_factor = 0.05, autovacuum_vacuum_cost_delay = 1, vacuum_truncate = false);

CREATE TABLE isbm_notices (
    session bigint NOT NULL,
    number bigint NOT NULL,
    expired bigint NOT NULL,
    message bytea NOT NULL,
    header bytea NOT NULL,
    PRIMARY KEY (session, number)
) WITH (autovacuum_vacuum_scale_factor = 0.05, autovacuum_vacuum_cost_delay = 1, vacuum_truncate = false);

CREATE TABLE isbm_post_keys (
    session bigint NOT NULL,
    number bigint NOT NULL,
    until bigint NOT NULL,
    hash bytea NOT NULL UNIQUE,
    digest bytea NOT NULL,
    message bytea NOT NULL,
    PRIMARY KEY (session, number)
) WITH (autovacuum_vacuum_scale_factor = 0.05, autovacuum_vacuum_cost_delay = 1, vacuum_truncate = false);

CREATE TABLE isbm_nonces (
    nonce bytea PRIMARY KEY,
    until bigint NOT NULL
) WITH (autovacuum_vacuum_scale_factor = 0.05, autovacuum_vacuum_cost_delay = 1, vacuum_truncate = false);
CREATE INDEX isbm_nonces_by_age ON isbm_nonces (until);
