-- Version 1 of the store. postgres/v1.sql has the same tables.
--
-- Times are milliseconds since 1970, flags are 0 or 1, and ids and hashes are 16 bytes. Sessions' numbers and
-- messages' positions come from one counter, and are never used again. sql/format.rs has the blobs' formats.

PRAGMA application_id = 0x4953424D; -- "ISBM"

CREATE TABLE isbm_store (
    version INTEGER NOT NULL,
    current_key TEXT NOT NULL,    -- the master key for the secret and for new messages
    next_key TEXT,                -- set while a rotation is unfinished
    wrapped_secret BLOB NOT NULL, -- from which the keys for tokens and sessions' records are derived
    last_number INTEGER NOT NULL DEFAULT 0
) STRICT;

CREATE TABLE isbm_servers (
    id BLOB PRIMARY KEY,
    seen_at INTEGER NOT NULL,
    ready_for TEXT -- the next key, once this server has it
) STRICT, WITHOUT ROWID;

CREATE TABLE isbm_totals (
    shard INTEGER PRIMARY KEY,
    channels INTEGER NOT NULL,
    sessions INTEGER NOT NULL
) STRICT;

-- What is large and seldom changes is kept apart from the counters that steps rewrite.
CREATE TABLE isbm_channel_records (
    id BLOB PRIMARY KEY,
    uri_hash BLOB NOT NULL UNIQUE,
    record BLOB NOT NULL
) STRICT;

CREATE TABLE isbm_channels (
    id BLOB PRIMARY KEY,
    keeps_latest INTEGER NOT NULL,
    retains INTEGER NOT NULL,
    revision INTEGER,                          -- null once it is deleted
    roster_version INTEGER NOT NULL DEFAULT 0, -- receivers ever opened
    receivers INTEGER NOT NULL DEFAULT 0,      -- open now
    sessions INTEGER NOT NULL DEFAULT 0,       -- open now
    retained INTEGER NOT NULL DEFAULT 0,       -- its rows in isbm_retained
    topics INTEGER NOT NULL DEFAULT 0,         -- its rows in isbm_latest
    sweep_at INTEGER
) STRICT, WITHOUT ROWID;
CREATE INDEX isbm_channels_to_sweep ON isbm_channels (sweep_at) WHERE sweep_at IS NOT NULL;

CREATE TABLE isbm_session_records (
    number INTEGER PRIMARY KEY,
    record BLOB NOT NULL
) STRICT;

CREATE TABLE isbm_sessions (
    number INTEGER PRIMARY KEY,
    id BLOB NOT NULL UNIQUE,
    channel BLOB NOT NULL,
    roster_number INTEGER,
    -- 1 hears of arrivals, 2 hears of expirations, 4 is pushed to, 8 expires its posts on closing,
    -- 16 takes responses, 32 reads by cursor
    traits INTEGER NOT NULL,
    paused INTEGER NOT NULL,
    ends_at INTEGER,
    last_active INTEGER NOT NULL,
    closed_at INTEGER,                       -- the row stays until all that it left is swept
    depth INTEGER NOT NULL DEFAULT 0,
    passed INTEGER NOT NULL DEFAULT 0,       -- rows of isbm_queues up to here are no longer in its queue
    newest INTEGER NOT NULL DEFAULT 0,       -- the last message that it was given
    pinned INTEGER,                          -- the message that it has read and not removed
    notices_made INTEGER NOT NULL DEFAULT 0,
    notices_done INTEGER NOT NULL DEFAULT 0, -- accepted or dropped
    keys_made INTEGER NOT NULL DEFAULT 0,
    remembered INTEGER NOT NULL DEFAULT 0,   -- its posts with known = 2
    swept_to INTEGER NOT NULL DEFAULT 0,     -- the last of its posts that was visited since it closed
    sweep_at INTEGER,
    caller BLOB                              -- the server that is calling its listeners
) STRICT;
CREATE INDEX isbm_sessions_by_channel ON isbm_sessions (channel, roster_number);
CREATE INDEX isbm_sessions_that_listen ON isbm_sessions (number) WHERE traits & 7 <> 0;
CREATE INDEX isbm_sessions_to_end ON isbm_sessions (ends_at) WHERE ends_at IS NOT NULL;
CREATE INDEX isbm_sessions_to_sweep ON isbm_sessions (sweep_at) WHERE sweep_at IS NOT NULL;

-- A post adds at the end of every table and index here, since a message's id starts with its time.
CREATE TABLE isbm_messages (
    position INTEGER PRIMARY KEY,
    poster INTEGER,
    posted_at INTEGER NOT NULL,
    expires_at INTEGER,
    buried INTEGER NOT NULL,    -- dead, and taken from all but the queues that had pinned it
    queues INTEGER NOT NULL,    -- its rows in isbm_queues
    latest_of INTEGER NOT NULL, -- its rows in isbm_latest
    retained INTEGER NOT NULL,
    known INTEGER NOT NULL,     -- to its poster: 0 no, 1 yes and queued, 2 yes and in no queue
    id BLOB NOT NULL,
    channel BLOB NOT NULL,
    receivers BLOB NOT NULL,
    header BLOB NOT NULL
) STRICT;
CREATE INDEX isbm_messages_by_id ON isbm_messages (id);
CREATE INDEX isbm_messages_by_poster ON isbm_messages (poster);
CREATE INDEX isbm_messages_remembered ON isbm_messages (poster) WHERE known = 2;
CREATE INDEX isbm_messages_to_bury ON isbm_messages (expires_at) WHERE expires_at IS NOT NULL AND buried = 0;

CREATE TABLE isbm_bodies (
    position INTEGER PRIMARY KEY,
    checksum INTEGER NOT NULL, -- CRC-32 of the message's id, its header and this content
    key_id TEXT,               -- null where the content is in the clear
    wrapped_key BLOB,
    content BLOB NOT NULL
) STRICT;

CREATE TABLE isbm_queues (
    session INTEGER NOT NULL,
    position INTEGER NOT NULL,
    request BLOB, -- for a response, the hash of its request's id
    PRIMARY KEY (session, position)
) STRICT, WITHOUT ROWID;
CREATE INDEX isbm_queues_by_request ON isbm_queues (session, request, position) WHERE request IS NOT NULL;

CREATE TABLE isbm_latest (
    topic BLOB PRIMARY KEY, -- the hash of the channel's id and the topic
    channel BLOB NOT NULL,
    position INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX isbm_latest_by_channel ON isbm_latest (channel);

CREATE TABLE isbm_retained (
    channel BLOB NOT NULL,
    position INTEGER NOT NULL,
    PRIMARY KEY (channel, position)
) STRICT, WITHOUT ROWID;

CREATE TABLE isbm_notices (
    session INTEGER NOT NULL,
    number INTEGER NOT NULL,
    expired INTEGER NOT NULL, -- or else it arrived
    message BLOB NOT NULL,
    header BLOB NOT NULL,
    PRIMARY KEY (session, number)
) STRICT, WITHOUT ROWID;

-- Idempotency keys.
CREATE TABLE isbm_post_keys (
    session INTEGER NOT NULL,
    number INTEGER NOT NULL,
    until INTEGER NOT NULL,
    hash BLOB NOT NULL UNIQUE,
    digest BLOB NOT NULL,
    message BLOB NOT NULL,
    PRIMARY KEY (session, number)
) STRICT, WITHOUT ROWID;

-- Of WS-Security password digests.
CREATE TABLE isbm_nonces (
    nonce BLOB PRIMARY KEY,
    until INTEGER NOT NULL
) STRICT, WITHOUT ROWID;
CREATE INDEX isbm_nonces_by_age ON isbm_nonces (until);
