//! The forwarded requests whose responses are still to be brought back.

use std::collections::HashMap;
use std::sync::Arc;

use isbm_client::MessageId;
use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};

/// The requests of a route whose responses are looked for.
pub struct AwaitedRequests {
    /// Near ids that have no task yet.
    pub fresh: Mutex<Vec<MessageId>>,
    pub has_fresh: Notify,
    /// By far id.
    pub wakers: Mutex<HashMap<MessageId, Arc<Notify>>>,
    /// Bounds the calls under way, however many requests there are.
    pub polls: Semaphore,
}

impl Default for AwaitedRequests {
    fn default() -> Self {
        Self {
            fresh: Mutex::default(),
            has_fresh: Notify::new(),
            wakers: Mutex::default(),
            polls: Semaphore::new(8),
        }
    }
}

impl AwaitedRequests {
    pub fn add(&self, near: MessageId) {
        self.fresh.lock().push(near);
        self.has_fresh.notify_one();
    }

    /// The far bus says that this request has a response.
    pub fn wake(&self, far: &MessageId) {
        self.wakers.lock().get(far).inspect(|waker| waker.notify_one());
    }
}
