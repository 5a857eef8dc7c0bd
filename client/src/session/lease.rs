//! Keeping leases alive while their messages are worked on.
//!
//! A lease hides a message from other workers for a time. Each leased batch gets one background task, which
//! extends all of the batch's leases in one call whenever a third of that time has passed. A message leaves the
//! task's care when it is acknowledged, rejected or released, or when its last `Delivery` is dropped. If the process
//! dies, nothing extends its leases, so they run out and other workers get the messages.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio::time::{Instant, timeout};

use super::Session;
use crate::binding::batch::{ReceiveCall, Received};
use crate::{MessageId, Result};

/// Even a very long lease is extended this often, in case the provider grants less than was asked for.
const LONGEST_PERIOD: Duration = Duration::from_secs(60);

/// The leases of one batch.
pub(super) struct BatchLeases {
    session: Session,
    duration: Duration,
    /// The messages that are still held, each with the count of deliveries that identifies our lease on it.
    held: Mutex<HashMap<MessageId, u32>>,
    extended_at: Mutex<Instant>,
    /// Held during a call that changes leases, so that an extension cannot overtake a release and undo it.
    calling: tokio::sync::Mutex<()>,
    /// Ends the background task when nothing is held any more.
    emptied: Notify,
}

/// The lease on one message. Dropping it stops its extension.
pub(super) struct Lease {
    batch: Arc<BatchLeases>,
    message: MessageId,
    pub(super) deliveries: u32,
}

impl BatchLeases {
    /// Starts to keep the leases of these messages alive.
    pub(super) fn start(session: &Session, duration: Duration, messages: &[Received]) -> Arc<Self> {
        let held = messages.iter().map(|given| (given.message.id.clone(), deliveries(given)));
        let leases = Arc::new(Self {
            session: session.clone(),
            duration,
            held: Mutex::new(held.collect()),
            extended_at: Mutex::new(Instant::now()),
            calling: Default::default(),
            emptied: Notify::new(),
        });
        tokio::spawn(leases.clone().keep_alive());
        leases
    }

    pub(super) fn lease_of(self: &Arc<Self>, given: &Received) -> Arc<Lease> {
        Arc::new(Lease {
            batch: self.clone(),
            message: given.message.id.clone(),
            deliveries: deliveries(given),
        })
    }

    async fn keep_alive(self: Arc<Self>) {
        let period = (self.duration / 3).min(LONGEST_PERIOD);
        let mut pause = period;
        while timeout(pause, self.emptied.notified()).await.is_err() {
            // A call that hangs is given up while there is still time for another.
            let is_extended = matches!(timeout(self.duration / 2, self.extend()).await, Ok(Ok(())));
            pause = if is_extended { period } else { period / 4 };
        }
    }

    async fn extend(&self) -> Result<()> {
        let _lock = self.calling.lock().await;
        let extend = self.held.lock().iter().map(|(id, count)| (id.clone(), *count)).collect();
        let (call, started) =
            (ReceiveCall { extend, lease: Some(self.duration), ..Default::default() }, Instant::now());
        let reply = self.session.receive(&call).await?;
        *self.extended_at.lock() = started;
        reply.not_extended.iter().for_each(|id| self.forget(id));
        Ok(())
    }

    fn forget(&self, message: &str) {
        let mut held = self.held.lock();
        if held.remove(message).is_some() && held.is_empty() {
            self.emptied.notify_one();
        }
    }
}

fn deliveries(given: &Received) -> u32 {
    given.deliveries.unwrap_or(1)
}

impl Lease {
    pub(super) fn is_held(&self) -> bool {
        self.batch.held.lock().contains_key(&self.message)
            && self.batch.extended_at.lock().elapsed() < self.batch.duration
    }

    pub(super) fn stop_extending(&self) {
        self.batch.forget(self.message.as_str());
    }

    /// Ends the lease now, unless another worker has leased the message since.
    pub(super) async fn release(&self) -> Result<()> {
        self.stop_extending();
        let _lock = self.batch.calling.lock().await;
        let extend = vec![(self.message.clone(), self.deliveries)];
        let call = ReceiveCall { extend, lease: Some(Duration::ZERO), ..Default::default() };
        self.batch.session.receive(&call).await.map(drop)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.stop_extending();
    }
}
