//! The log of the commands that keep running.

use clap::ValueEnum;
use isbm_server::AUDIT;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

#[derive(clap::Args)]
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
    let lines = tracing_subscriber::fmt::layer().with_writer(std::io::stderr).log_internal_errors(false);
    let registry = tracing_subscriber::registry().with(targets);
    match format {
        LogFormat::Text => registry.with(lines).init(),
        LogFormat::Json => registry.with(lines.json().flatten_event(true).with_span_list(false)).init(),
    }
}
