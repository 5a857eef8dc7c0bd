//! `/metrics`, in Prometheus's text format.

use std::cmp::Reverse;
use std::fmt::{Display, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use axum::http::header;
use axum::response::{IntoResponse, Response};
use isbm_broker::StoreProblem;
use isbm_wire::http::Context;

use super::Admin;
use super::calls::BOUNDS_IN_MICROSECONDS;
use super::snapshot::{self, SessionSums, StatusSnapshot};

/// Callers may be able to create any number of channels, so only this many, those in the most trouble, get
/// series of their own.
const MAX_CHANNELS: usize = 100;

/// The log belongs to the process and not to a server, so whoever writes it counts here.
pub static DROPPED_LOG_LINES: AtomicU64 = AtomicU64::new(0);

/// The name after `isbm_` or `isbm_channel_`, the help, and the value.
type Measure = (&'static str, &'static str, fn(&SessionSums) -> f64);

const MEASURES: [Measure; 9] = [
    ("sessions", "Open sessions", |sums| sums.load.sessions as f64),
    ("stuck_sessions", "Sessions that are stuck", |sums| sums.load.stuck_sessions as f64),
    ("backlog_messages", "Messages in all queues", |sums| sums.load.backlog as f64),
    ("deepest_queue_messages", "Messages in the deepest queue, with its set-aside ones", |sums| {
        sums.load.deepest_queue as f64
    }),
    ("oldest_message_age_seconds", "Age of the oldest queued message", |sums| {
        sums.load.oldest_age_seconds.unwrap_or(0.0)
    }),
    ("pending_callbacks", "Callbacks that listeners are owed", |sums| sums.load.pending_callbacks as f64),
    ("leased_messages", "Queued messages that workers hold", |sums| sums.leased as f64),
    ("set_aside_messages", "Messages that are set aside", |sums| sums.set_aside as f64),
    ("dropped_messages", "Messages that open sessions have lost to a full queue", |sums| sums.dropped as f64),
];

pub(super) async fn reply(admin: &Admin, context: &Context) -> Response {
    let is_administrator = admin.app.is_administrator(context).await.unwrap_or(false);
    let snapshot = admin.snapshots.recent(&admin.app).await.ok();
    let mut out = Exposition::default();
    write_server(&mut out, admin, snapshot.is_some());
    write_calls(&mut out, admin);
    if let Some(snapshot) = snapshot {
        // An open channel's name is public only where anyone may list it.
        let anyone_lists =
            !admin.app.reloadable().identities.are_required && !admin.app.broker.settings().token_required;
        write_load(&mut out, &snapshot, |tokens| is_administrator || (tokens == 0 && anyone_lists));
    }
    ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], out.text).into_response()
}

fn write_server(out: &mut Exposition, admin: &Admin, store_answers: bool) {
    let (limits, counts) = (&admin.app.broker.settings().limits, admin.app.broker.counts());
    out.family("build_info", "The server's version.").sample(
        "",
        &[("version", env!("CARGO_PKG_VERSION"))],
        1,
    );
    out.single("uptime_seconds", "How long this server has run.", admin.started.elapsed().as_secs());
    let problem = admin.app.broker.store_problem();
    out.single(
        "store_up",
        "Whether the store answers and takes posts.",
        u8::from(store_answers && problem.is_none()),
    );
    out.single(
        "store_disk_full",
        "Whether the SQLite store's disk is full.",
        u8::from(problem == Some(StoreProblem::DiskFull)),
    );
    out.single(
        "log_lines_dropped_total",
        "Lines that the log's reader was too slow for.",
        DROPPED_LOG_LINES.load(Relaxed),
    );
    out.single(
        "queue_limit_messages",
        "The depth at which a queue is full.",
        snapshot::queue_limit(&admin.app),
    );
    out.single("session_limit", "The most sessions that can be open.", limits.sessions);
    if let Some(memory) = admin.memory() {
        out.single("memory_store_bytes", "What the memory store's messages take.", memory.used_bytes);
        out.single("memory_store_limit_bytes", "The size at which it refuses posts.", memory.limit_bytes);
    }
    out.single(
        "callbacks_delivered_total",
        "Callbacks that a listener accepted.",
        counts.callbacks_delivered,
    );
    out.single("callback_failures_total", "Attempts at a callback that failed.", counts.callbacks_failed);
    out.single("filter_overruns_total", "Times that a filter ran out of its budget.", counts.filter_overruns);
    for (name, help, count) in [
        ("messages_posted_total", "Messages that were posted, alone or in a batch.", counts.messages_posted),
        ("messages_removed_total", "Messages that were removed or acknowledged.", counts.messages_removed),
        ("messages_set_aside_total", "Times that a message was set aside.", counts.messages_set_aside),
        ("messages_invalid_total", "Messages that broke a schema, refused or not.", counts.messages_invalid),
        ("messages_dropped_total", "Messages that were pushed out of full queues.", counts.messages_dropped),
        ("posts_refused_total", "Calls that were refused because a queue was full.", counts.posts_refused),
        (
            "full_sessions_closed_total",
            "Sessions that were closed because their queue was full.",
            counts.full_sessions_closed,
        ),
    ] {
        out.single(name, help, count);
    }
}

fn write_calls(out: &mut Exposition, admin: &Admin) {
    let totals = admin.calls.totals();
    let all = || {
        let labelled = totals.iter();
        labelled.map(|((binding, name), operation_totals)| {
            ([("binding", *binding), ("operation", name.as_str())], operation_totals)
        })
    };
    out.family("operations_total", "Calls that were answered, faults among them.");
    all().for_each(|(labels, operation_totals)| out.sample("", &labels, operation_totals.calls));
    out.family("faults_total", "Calls that failed.");
    for ([binding, operation], operation_totals) in all() {
        for (fault, count) in &operation_totals.faults {
            out.sample("", &[binding, operation, ("fault", fault)], count);
        }
    }
    out.typed_family(
        "operation_duration_seconds",
        "histogram",
        "From a call's headers to its reply, long polls left out.",
    );
    let bounds = BOUNDS_IN_MICROSECONDS.map(|bound| (bound as f64 / 1e6).to_string());
    for (labels @ [binding, operation], operation_totals) in all() {
        let mut so_far = 0;
        for (count, bound) in
            operation_totals.buckets.iter().zip(bounds.iter().map(String::as_str).chain(["+Inf"]))
        {
            so_far += count;
            out.sample("_bucket", &[binding, operation, ("le", bound)], so_far);
        }
        out.sample("_sum", &labels, operation_totals.time.as_secs_f64());
        out.sample("_count", &labels, so_far);
    }
}

fn write_load(out: &mut Exposition, snapshot: &StatusSnapshot, may_name: impl Fn(usize) -> bool) {
    out.single("channels", "Channels on the bus.", snapshot.channels.len());
    let mut named: Vec<_> = snapshot.channels.iter().filter(|(info, _)| may_name(info.tokens)).collect();
    if named.len() > MAX_CHANNELS {
        named.select_nth_unstable_by_key(MAX_CHANNELS, |(info, sums)| {
            let SessionSums { load, set_aside, dropped, .. } = sums;
            (
                Reverse((load.stuck_sessions, set_aside, dropped, load.backlog, load.sessions)),
                &info.channel.uri,
            )
        });
        named.truncate(MAX_CHANNELS);
    }
    for (name, help, measure) in MEASURES {
        out.single(name, &format!("{help}."), measure(&snapshot.total));
        out.family(
            &format!("channel_{name}"),
            &format!("{help}, for the {MAX_CHANNELS} channels that are worst off."),
        );
        for (info, sums) in &named {
            out.sample("", &[("channel", info.channel.uri.as_str())], measure(sums));
        }
    }
}

/// Builds the text of the reply. Errors from `write!` are ignored, since writing to a `String` cannot fail.
#[derive(Default)]
struct Exposition {
    text: String,
    family: String,
}

impl Exposition {
    /// Starts a metric family. By Prometheus's convention, a name that ends in `_total` is a counter.
    fn family(&mut self, name: &str, help: &str) -> &mut Self {
        self.typed_family(name, if name.ends_with("_total") { "counter" } else { "gauge" }, help)
    }

    fn typed_family(&mut self, name: &str, kind: &str, help: &str) -> &mut Self {
        self.family = format!("isbm_{name}");
        let _ = writeln!(self.text, "# HELP {0} {help}\n# TYPE {0} {kind}", self.family);
        self
    }

    fn single(&mut self, name: &str, help: &str, value: impl Display) {
        self.family(name, help).sample("", &[], value);
    }

    fn sample(&mut self, suffix: &str, labels: &[(&str, &str)], value: impl Display) {
        self.text.extend([&self.family, suffix]);
        for (index, (name, text)) in labels.iter().enumerate() {
            let text = text.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
            self.text.extend([if index == 0 { "{" } else { "," }, name, "=\"", &text, "\""]);
        }
        let _ = writeln!(self.text, "{} {value}", if labels.is_empty() { "" } else { "}" });
    }
}
