//! What WS-Notification stores with a session or a message. The broker keeps it as an opaque string.
//!
//! The string is a tag, a space and JSON, as in `wsn-relayed {"via":["…"]}`. Stores keep these strings, so a
//! tag or a field is never renamed, and a new field needs a default.

use isbm_api::wsn::soap::{elements, types};
use isbm_broker::{Error, Limits};
use isbm_wire::xml::{Content, Element, Fragment};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::faults::malformed;
use super::topics::Dialect;

/// The tag of a subscription's data.
pub(crate) const SUBSCRIPTION: &str = "wsn";
/// All the data of a pull point's session. It has no JSON.
pub(super) const PULL_POINT: &str = "wsn-pull-point";

pub(super) trait ProtocolData: Serialize + DeserializeOwned {
    const TAG: &'static str;

    fn encode(&self) -> String {
        format!(
            "{} {}",
            Self::TAG,
            serde_json::to_string(self).expect("protocol data holds only strings and lists")
        )
    }

    /// Returns `None` for data with another tag.
    fn decode(data: &str) -> Option<Self> {
        serde_json::from_str(data.strip_prefix(Self::TAG)?.strip_prefix(' ')?).ok()
    }
}

/// The settings of a subscription.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Subscription {
    /// `soap11` or `soap12`.
    pub soap: String,
    /// The server's URL as the subscriber reached it, for the references in what is pushed.
    pub root: String,
    /// The Subscribe's `ConsumerReference`, `Filter` and `SubscriptionPolicy`, as XML.
    pub consumer: String,
    pub filter: Option<String>,
    pub policy: Option<String>,
    pub raw: bool,
    pub dialect: Option<Dialect>,
    /// Each `ProducerProperties` expression, with its prefixes.
    pub producer_filters: Vec<(String, Vec<(String, String)>)>,
    /// The id of our own pull point, where that is the consumer.
    pub pull_point: Option<String>,
}

impl ProtocolData for Subscription {
    const TAG: &'static str = SUBSCRIPTION;
}

/// The data of a publication that another channel pushed to this one. See the `via` module.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Relayed {
    /// The ids of the channels that it has been on.
    pub via: Vec<String>,
}

impl ProtocolData for Relayed {
    const TAG: &'static str = "wsn-relayed";
}

/// What a pull point keeps of a `NotificationMessage` beside the payload, each part as XML.
#[derive(Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct MessageMetadata {
    subscription: Option<String>,
    topic: Option<String>,
    producer: Option<String>,
}

impl ProtocolData for MessageMetadata {
    const TAG: &'static str = "wsn-heading";
}

impl MessageMetadata {
    pub fn new(
        subscription: Option<&types::EndpointReferenceType>,
        topic: Option<&types::TopicExpressionType>,
        producer: Option<&types::EndpointReferenceType>,
    ) -> Result<Self, Error> {
        Ok(Self {
            subscription: subscription.map(|part| to_xml(elements::ENDPOINT_REFERENCE, part)).transpose()?,
            topic: topic.map(|part| to_xml(elements::TOPIC_EXPRESSION, part)).transpose()?,
            producer: producer.map(|part| to_xml(elements::ENDPOINT_REFERENCE, part)).transpose()?,
        })
    }

    /// Checks each part against `text_bytes`, the limit for text that is not a payload.
    pub fn check(&self, limits: &Limits) -> Result<(), Error> {
        let parts = [
            ("SubscriptionReference", &self.subscription),
            ("Topic", &self.topic),
            ("ProducerReference", &self.producer),
        ];
        parts.into_iter().try_for_each(|(field, xml)| {
            check_size(field, xml.as_deref().unwrap_or_default(), "text_bytes", limits.text_bytes)
        })
    }

    pub fn wrap(&self, payload: Fragment) -> types::NotificationMessageHolderType {
        types::NotificationMessageHolderType {
            subscription_reference: self
                .subscription
                .as_deref()
                .and_then(|xml| from_xml(elements::ENDPOINT_REFERENCE, xml)),
            topic: self.topic.as_deref().and_then(|xml| from_xml(elements::TOPIC_EXPRESSION, xml)),
            producer_reference: self
                .producer
                .as_deref()
                .and_then(|xml| from_xml(elements::ENDPOINT_REFERENCE, xml)),
            message: types::Message { any: payload },
        }
    }
}

pub(super) fn to_xml<T: Content>(element: Element<T>, value: &T) -> Result<String, Error> {
    let written = element.encode(value).map_err(malformed)?;
    // Check now that it can be read back later. It may be nested more deeply than a stored fragment is
    // allowed to be.
    element.decode(&written).map_err(malformed)?;
    Ok(written.into_string())
}

pub(super) fn from_xml<T: Content>(element: Element<T>, xml: &str) -> Option<T> {
    element.decode(&Fragment::parse(xml).ok()?).ok()
}

pub(super) fn check_size(field: &str, xml: &str, key: &str, limit: usize) -> Result<(), Error> {
    if xml.len() <= limit {
        return Ok(());
    }
    let reason = format!("{field} has {} bytes with its namespaces; the limit ({key}) is {limit}", xml.len());
    Err(isbm_model::Fault::parameter(reason).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn data_as_first_released_stays_readable() {
        let data = r#"wsn {"soap":"soap12","root":"http://bus","consumer":"<c/>","filter":"<f/>","policy":"<p/>","raw":true,"dialect":"Full","producer_filters":[["a:b",[["a","urn:a"]]]],"pull_point":"id"}"#;
        let text = |text: &str| text.to_owned();
        let expected = Subscription {
            soap: text("soap12"),
            root: text("http://bus"),
            consumer: text("<c/>"),
            filter: Some(text("<f/>")),
            policy: Some(text("<p/>")),
            raw: true,
            dialect: Some(Dialect::Full),
            producer_filters: vec![(text("a:b"), vec![(text("a"), text("urn:a"))])],
            pull_point: Some(text("id")),
        };
        assert_eq!(Subscription::decode(data), Some(expected));
        assert_eq!(Relayed::decode(r#"wsn-relayed {"via":["a"]}"#), Some(Relayed { via: vec![text("a")] }));
        let metadata = MessageMetadata {
            subscription: Some(text("s")),
            topic: Some(text("t")),
            producer: Some(text("p")),
        };
        assert_eq!(
            MessageMetadata::decode(r#"wsn-heading {"subscription":"s","topic":"t","producer":"p"}"#),
            Some(metadata)
        );
        assert_eq!(Subscription::decode(PULL_POINT), None);
    }
}
