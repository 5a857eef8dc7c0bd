//! Keeps a message from going round a loop of subscriptions for ever.
//!
//! If channel A pushes to channel B and B pushes to A, every message would circle. So each push lists, in the
//! `ISBM-Via` header, the channels that its message has been on, and a channel ignores a message whose list
//! names it. Channels are listed by their random ids, so this works under any host name and between buses.

use isbm_broker::{Error, Id};
use isbm_wire::http::{Context, HeaderName, HeaderValue};

use super::protocol_data::{ProtocolData, Relayed};

pub(super) const HEADER: HeaderName = HeaderName::from_static("isbm-via");

const MAX_HOPS: usize = 64;

/// The header's value for a message that is pushed from `channel`, given the message's stored protocol data.
pub(super) fn outgoing_header(channel: Id, data: Option<&str>) -> Result<HeaderValue, String> {
    let mut via = data.and_then(Relayed::decode).unwrap_or_default().via;
    via.push(channel.to_string());
    HeaderValue::try_from(via.join(", ")).map_err(|cause| cause.to_string())
}

/// The channels that this request's messages have been on, or `None` if it lists none.
pub(super) fn read_header(context: &Context) -> Result<Option<Relayed>, Error> {
    let values = context.headers().get_all(HEADER).into_iter().filter_map(|value| value.to_str().ok());
    let via: Vec<_> =
        values.flat_map(|value| value.split(',')).filter_map(Id::parse).map(|id| id.to_string()).collect();
    if via.len() > MAX_HOPS {
        return Err(isbm_model::Fault::parameter(format!(
            "ISBM-Via names {} channels; the limit is {MAX_HOPS}",
            via.len()
        ))
        .into());
    }
    Ok((!via.is_empty()).then_some(Relayed { via }))
}
