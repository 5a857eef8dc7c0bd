//! Channels.

use std::{fmt, str::FromStr};

use crate::{ChannelUri, Fault};

/// What a channel carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ChannelType {
    /// Publications, for any number of subscribers.
    Publication,
    /// Requests and their responses.
    Request,
    /// Responses alone. Only ISBM 1.0 RC6 has such channels.
    Response,
}

impl ChannelType {
    /// The type's name in the standard.
    pub fn name(self) -> &'static str {
        match self {
            Self::Publication => "Publication",
            Self::Request => "Request",
            Self::Response => "Response",
        }
    }
}

impl fmt::Display for ChannelType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for ChannelType {
    type Err = Fault;

    fn from_str(text: &str) -> Result<Self, Fault> {
        [Self::Publication, Self::Request, Self::Response]
            .into_iter()
            .find(|known| known.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| Fault::parameter(format!("ChannelType is {text:?}; use Publication or Request")))
    }
}

/// A channel, as a provider describes it. Its tokens are never given out.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Channel {
    /// Its name.
    pub uri: ChannelUri,
    /// What it carries.
    pub channel_type: ChannelType,
    /// What it is for, in its creator's words.
    pub description: Option<String>,
}

impl Channel {
    /// A channel without a description.
    pub fn new(uri: ChannelUri, channel_type: ChannelType) -> Self {
        Self { uri, channel_type, description: None }
    }
}
