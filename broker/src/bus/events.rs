//! The error channel, on which the bus says what went wrong.
//!
//! A call only adds its [`Event`] to a list in memory, so an event can neither slow that call nor make it fail. A
//! background task posts the list, and then rests for a second. Meanwhile the list takes ten events of each kind for
//! each channel, and only counts any more. So a flood costs little memory, and hides no other trouble.
//!
//! Nothing that happens on the error channel itself is reported, so events cause no events.

use std::{
    collections::{BTreeMap, VecDeque},
    time::Duration,
};

use isbm_model::{ChannelUri, Content, Topic};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::{Broker, Post, upkeep::ROUND};
use crate::{
    Caller, Error, Id, Millis,
    store::{ChannelRecord, SessionRecord, StoredMessage},
};

/// How many events of one kind on one channel are posted one by one in a round.
const SINGLE_EVENTS: usize = 10;
/// How many pairs of a kind and a channel are told apart in a round. Any others are counted without their channel.
const MAX_GROUPS: usize = 100;
const MAX_TOPICS: usize = 10;
/// How many events the status page can show.
const RECENT_EVENTS: usize = 50;
/// How long shutting down waits for the last events to be posted.
const LAST_POST: Duration = Duration::from_secs(2);

/// What went wrong. Its name is the event's topic.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum EventKind {
    /// A message broke a schema.
    Invalid,
    /// A message was set aside.
    SetAside,
    /// A full queue lost messages.
    Dropped,
    /// A request reached nobody.
    NoProvider,
    /// A session has become stuck.
    SessionStuck,
    /// The bus closed a session.
    SessionClosed,
    /// A filter could not be run to its end.
    FilterOverrun,
}

impl EventKind {
    /// Its topic.
    pub fn name(self) -> &'static str {
        match self {
            Self::Invalid => "Invalid",
            Self::SetAside => "SetAside",
            Self::Dropped => "Dropped",
            Self::NoProvider => "NoProvider",
            Self::SessionStuck => "SessionStuck",
            Self::SessionClosed => "SessionClosed",
            Self::FilterOverrun => "FilterOverrun",
        }
    }
}

/// Something that went wrong. It holds nothing that was taken from a payload.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Event {
    /// What went wrong.
    pub kind: EventKind,
    /// When.
    pub time: Millis,
    /// Where, unless that was a pull point, or the event sums up several channels.
    pub channel: Option<ChannelUri>,
    /// The first few topics of the message or of the session.
    pub topics: Vec<Topic>,
    /// The message that it is about.
    pub message: Option<Id>,
    /// The handle of the session that it is about.
    pub session: Option<String>,
    /// Why, for people.
    pub reason: String,
    /// How many messages or sessions it stands for.
    pub count: u64,
}

impl Event {
    fn new(kind: EventKind, time: Millis, channel: Option<ChannelUri>) -> Self {
        Self {
            kind,
            time,
            channel,
            topics: Vec::new(),
            message: None,
            session: None,
            reason: String::new(),
            count: 1,
        }
    }

    pub(super) fn with_topics(self, topics: &[Topic]) -> Self {
        Self { topics: topics.iter().take(MAX_TOPICS).cloned().collect(), ..self }
    }

    pub(super) fn about_message(self, message: &StoredMessage) -> Self {
        Self { message: Some(message.id), ..self.with_topics(&message.topics) }
    }

    pub(super) fn about_session(self, session: &SessionRecord) -> Self {
        self.with_topics(session.spec.interest.named()).by_session(Some(session.id))
    }

    pub(super) fn by_session(self, session: Option<Id>) -> Self {
        Self { session: session.map(Id::handle), ..self }
    }

    pub(super) fn because(self, reason: impl Into<String>) -> Self {
        Self { reason: reason.into(), ..self }
    }

    fn to_post(&self) -> Result<Post, Error> {
        let body = serde_json::json!({
            "event": self.kind.name(),
            "time": jiff::Timestamp::from_millisecond(self.time).unwrap_or_default().to_string(),
            "channel": self.channel,
            "topics": self.topics,
            "messageId": self.message.map(|id| id.to_string()),
            "session": self.session,
            "reason": self.reason,
            "count": self.count,
        });
        Ok(Post::new(Content::from(body), vec![Topic::new(self.kind.name())?]))
    }
}

#[derive(Default)]
pub(super) struct Events {
    pending: Mutex<Pending>,
    has_pending: Notify,
    /// Newest first.
    recent: Mutex<VecDeque<Event>>,
}

/// The events that wait to be posted.
#[derive(Default)]
struct Pending {
    singles: Vec<Event>,
    groups: BTreeMap<(EventKind, Option<ChannelUri>), Group>,
}

#[derive(Default)]
struct Group {
    singles: usize,
    /// The sum of the counts of the events that were left out.
    summed: u64,
}

impl Pending {
    fn group_of(&mut self, event: &Event) -> &mut Group {
        let key = (event.kind, event.channel.clone());
        let has_room = self.groups.len() < MAX_GROUPS || self.groups.contains_key(&key);
        self.groups.entry(if has_room { key } else { (event.kind, None) }).or_default()
    }

    fn add(&mut self, event: Event) {
        let group = self.group_of(&event);
        if group.singles < SINGLE_EVENTS {
            group.singles += 1;
            self.singles.push(event);
        } else {
            group.summed += event.count;
        }
    }

    fn into_events(self, now: Millis) -> impl Iterator<Item = Event> {
        let sums = self.groups.into_iter().filter(|(_, group)| group.summed > 0);
        self.singles.into_iter().chain(sums.map(move |((kind, channel), Group { summed, .. })| {
            let reason = format!("There were {summed} more of these, which are not listed one by one.");
            Event { count: summed, ..Event::new(kind, now, channel).because(reason) }
        }))
    }
}

impl Broker {
    /// The last events of this server, newest first.
    pub fn recent_events(&self) -> Vec<Event> {
        self.0.events.recent.lock().iter().cloned().collect()
    }

    pub(super) fn is_error_channel(&self, channel: &ChannelRecord) -> bool {
        self.0.settings.error_channel.as_ref() == Some(&channel.channel.uri)
    }

    /// Has an event posted soon, which `describe` fills in. Without an error channel it does nothing.
    pub(super) fn report(
        &self,
        kind: EventKind,
        channel: &ChannelRecord,
        describe: impl FnOnce(Event) -> Event,
    ) {
        if self.0.settings.error_channel.is_some() && !self.is_error_channel(channel) {
            let event = describe(Event::new(
                kind,
                self.now(),
                (!channel.private).then(|| channel.channel.uri.clone()),
            ));
            self.0.events.pending.lock().add(event);
            self.0.events.has_pending.notify_one();
        }
    }

    pub(super) async fn post_events(&self) {
        let mut is_failing = false;
        loop {
            self.0.events.has_pending.notified().await;
            let outcome = self.post_pending_events().await;
            if let (Err(cause), false) = (&outcome, is_failing) {
                tracing::warn!(%cause, "cannot post on the error channel; its events are counted until that works again");
            }
            is_failing = outcome.is_err();
            self.0.settings.clock.sleep(ROUND).await;
        }
    }

    pub(super) async fn post_last_events(&self) {
        let _ = tokio::time::timeout(LAST_POST, self.post_pending_events()).await;
    }

    /// An event that cannot be posted is counted toward a sum in the next round.
    pub(crate) async fn post_pending_events(&self) -> Result<(), Error> {
        let Some(uri) = &self.0.settings.error_channel else { return Ok(()) };
        let (events, mut outcome) = (&self.0.events, Ok(()));
        let pending = std::mem::take(&mut *events.pending.lock());
        let singles = pending.singles.len();
        for (index, mut event) in pending.into_events(self.now()).enumerate() {
            if outcome.is_ok() {
                event = self.with_topics_of_set_aside(event).await;
                outcome = self.publish(&Caller::administrator(), uri, event.to_post()?).await.map(drop);
            }
            if outcome.is_err() {
                events.pending.lock().group_of(&event).summed += event.count;
                events.has_pending.notify_one();
            }
            if outcome.is_ok() || index < singles {
                let mut recent = events.recent.lock();
                recent.push_front(event);
                recent.truncate(RECENT_EVENTS);
            }
        }
        outcome
    }

    /// The step that sets a message aside knows only its id.
    async fn with_topics_of_set_aside(&self, event: Event) -> Event {
        let (EventKind::SetAside, Some(uri), Some(message)) = (event.kind, &event.channel, event.message)
        else {
            return event;
        };
        let Ok(Some(channel)) = self.0.store.channel(uri.as_str()).await else { return event };
        let topics = self.0.store.topics_of(channel.precondition(self.moment()), message).await;
        event.with_topics(&topics.ok().flatten().unwrap_or_default())
    }
}
