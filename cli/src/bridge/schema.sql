-- Version 1 of the bridge's state file. A route and a place are named as the log names them.

-- For each route and role, the newest row is the session in use. Older ones are being drained.
CREATE TABLE session (
    seq INTEGER PRIMARY KEY,
    route TEXT NOT NULL,
    role TEXT NOT NULL,
    bus TEXT NOT NULL,
    kind TEXT NOT NULL,
    id TEXT NOT NULL,
    opened_with TEXT NOT NULL
) STRICT;

-- The messages that are known to have been on a channel, by the id of their first post.
-- A response that was brought back has a row too: its route, its far id and its request's near id.
CREATE TABLE seen (
    seq INTEGER PRIMARY KEY,
    place TEXT NOT NULL,
    origin TEXT NOT NULL,
    topic TEXT NOT NULL,
    UNIQUE (place, origin, topic)
) STRICT;

-- What has become of each message that a route read, or was told has expired.
CREATE TABLE message (
    seq INTEGER PRIMARY KEY,
    route TEXT NOT NULL,
    near_id TEXT NOT NULL,
    origin TEXT,
    -- The far topics as a JSON array, from before the post until its outcome is known.
    posting TEXT,
    far_place TEXT,
    far_session TEXT,
    far_id TEXT,
    -- 1 once it has been expired at the near end, and 2 once at the far end too.
    expired INTEGER NOT NULL DEFAULT 0,
    -- 1 while a request's responses are looked for.
    awaiting INTEGER NOT NULL DEFAULT 0,
    -- The far id of the newest response that was brought back.
    last_response TEXT,
    UNIQUE (route, near_id)
) STRICT;
CREATE INDEX message_by_far_id ON message (far_place, far_id);
CREATE INDEX message_by_origin ON message (route, origin);
CREATE INDEX message_to_expire ON message (route) WHERE expired = 1 AND far_id IS NOT NULL;
