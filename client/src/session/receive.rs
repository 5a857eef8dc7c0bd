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
/// again, until they are acknowledged. On a provider without batches, each batch holds one message.
///
/// Cancelling it loses no message. The acknowledgements may or may not have been made, and are safe to make
/// again. Messages that were leased to a cancelled call come again when their lease runs out.
///
/// ```
/// # use std::time::Duration;
/// # use isbm_client::ChannelType;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
/// # let server = isbm_server::Server::start().await?;
/// # let client = server.client();
/// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
/// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
/// # let publisher = client.publisher("/Plant/Orders").await?;
/// publisher.send((1..=250).map(|n| publisher.publish(["Released"], format!("order {n}")))).await?;
///
/// let (mut batch, mut sizes) = (Vec::new(), Vec::new());
/// loop {
///     // One call acknowledges the last batch and fetches the next.
///     batch = orders.receive().ack(&batch).wait(Duration::ZERO).await?;
///     if batch.is_empty() {
///         break;
///     }
///     sizes.push(batch.len());
/// }
/// assert_eq!(sizes, [100, 100, 50]);
/// # Ok(()) }
/// ```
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
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// publisher.send((1..=3).map(|n| publisher.publish(["Released"], format!("order {n}")))).await?;
    ///
    /// let first = orders.receive().max(2).await?;
    /// let second = orders.receive().ack(&first).await?;
    /// assert_eq!(second[0].content.as_str(), Some("order 3"));
    /// # Ok(()) }
    /// ```
    pub fn ack(mut self, handled: impl IntoIterator<Item = impl AsRef<Delivery>>) -> Self {
        self.ack.extend(handled.into_iter().map(|message| message.as_ref().clone()));
        self
    }

    /// Gives at most this many messages. A batch never holds more than 1,000, and ends at about 8 MiB. With 0, the
    /// call only acknowledges.
    ///
    /// ```
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// publisher.send((1..=3).map(|n| publisher.publish(["Released"], format!("order {n}")))).await?;
    ///
    /// let batch = orders.receive().max(2).await?;
    /// assert_eq!(batch.len(), 2);
    /// # Ok(()) }
    /// ```
    pub fn max(self, max: usize) -> Self {
        Self { max: max.min(MAX_BATCH), ..self }
    }

    /// Gives an empty batch if no message has come within this time. With zero, it does not wait.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// let batch = orders.receive().wait(Duration::ZERO).await?;
    /// assert!(batch.is_empty());
    /// # Ok(()) }
    /// ```
    pub fn wait(self, wait: Duration) -> Self {
        Self { wait, ..self }
    }

    /// Leases the messages, which hides them from every other `receive` on the session. Several workers can
    /// then share the session.
    ///
    /// A background task extends each lease for as long as you hold the message, so the time need not cover
    /// the work. It is how long a message waits for another worker after this one has died, or has dropped
    /// the message without acknowledging it. That task needs the runtime, so do blocking work in
    /// `spawn_blocking`.
    ///
    /// On a provider without batches it fails with [`ErrorKind::Unsupported`](crate::ErrorKind::Unsupported).
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// publisher.send((1..=2).map(|n| publisher.publish(["Released"], format!("order {n}")))).await?;
    /// let lease = Duration::from_secs(60);
    ///
    /// // Two workers ask, and each gets a message of its own.
    /// let first = orders.receive().max(1).lease(lease).await?;
    /// let second = orders.receive().max(1).lease(lease).await?;
    /// assert_eq!(first[0].content.as_str(), Some("order 1"));
    /// assert_eq!(second[0].content.as_str(), Some("order 2"));
    /// # Ok(()) }
    /// ```
    pub fn lease(self, lease: Duration) -> Self {
        Self { lease: Some(lease), ..self }
    }

    /// With a [`lease`](Self::lease), has the provider set aside a message that has already been leased this
    /// often. That stops a message which crashes every worker that takes it.
    ///
    /// ```
    /// # use std::time::Duration;
    /// # use isbm_client::ChannelType;
    /// # #[tokio::main(flavor = "current_thread")]
    /// # async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// # let server = isbm_server::Server::start().await?;
    /// # let client = server.client();
    /// # client.create_channel("/Plant/Orders", ChannelType::Publication).await?;
    /// # let orders = client.subscribe("/Plant/Orders", ["Released"]).await?;
    /// # let publisher = client.publisher("/Plant/Orders").await?;
    /// publisher.publish(["Released"], "order 7").await?;
    /// let lease = Duration::from_secs(60);
    /// let receive = || orders.receive().lease(lease).max_deliveries(2).wait(Duration::ZERO);
    ///
    /// // Two workers give up on the message, so no third one gets it.
    /// receive().await?[0].release().await?;
    /// receive().await?[0].release().await?;
    /// assert!(receive().await?.is_empty());
    /// # Ok(()) }
    /// ```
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
