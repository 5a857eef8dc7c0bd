//! The admin API's replies as text for a terminal.

use isbm_api::admin::rest::types::{ChannelList, Head, Listener, Queue, Session, SessionList, Status};
use isbm_api::admin_extensions::rest::types::{Message, MessageCounts, SetAsideEntry, Totals};

use super::Queues;
use crate::client::print::one_line;

pub(super) fn status(status: &Status, totals: Option<&Totals>) -> String {
    let Status { load, counters, .. } = status;
    let memory = status.memory.as_ref().map(|memory| {
        format!(
            ", {} of {} MiB used",
            memory.used_bytes.div_ceil(1 << 20),
            memory.limit_bytes.div_ceil(1 << 20)
        )
    });
    let rows = [
        ("store", status.store.clone() + &memory.unwrap_or_default()),
        ("up for", span(status.uptime_seconds)),
        ("channels", status.channels.to_string()),
        ("sessions", format!("{}, {} stuck", load.sessions, load.stuck_sessions)),
        (
            "backlog",
            format!("{} (deepest queue {} of {})", load.backlog, load.deepest_queue, status.queue_limit),
        ),
        ("oldest message", span(load.oldest_age_seconds)),
        (
            "calls",
            format!("{} posts, {} removes, {} faults", counters.posts, counters.removes, counters.faults),
        ),
        (
            "callbacks",
            format!(
                "{} delivered, {} failed, {} owed",
                counters.callbacks_delivered, counters.callbacks_failed, load.pending_callbacks
            ),
        ),
        ("filter overruns", counters.filter_overruns.to_string()),
    ];
    facts(rows.into_iter().chain(totals.into_iter().flat_map(extended_totals)))
}

fn extended_totals(totals: &Totals) -> Vec<(&'static str, String)> {
    let Totals { messages, counters, .. } = totals;
    let in_sessions = |messages: u64, sessions: u64| match sessions {
        0 => messages.to_string(),
        1 => format!("{messages}, in 1 session that needs attention"),
        _ => format!("{messages}, in {sessions} sessions that need attention"),
    };
    let mut rows = vec![
        ("leased", messages.leased.to_string()),
        ("set aside", in_sessions(messages.set_aside, totals.sessions_with_set_aside)),
        ("dropped", in_sessions(messages.dropped, totals.sessions_with_dropped)),
        (
            "full queues",
            format!(
                "{} posts refused, {} messages dropped, {} sessions closed",
                counters.posts_refused, counters.messages_dropped, counters.full_sessions_closed
            ),
        ),
    ];
    rows.extend(totals.store_problem.clone().map(|problem| ("STORE PROBLEM", problem)));
    rows
}

/// A session's leased, set-aside and dropped messages.
pub(super) fn counts(counts: Option<&MessageCounts>) -> [u64; 3] {
    counts.map_or([0; 3], |counts| [counts.leased, counts.set_aside, counts.dropped])
}

pub(super) fn channels(list: &ChannelList) -> String {
    let rows = list.channels.iter().map(|channel| {
        let load = &channel.load;
        let [tokens, sessions, stuck, backlog] =
            [channel.token_count, load.sessions, load.stuck_sessions, load.backlog]
                .map(|count| count.to_string());
        vec![
            channel.uri.clone(),
            channel.channel_type.to_string(),
            tokens,
            sessions,
            stuck,
            backlog,
            span(load.oldest_age_seconds),
        ]
    });
    table(
        &["CHANNEL", "TYPE", "TOKENS", "SESSIONS", "STUCK", "BACKLOG", "OLDEST"],
        rows,
        list.total,
        "channels",
    )
}

pub(super) fn sessions(list: &SessionList, queues: &Queues) -> String {
    // The three columns of counts are left out while they would hold only zeros.
    let has_counts = list.sessions.iter().any(|session| queues.contains_key(&session.handle));
    let rows = list.sessions.iter().map(|session| {
        let listener = match &session.listener {
            None => "-",
            Some(Listener { failures: 0, .. }) => "ok",
            Some(_) => "failing",
        };
        let mut row = vec![
            session.handle.clone(),
            session.state.to_string(),
            session.kind.to_string(),
            session.depth.to_string(),
            span(session.oldest_age_seconds),
            span(session.idle_seconds),
            listener.to_owned(),
            channel_of(session).to_owned(),
            session.topics.join(", "),
        ];
        if has_counts {
            row.splice(4..4, counts(queues.get(&session.handle)).map(|count| count.to_string()));
        }
        row
    });
    let mut headings =
        vec!["SESSION", "STATE", "KIND", "DEPTH", "OLDEST", "IDLE", "LISTENER", "CHANNEL", "TOPICS"];
    if has_counts {
        headings.splice(4..4, ["LEASED", "SET-ASIDE", "DROPPED"]);
    }
    table(&headings, rows, list.total, "sessions")
}

pub(super) fn session(session: &Session, messages: Option<&MessageCounts>) -> String {
    let mut rows = vec![
        ("handle", session.handle.clone()),
        ("state", format!("{}{}", session.state, if session.stuck { " (stuck)" } else { "" })),
        ("kind", session.kind.to_string()),
        ("channel", channel_of(session).to_owned()),
    ];
    rows.extend(session.topics.iter().map(|topic| ("topic", topic.clone())));
    rows.extend(
        session.filters.iter().map(|filter| ("filter", format!("{} {}", filter.language, filter.expression))),
    );
    rows.push(("depth", session.depth.to_string()));
    let named_counts = ["leased", "set aside", "dropped"].into_iter().zip(counts(messages));
    rows.extend(named_counts.filter(|(_, count)| *count > 0).map(|(name, count)| (name, count.to_string())));
    rows.extend([
        ("oldest message", span(session.oldest_age_seconds)),
        ("idle for", span(session.idle_seconds)),
        ("open for", span(session.open_seconds)),
    ]);
    if let Some(Listener { origin, pending_callbacks, failures, failing_seconds, error }) = &session.listener
    {
        rows.push(("listener", format!("{origin}, {pending_callbacks} owed")));
        rows.extend(
            error
                .iter()
                .map(|error| ("failing", format!("{failures} calls in {}: {error}", span(*failing_seconds)))),
        );
    }
    facts(rows)
}

/// Names a session in a question.
pub(super) fn introduce(session: &Session) -> String {
    format!(
        "session {} ({} on {}, depth {})",
        session.handle,
        session.kind,
        channel_of(session),
        session.depth
    )
}

pub(super) fn queue(queue: &Queue) -> String {
    queue.head.as_ref().map_or_else(|| "the queue is empty".to_owned(), message)
}

pub(super) fn set_aside(entries: &[SetAsideEntry]) -> String {
    let rows = entries.iter().map(|entry| {
        let (posted, set_aside) = (span(entry.age_seconds), span(entry.set_aside_seconds));
        vec![entry.message_id.clone(), posted, set_aside, entry.topics.join(", "), entry.reason.clone()]
    });
    let headings = ["MESSAGE", "AGE", "SET-ASIDE-FOR", "TOPICS", "REASON"];
    table(&headings, rows, entries.len() as u64, "set-aside messages")
}

pub(super) fn set_aside_message(set_aside: &Message) -> String {
    let set_aside = set_aside.clone();
    message(&Head {
        message_id: set_aside.message_id,
        topics: set_aside.topics,
        request_message_id: set_aside.request_message_id,
        original_message_id: set_aside.original_message_id,
        age_seconds: set_aside.age_seconds,
        expires_in_seconds: None,
        media_type: set_aside.media_type,
        size_bytes: set_aside.size_bytes,
        content: set_aside.content,
        base64: set_aside.base64,
        truncated: set_aside.truncated,
    })
}

fn message(head: &Head) -> String {
    let form = [(head.base64, ", shown as base64"), (head.truncated, ", cut short")];
    let form: String = form.into_iter().filter_map(|(holds, words)| holds.then_some(words)).collect();
    let mut rows = vec![("message", head.message_id.clone())];
    rows.extend(head.topics.iter().map(|topic| ("topic", topic.clone())));
    rows.extend(head.request_message_id.clone().map(|id| ("answers", id)));
    rows.extend(head.original_message_id.clone().map(|id| ("original id", id)));
    rows.push(("age", span(head.age_seconds)));
    rows.extend(head.expires_in_seconds.map(|seconds| ("expires in", span(seconds))));
    rows.push((
        "content",
        format!("{}, {} bytes{form}", head.media_type.as_deref().unwrap_or("binary"), head.size_bytes),
    ));
    let content: Vec<_> = head.content.lines().map(one_line).collect();
    format!("{}\n\n{}", facts(rows), content.join("\n"))
}

fn channel_of(session: &Session) -> &str {
    session.channel.as_deref().unwrap_or("(pull point)")
}

fn span(seconds: impl Into<Option<f64>>) -> String {
    match seconds.into().map(|seconds| seconds as u64) {
        None => "-".to_owned(),
        Some(seconds @ ..60) => format!("{seconds}s"),
        Some(seconds @ ..7_200) => format!("{}m", seconds / 60),
        Some(seconds @ ..172_800) => format!("{}h", seconds / 3_600),
        Some(seconds) => format!("{}d", seconds / 86_400),
    }
}

fn facts(rows: impl IntoIterator<Item = (&'static str, String)>) -> String {
    aligned(&rows.into_iter().map(|(name, value)| vec![name.to_owned(), value]).collect::<Vec<_>>())
}

fn table(headings: &[&str], rows: impl Iterator<Item = Vec<String>>, total: u64, noun: &str) -> String {
    let rows: Vec<_> =
        std::iter::once(headings.iter().map(ToString::to_string).collect()).chain(rows).collect();
    match total.saturating_sub(rows.len() as u64 - 1) {
        _ if total == 0 => format!("no {noun}"),
        0 => aligned(&rows),
        left => format!("{}\nand {left} more; `isbm status {noun}` lists all", aligned(&rows)),
    }
}

/// Every row has the same number of cells.
fn aligned(rows: &[Vec<String>]) -> String {
    // One long name pushes its own row out, and not every other.
    const WIDEST: usize = 48;
    let width = |column: usize| {
        rows.iter().map(|row| row[column].chars().count()).filter(|width| *width <= WIDEST).max().unwrap_or(0)
    };
    let widths: Vec<_> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row.iter().zip(&widths).map(|(cell, &width)| format!("{:width$}  ", one_line(cell)));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
