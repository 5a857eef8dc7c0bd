//! A route as the config file describes it, once it has been checked.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use isbm_client::{ChannelUri, Client, Expiry, Topic};
use serde::Deserialize;

use super::transform::Transform;

pub struct Bus {
    pub name: String,
    pub client: Client,
    /// Whether it has ISBM 2.1, and so OriginalMessageID and expiration listeners.
    pub has_original_ids: bool,
    /// Where it reaches the bridge's listener, in its own binding.
    pub callback_url: Option<String>,
}

/// A channel on a bus. It prints as the name that the state file knows it by.
#[derive(Clone)]
pub struct BusChannel {
    pub bus: Arc<Bus>,
    pub channel: ChannelUri,
}

#[derive(Clone, Copy, PartialEq)]
pub enum RouteKind {
    Publications,
    Requests,
}

/// What to do with a message that was itself forwarded to the near channel.
#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Forwarded {
    /// Forward it unless the far channel has had it, which the bridge reads that channel to know.
    #[default]
    Check,
    /// Forward it unless this bridge has itself seen it on the far channel.
    Pass,
    Skip,
}

/// What to do with a message that a bus will never take.
#[derive(Clone, Copy, Default, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum OnRefusal {
    #[default]
    SetAside,
    Wait,
}

/// It prints as the name that the log and the state file know it by, and `{:#}` adds the topics.
#[derive(Clone)]
pub struct RouteConfig {
    pub kind: RouteKind,
    /// Tells it from other routes between the same channels.
    pub label: Option<String>,
    pub near: BusChannel,
    pub far: BusChannel,
    /// Each near topic, with its name at the far end.
    pub topics: BTreeMap<Topic, Topic>,
    pub expiry: Option<Expiry>,
    pub forwarded: Forwarded,
    /// Whether it keeps a session that reads the far channel.
    pub watches: bool,
    pub on_refusal: OnRefusal,
    pub first_response: Duration,
    pub further_responses: Duration,
    pub transform: Option<Transform>,
    pub transform_responses: Option<Transform>,
}

impl fmt::Display for BusChannel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.bus.name, self.channel)
    }
}

impl fmt::Display for RouteKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Publications { "publications" } else { "requests" })
    }
}

impl fmt::Display for RouteConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {} -> {}", self.kind, self.near, self.far)?;
        self.label.iter().try_for_each(|label| write!(f, " ({label})"))?;
        if !f.alternate() {
            return Ok(());
        }
        self.topics.iter().try_for_each(|(near, far)| write!(f, "\n  {near} -> {far}"))
    }
}
