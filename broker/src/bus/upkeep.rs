//! The work that the bus does in the background.
//!
//! Five loops run side by side. Once a second, one closes the sessions that are idle or past their end and
//! restarts pending callbacks. Another has the store free expired and abandoned data, which is called
//! sweeping. The third keeps the service time running for as long as the store answers. The fourth, only where
//! servers share a store, wakes the readers here when another server posts. The fifth posts on the error channel.

use std::{collections::HashMap, time::Duration};

use tokio::time::Instant;

use super::Broker;
use crate::{Error, store::StoreError};

pub(super) const ROUND: Duration = Duration::from_secs(1);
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
        tokio::join!(
            due_work,
            sweeping,
            self.keep_service_time(),
            self.watch_other_servers(),
            self.post_events()
        );
    }

    /// A server alone on its store needs the stored service time only after a restart, so it seldom writes it.
    ///
    /// Where servers share a store, each is behind the others by the age of the freshest reading that it has ever
    /// fetched. Short, uneven pauses soon make that a few milliseconds.
    async fn keep_service_time(&self) {
        let is_shared = self.0.store.is_shared();
        for round in 0u64.. {
            let _ = self.confirm_service_time(is_shared || round % 10 == 0).await;
            let pause = if is_shared { ROUND.mul_f64(rand::random_range(0.1..0.4)) } else { ROUND };
            self.0.settings.clock.sleep(pause).await;
        }
    }

    /// Lets the service time run on, if the store answers. With `save`, the store also keeps this server's reading.
    pub(crate) async fn confirm_service_time(&self, save: bool) -> Result<(), StoreError> {
        let stored = self.0.store.service_time(save.then(|| self.service_time())).await?;
        self.0.service_clock.confirm(stored);
        Ok(())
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
        while self.0.store.sweep(self.moment()).await? {
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    /// Activity is written down only on `thorough` rounds, unless sessions are closed for lack of it.
    pub(crate) async fn do_due_work(&self, thorough: bool) -> Result<(), Error> {
        let (idle_timeout, now) = (self.0.settings.idle_timeout, self.moment());
        if thorough || idle_timeout.is_some() {
            self.report_activity().await?;
        }
        if thorough {
            self.0.cache.forget_unused(now.service);
        }
        let idle_before = self.idle_before(now.service);
        let mut due_work = self.0.store.due_work(now, idle_before).await?;
        self.drop_postponed(&mut due_work.to_close, now.service);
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

    pub(super) async fn report_activity(&self) -> Result<(), Error> {
        let uses = self.0.cache.unreported_uses();
        if !uses.is_empty() {
            self.0.store.touch(uses.clone()).await?;
            self.0.cache.mark_reported(&uses);
        }
        Ok(())
    }
}
