//! Reading and removing the first message of a queue, without ever removing one that was not read.

use std::sync::Arc;
use std::time::Duration;

use futures_util::stream::{self, BoxStream};
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::Instant;

use super::Session;
use crate::binding::Flow;
use crate::retry::{Backoff, Repeat};
use crate::{Error, FaultKind, Message, MessageId, Result};

/// How long a provider is asked to hold an empty read. It is under the idle limit of common proxies.
const LONG_POLL: Duration = Duration::from_secs(25);

pub(super) struct Queue {
    pub(super) session: Session,
    flow: Flow,
    state: Arc<QueueState>,
}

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
    /// Changes when a remove starts and when it ends, so that a read that overlaps one is not believed.
    epoch: u64,
}

/// Forgets the head as a remove starts, and again as it ends or is cancelled.
struct Removal<'a>(&'a Mutex<Head>);

impl<'a> Removal<'a> {
    fn start(head: &'a Mutex<Head>) -> Self {
        drop(Self(head));
        Self(head)
    }
}

impl Drop for Removal<'_> {
    fn drop(&mut self) {
        let mut head = self.0.lock();
        *head = Head { id: None, epoch: head.epoch + 1 };
    }
}

impl Queue {
    pub(super) fn new(session: Session, flow: Flow) -> Arc<Self> {
        let state = session.client.0.queues.share((session.id.clone(), flow.clone()));
        Arc::new(Self { session, flow, state })
    }

    async fn read_once(&self, wait: Option<Duration>) -> Result<Option<Message>> {
        let epoch = self.state.head.lock().epoch;
        let message = self.session.client.provider().read(&self.session.id, &self.flow, wait).await?;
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
        let pending = client.0.doubts.watch(session, first);
        let _removal = Removal::start(&self.state.head);
        let removed = client.provider().remove(session, &self.flow, only).await;
        if !removed.as_ref().is_err_and(Error::may_have_acted) {
            pending.settle();
        }
        removed
    }

    async fn is_first(&self, id: &MessageId) -> Result<bool> {
        let first = self.read_once(None).await.map_err(Error::without_effect)?;
        Ok(first.is_some_and(|first| first.id == *id))
    }

    /// Waits while an earlier remove of this message may still arrive, since the later of two would take the
    /// next message. Says whether the message went meanwhile.
    async fn goes_by_earlier_remove(&self, id: &MessageId) -> Result<bool> {
        let client = &self.session.client.0;
        let mut backoff = None;
        while let Some(left) = client.doubts.time_left(&self.session.id, id) {
            if !self.is_first(id).await? {
                return Ok(true);
            }
            let pause = backoff.get_or_insert_with(|| Backoff::new(client.poll_interval)).step();
            // What was read before the pause says nothing of the head after it.
            drop(Removal(&self.state.head));
            tokio::time::sleep(pause.min(left)).await;
        }
        Ok(false)
    }

    pub(super) async fn read(&self, wait: Option<Duration>) -> Result<Option<Message>> {
        self.session.client.attempts(Repeat::Query).run(|| self.read_once(wait)).await
    }

    /// Removes whatever is first, at most once.
    pub(super) async fn remove(&self) -> Result<()> {
        let _alone = self.state.removing.lock().await;
        self.session.client.attempts(Repeat::Harmful).run(|| self.remove_once(None)).await
    }

    /// Removes this message if it is still first.
    pub(super) async fn ack(&self, id: &MessageId) -> Result<()> {
        let is_conditional = self.session.extensions().await?.if_match;
        let _alone = self.state.removing.lock().await;
        let attempt = || async {
            if self.goes_by_earlier_remove(id).await? {
                return Ok(());
            }
            if is_conditional {
                return self.remove_once(Some(id)).await;
            }
            // After a remove that failed the head is unknown, so this looks before it removes again.
            let is_known_first = self.state.head.lock().id.as_ref() == Some(id);
            if is_known_first || self.is_first(id).await? { self.remove_once(None).await } else { Ok(()) }
        };
        self.session.client.attempts(Repeat::Idempotent).run(attempt).await
    }

    /// Each message as it becomes first. It ends after the fault that says that the session is gone.
    pub(super) fn stream(self: Arc<Self>) -> BoxStream<'static, Result<Message>> {
        let client = &self.session.client.0;
        let (waker, backoff) =
            (client.wakers.share(self.session.id.clone()), Backoff::new(client.poll_interval));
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
            tokio::time::sleep(self.backoff.step()).await;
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
            let is_called_back = client.listener_url.is_some() && wait.is_none();
            let pause = if is_called_back { client.poll_interval } else { self.backoff.step() };
            // Time that the provider held the read counts towards the pause.
            _ = tokio::time::timeout(pause.saturating_sub(asked.elapsed()), woken).await;
        }
    }
}
