//! The faults that the standard names.

use std::fmt;

/// Which of the standard's faults a provider answered with.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FaultKind {
    /// The channel is missing, exists already, or is closed to these credentials.
    Channel,
    /// One prefix is bound to two namespaces in a filter.
    Namespace,
    /// The channel does not allow this, usually because it is of the other type.
    Operation,
    /// An argument is malformed or missing.
    Parameter,
    /// A token is not the one that was assigned.
    SecurityToken,
    /// The session is missing, is of another kind, or is closed to these credentials.
    Session,
}

impl FaultKind {
    /// The fault's name in the standard, such as `ChannelFault`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Channel => "ChannelFault",
            Self::Namespace => "NamespaceFault",
            Self::Operation => "OperationFault",
            Self::Parameter => "ParameterFault",
            Self::SecurityToken => "SecurityTokenFault",
            Self::Session => "SessionFault",
        }
    }
}

impl fmt::Display for FaultKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name())
    }
}

/// A fault with its explanation for people.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{kind}: {reason}")]
pub struct Fault {
    kind: FaultKind,
    reason: String,
}

impl Fault {
    /// A fault of any kind.
    pub fn new(kind: FaultKind, reason: impl Into<String>) -> Self {
        Self { kind, reason: reason.into() }
    }

    /// A `ParameterFault`. The reason should name the field and the cause.
    pub fn parameter(reason: impl Into<String>) -> Self {
        Self::new(FaultKind::Parameter, reason)
    }

    /// Which fault this is.
    pub fn kind(&self) -> FaultKind {
        self.kind
    }

    /// The explanation, without the fault's name.
    pub fn reason(&self) -> &str {
        &self.reason
    }
}

/// Lets a function take either text or an already checked value through `TryInto`.
impl From<std::convert::Infallible> for Fault {
    fn from(never: std::convert::Infallible) -> Self {
        match never {}
    }
}
