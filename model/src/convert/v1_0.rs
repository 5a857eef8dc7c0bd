//! To and from [`isbm_api::v1_0::soap::types`].

use isbm_api::v1_0::soap::types;

use super::xml::{read_payload, write_payload};
use crate::{Content, Fault};

super::xml::channels_and_tokens!(types);

impl From<types::MessageContent> for Content {
    fn from(given: types::MessageContent) -> Self {
        read_payload(given.any)
    }
}

impl TryFrom<&Content> for types::MessageContent {
    type Error = Fault;

    fn try_from(content: &Content) -> Result<Self, Fault> {
        write_payload(content).map(|any| Self { any })
    }
}
