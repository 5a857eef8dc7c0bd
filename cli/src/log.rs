//! The log of the commands that keep running.

use clap::ValueEnum;
use isbm_server::AUDIT;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::log_queue::{self, QueuedStderr};

#[derive(Clone, clap::Args)]
pub(crate) struct LogArgs {
    /// How to write the log, which goes to standard error [default: text]
    #[arg(long, env = "ISBM_LOG_FORMAT", value_name = "FORMAT")]
    pub log_format: Option<LogFormat>,
    /// The least important events to log; audit events are always logged [default: info]
    #[arg(long, env = "ISBM_LOG_LEVEL", value_name = "LEVEL")]
    pub log_level: Option<LogLevel>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
}

pub(crate) fn start_log(format: LogFormat, level: LogLevel, audit_messages: bool) {
    let level = match level {
        LogLevel::Error => LevelFilter::ERROR,
        LogLevel::Warn => LevelFilter::WARN,
        LogLevel::Info => LevelFilter::INFO,
        LogLevel::Debug => LevelFilter::DEBUG,
    };
    // Libraries' debug events can hold URLs and queries, and so session ids.
    let targets = Targets::new()
        .with_default(level.min(LevelFilter::WARN))
        .with_target("isbm", level)
        .with_target(AUDIT, if audit_messages { LevelFilter::DEBUG } else { LevelFilter::INFO });
    // A file has no reader to wait for, and writing it at once loses no line in a crash.
    let writer = match !stderr_is_file() && log_queue::start().is_ok() {
        true => BoxMakeWriter::new(|| QueuedStderr),
        false => BoxMakeWriter::new(std::io::stderr),
    };
    let lines = tracing_subscriber::fmt::layer().with_writer(writer).log_internal_errors(false);
    let registry = tracing_subscriber::registry().with(targets);
    match format {
        LogFormat::Text => registry.with(lines).init(),
        LogFormat::Json => registry.with(lines.json().flatten_event(true).with_span_list(false)).init(),
    }
}

fn stderr_is_file() -> bool {
    #[cfg(unix)]
    let copy = std::os::fd::AsFd::as_fd(&std::io::stderr()).try_clone_to_owned();
    #[cfg(windows)]
    let copy = std::os::windows::io::AsHandle::as_handle(&std::io::stderr()).try_clone_to_owned();
    copy.and_then(|copy| std::fs::File::from(copy).metadata()).is_ok_and(|target| target.is_file())
}
