//! What an operator can set.

use std::{collections::HashMap, time::Duration};

use isbm_model::{ChannelUri, Expiry};
use serde::Deserialize;

use crate::{BytePool, Clock};

/// How a bus behaves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The time that it goes by.
    pub clock: Clock,
    /// Its limits.
    pub limits: Limits,
    /// The expiry of a publication or request that is posted without one.
    pub default_expiry: Option<Expiry>,
    /// Whether anyone but the administrator may create channels.
    pub channel_creation: bool,
    /// Whether every channel must have a token.
    pub token_required: bool,
    /// Whether any caller who may manage an open channel can give it its first token.
    pub secure_open_channels: bool,
    /// Whether an RC6 caller may use a session by its id alone, while the token that opened it is still the channel's.
    pub rc6_sessions_by_id: bool,
    /// The publication channel on which the bus says what went wrong.
    pub error_channel: Option<ChannelUri>,
    /// Closes a session that nobody has used for this long.
    pub idle_timeout: Option<Duration>,
    /// What happens to a post that a full queue would get, until `Broker::set_when_full` says otherwise.
    pub when_full: WhenFull,
    /// The same for single channels, in place of `when_full`.
    pub when_full_by_channel: HashMap<ChannelUri, WhenFull>,
    /// The memory for messages that are being pushed to listeners.
    pub push_pool: BytePool,
}

/// What happens to a post that a full queue would get.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum WhenFull {
    /// The post is refused, and reaches nobody.
    #[default]
    Refuse,
    /// The post pushes out that queue's oldest unread message.
    DropOldest,
    /// That session is closed, and the post goes to the others.
    CloseSession,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            clock: Clock::system(),
            limits: Limits::default(),
            default_expiry: None,
            channel_creation: true,
            token_required: false,
            secure_open_channels: false,
            rc6_sessions_by_id: false,
            error_channel: None,
            idle_timeout: None,
            when_full: WhenFull::Refuse,
            when_full_by_channel: HashMap::new(),
            push_pool: BytePool::new(64 << 20, Duration::from_secs(20)),
        }
    }
}

/// The bounds on names, counts and sizes. A refusal names the field, which is also its key in the config.
#[derive(Clone, Debug, Deserialize, PartialEq, Eq)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Limits {
    /// Bytes in a channel URI, a topic, a media type, or a request's or original message's id.
    pub name_bytes: usize,
    /// Bytes in a description, a listener URL or a token.
    pub text_bytes: usize,
    /// Topics of one post or session, and topics declared on one channel.
    pub topics: usize,
    /// Tokens of one channel.
    pub tokens: usize,
    /// Filters of one session.
    pub filters: usize,
    /// Bytes in one filter expression.
    pub filter_bytes: usize,
    /// Nesting of one filter expression.
    pub filter_depth: usize,
    /// Bytes of large payloads that are parsed for filters at one time.
    pub filter_memory_bytes: usize,
    /// Topics and receiving sessions of one `send`, summed over its messages.
    pub batch_deliveries: usize,
    /// Nesting of XML or JSON.
    pub nesting: usize,
    /// Channels on the bus.
    pub channels: usize,
    /// Sessions on the bus.
    pub sessions: usize,
    /// Bytes that the channels and sessions take for their texts, topics, tokens and filters.
    pub metadata_bytes: u64,
    /// Messages in one queue, with those that its session has set aside.
    pub queue_messages: usize,
    /// Bytes of messages in the memory store.
    pub memory_bytes: u64,
    /// Ids that a posting session remembers beyond those still queued.
    pub remembered_ids: usize,
    /// Idempotency keys that a session remembers.
    pub idempotency_keys: usize,
    /// Callbacks that wait for one session's listeners. Past it the oldest is dropped; its message is not.
    pub pending_callbacks: usize,
    /// Publications or responses that a retaining channel keeps.
    pub retained_messages: usize,
    /// Topics of one channel whose latest publication is sure to be kept. Up to twice as many may be.
    pub current_topics: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            name_bytes: 1_024,
            text_bytes: 16 * 1_024,
            topics: 1_000,
            tokens: 1_000,
            filters: 64,
            filter_bytes: 8 * 1_024,
            filter_depth: 64,
            filter_memory_bytes: 384 << 20,
            batch_deliveries: 50_000,
            nesting: 256,
            channels: 100_000,
            sessions: 100_000,
            metadata_bytes: 256 << 20,
            queue_messages: 1_000_000,
            memory_bytes: 2 << 30,
            remembered_ids: 100_000,
            idempotency_keys: 100_000,
            pending_callbacks: 100_000,
            retained_messages: 10_000,
            current_topics: 1_000,
        }
    }
}

/// Refuses `size` where it is over `limit`, naming the `field` and the limit's `key`.
pub(crate) fn within(
    field: &str,
    size: usize,
    unit: &str,
    key: &str,
    limit: usize,
) -> Result<(), crate::Error> {
    if size > limit {
        return Err(crate::Error::parameter(format!(
            "{field} has {size} {unit}; the limit ({key}) is {limit}"
        )));
    }
    Ok(())
}

impl Limits {
    pub(crate) fn check_name(&self, field: &str, text: &str) -> Result<(), crate::Error> {
        within(field, text.len(), "bytes", "name_bytes", self.name_bytes)?;
        check_characters(field, text)
    }

    pub(crate) fn check_text(&self, field: &str, text: &str) -> Result<(), crate::Error> {
        within(field, text.len(), "bytes", "text_bytes", self.text_bytes)?;
        check_characters(field, text)
    }
}

/// What one binding takes in, every other must be able to give out.
fn check_characters(field: &str, text: &str) -> Result<(), crate::Error> {
    if isbm_model::is_xml_text(text) {
        return Ok(());
    }
    Err(crate::Error::parameter(format!(
        "{field} holds a control character that XML cannot carry; remove it"
    )))
}
