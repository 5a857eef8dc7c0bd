//! Receiving a batch of messages, and acknowledging the last batch in the same call.
//!
//! With the `receive` route, messages are acknowledged by id, so any call can be repeated after a lost reply.
//! Without it, the same builder removes and reads one message at a time through [`Queue`].

use std::sync::Arc;
use std::time::Duration;

use futures_util::StreamExt;
use futures_util::future::BoxFuture;
use tokio::time::Instant;

use super::delivery::Source;
use super::lease::BatchLeases;
use super::queue::{LONG_POLL, Queue};
use super::{Delivery, Session};
use crate::binding::QueueKind;
use crate::binding::batch::{MAX_BATCH, ReceiveCall, Received, needs_routes};
use crate::retry::Backoff;
use crate::{Error, Fault, Result};

/// A batch that is about to be received. Await it to get the oldest messages in the queue, in order.
///
/// By default it waits until there is a message, and then gives up to 100. They stay in the queue, and come
/// again, until they are acknowledged. This loop makes one call for each batch:
///
/// ```no_run
/// # async fn run(orders: isbm_client::Subscription) -> isbm_client::Result<()> {
/// let mut batch = Vec::new();
/// loop {
///     batch = orders.receive().ack(&batch).await?;
///     for order in &batch {
///         println!("{:?}", order.content.as_str());
///     }
/// }
/// # }
/// ```
///
/// On a provider without batches, each batch holds one message.
///
/// Cancelling it loses no message. The acknowledgements may or may not have been made, and are safe to make
/// again. Messages that were leased to a cancelled call come again when their lease runs out.
#[must_use = "nothing is acknowledged or received until this is awaited"]
pub struct Receive<T> {
    session: Session,
    /// `None` for a requester, which has a queue for each request.
    queue: Option<Arc<Queue>>,
    ack: Vec<Delivery>,
    max: usize,
    wait: Duration,
    lease: Option<Duration>,
    max_deliveries: Option<u32>,
    wrap: fn(Delivery) -> T,
}

impl<T> Receive<T> {
    pub(super) fn new(session: &Session, queue: Option<&Arc<Queue>>, wrap: fn(Delivery) -> T) -> Self {
        Self {
            session: session.clone(),
            queue: queue.cloned(),
            ack: Vec::new(),
            max: 100,
            wait: Duration::MAX,
            lease: None,
            max_deliveries: None,
            wrap,
        }
    }

    /// First acknowledges these messages, which must come from the same session. That takes effect at once, even
    /// if the call then has to wait for a message.
    pub fn ack(mut self, handled: impl IntoIterator<Item = impl AsRef<Delivery>>) -> Self {
        self.ack.extend(handled.into_iter().map(|message| message.as_ref().clone()));
        self
    }

    /// Gives at most this many messages. A batch never holds more than 1,000, and ends at about 8 MiB. With 0, the
    /// call only acknowledges.
    pub fn max(self, max: usize) -> Self {
        Self { max: max.min(MAX_BATCH), ..self }
    }

    /// Gives an empty batch if no message has come within this time. With zero, it does not wait.
    pub fn wait(self, wait: Duration) -> Self {
        Self { wait, ..self }
    }

    /// Hides the messages from every other `receive` on the session, so that several workers can share it.
    ///
    /// A background task extends each lease for as long as you hold the message, so the time need not cover the
    /// work. It is how long a message waits for another worker after this one has died, or has dropped the
    /// message without acknowledging it. That task needs the runtime: do blocking work in `spawn_blocking`.
    ///
    /// On a provider without batches it fails with [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported).
    ///
    /// ```no_run
    /// # async fn work(jobs: &isbm_client::Subscription) -> isbm_client::Result<()> {
    /// let lease = std::time::Duration::from_secs(30);
    /// loop {
    ///     for job in jobs.receive().max(1).lease(lease).max_deliveries(5).await? {
    ///         println!("{:?}", job.content.as_str());
    ///         job.ack().await?;
    ///     }
    /// }
    /// # }
    /// ```
    pub fn lease(self, lease: Duration) -> Self {
        Self { lease: Some(lease), ..self }
    }

    /// With a [`lease`](Self::lease), has the provider set aside a message that has already been leased this
    /// often. That stops a message which crashes every worker that takes it.
    pub fn max_deliveries(self, deliveries: u32) -> Self {
        Self { max_deliveries: Some(deliveries), ..self }
    }

    fn check(&self) -> Result<()> {
        let problem = if self.ack.iter().any(|handled| handled.queue.session.id != self.session.id) {
            "a message to acknowledge comes from another session"
        } else if self.lease.is_some_and(|lease| lease < Duration::from_millis(1)) {
            "a lease must last at least a millisecond; leave it out to receive without one"
        } else if self.max_deliveries == Some(0) {
            "max_deliveries must be at least 1"
        } else if self.max_deliveries.is_some() && self.lease.is_none() {
            "max_deliveries counts leases, so it needs a lease"
        } else {
            return Ok(());
        };
        Err(Error::invalid(problem))
    }

    async fn run(self) -> Result<Vec<Delivery>> {
        self.check()?;
        match (self.session.supports_batches().await?, &self.queue) {
            (true, _) => self.in_batches().await,
            (false, _) if self.lease.is_some() => Err(needs_routes("a lease")),
            (false, None) => Err(needs_routes("receiving the responses to all requests at once")),
            (false, Some(queue)) => self.one_at_a_time(queue).await,
        }
    }

    async fn in_batches(&self) -> Result<Vec<Delivery>> {
        let (started, mut backoff) = (Instant::now(), Backoff::new(self.session.client.0.poll_interval));
        let time_left = || self.wait.saturating_sub(started.elapsed());
        let mut unacknowledged = self.ack.as_slice();
        loop {
            let ack;
            (ack, unacknowledged) = unacknowledged.split_at(unacknowledged.len().min(MAX_BATCH));
            let mut call = ReceiveCall {
                ack: ack.iter().map(|handled| handled.id.clone()).collect(),
                ..Default::default()
            };
            // More acknowledgements than one call takes go ahead in calls of their own.
            if unacknowledged.is_empty() && self.max > 0 {
                call.max = self.max;
                call.wait = Some(time_left().min(LONG_POLL)).filter(|wait| !wait.is_zero());
                (call.lease, call.max_deliveries) = (self.lease, self.max_deliveries);
            }
            let asked = Instant::now();
            let invalidation =
                self.queue.as_ref().filter(|_| !ack.is_empty()).map(|queue| queue.invalidate_head());
            let messages = self.session.receive(&call).await?.messages;
            drop(invalidation);
            ack.iter().filter_map(Delivery::lease).for_each(|lease| lease.stop_extending());
            if !unacknowledged.is_empty() {
                continue;
            }
            if !messages.is_empty() || self.max == 0 || time_left().is_zero() {
                return self.to_deliveries(messages);
            }
            // A provider that is busy or stopping can answer at once, and must not be called in a tight loop.
            tokio::time::sleep(backoff.next_delay().saturating_sub(asked.elapsed()).min(time_left())).await;
        }
    }

    fn to_deliveries(&self, messages: Vec<Received>) -> Result<Vec<Delivery>> {
        if self.queue.is_none() && messages.iter().any(|given| given.request.is_none()) {
            return Err(Error::unusable_reply(Fault::parameter("a response has no requestMessageId")));
        }
        let lease = self.lease.filter(|_| !messages.is_empty());
        let leases = lease.map(|lease| BatchLeases::start(&self.session, lease, &messages));
        let deliver = |given: Received| {
            let source =
                leases.as_ref().map_or(Source::Batch, |leases| Source::Leased(leases.lease_of(&given)));
            let of_request = || Some(Queue::new(self.session.clone(), QueueKind::Responses(given.request?)));
            Some(Delivery::with_source(given.message, self.queue.clone().or_else(of_request)?, source))
        };
        Ok(messages.into_iter().filter_map(deliver).collect())
    }

    async fn one_at_a_time(&self, queue: &Arc<Queue>) -> Result<Vec<Delivery>> {
        for handled in &self.ack {
            queue.ack(&handled.id).await?;
        }
        if self.max == 0 {
            return Ok(Vec::new());
        }
        let awaited = match self.wait {
            Duration::ZERO => None,
            wait => tokio::time::timeout(wait, queue.clone().stream().next()).await.ok().flatten(),
        };
        // A wait that is shorter than one call must still give a message that is already queued.
        let first = match awaited {
            Some(first) => Some(first?),
            None => queue.read(None).await?,
        };
        Ok(Vec::from_iter(first.map(|message| Delivery::new(message, queue.clone()))))
    }
}

impl<T: 'static> IntoFuture for Receive<T> {
    type Output = Result<Vec<T>>;
    type IntoFuture = BoxFuture<'static, Result<Vec<T>>>;

    fn into_future(self) -> Self::IntoFuture {
        let wrap = self.wrap;
        Box::pin(async move { Ok(self.run().await?.into_iter().map(wrap).collect()) })
    }
}

impl<T> std::fmt::Debug for Receive<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Receive").field("max", &self.max).field("lease", &self.lease).finish_non_exhaustive()
    }
}
