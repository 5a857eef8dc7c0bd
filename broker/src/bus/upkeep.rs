//! The work that the bus does in the background.
//!
//! Three loops run side by side. Once a second, one closes the sessions that are idle or past their end and
//! restarts pending callbacks. Another has the store free expired and abandoned data, which is called
//! sweeping. The third, only where servers share a store, wakes the readers here when another server posts.

use std::{collections::HashMap, time::Duration};

use tokio::time::Instant;

use super::Broker;
use crate::{Error, Id, Millis, clock::millis, store::rules::SessionFlags};

const ROUND: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Duration = Duration::from_millis(20);

impl Broker {
    /// Sweeping has a loop of its own, so that a large one holds up neither callbacks nor closing.
    pub(super) async fn run_upkeep(&self) {
        let clock = &self.0.settings.clock;
        let due_work = async {
            for round in 0u64.. {
                if let Err(error) = self.do_due_work(round % 10 == 9).await {
                    tracing::debug!(%error, "upkeep waits for the store");
                }
                clock.sleep(ROUND).await;
            }
        };
        let sweeping = async {
            loop {
                let _ = self.sweep().await;
                clock.sleep(ROUND).await;
            }
        };
        tokio::join!(due_work, sweeping, self.watch_other_servers());
    }

    /// Wakes the reads that are held here when another server posts. One question covers them all, which is
    /// cheaper than PostgreSQL's NOTIFY, with its lock on every commit, and works behind a pooler.
    async fn watch_other_servers(&self) {
        let mut before = HashMap::new();
        while self.0.store.is_shared() {
            let (started, waiting) = (Instant::now(), self.0.waiters.sessions());
            if !waiting.is_empty()
                && let Ok(now) = self.0.store.arrivals(waiting.clone()).await
            {
                let changed = waiting.into_iter().filter(|session| before.get(session) != now.get(session));
                changed.for_each(|session| self.0.waiters.wake(session));
                before = now;
            }
            // With very many readers it looks less often, so as never to be most of the database's work.
            tokio::time::sleep((4 * started.elapsed()).clamp(POLL_INTERVAL, ROUND)).await;
        }
    }

    /// Frees all that has expired or is no longer needed.
    pub(crate) async fn sweep(&self) -> Result<(), Error> {
        while self.0.store.sweep(self.now()).await? {
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    /// Activity is written down only on `thorough` rounds, unless sessions are closed for lack of it.
    pub(crate) async fn do_due_work(&self, thorough: bool) -> Result<(), Error> {
        let idle_timeout = self.0.settings.idle_timeout;
        if thorough || idle_timeout.is_some() {
            self.report_activity().await?;
        }
        let now = self.now();
        if thorough {
            self.0.cache.forget_unused(now);
        }
        // Another server reports a session's use up to a round late.
        let grace = if self.0.store.is_shared() { 2 * ROUND } else { Duration::ZERO };
        let idle_before =
            idle_timeout.map(|timeout| now.saturating_sub(millis(timeout.saturating_add(grace))));
        let due_work = self.0.store.due_work(now, idle_before).await?;
        due_work.to_call.into_iter().for_each(|session| self.0.callback_workers.wake(session));
        let mut reported = Instant::now();
        for session in due_work.to_close {
            // A long list must not make the sessions in use here look idle to the other servers.
            if idle_timeout.is_some() && reported.elapsed() >= ROUND {
                self.report_activity().await?;
                reported = Instant::now();
            }
            self.close_if_due(session, idle_before).await?;
        }
        Ok(())
    }

    /// Each close waits for the disk, so a session can be used or renewed after it was found to be due.
    pub(crate) async fn close_if_due(&self, id: Id, idle_before: Option<Millis>) -> Result<(), Error> {
        self.close_by_bus(id, "it was idle or reached its end", |open| {
            let last_use = open.last_active.max(self.0.cache.last_use(id));
            SessionFlags::of(&open.record).is_due_to_close(open.schedule, last_use, idle_before, self.now())
        })
        .await
    }

    pub(super) async fn report_activity(&self) -> Result<(), Error> {
        let uses = self.0.cache.unreported_uses();
        if !uses.is_empty() {
            self.0.store.touch(uses.clone()).await?;
            self.0.cache.mark_reported(&uses);
        }
        Ok(())
    }
}
