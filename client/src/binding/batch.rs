//! What the `receive` and `send` routes take and give, in the model's types.

#![cfg_attr(not(feature = "rest"), allow(dead_code, reason = "only REST has the routes"))]

use std::time::Duration;

use isbm_model::convert::Post;

use super::QueueKind;
use crate::{Error, ErrorKind, Message, MessageId};

/// The most entries that either route takes in one list, and the most messages that `receive` gives.
pub(crate) const MAX_BATCH: usize = 1000;

/// One call of `receive`. The default does nothing.
#[derive(Default)]
pub(crate) struct ReceiveCall {
    pub(crate) ack: Vec<MessageId>,
    /// Messages to set aside, each with the reason.
    pub(crate) reject: Vec<(MessageId, String)>,
    /// Leases to set to `lease` from now, each with the count of deliveries that it was given with.
    pub(crate) extend: Vec<(MessageId, u32)>,
    pub(crate) max: usize,
    pub(crate) wait: Option<Duration>,
    pub(crate) lease: Option<Duration>,
    pub(crate) max_deliveries: Option<u32>,
}

pub(crate) struct ReceiveReply {
    pub(crate) messages: Vec<Received>,
    /// The messages in `extend` that the caller no longer holds.
    pub(crate) not_extended: Vec<String>,
}

pub(crate) struct Received {
    pub(crate) message: Message,
    /// For a response, the request that it answers.
    pub(crate) request: Option<MessageId>,
    pub(crate) deliveries: Option<u32>,
}

/// One message of a `send`.
pub(crate) struct Outgoing {
    pub(crate) queue_kind: QueueKind,
    pub(crate) post: Post,
    pub(crate) key: Option<String>,
}

/// The error for something that cannot be done with the standard's operations. `what` is its subject.
pub(crate) fn needs_routes(what: &str) -> Error {
    let reason = format!(
        "{what} needs the REST routes `receive` and `send`, and this provider does not offer them in this \
         binding, or the client's extensions are turned off"
    );
    Error::new(ErrorKind::Unsupported, reason)
}
