//! The admin API's replies as text for a terminal.

use isbm_api::admin::rest::types::{ChannelList, Listener, Queue, Session, SessionList, Status};

use crate::client::print::one_line;

pub(super) fn status(status: &Status) -> String {
    let Status { load, counters, .. } = status;
    let memory = status.memory.as_ref().map(|memory| {
        format!(
            ", {} of {} MiB used",
            memory.used_bytes.div_ceil(1 << 20),
            memory.limit_bytes.div_ceil(1 << 20)
        )
    });
    facts([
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
    ])
}

pub(super) fn channels(list: &ChannelList) -> String {
    let rows = list.channels.iter().map(|channel| {
        let load = &channel.load;
        let [tokens, sessions, stuck, backlog] =
            [channel.token_count, load.sessions, load.stuck_sessions, load.backlog]
                .map(|count| count.to_string());
        [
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
        ["CHANNEL", "TYPE", "TOKENS", "SESSIONS", "STUCK", "BACKLOG", "OLDEST"],
        rows,
        list.total,
        "channels",
    )
}

pub(super) fn sessions(list: &SessionList) -> String {
    let rows = list.sessions.iter().map(|session| {
        let listener = match &session.listener {
            None => "-",
            Some(Listener { failures: 0, .. }) => "ok",
            Some(_) => "failing",
        };
        [
            session.handle.clone(),
            session.state.to_string(),
            session.kind.to_string(),
            session.depth.to_string(),
            span(session.oldest_age_seconds),
            span(session.idle_seconds),
            listener.to_owned(),
            channel_of(session).to_owned(),
            session.topics.join(", "),
        ]
    });
    let headings = ["SESSION", "STATE", "KIND", "DEPTH", "OLDEST", "IDLE", "LISTENER", "CHANNEL", "TOPICS"];
    table(headings, rows, list.total, "sessions")
}

pub(super) fn session(session: &Session) -> String {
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
    rows.extend([
        ("depth", session.depth.to_string()),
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
    let Some(head) = &queue.head else { return "the queue is empty".to_owned() };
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
    aligned(&rows.into_iter().map(|(name, value)| [name.to_owned(), value]).collect::<Vec<_>>())
}

fn table<const N: usize>(
    headings: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
    total: u64,
    noun: &str,
) -> String {
    let rows: Vec<_> = std::iter::once(headings.map(str::to_owned)).chain(rows).collect();
    match total.saturating_sub(rows.len() as u64 - 1) {
        _ if total == 0 => format!("no {noun}"),
        0 => aligned(&rows),
        left => format!("{}\nand {left} more; `isbm status {noun}` lists all", aligned(&rows)),
    }
}

fn aligned<const N: usize>(rows: &[[String; N]]) -> String {
    // One long name pushes its own row out, and not every other.
    const WIDEST: usize = 48;
    let widths: [usize; N] = std::array::from_fn(|column| {
        rows.iter().map(|row| row[column].chars().count()).filter(|width| *width <= WIDEST).max().unwrap_or(0)
    });
    let line = |row: &[String; N]| {
        let cells = row.iter().zip(widths).map(|(cell, width)| format!("{:width$}  ", one_line(cell)));
        cells.collect::<String>().trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
