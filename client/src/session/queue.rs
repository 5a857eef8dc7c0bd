//! Reading and removing the first message of a queue (its head), without ever removing one that was not read.
//!
//! The standard's remove names no message: it takes the head. Where the provider honours `If-Match`, `ack` names
//! the message, and any repeat is safe. Elsewhere `ack` removes only when it knows that its message is the head.
//! It knows that from the last read, unless a remove has run since; then it reads again first.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{self, BoxStream};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::Session;
use crate::binding::QueueKind;
use crate::retry::{Backoff, RetrySafety};
use crate::{Error, FaultKind, Message, MessageId, Result};

/// How long a provider is asked to hold an empty read. It is under the idle limit of common proxies.
pub(super) const LONG_POLL: Duration = Duration::from_secs(25);

pub(super) struct Queue {
    pub(super) session: Session,
    pub(super) queue_kind: QueueKind,
    state: Arc<QueueState>,
}

/// What all the handles on one queue share.
#[derive(Default)]
pub(crate) struct QueueState {
    head: Mutex<Head>,
    /// Held from the check of the head to the end of its remove.
    removing: tokio::sync::Mutex<()>,
}

/// The message that is known to be first. One that was read stays first until it is removed.
#[derive(Default)]
struct Head {
    id: Option<MessageId>,
    /// Changes when a remove starts and when it ends, so that the result of a read that overlaps one is not kept.
    epoch: u64,
}

/// Forgets the head as a remove starts, and again as it ends or is cancelled.
pub(super) struct HeadInvalidation<'a>(&'a Mutex<Head>);

impl<'a> HeadInvalidation<'a> {
    fn start(head: &'a Mutex<Head>) -> Self {
        drop(Self(head));
        Self(head)
    }
}

impl Drop for HeadInvalidation<'_> {
    fn drop(&mut self) {
        let mut head = self.0.lock();
        *head = Head { id: None, epoch: head.epoch + 1 };
    }
}

impl Queue {
    pub(super) fn new(session: Session, queue_kind: QueueKind) -> Arc<Self> {
        let state = session.client.0.queues.get_or_default((session.id.clone(), queue_kind.clone()));
        Arc::new(Self { session, queue_kind, state })
    }

    /// To be held during a call that takes messages out of this queue by their ids.
    pub(super) fn invalidate_head(&self) -> HeadInvalidation<'_> {
        HeadInvalidation::start(&self.state.head)
    }

    async fn read_once(&self, wait: Option<Duration>) -> Result<Option<Message>> {
        let epoch = self.state.head.lock().epoch;
        let message = self.session.client.provider().read(&self.session.id, &self.queue_kind, wait).await?;
        let mut head = self.state.head.lock();
        if head.epoch == epoch {
            head.id = message.as_ref().map(|message| message.id.clone());
        }
        Ok(message)
    }

    async fn remove_once(&self, only: Option<&MessageId>) -> Result<()> {
        let Session { client, id: session, .. } = &self.session;
        // With `If-Match`, a remove that arrives late does no harm.
        let first = if only.is_none() { self.state.head.lock().id.clone() } else { None };
        let pending = client.0.unconfirmed.track(session, first);
        let _invalidation = HeadInvalidation::start(&self.state.head);
        let removed = client.provider().remove(session, &self.queue_kind, only).await;
        if !removed.as_ref().is_err_and(Error::may_have_acted) {
            pending.confirm();
        }
        removed
    }

    async fn is_first(&self, id: &MessageId) -> Result<bool> {
        let first = self.read_once(None).await.map_err(Error::not_acted_on)?;
        Ok(first.is_some_and(|first| first.id == *id))
    }

    /// Waits while an earlier remove of this message may still arrive, since the later of two would take the
    /// next message. Returns true if the message left the queue meanwhile.
    async fn wait_for_earlier_remove(&self, id: &MessageId) -> Result<bool> {
        let client = &self.session.client.0;
        let mut backoff = None;
        while let Some(left) = client.unconfirmed.time_left(&self.session.id, id) {
            if !self.is_first(id).await? {
                return Ok(true);
            }
            let pause = backoff.get_or_insert_with(|| Backoff::new(client.poll_interval)).next_delay();
            // The earlier remove may arrive during the pause, so forget the head.
            drop(HeadInvalidation(&self.state.head));
            tokio::time::sleep(pause.min(left)).await;
        }
        Ok(false)
    }

    pub(super) async fn read(&self, wait: Option<Duration>) -> Result<Option<Message>> {
        self.session.client.retrier(RetrySafety::ReadOnly).run(|| self.read_once(wait)).await
    }

    /// Removes whatever is first, at most once.
    pub(super) async fn remove(&self) -> Result<()> {
        let _lock = self.state.removing.lock().await;
        self.session.client.retrier(RetrySafety::Unsafe).run(|| self.remove_once(None)).await
    }

    /// Removes this message if it is still first.
    pub(super) async fn ack(&self, id: &MessageId) -> Result<()> {
        let is_conditional = self.session.extensions().await?.if_match;
        let _lock = self.state.removing.lock().await;
        let attempt = || async {
            if self.wait_for_earlier_remove(id).await? {
                return Ok(());
            }
            if is_conditional {
                return self.remove_once(Some(id)).await;
            }
            // After a remove that failed the head is unknown, so this looks before it removes again.
            let is_known_first = self.state.head.lock().id.as_ref() == Some(id);
            if is_known_first || self.is_first(id).await? { self.remove_once(None).await } else { Ok(()) }
        };
        self.session.client.retrier(RetrySafety::Idempotent).run(attempt).await
    }

    /// Each message as it becomes first. It ends after the fault that says that the session is gone.
    pub(super) fn stream(self: Arc<Self>) -> BoxStream<'static, Result<Message>> {
        let client = &self.session.client.0;
        let (waker, backoff) =
            (client.wakers.get_or_default(self.session.id.clone()), Backoff::new(client.poll_interval));
        let poller = Poller { queue: self, waker, backoff, last: None, failed: false };
        Box::pin(stream::unfold(Some(poller), |poller| async {
            let mut poller = poller?;
            let next = poller.next().await;
            poller.failed = next.is_err();
            let is_gone = next.as_ref().is_err_and(|error| error.fault() == Some(FaultKind::Session));
            Some((next, (!is_gone).then_some(poller)))
        }))
    }
}

/// Waits for a queue to have a message, by long polling where the provider can, and else by repeated reads.
struct Poller {
    queue: Arc<Queue>,
    waker: Arc<Notify>,
    backoff: Backoff,
    last: Option<MessageId>,
    failed: bool,
}

impl Poller {
    async fn next(&mut self) -> Result<Message> {
        // A caller that skips errors, or does not acknowledge, must not spin.
        if self.failed || (self.last.is_some() && self.queue.state.head.lock().id == self.last) {
            tokio::time::sleep(self.backoff.next_delay()).await;
        }
        loop {
            // Made before the read, so that a callback during it is not missed.
            let woken = self.waker.notified();
            let wait = self.queue.session.extensions().await?.wait.then_some(LONG_POLL);
            let (asked, epoch) = (Instant::now(), self.queue.state.head.lock().epoch);
            let first = self.queue.read(wait).await?;
            if self.queue.state.head.lock().epoch != epoch {
                // Something was removed meanwhile, perhaps this very message.
                continue;
            }
            if let Some(message) = first {
                if self.last.replace(message.id.clone()).as_ref() != Some(&message.id) {
                    self.backoff = Backoff::new(self.queue.session.client.0.poll_interval);
                }
                return Ok(message);
            }
            // With a listener, a poll only makes up for a callback that was lost.
            let client = &self.queue.session.client.0;
            let has_listener = client.listener_url.is_some() && wait.is_none();
            let pause = if has_listener { client.poll_interval } else { self.backoff.next_delay() };
            // Time that the provider held the read counts towards the pause.
            _ = tokio::time::timeout(pause.saturating_sub(asked.elapsed()), woken).await;
        }
    }
}
