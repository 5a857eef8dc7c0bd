//! To and from [`isbm_api::extensions::rest::types`], the bodies of `receive` and `send`.
//!
//! A message in a batch follows the rules of a single post or read, so the work is done by
//! [`super::rest`]. A fault from here names the entry, as in `messages[3].topics[0]`.

use std::fmt::Display;
use std::time::Duration;

use isbm_api::extensions::rest::types;
use isbm_api::v2_1::rest::types as standard;
use isbm_api::wire::rest::Format;

use super::field::{self, Post, optional_text};
use super::rest;
use crate::{Content, Fault, Message, MessageId, Topic};

/// The most messages that one `send` posts or one `receive` gives.
pub const MAX_BATCH: usize = 1000;

/// One message of a `send`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BatchPost {
    /// What a single post has in its body.
    pub post: Post,
    /// What a single post has in its `Idempotency-Key` header.
    pub idempotency_key: Option<String>,
    /// For a response, the request that it answers.
    pub request_message_id: Option<String>,
}

/// One message of the reply to a `receive`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Received {
    /// What a single read gives.
    pub message: Message,
    /// For a response, the request that it answers.
    pub request_message_id: Option<MessageId>,
    /// Under a lease, how often it has been leased, this time included.
    pub deliveries: Option<u32>,
}

/// Reads the body of a `send`: every message, or none.
pub fn read_posts(batch: types::PostBatch) -> Result<Vec<BatchPost>, Fault> {
    if batch.messages.len() > MAX_BATCH {
        return Err(Fault::parameter(format!(
            "messages holds {} entries, and the limit is {MAX_BATCH}; send them in several batches",
            batch.messages.len()
        )));
    }
    let entries = batch.messages.into_iter().enumerate();
    entries
        .map(|(index, entry)| {
            read_post(entry).map_err(|fault| prefixed(format_args!("messages[{index}]."), &fault))
        })
        .collect()
}

/// The reason of each fault starts with the name of the entry's property.
fn read_post(entry: types::Post) -> Result<BatchPost, Fault> {
    if entry.idempotency_key.as_deref().is_some_and(|key| key.trim().is_empty()) {
        return Err(Fault::parameter(
            "idempotencyKey is blank; give each message a key of its own, or leave it out",
        ));
    }
    let topics = entry.topics.iter().enumerate().map(|(index, name)| {
        Topic::new(name).map_err(|fault| prefixed(format_args!("topics[{index}]: "), &fault))
    });
    Ok(BatchPost {
        post: Post {
            content: rest::read_posted_content(to_standard(entry.message_content), Format::Json)?,
            topics: topics.collect::<Result<_, _>>()?,
            expiry: field::expiry(entry.expiry.as_deref()).map_err(|fault| prefixed("expiry: ", &fault))?,
            original_message_id: optional_text("originalMessageId", entry.original_message_id)?,
        },
        idempotency_key: entry.idempotency_key,
        request_message_id: optional_text("requestMessageId", entry.request_message_id)?,
    })
}

/// Writes the body of a `send`.
pub fn write_posts<'a>(posts: impl IntoIterator<Item = &'a BatchPost>) -> types::PostBatch {
    let write = |BatchPost { post, idempotency_key, request_message_id }: &BatchPost| {
        let mut entry = types::Post::new(write_content(&post.content));
        entry.topics = field::topic_names(&post.topics);
        entry.expiry = post.expiry.map(|expiry| expiry.to_string());
        entry.original_message_id = post.original_message_id.clone();
        entry.idempotency_key = idempotency_key.clone();
        entry.request_message_id = request_message_id.clone();
        entry
    };
    types::PostBatch::new(posts.into_iter().map(write).collect())
}

/// Reads one message of the reply to a `receive`, as leniently as the reply to a single read.
pub fn read_received(entry: types::ReceivedMessage) -> Result<Received, Fault> {
    let message = standard::Message {
        message_id: Some(entry.message_id),
        message_content: Some(to_standard(entry.message_content)),
        topics: entry.topics,
        original_message_id: entry.original_message_id,
        ..standard::Message::default()
    };
    Ok(Received {
        message: rest::read_message(message, Format::Json)?,
        request_message_id: entry.request_message_id.and_then(|id| MessageId::new(id).ok()),
        deliveries: entry.deliveries,
    })
}

/// Writes one message of the reply to a `receive`.
pub fn write_received(received: &Received) -> types::ReceivedMessage {
    let Received { message, request_message_id, deliveries } = received;
    let mut entry = types::ReceivedMessage::new(
        write_content(&message.content),
        message.id.as_str().to_owned(),
        field::topic_names(&message.topics),
    );
    entry.original_message_id = message.original_message_id.clone();
    entry.request_message_id = request_message_id.as_ref().map(|id| id.as_str().to_owned());
    entry.deliveries = *deliveries;
    entry
}

/// Reads `wait` or `lease`, which `property` names. A number too large for a [`Duration`] gives the
/// longest one, so cap the result before adding it to a time.
pub fn read_seconds(property: &str, seconds: Option<f64>) -> Result<Option<Duration>, Fault> {
    match seconds {
        None => Ok(None),
        Some(seconds) if seconds >= 0.0 => {
            Ok(Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::MAX)))
        }
        Some(_) => Err(Fault::parameter(format!("{property} is negative; give 0 or more seconds"))),
    }
}

fn prefixed(place: impl Display, fault: &Fault) -> Fault {
    Fault::new(fault.kind(), format!("{place}{}", fault.reason()))
}

fn to_standard(given: types::MessageContent) -> standard::MessageContent {
    let types::MessageContent { content, content_encoding, media_type, .. } = given;
    standard::MessageContent { content, content_encoding, media_type }
}

fn write_content(content: &Content) -> types::MessageContent {
    let standard::MessageContent { content, content_encoding, media_type } =
        rest::write_content(content, Format::Json);
    let mut written = types::MessageContent::new(content);
    written.content_encoding = content_encoding;
    written.media_type = media_type;
    written
}

#[cfg(test)]
mod tests {
    use isbm_api::wire::rest::{Body, to_body};

    use super::*;

    fn decode<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, String> {
        Body::request(text, Format::Json, 16, None).decode().map_err(|error| error.to_string())
    }

    fn encode(value: &impl serde::Serialize) -> String {
        String::from_utf8(to_body(value, Format::Json).unwrap()).unwrap()
    }

    fn sent(body: &str) -> Result<Vec<BatchPost>, String> {
        read_posts(decode(body)?).map_err(|fault| fault.reason().to_owned())
    }

    #[test]
    fn a_batch_carries_every_field_and_its_content_byte_for_byte() {
        for content in [
            r#"{"content":{"b": 1.0, "a": 123456789012345678901234567890}}"#,
            r#"{"content":{},"mediaType":"application/ld+json"}"#,
            r#"{"content":" a\r\n\u0001 ","mediaType":"text/plain"}"#,
            r#"{"content":"AP8=","contentEncoding":"base64"}"#,
        ] {
            let ids = r#""originalMessageId":"o","requestMessageId":"r","topics":["A","B"]"#;
            let body = format!(
                r#"{{"messages":[{{"expiry":"PT30S","idempotencyKey":"k","messageContent":{content},{ids}}}]}}"#
            );
            let posts = sent(&body).unwrap();
            assert_eq!(encode(&write_posts(&posts)), body);

            let reply = format!(r#"{{"deliveries":2,"messageContent":{content},"messageId":"m",{ids}}}"#);
            let received = read_received(decode(&reply).unwrap()).unwrap();
            assert_eq!(received.message.content, posts[0].post.content);
            assert_eq!(encode(&write_received(&received)), reply);
        }
    }

    #[test]
    fn a_bad_entry_is_named_with_its_property() {
        let content = r#""messageContent": {"content": {}}"#;
        for (entry, start) in [
            (format!(r#"{content}, "topics": "A""#), "messages[1].topics: expected a list"),
            (format!(r#"{content}, "topics": ["A", " "]"#), "messages[1].topics[1]: "),
            (format!(r#"{content}, "topic": ["A"]"#), r#"messages[1]: there is no property "topic""#),
            (format!(r#"{content}, "expiry": "soon""#), "messages[1].expiry: "),
            (format!(r#"{content}, "idempotencyKey": """#), "messages[1].idempotencyKey is blank"),
            (format!(r#"{content}, "originalMessageId": "\u0000""#), "messages[1].originalMessageId holds"),
            (
                r#""messageContent": {"content": "a"}"#.into(),
                "messages[1].messageContent.mediaType is missing",
            ),
            (String::new(), "messages[1].messageContent: it is missing"),
        ] {
            let said = sent(&format!(r#"{{"messages": [{{{content}}}, {{{entry}}}]}}"#)).unwrap_err();
            assert!(said.starts_with(start), "{entry}: {said}");
        }
    }

    #[test]
    fn a_batch_holds_at_most_a_thousand_messages() {
        let batch = |count| {
            let entries = vec![r#"{"messageContent": {"content": {}}}"#; count];
            sent(&format!(r#"{{"messages": [{}]}}"#, entries.join(",")))
        };
        assert_eq!(batch(1000).unwrap().len(), 1000);
        assert!(batch(1001).unwrap_err().contains("the limit is 1000"));
    }

    #[test]
    fn a_misspelt_property_of_receive_is_refused_by_name() {
        for (body, start) in [
            (r#"{"acks": []}"#, r#"the body: there is no property "acks"; write "ack""#),
            (r#"{"leases": 5}"#, r#"the body: there is no property "leases"; write "lease""#),
            (r#"{"timeout": 5}"#, r#"the body: there is no property "timeout"; write one of ack, "#),
            (r#"{"reject": [{"messageId": "a", "why": ""}]}"#, r#"reject[0]: there is no property "why""#),
            (r#"{"extend": [{"messageId": "a"}]}"#, "extend[0].deliveries: it is missing"),
        ] {
            let said = decode::<types::ReceiveOptions>(body).unwrap_err();
            assert!(said.starts_with(start), "{body}: {said}");
        }
        let options: types::ReceiveOptions = decode(r#"{"Max_Deliveries": 3, "ack": null}"#).unwrap();
        assert_eq!(options.max_deliveries, Some(3));
    }

    #[test]
    fn seconds_may_be_fractions_or_huge_but_not_negative() {
        let read = |seconds| read_seconds("lease", Some(seconds));
        assert_eq!(read(0.25), Ok(Some(Duration::from_millis(250))));
        assert_eq!(read(-0.0), Ok(Some(Duration::ZERO)));
        assert_eq!(read(1e300), Ok(Some(Duration::MAX)));
        assert!(read(-1.0).unwrap_err().reason().starts_with("lease is negative"));
    }
}
