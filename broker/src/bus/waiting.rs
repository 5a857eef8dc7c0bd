//! Long polling: reads that are held until a message comes.
//!
//! A reader joins the waiters of its session, looks at the queue, and sleeps if it is empty. Whoever adds a
//! message wakes all of that session's waiters, and each looks again.

use std::{
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use parking_lot::RwLock;
use tokio::{
    sync::{Notify, futures::Notified},
    time::Instant,
};

use crate::{Id, id::FastMap};

const LONGEST_WAIT: Duration = Duration::from_secs(60);

/// A reader looks again this often by itself, since nothing wakes it when its token is revoked or its session ends.
const LONGEST_SLEEP: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Waiters {
    sessions: RwLock<FastMap<Id, (Arc<Notify>, usize)>>,
    released: AtomicBool,
}

pub(super) struct Waiter<'a> {
    waiters: &'a Waiters,
    session: Id,
    signal: Arc<Notify>,
    deadline: Instant,
}

impl Waiters {
    pub fn join(&self, session: Id, wait: Duration) -> Waiter<'_> {
        let mut sessions = self.sessions.write();
        let (signal, count) = sessions.entry(session).or_default();
        *count += 1;
        Waiter {
            waiters: self,
            session,
            signal: signal.clone(),
            deadline: Instant::now() + wait.min(LONGEST_WAIT),
        }
    }

    pub fn wake(&self, session: Id) {
        if let Some((signal, _)) = self.sessions.read().get(&session) {
            signal.notify_waiters();
        }
    }

    pub fn sessions(&self) -> Vec<Id> {
        self.sessions.read().keys().copied().collect()
    }

    pub fn release(&self) {
        self.released.store(true, Ordering::SeqCst);
        self.sessions.read().values().for_each(|(signal, _)| signal.notify_waiters());
    }

    fn are_released(&self) -> bool {
        self.released.load(Ordering::SeqCst)
    }
}

impl Waiter<'_> {
    /// Catches every wake from this call on, so take it before looking at the queue.
    pub fn woken(&self) -> Notified<'_> {
        self.signal.notified()
    }

    /// Sleeps until it is worth looking at the queue again, and for `at_most` if that is given. Says `false` at once
    /// if the wait is over.
    pub async fn sleep(&self, woken: Notified<'_>, at_most: Option<Duration>) -> bool {
        let now = Instant::now();
        if now >= self.deadline || self.waiters.are_released() {
            return false;
        }
        let sleep = at_most.map_or(LONGEST_SLEEP, |limit| limit.min(LONGEST_SLEEP));
        let _ = tokio::time::timeout_at(self.deadline.min(now + sleep), woken).await;
        true
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let mut sessions = self.waiters.sessions.write();
        if let Some((_, count)) = sessions.get_mut(&self.session) {
            *count -= 1;
            if *count == 0 {
                sessions.remove(&self.session);
            }
        }
    }
}
