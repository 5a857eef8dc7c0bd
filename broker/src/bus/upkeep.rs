//! What the bus does with nobody calling.

use std::{collections::HashMap, time::Duration};

use tokio::time::Instant;

use super::Broker;
use crate::{Error, Id, Millis, clock::millis};

const ROUND: Duration = Duration::from_secs(1);
const LOOK_AGAIN: Duration = Duration::from_millis(20);

impl Broker {
    /// Sweeping has a loop of its own, so that a large one holds up neither callbacks nor closing.
    pub(super) async fn keep_up(&self) {
        let clock = &self.0.settings.clock;
        let chores = async {
            for round in 0u64.. {
                if let Err(error) = self.do_chores(round % 10 == 9).await {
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
        tokio::join!(chores, sweeping, self.watch_other_servers());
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
            tokio::time::sleep((4 * started.elapsed()).clamp(LOOK_AGAIN, ROUND)).await;
        }
    }

    /// Frees all that is dead or forgotten by now.
    pub(crate) async fn sweep(&self) -> Result<(), Error> {
        while self.0.store.sweep(self.now()).await? {
            tokio::task::yield_now().await;
        }
        Ok(())
    }

    /// Activity is written down only on `thorough` rounds, unless sessions are closed for lack of it.
    pub(crate) async fn do_chores(&self, thorough: bool) -> Result<(), Error> {
        let idle_timeout = self.0.settings.idle_timeout;
        if thorough || idle_timeout.is_some() {
            self.report_activity().await?;
        }
        let now = self.now();
        if thorough {
            self.0.directory.forget_unused(now);
        }
        // Another server reports a session's use up to a round late.
        let grace = if self.0.store.is_shared() { 2 * ROUND } else { Duration::ZERO };
        let idle_before =
            idle_timeout.map(|timeout| now.saturating_sub(millis(timeout.saturating_add(grace))));
        let chores = self.0.store.chores(now, idle_before).await?;
        chores.to_call.into_iter().for_each(|session| self.0.dispatch.wake(session));
        let mut reported = Instant::now();
        for session in chores.to_close {
            // A long list must not make the sessions in use here look idle to the other servers.
            if idle_timeout.is_some() && reported.elapsed() >= ROUND {
                self.report_activity().await?;
                reported = Instant::now();
            }
            self.close_if_due(session, idle_before).await?;
        }
        Ok(())
    }

    /// Each close waits for the disk, so a session can be used or renewed between its listing and its turn.
    pub(crate) async fn close_if_due(&self, id: Id, idle_before: Option<Millis>) -> Result<(), Error> {
        self.close_unasked(id, "it was idle or reached its end", |open| {
            let last_use = open.last_active.max(self.0.directory.last_use(id));
            let is_idle = !open.record.spec.push && idle_before.is_some_and(|before| last_use <= before);
            is_idle || open.schedule.has_ended(self.now())
        })
        .await
    }

    pub(super) async fn report_activity(&self) -> Result<(), Error> {
        let uses = self.0.directory.unreported_uses();
        if !uses.is_empty() {
            self.0.store.touch(uses.clone()).await?;
            self.0.directory.mark_reported(&uses);
        }
        Ok(())
    }
}
