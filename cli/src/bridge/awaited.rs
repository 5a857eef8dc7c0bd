//! The forwarded requests whose responses are still to be brought back.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use isbm_client::{MessageId, SessionId};
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};

/// The requests of a route whose responses are looked for.
pub struct AwaitedRequests {
    /// The requests that no task knows of yet, each as its near id and the far session that posted it.
    pub fresh: Mutex<Vec<(MessageId, SessionId)>>,
    pub has_fresh: Notify,
    /// The far sessions whose responses are received in batches.
    pub collected: Mutex<HashSet<SessionId>>,
    /// For each request that is polled for, by its far id, what cuts its pause short.
    pub wakers: Mutex<HashMap<MessageId, Arc<Notify>>>,
    /// Bounds the polls under way, however many requests there are.
    pub polls: Semaphore,
}

impl Default for AwaitedRequests {
    fn default() -> Self {
        Self {
            fresh: Mutex::default(),
            has_fresh: Notify::new(),
            collected: Mutex::default(),
            wakers: Mutex::default(),
            polls: Semaphore::new(8),
        }
    }
}

impl AwaitedRequests {
    pub fn add(&self, near: MessageId, session: SessionId) {
        self.fresh.lock().push((near, session));
        self.has_fresh.notify_one();
    }

    /// The far bus says that this request has a response.
    pub fn wake(&self, far: &MessageId) {
        self.wakers.lock().get(far).inspect(|waker| waker.notify_one());
    }
}
