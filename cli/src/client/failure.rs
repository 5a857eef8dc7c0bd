//! A failure as one line, with its cause and its fix.

use std::fmt::Display;
use std::process::ExitCode;

use isbm_client::{Error, ErrorKind, FaultKind};

pub type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug)]
pub enum Failure {
    /// The command could not do its job.
    Failed(String),
    /// The arguments are wrong.
    Usage(String),
    /// Whoever read the output has gone, as `head` does.
    OutputClosed,
}

impl Failure {
    pub fn new(text: impl Display) -> Self {
        Self::Failed(text.to_string())
    }

    pub fn usage(text: impl Display) -> Self {
        Self::Usage(text.to_string())
    }

    /// With a fix that the command knows better than the kind of error does.
    pub fn with_fix(error: &Error, fix: impl Display) -> Self {
        Self::Failed(format!("{}; {fix}", error.to_string().trim_end_matches('.')))
    }

    pub fn report(self) -> ExitCode {
        let (text, code) = match self {
            Self::Failed(text) => (text, 1),
            Self::Usage(text) => (text, 2),
            Self::OutputClosed => return ExitCode::SUCCESS,
        };
        super::print::note(format_args!("error: {text}"));
        ExitCode::from(code)
    }
}

/// Whether a failed connection's text says what to try, as it does for a dead proxy or the wrong scheme.
pub fn suggests_fix(reason: &str) -> bool {
    reason.contains("; try ")
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        let fix = match (error.kind(), error.status()) {
            (ErrorKind::Invalid, _) => return Self::usage(error),
            (ErrorKind::Tls | ErrorKind::Transport, _) if suggests_fix(error.reason()) => {
                return Self::new(error);
            }
            (ErrorKind::Tls, _) => {
                "name the server's CA with --ca, and a client certificate with --cert if it asks for one"
            }
            _ if error.outcome_unknown() => "check whether it did before you repeat it",
            (ErrorKind::Transport, _) => "check --url, or start a bus with `isbm serve`",
            (ErrorKind::Fault(FaultKind::Channel), _) => {
                "check the URI with `isbm channel list`, and give a locked channel's token with --user"
            }
            (ErrorKind::Fault(FaultKind::Session), _) => {
                "its channel was deleted or its token removed, or the bus lost it"
            }
            (ErrorKind::Fault(FaultKind::Operation), _) => "`isbm channel get` shows the channel's type",
            (ErrorKind::Unsupported, _) => "our server has them with --binding rest",
            (ErrorKind::Unreadable, _) => "check --url, --binding and --revision",
            (ErrorKind::Refused, Some(401 | 403)) => {
                "give credentials that are allowed to, with --user, --bearer or --cert"
            }
            (ErrorKind::Refused, Some(413)) => "send less, or raise the provider's limit",
            (ErrorKind::Refused, Some(429 | 502..=504)) => "try again later",
            _ => return Self::new(error),
        };
        Self::with_fix(&error, fix)
    }
}

impl From<isbm_client::Fault> for Failure {
    fn from(fault: isbm_client::Fault) -> Self {
        Self::usage(fault.reason())
    }
}
