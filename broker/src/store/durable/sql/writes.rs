//! Every [`Write`](super::Write) that the steps make. `sqlite/v1.sql` and `sqlite/v2.sql` say what each column means.

use super::{Action, WriteStatement};

type Names = &'static [&'static str];

const fn insert(table: &'static str, columns: Names) -> WriteStatement {
    upsert(table, columns, "")
}

const fn upsert(table: &'static str, columns: Names, on_conflict: &'static str) -> WriteStatement {
    WriteStatement { table, action: Action::Insert { columns, on_conflict } }
}

const fn update(table: &'static str, key: Names, set: Names) -> WriteStatement {
    WriteStatement { table, action: Action::Update { key, set } }
}

const fn delete(table: &'static str, key: Names) -> WriteStatement {
    WriteStatement { table, action: Action::Delete { key } }
}

const fn delete_run(table: &'static str, key: Names) -> WriteStatement {
    WriteStatement { table, action: Action::DeleteRun { key } }
}

pub(super) static INSERT_STORE: WriteStatement =
    insert("isbm_store", &["version", "current_key", "wrapped_secret"]);
pub(super) static RECORD_HEARTBEAT: WriteStatement =
    upsert("isbm_servers", &["id", "seen_at"], "ON CONFLICT (id) DO UPDATE SET seen_at = excluded.seen_at");
pub(super) static SET_SERVICE_TIME: WriteStatement = upsert(
    "isbm_clock",
    &["id", "service_time"],
    "ON CONFLICT (id) DO UPDATE SET service_time = excluded.service_time \
     WHERE excluded.service_time > isbm_clock.service_time",
);
pub(super) static ADD_TO_TOTALS: WriteStatement = upsert(
    "isbm_totals",
    &["shard", "channels", "sessions", "bytes"],
    "ON CONFLICT (shard) DO UPDATE SET channels = isbm_totals.channels + excluded.channels, \
     sessions = isbm_totals.sessions + excluded.sessions, bytes = isbm_totals.bytes + excluded.bytes",
);

pub(super) static INSERT_CHANNEL: WriteStatement =
    insert("isbm_channels", &["id", "keeps_latest", "retains", "revision"]);
pub(super) static UPDATE_CHANNEL: WriteStatement = update(
    "isbm_channels",
    &["id"],
    &["revision", "roster_version", "receivers", "sessions", "retained", "topics", "sweep_at"],
);
pub(super) static DELETE_CHANNEL: WriteStatement = delete("isbm_channels", &["id"]);
pub(super) static UPDATE_CHANNEL_RECORD: WriteStatement =
    update("isbm_channel_records", &["id"], &["record", "bytes"]);
pub(super) static DELETE_CHANNEL_RECORD: WriteStatement = delete("isbm_channel_records", &["id"]);

pub(super) static INSERT_SESSION: WriteStatement = insert(
    "isbm_sessions",
    &["number", "id", "channel", "roster_number", "traits", "paused", "ends_at", "last_active"],
);
pub(super) static UPDATE_SESSION: WriteStatement = update(
    "isbm_sessions",
    &["number"],
    &[
        "paused",
        "ends_at",
        "last_active",
        "closed_at",
        "depth",
        "passed",
        "newest",
        "pinned",
        "mark_lost",
        "response_reads",
        "marks_unsynced",
        "leased_through",
        "next_lease_end",
        "has_ended_leases",
        "set_aside",
        "dropped",
        "notices_made",
        "notices_done",
        "keys_made",
        "remembered",
        "swept_to",
        "sweep_at",
        "caller",
    ],
);

pub(super) static DELETE_SESSION: WriteStatement = delete("isbm_sessions", &["number"]);
pub(super) static INSERT_SESSION_RECORD: WriteStatement =
    insert("isbm_session_records", &["number", "record", "bytes"]);
pub(super) static DELETE_SESSION_RECORD: WriteStatement = delete("isbm_session_records", &["number"]);

pub(super) static INSERT_MESSAGE: WriteStatement = insert(
    "isbm_messages",
    &[
        "position",
        "expires_at",
        "buried",
        "queues",
        "latest_of",
        "retained",
        "known",
        "id",
        "channel",
        "poster",
        "posted_at",
        "receivers",
        "header",
    ],
);
pub(super) static UPDATE_MESSAGE: WriteStatement = update(
    "isbm_messages",
    &["position"],
    &["expires_at", "buried", "queues", "latest_of", "retained", "known"],
);
pub(super) static DELETE_MESSAGES: WriteStatement = delete_run("isbm_messages", &[]);
pub(super) static INSERT_BODY: WriteStatement = WriteStatement {
    table: "isbm_bodies",
    action: Action::InsertPayload { columns: &["position", "checksum", "key_id", "wrapped_key", "content"] },
};
pub(super) static UPDATE_BODY_KEY: WriteStatement =
    update("isbm_bodies", &["position"], &["key_id", "wrapped_key"]);
pub(super) static DELETE_BODIES: WriteStatement = delete_run("isbm_bodies", &[]);

pub(super) static INSERT_ENTRY: WriteStatement = insert("isbm_queues", &["session", "position", "request"]);
pub(super) static INSERT_PUT_BACK_ENTRY: WriteStatement =
    insert("isbm_queues", &["session", "position", "request", "message"]);
pub(super) static SET_WAS_READ: WriteStatement =
    update("isbm_queues", &["session", "position"], &["was_read"]);
pub(super) static SET_LEASE: WriteStatement =
    update("isbm_queues", &["session", "position"], &["deliveries", "leased_until"]);
pub(super) static SET_LEASE_END: WriteStatement =
    update("isbm_queues", &["session", "position"], &["leased_until"]);
pub(super) static DELETE_ENTRIES: WriteStatement = delete_run("isbm_queues", &["session"]);
pub(super) static INSERT_SET_ASIDE: WriteStatement =
    insert("isbm_set_aside", &["session", "position", "set_aside_at", "reason"]);
pub(super) static DELETE_SET_ASIDE: WriteStatement = delete("isbm_set_aside", &["session", "position"]);

pub(super) static SET_LATEST: WriteStatement = upsert(
    "isbm_latest",
    &["topic", "channel", "position"],
    "ON CONFLICT (topic) DO UPDATE SET position = excluded.position",
);
pub(super) static DELETE_LATEST: WriteStatement = delete("isbm_latest", &["topic"]);
pub(super) static INSERT_RETAINED: WriteStatement =
    insert("isbm_retained", &["channel", "position", "request"]);
pub(super) static DELETE_RETAINED: WriteStatement = delete("isbm_retained", &["channel", "position"]);

pub(super) static INSERT_CALLBACK: WriteStatement =
    insert("isbm_notices", &["session", "number", "expired", "message", "header"]);
pub(super) static DELETE_CALLBACK: WriteStatement = delete("isbm_notices", &["session", "number"]);
pub(super) static INSERT_POST_KEY: WriteStatement =
    insert("isbm_post_keys", &["session", "number", "hash", "digest", "message", "until"]);
pub(super) static DELETE_POST_KEY: WriteStatement = delete("isbm_post_keys", &["hash"]);
