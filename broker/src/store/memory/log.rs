//! The messages of one channel, each kept once, in the order in which they were posted.
//!
//! Queues hold only positions in this log. A message keeps its payload while a queue, a topic or the retained
//! publications refer to it. After that its id alone may stay, so that a response, an expiry or a cursor can still
//! name it. [`References`] decides which.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, VecDeque},
    sync::Arc,
};

use bytes::Bytes;
use isbm_model::{Content, Topic};

use super::account::{self, Account, Charge, LOG_ENTRY_BYTES, QUEUE_ENTRY_BYTES, RECORD_BYTES, Size};
use crate::{
    Id, Limits, Millis,
    id::FastMap,
    store::{
        Author, Cursor, Position, StoredMessage,
        rules::{self, EXPIRED, References},
    },
};

/// Who posted a message and who was given it. Consecutive posts that agree in all of this share one, to save memory.
pub(super) struct Routing {
    pub poster: Option<Id>,
    pub topics: Arc<[Topic]>,
    pub receivers: Vec<Id>,
    /// Whether the id is remembered once no queue holds the message.
    pub remembered: bool,
    pub _charge: Charge,
}

impl Routing {
    pub fn size(topics: &[Topic], receivers: usize) -> Size {
        Size {
            content: account::topic_bytes(topics),
            bookkeeping: RECORD_BYTES + (receivers * size_of::<Id>()) as u64,
        }
    }
}

/// The most that storing a message adds, if this many sessions get it.
pub(super) fn size_of_post(message: &StoredMessage, recipients: usize) -> Size {
    let routing = Routing::size(&message.topics, recipients);
    let ids = id_size(&message.original_id, &message.request_id);
    Size {
        content: routing.content + ids + body_size(&message.content, message.protocol_data.as_deref()),
        bookkeeping: routing.bookkeeping + LOG_ENTRY_BYTES + QUEUE_ENTRY_BYTES * recipients as u64,
    }
}

/// The ids that a message was posted with stay for as long as its entry does.
fn id_size(original_id: &Option<Arc<str>>, request_id: &Option<Arc<str>>) -> u64 {
    account::beyond_short([original_id, request_id].into_iter().flatten().map(|id| id.len()).sum())
}

/// Protocol data counts, since a caller can make it far larger than the content.
fn body_size(content: &Content, protocol_data: Option<&str>) -> u64 {
    (content.as_bytes().len() + protocol_data.map_or(0, str::len)) as u64
        + account::beyond_short(content.media_type().map_or(0, str::len))
}

/// The fields that most messages lack.
struct Extras {
    original_id: Option<Arc<str>>,
    request_id: Option<Arc<str>>,
    protocol_data: Option<Arc<str>>,
    author: Option<Arc<Author>>,
}

pub(super) struct Entry {
    pub id: Id,
    pub routing: Arc<Routing>,
    pub posted_at: Millis,
    expires_at: Millis,
    content: Content,
    extras: Option<Box<Extras>>,
    /// How many sessions have it in their queue or set aside.
    queues: u32,
    /// Of how many topics it is the latest.
    latest_of: u32,
    /// Whether it is among the retained publications, expired or not.
    retained: bool,
    /// Whether its id is remembered for its poster.
    known: bool,
}

impl Entry {
    pub fn request_id(&self) -> Option<&Arc<str>> {
        self.extras.as_ref()?.request_id.as_ref()
    }

    pub fn is_id_remembered(&self) -> bool {
        self.known
    }

    pub fn references(&self) -> References {
        References {
            is_queued: self.queues > 0,
            is_latest_of_a_topic: self.latest_of > 0,
            is_retained: self.retained,
            expiry_applied: self.expires_at == EXPIRED,
            is_id_remembered: self.known,
        }
    }

    pub fn to_message(&self) -> StoredMessage {
        let extras = self.extras.as_deref();
        StoredMessage {
            id: self.id,
            content: self.content.clone(),
            topics: self.routing.topics.clone(),
            original_id: extras.and_then(|extras| extras.original_id.clone()),
            request_id: self.request_id().cloned(),
            protocol_data: extras.and_then(|extras| extras.protocol_data.clone()),
            author: extras.and_then(|extras| extras.author.clone()),
            posted_at: self.posted_at,
            expires_at: (self.expires_at != NEVER).then_some(self.expires_at),
        }
    }
}

const NEVER: Millis = Millis::MAX;

/// What the log knows of a session that has posted.
#[derive(Default)]
struct Poster {
    /// No message of its own lies before this.
    first: Position,
    entries: usize,
    /// Its messages that no queue holds and whose ids it remembers.
    remembered: BTreeSet<Position>,
    closed: bool,
    expired_all: bool,
}

pub(super) struct Log {
    limits: Arc<Limits>,
    next: Position,
    entries: BTreeMap<Position, Box<Entry>>,
    /// Ids start with the time, so this grows at its end, and never stops to be rebuilt as a hash table would.
    by_id: BTreeMap<Id, Position>,
    deadlines: BTreeSet<(Millis, Position)>,
    posters: FastMap<Id, Poster>,
    /// Closed posters whose messages the sweep has yet to visit, up to the position at which each closed.
    closing: VecDeque<(Id, Position)>,
    retained: VecDeque<Position>,
    /// Those of the retained messages that are responses and can still be read, by their request's id.
    retained_responses: BTreeSet<(Arc<str>, Position)>,
    latest: HashMap<Topic, Position>,
    /// For its entries, and for the queues' entries that point at them.
    charge: Charge,
}

impl Log {
    pub fn new(limits: Arc<Limits>, account: &Arc<Account>) -> Self {
        Self {
            limits,
            next: 1,
            entries: BTreeMap::new(),
            by_id: BTreeMap::new(),
            deadlines: BTreeSet::new(),
            posters: FastMap::default(),
            closing: VecDeque::new(),
            retained: VecDeque::new(),
            retained_responses: BTreeSet::new(),
            latest: HashMap::new(),
            charge: Charge::new(account, Size::default()),
        }
    }

    /// Leaves an empty log in its place. The one that it gives is only for throwing away, and no longer counts.
    pub fn take(&mut self) -> Self {
        self.charge.set(Size::default());
        std::mem::replace(self, Self::new(self.limits.clone(), self.account()))
    }

    /// For a log that is being thrown away. Gives the bytes freed, if any message was left.
    pub fn drop_oldest(&mut self, count: usize) -> Option<u64> {
        let oldest = std::iter::from_fn(|| self.entries.pop_first()).take(count);
        oldest.map(|(_, entry)| body_size(&entry.content, None)).reduce(|sum, size| sum + size)
    }

    pub fn body_bytes(&self) -> u64 {
        self.charge.size().content
    }

    pub fn account(&self) -> &Arc<Account> {
        self.charge.account()
    }

    pub fn get(&self, position: Position) -> Option<&Entry> {
        self.entries.get(&position).map(|entry| &**entry)
    }

    pub fn find(&self, id: Id) -> Option<(Position, &Entry)> {
        let position = *self.by_id.get(&id)?;
        Some((position, self.get(position)?))
    }

    pub fn is_expired(&self, entry: &Entry, now: Millis) -> bool {
        let expired_all = |poster| self.posters.get(&poster).is_some_and(|poster| poster.expired_all);
        let poster_expired_all = !self.closing.is_empty() && entry.routing.poster.is_some_and(expired_all);
        rules::has_expired(Some(entry.expires_at), poster_expired_all, now)
    }

    /// The position that the next message will have.
    pub fn next_position(&self) -> Position {
        self.next
    }

    /// Uses up a position without a message, for a queue entry that is put back.
    pub fn skip_position(&mut self) -> Position {
        self.next += 1;
        self.next - 1
    }

    /// Adds a message that `queues` queues hold. With `keeps_latest`, it becomes the latest of its topics.
    pub fn append(
        &mut self,
        message: StoredMessage,
        routing: Arc<Routing>,
        queues: u32,
        keeps_latest: bool,
        retained: bool,
    ) {
        let position = self.next;
        self.next += 1;
        let StoredMessage {
            id,
            content,
            original_id,
            request_id,
            protocol_data,
            author,
            posted_at,
            expires_at,
            ..
        } = message;
        let size = body_size(&content, protocol_data.as_deref());
        self.charge.add(
            size + id_size(&original_id, &request_id),
            LOG_ENTRY_BYTES + QUEUE_ENTRY_BYTES * u64::from(queues),
        );
        if let Some(poster) = routing.poster {
            let poster = self.posters.entry(poster).or_default();
            if poster.entries == 0 {
                poster.first = position;
            }
            poster.entries += 1;
        }
        if let Some(deadline) = expires_at {
            self.deadlines.insert((deadline, position));
        }
        let has_extras =
            original_id.is_some() || request_id.is_some() || protocol_data.is_some() || author.is_some();
        self.retained_responses
            .extend(request_id.clone().filter(|_| retained).map(|request| (request, position)));
        let topics: &[Topic] = if keeps_latest { &routing.topics } else { &[] };
        let entry = Entry {
            id,
            routing: routing.clone(),
            posted_at,
            expires_at: expires_at.unwrap_or(NEVER),
            content,
            extras: has_extras.then(|| Box::new(Extras { original_id, request_id, protocol_data, author })),
            queues,
            latest_of: topics.len() as u32,
            retained,
            known: routing.remembered,
        };
        self.entries.insert(position, Box::new(entry));
        self.by_id.insert(id, position);
        for topic in topics {
            if let Some(earlier) = self.latest.insert(topic.clone(), position) {
                self.change(earlier, |entry| entry.latest_of -= 1);
            }
        }
        if rules::has_too_many_topics(self.latest.len() as u64, &self.limits) {
            self.trim_latest(self.limits.current_topics);
        }
        if retained {
            self.retained.push_back(position);
            if self.retained.len() > self.limits.retained_messages
                && let Some(oldest) = self.retained.pop_front()
            {
                self.forget_retained_response(oldest);
                self.change(oldest, |entry| entry.retained = false);
            }
        }
        if queues == 0 {
            self.left_queues(position);
        }
    }

    /// Forgets the latest publication of all but the `keep` topics that were used last.
    pub fn trim_latest(&mut self, keep: usize) {
        let mut newest_first: Vec<_> = self.latest.drain().collect();
        newest_first.sort_unstable_by_key(|(_, position)| std::cmp::Reverse(*position));
        for (_, position) in newest_first.split_off(keep.min(newest_first.len())) {
            self.change(position, |entry| entry.latest_of -= 1);
        }
        self.latest.extend(newest_first);
    }

    /// One session no longer holds the message.
    pub fn release(&mut self, position: Position) {
        let Some(entry) = self.entries.get_mut(&position) else { return };
        entry.queues -= 1;
        self.charge.subtract(0, QUEUE_ENTRY_BYTES);
        if entry.queues == 0 {
            self.left_queues(position);
        }
    }

    fn left_queues(&mut self, position: Position) {
        let poster = self.get(position).filter(|entry| entry.known).and_then(|entry| entry.routing.poster);
        let mut forgotten = None;
        if let Some(poster) =
            poster.and_then(|poster| self.posters.get_mut(&poster)).filter(|poster| !poster.closed)
        {
            poster.remembered.insert(position);
            if poster.remembered.len() > self.limits.remembered_ids {
                forgotten = poster.remembered.pop_first();
            }
        }
        self.change(position, |_| ());
        if let Some(oldest) = forgotten {
            self.change(oldest, |entry| entry.known = false);
        }
    }

    /// Marks the message expired. The caller has taken it from the queues that had not marked it as read.
    pub fn expire(&mut self, position: Position) {
        let Some(entry) = self.entries.get(&position) else { return };
        self.deadlines.remove(&(entry.expires_at, position));
        for topic in entry.routing.topics.iter() {
            if self.latest.get(topic) == Some(&position) {
                self.latest.remove(topic);
            }
        }
        self.forget_retained_response(position);
        self.change(position, |entry| (entry.expires_at, entry.latest_of) = (EXPIRED, 0));
    }

    fn forget_retained_response(&mut self, position: Position) {
        if let Some(request) = self.get(position).and_then(Entry::request_id).cloned() {
            self.retained_responses.remove(&(request, position));
        }
    }

    /// The oldest retained response to this request that lies before the position `before`.
    pub fn retained_response(&self, request_id: &Arc<str>, before: Position) -> Option<Position> {
        let mut found = self.retained_responses.range((request_id.clone(), 0)..(request_id.clone(), before));
        found.next().map(|(_, position)| *position)
    }

    pub fn current_topics(&self) -> Vec<Topic> {
        self.latest.keys().cloned().collect()
    }

    /// One more session holds the message.
    pub fn hold(&mut self, position: Position) {
        self.charge.add(0, QUEUE_ENTRY_BYTES);
        self.change(position, |entry| entry.queues += 1);
    }

    /// Changes an entry, then frees as much of it as nothing needs any more.
    fn change(&mut self, position: Position, change: impl FnOnce(&mut Entry)) {
        let Some(entry) = self.entries.get_mut(&position) else { return };
        change(entry);
        if entry.references().need_body() {
            return;
        }
        let protocol_data = entry.extras.as_mut().and_then(|extras| extras.protocol_data.take());
        let size = body_size(
            &std::mem::replace(&mut entry.content, Content::bytes(Bytes::new())),
            protocol_data.as_deref(),
        );
        self.charge.subtract(size, 0);
        if entry.references().need_id() {
            return;
        }
        let ids = entry.extras.as_ref().map_or(0, |extras| id_size(&extras.original_id, &extras.request_id));
        self.charge.subtract(ids, LOG_ENTRY_BYTES);
        self.by_id.remove(&entry.id);
        self.deadlines.remove(&(entry.expires_at, position));
        if let Some(poster) = entry.routing.poster.and_then(|poster| self.posters.get_mut(&poster)) {
            poster.entries -= 1;
        }
        self.entries.remove(&position);
    }

    /// The messages that `poster` posted, oldest first.
    pub fn posted_by(&self, poster: Id) -> impl Iterator<Item = &Entry> {
        let (first, count) =
            self.posters.get(&poster).map_or((0, 0), |poster| (poster.first, poster.entries));
        let all = self.entries.range(first..).map(|(_, entry)| &**entry);
        all.filter(move |entry| entry.routing.poster == Some(poster)).take(count)
    }

    /// With `expire`, the poster's messages count as expired at once. The sweep frees them.
    pub fn close_poster(&mut self, id: Id, expire: bool) {
        if let Some(poster) = self.posters.get_mut(&id) {
            (poster.closed, poster.expired_all) = (true, expire);
            self.closing.push_back((id, self.next));
        }
    }

    /// Does one small piece of sweeping. It gives `None` when nothing is left to do. Otherwise it gives the expired
    /// message that it found, if it found one, which the caller must take from the queues.
    pub fn sweep_one(&mut self, now: Millis) -> Option<Option<Position>> {
        if let Some(&(deadline, position)) = self.deadlines.first()
            && deadline <= now
        {
            return Some(Some(position));
        }
        let &(id, end) = self.closing.front()?;
        let poster = self.posters.get_mut(&id)?;
        let Some((&position, entry)) =
            self.entries.range(poster.first..end).next().filter(|_| poster.entries > 0)
        else {
            self.posters.remove(&id);
            self.closing.pop_front();
            return Some(None);
        };
        poster.first = position + 1;
        if entry.routing.poster != Some(id) {
            return Some(None);
        }
        let expired = poster.expired_all;
        self.change(position, |entry| entry.known = false);
        Some(expired.then_some(position))
    }

    pub fn latest(&self, topic: &Topic, now: Millis) -> Option<StoredMessage> {
        self.get(*self.latest.get(topic)?).filter(|entry| !self.is_expired(entry, now)).map(Entry::to_message)
    }

    pub fn retained_from(
        &self,
        cursor: Cursor,
        topics: &[Topic],
        now: Millis,
    ) -> Option<(Position, StoredMessage)> {
        let after = match cursor {
            Cursor::AfterId(id) => id.and_then(|id| self.find(id)).map_or(0, |(position, _)| position),
            Cursor::AfterPosition(position) => position,
        };
        self.retained.range(self.retained.partition_point(|&position| position <= after)..).find_map(
            |&position| {
                let entry = self.get(position).filter(|entry| !self.is_expired(entry, now))?;
                entry
                    .routing
                    .topics
                    .iter()
                    .any(|topic| topics.contains(topic))
                    .then(|| (position, entry.to_message()))
            },
        )
    }
}
