//! Checking posts against the operator's schemas. The server supplies the validators, and this decides which apply.
//!
//! A post is checked only once its caller has been admitted, so a stranger can neither spend the processor on it nor
//! learn anything of a schema.

use std::sync::Arc;

use isbm_model::{Content, Topic};
use serde::Deserialize;

use super::{
    AUDIT, Broker, Event, EventKind, access::AttemptError, posting::Messages, session_cache::CachedChannel,
};
use crate::{
    Error, Id,
    store::{ChannelRecord, NewPost, Posted, Precondition, StoredMessage},
};

/// A schema that payloads can be checked against.
pub trait Schema: Send + Sync {
    /// What faults and events call it.
    fn name(&self) -> &str;

    /// About the most memory that checking `content` takes.
    fn memory_for(&self, content: &Content) -> usize;

    /// Blocks until it has a verdict. A long check calls `go_on` often, and stops when that says so.
    fn check(&self, content: &Content, go_on: Box<dyn FnMut() -> bool + Send>) -> SchemaCheck;
}

/// How a check ended.
#[derive(Clone, Debug)]
pub enum SchemaCheck {
    /// The payload fits the schema.
    Valid,
    /// It does not.
    Invalid {
        /// Where and which rule, with nothing that was taken from the payload.
        summary: String,
        /// The same for the poster, which may quote the payload.
        in_full: String,
    },
    /// It was not checked to its end.
    Stopped,
}

/// What happens to a message that breaks a schema.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "kebab-case")]
pub enum OnInvalid {
    /// Its post is refused.
    #[default]
    Refuse,
    /// It is delivered all the same.
    Report,
}

/// Says which messages must fit which schema.
pub struct SchemaRule {
    /// It holds on the channels whose URI starts with this.
    pub channel_prefix: String,
    /// It holds for messages with any of these topics, and for the responses to such requests. `None` is for all.
    pub topics: Option<Vec<Topic>>,
    /// For publications and requests.
    pub schema: Option<Arc<dyn Schema>>,
    /// For responses.
    pub response_schema: Option<Arc<dyn Schema>>,
    /// What happens to a message that breaks either.
    pub on_invalid: OnInvalid,
}

impl SchemaRule {
    fn schema_for(&self, is_response: bool, topics: &[Topic]) -> Option<&Arc<dyn Schema>> {
        let has_topic = self.topics.as_ref().is_none_or(|own| topics.iter().any(|topic| own.contains(topic)));
        if is_response { &self.response_schema } else { &self.schema }.as_ref().filter(|_| has_topic)
    }
}

/// A message that broke a schema and is to be delivered all the same.
pub(super) struct Tolerated {
    /// Its place in its post.
    index: usize,
    /// For a response, these are its request's.
    topics: Arc<[Topic]>,
    reason: String,
}

impl Broker {
    /// Replaces the rules. A message must fit every one that holds for it.
    pub fn set_schemas(&self, rules: Vec<Arc<SchemaRule>>) {
        *self.0.schemas.write() = rules;
    }

    pub(super) fn schema_rules(&self, channel: &ChannelRecord) -> Vec<Arc<SchemaRule>> {
        // What the bus says on the error channel is its own, and what enters a private queue was checked before.
        let is_exempt = || channel.private || self.is_error_channel(channel);
        let holds = |rule: &&Arc<SchemaRule>| {
            channel.channel.uri.as_str().starts_with(&rule.channel_prefix) && !is_exempt()
        };
        self.0.schemas.read().iter().filter(holds).cloned().collect()
    }

    /// Refuses the post at the first message that breaks a rule which refuses.
    pub(super) async fn validate(
        &self,
        rules: &[Arc<SchemaRule>],
        channel: &CachedChannel,
        expected: Precondition,
        poster: Option<Id>,
        messages: Messages<'_>,
    ) -> Result<Vec<Tolerated>, AttemptError> {
        let needs_request = rules.iter().any(|rule| rule.response_schema.is_some() && rule.topics.is_some());
        let mut tolerated = Vec::new();
        for (index, message) in messages.as_slice().iter().map(|new| &new.message).enumerate() {
            let topics = match message.request().filter(|_| needs_request) {
                Some(request) => self.0.store.topics_of(expected, request).await?.unwrap_or_default(),
                None => message.topics.clone(),
            };
            for rule in rules {
                let Some(schema) = rule.schema_for(message.request_id.is_some(), &topics) else { continue };
                let (summary, in_full) = match self.check(schema, channel, message).await {
                    Ok(None) => continue,
                    Ok(Some(violation)) => violation,
                    // It is too large to be parsed.
                    Err(Error::Invalid(fault)) => (fault.reason().to_owned(), fault.reason().to_owned()),
                    Err(error) => return Err(error.into()),
                };
                let reason = |outcome| {
                    format!("The message was {outcome}. It does not fit {}: {summary}.", schema.name())
                };
                if rule.on_invalid == OnInvalid::Report {
                    tolerated.push(Tolerated { index, topics: topics.clone(), reason: reason("delivered") });
                    continue;
                }
                self.report_invalid(&channel.record(), poster, None, &topics, reason("refused"));
                let fault = format!("The content does not fit the schema {}: {in_full}", schema.name());
                return Err(messages.about(index, Error::parameter(fault)).into());
            }
        }
        Ok(tolerated)
    }

    /// Gives the violation's summary and its full text, if there is one.
    async fn check(
        &self,
        schema: &Arc<dyn Schema>,
        channel: &CachedChannel,
        message: &StoredMessage,
    ) -> Result<Option<(String, String)>, Error> {
        let (bytes, memory) = (message.content.as_bytes().len(), || schema.memory_for(&message.content));
        let (schema, content) = (schema.clone(), message.content.clone());
        let check = move |go_on| schema.check(&content, go_on);
        match self.0.filter_runner.run_other(&channel.filter_turns, bytes, memory, check).await? {
            SchemaCheck::Valid => Ok(None),
            SchemaCheck::Invalid { summary, in_full } => Ok(Some((summary, in_full))),
            SchemaCheck::Stopped => Err(Error::Unavailable(
                "The content could not be checked against its schema. Nothing was changed; try again.".into(),
            )),
        }
    }

    pub(super) fn report_delivered_invalid(
        &self,
        channel: &ChannelRecord,
        post: NewPost<'_>,
        posted: &Posted,
        tolerated: Vec<Tolerated>,
    ) {
        for Tolerated { index, topics, reason } in
            tolerated.into_iter().filter(|one| !posted.ids[one.index].is_repeat)
        {
            self.report_invalid(channel, post.poster, Some(posted.ids[index].id), &topics, reason);
        }
    }

    /// A message that was refused has no id.
    fn report_invalid(
        &self,
        channel: &ChannelRecord,
        poster: Option<Id>,
        message: Option<Id>,
        topics: &[Topic],
        reason: String,
    ) {
        if self.0.totals.messages_invalid.add_and_is_due(1, self.now()) {
            tracing::warn!(target: AUDIT, event = "invalid", channel = ?channel.channel.uri, reason);
        }
        self.report(EventKind::Invalid, channel, |event| Event {
            message,
            ..event.with_topics(topics).by_session(poster).because(reason)
        });
    }
}
