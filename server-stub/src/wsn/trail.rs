//! Keeps a message from going round in a circle of subscriptions.
//!
//! Each push names, in an HTTP header, the channels that its message has been on, and a channel does not take
//! a message that has been on it. Channels are named by their random ids, so this holds under any host name
//! and from one bus to another.

use isbm_broker::{Error, Id};
use isbm_wire::http::{Context, HeaderName, HeaderValue};

use super::notes::{Notes, Relayed};

pub(super) const HEADER: HeaderName = HeaderName::from_static("isbm-via");

const MOST_HOPS: usize = 64;

/// The header's value for a message with this annex that leaves `channel`.
pub(super) fn leaving(channel: Id, annex: Option<&str>) -> Result<HeaderValue, String> {
    let mut via = annex.and_then(Relayed::from_annex).unwrap_or_default().via;
    via.push(channel.to_string());
    HeaderValue::try_from(via.join(", ")).map_err(|cause| cause.to_string())
}

/// Where the messages of this request have been, if it says.
pub(super) fn arriving(context: &Context) -> Result<Option<Relayed>, Error> {
    let values = context.headers().get_all(HEADER).into_iter().filter_map(|value| value.to_str().ok());
    let via: Vec<_> =
        values.flat_map(|value| value.split(',')).filter_map(Id::parse).map(|id| id.to_string()).collect();
    if via.len() > MOST_HOPS {
        return Err(isbm_model::Fault::parameter(format!(
            "ISBM-Via names {} channels; the limit is {MOST_HOPS}",
            via.len()
        ))
        .into());
    }
    Ok((!via.is_empty()).then_some(Relayed { via }))
}
