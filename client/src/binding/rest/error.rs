//! Reads a REST provider's errors, which often lack the body that the standard describes.

use isbm_api::wire::http::{CallError, StatusCode};
use isbm_api::wire::rest::Fault;

use crate::error::fault_by_name;
use crate::{Error, ErrorKind, FaultKind};

/// What a 404 means, as far as its body tells.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NotFound {
    Message,
    Session,
    Channel,
    /// The body does not say, so the URL may simply be wrong.
    Unclear,
}

pub(super) fn translate<F: Fault>(error: CallError<F>) -> Error {
    let error = Error::from_call(error, |fault| {
        (fault_by_name(fault.name()), fault.text().unwrap_or_default().to_owned())
    });
    let status = error.status().and_then(|status| status.try_into().ok());
    // Without a readable body, the status still says which of the operation's faults it is.
    let by_status = |status| {
        use FaultKind::{Channel, Operation, Parameter, SecurityToken, Session};
        [Parameter, Channel, Session, Operation, SecurityToken].into_iter().find(|kind| {
            let fault = F::from_text(kind.name(), status, String::new());
            fault.name() == kind.name() && fault.status() == status
        })
    };
    let kind = match (error.kind(), status) {
        (ErrorKind::Refused, Some(StatusCode::GONE)) => by_status(StatusCode::NOT_FOUND),
        (ErrorKind::Refused, Some(status)) => by_status(status),
        _ => error.fault(),
    };
    // The two 400s of opening a session have one shape, so only the text tells them apart.
    let has_namespace_fault = || {
        let name = FaultKind::Namespace.name();
        status.is_some_and(|status| F::from_text(name, status, String::new()).name() == name)
    };
    match kind {
        Some(FaultKind::Parameter) if has_namespace_fault() && mentions(error.reason(), "namespace") => {
            error.with_kind(ErrorKind::Fault(FaultKind::Namespace))
        }
        Some(kind) => error.with_kind(ErrorKind::Fault(kind)),
        None => error,
    }
}

fn mentions(text: &str, word: &str) -> bool {
    text.as_bytes().windows(word.len()).any(|window| window.eq_ignore_ascii_case(word.as_bytes()))
}

/// Reads the text of a 404.
pub(super) fn not_found(error: &Error) -> NotFound {
    let words: &[(&str, NotFound)] = match error.reply_body() {
        None => &[
            ("sessionfault", NotFound::Session),
            ("find session", NotFound::Session),
            ("message", NotFound::Message),
            ("session", NotFound::Session),
            ("channel", NotFound::Channel),
        ],
        // Any error page can hold words such as "session", if only by repeating the path. So look for more.
        Some(_) => &[
            ("messagefault", NotFound::Message),
            ("no messages", NotFound::Message),
            ("sessionfault", NotFound::Session),
            ("find session", NotFound::Session),
            ("channelfault", NotFound::Channel),
        ],
    };
    let text = error.reply_body().map_or_else(|| error.reason().into(), String::from_utf8_lossy);
    words.iter().find(|(word, _)| mentions(&text, word)).map_or(NotFound::Unclear, |(_, meaning)| *meaning)
}
