//! Planning a post of one or more messages.
//!
//! A post is all or nothing, so a store first makes a [`PostPlan`], which changes nothing. If the plan has
//! overflows, the store drops the channel's expired messages and plans again. Overflows that remain are settled
//! by the channel's [`WhenFull`]. Only then are the messages stored.

use std::collections::{BTreeMap, HashMap};

use super::{SessionFlag, SessionFlags, has_expired};
use crate::{
    Id, Millis, WhenFull,
    clock::Moment,
    store::{Idempotency, PostedId, StoreError, StoreResult},
};

/// What a poster got when it first used an idempotency key.
#[derive(Clone, Copy)]
pub(crate) struct UsedKey {
    pub digest: [u8; 16],
    pub message: Id,
    /// In service time.
    pub until: Millis,
}

impl UsedKey {
    pub fn new(idempotency: Idempotency, message: Id, service_time: Millis) -> Self {
        Self { digest: idempotency.digest, message, until: service_time.saturating_add(idempotency.lifetime) }
    }

    pub fn is_forgotten(&self, service_time: Millis) -> bool {
        self.until <= service_time
    }
}

/// One message of a post, as far as the plan depends on it.
pub(crate) struct Candidate<'a> {
    pub id: Id,
    pub expires_at: Option<Millis>,
    pub idempotency: Option<Idempotency>,
    /// The sessions that it is meant for. Some may have closed.
    pub audience: &'a [Id],
    /// For a response, the session that posted its request.
    pub requester: Option<Id>,
}

/// An open session that gets a message.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Recipient {
    pub id: Id,
    pub flags: SessionFlags,
    /// The messages that count toward its `queue_messages` before the post: queued and set aside.
    pub held: u64,
}

impl Recipient {
    pub fn has_queue(&self) -> bool {
        !self.flags.has(SessionFlag::ByCursor)
    }
}

pub(crate) enum PostAction {
    /// Its idempotency key is known. Nothing is stored, and the caller gets this id again.
    Repeat(Id),
    Store {
        id: Id,
        recipients: Vec<Recipient>,
    },
}

/// A queue that the post would take past its limit.
#[derive(Clone, Copy)]
pub(crate) struct Overflow {
    pub session: Id,
    /// How many messages must go. It is never more than the post brings, even if the limit has been lowered.
    pub excess: u64,
}

pub(crate) struct PostPlan {
    /// One for each message, in order.
    pub actions: Vec<PostAction>,
    pub overflows: Vec<Overflow>,
    queue_limit: u64,
}

impl PostPlan {
    /// `used_key` looks up one of the poster's idempotency keys, and `recipient` a session if it is open.
    pub fn new<'a>(
        candidates: impl ExactSizeIterator<Item = Candidate<'a>>,
        used_key: impl Fn(&[u8; 16]) -> Option<UsedKey>,
        recipient: impl Fn(Id) -> Option<Recipient>,
        queue_limit: usize,
        now: Moment,
    ) -> StoreResult<Self> {
        let (count, queue_limit) = (candidates.len(), queue_limit as u64);
        let mut actions = Vec::with_capacity(count);
        let mut keys_of_this_post = HashMap::new();
        // What each queue would hold and get. Only the queues that are near their limit are counted.
        let mut nearly_full = BTreeMap::<Id, (u64, u64)>::new();
        for (index, Candidate { id, expires_at, idempotency, audience, requester }) in candidates.enumerate()
        {
            if let Some(idempotency) = idempotency {
                let stored = used_key(&idempotency.key).filter(|used| !used.is_forgotten(now.service));
                match stored.or_else(|| keys_of_this_post.get(&idempotency.key).copied()) {
                    Some(first) if first.digest == idempotency.digest => {
                        actions.push(PostAction::Repeat(first.message));
                        continue;
                    }
                    Some(_) => return Err(StoreError::KeyReused { index }),
                    None if count > 1 => {
                        keys_of_this_post.insert(idempotency.key, UsedKey::new(idempotency, id, now.service));
                    }
                    None => {}
                }
            }
            let is_live = !has_expired(expires_at, false, now.wall);
            let recipients = audience.iter().chain(&requester).filter_map(|&id| recipient(id));
            let recipients: Vec<_> =
                recipients.filter(|recipient| is_live || recipient.flags.has(SessionFlag::Journal)).collect();
            for recipient in &recipients {
                if recipient.has_queue() && recipient.held + count as u64 > queue_limit {
                    nearly_full.entry(recipient.id).or_insert((recipient.held, 0)).1 += 1;
                }
            }
            actions.push(PostAction::Store { id, recipients });
        }
        let overflow = |(session, (held, incoming)): (Id, (u64, u64))| {
            let excess = (held + incoming).saturating_sub(queue_limit).min(incoming);
            (excess > 0).then_some(Overflow { session, excess })
        };
        Ok(Self { actions, overflows: nearly_full.into_iter().filter_map(overflow).collect(), queue_limit })
    }

    /// Refuses the whole post if a queue overflows and the channel is set to refuse.
    pub fn check_overflows(&self, when_full: WhenFull) -> StoreResult<()> {
        match self.overflows.first() {
            Some(&Overflow { session, .. }) if when_full == WhenFull::Refuse => {
                Err(StoreError::QueueFull { session, limit: self.queue_limit })
            }
            _ => Ok(()),
        }
    }

    /// Takes the session out of the recipients of the first `count` messages that it would get. This is for a
    /// session that was closed for being full, or whose oldest unread messages are those of this very post.
    pub fn withhold(&mut self, session: Id, mut count: u64) {
        for action in &mut self.actions {
            if let (PostAction::Store { recipients, .. }, 1..) = (action, count)
                && let Some(index) = recipients.iter().position(|recipient| recipient.id == session)
            {
                recipients.remove(index);
                count -= 1;
            }
        }
    }

    /// The id that the caller gets for each message.
    pub fn ids(&self) -> Vec<PostedId> {
        let id = |action: &PostAction| match *action {
            PostAction::Repeat(id) => PostedId { id, is_repeat: true },
            PostAction::Store { id, .. } => PostedId { id, is_repeat: false },
        };
        self.actions.iter().map(id).collect()
    }

    /// Each session that gets any of the messages, once.
    pub fn into_recipients(self) -> Vec<Recipient> {
        let mut lists = self.actions.into_iter().filter_map(|action| match action {
            PostAction::Store { recipients, .. } => Some(recipients),
            PostAction::Repeat(_) => None,
        });
        let mut all = lists.next().unwrap_or_default();
        let of_the_first = all.len();
        all.extend(lists.flatten());
        if all.len() > of_the_first {
            all.sort_unstable_by_key(|recipient| recipient.id);
            all.dedup_by_key(|recipient| recipient.id);
        }
        all
    }
}
