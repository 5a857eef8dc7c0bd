//! A snapshot of every channel and session, shared by the admin API and the metrics.
//!
//! Taking one reads the whole store, so only one is taken at a time, and all who were waiting get the same
//! one. The admin API asks for a snapshot that began after its request did. `/metrics` accepts an older one.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use isbm_api::admin::rest::types::{Load, SessionState};
use isbm_broker::{Caller, ChannelInfo, Error, Millis, SessionStatus};
use tokio::sync::Mutex;

use crate::app::App;

const DEFAULT_STUCK_AFTER: Duration = Duration::from_secs(300);
/// A listener that restarts misses a call or two, so fewer failures than this are not reported.
const FAILURES_TO_BE_STUCK: u32 = 3;
/// Anyone can ask for metrics. To bound what that costs, a snapshot is reused for this many times as long as
/// it took.
const REUSE_FACTOR: u32 = 50;
const MAX_REUSE: Duration = Duration::from_secs(15);
const STORE_TIMEOUT: Duration = Duration::from_secs(8);

pub(super) struct StatusSnapshot {
    /// When it was taken, by the bus's clock.
    pub now: Millis,
    /// Oldest first.
    pub sessions: Vec<(SessionStatus, SessionState)>,
    /// Sorted by URI.
    pub channels: Vec<(ChannelInfo, SessionSums)>,
    pub total: SessionSums,
}

/// The sums over some sessions.
#[derive(Clone)]
pub(super) struct SessionSums {
    pub load: Load,
    pub leased: u64,
    pub set_aside: u64,
    pub dropped: u64,
}

/// Keeps the latest snapshot, and lets one caller at a time take a new one.
#[derive(Default)]
pub(super) struct SnapshotCache(Mutex<Option<CachedSnapshot>>);

struct CachedSnapshot {
    began: Instant,
    reusable_until: Instant,
    snapshot: Result<Arc<StatusSnapshot>, Error>,
}

impl SnapshotCache {
    /// Returns a snapshot that shows everything that happened before this call.
    pub async fn fresh(&self, app: &App) -> Result<Arc<StatusSnapshot>, Error> {
        let asked = Instant::now();
        self.snapshot(app, |cached| cached.began > asked).await
    }

    /// Returns a snapshot that may be up to 15 s old, so that frequent requests cost the bus little.
    pub async fn recent(&self, app: &App) -> Result<Arc<StatusSnapshot>, Error> {
        let asked = Instant::now();
        self.snapshot(app, |cached| cached.reusable_until > asked).await
    }

    async fn snapshot(
        &self,
        app: &App,
        is_recent_enough: impl Fn(&CachedSnapshot) -> bool,
    ) -> Result<Arc<StatusSnapshot>, Error> {
        let mut last = self.0.lock().await;
        if let Some(cached) = last.as_ref().filter(|cached| is_recent_enough(cached)) {
            return cached.snapshot.clone();
        }
        let began = Instant::now();
        let snapshot = tokio::time::timeout(STORE_TIMEOUT, StatusSnapshot::take(app))
            .await
            .unwrap_or_else(|_| Err(Error::Unavailable("The store does not answer.".into())))
            .map(Arc::new);
        let reusable_until = Instant::now() + (began.elapsed() * REUSE_FACTOR).min(MAX_REUSE);
        *last = Some(CachedSnapshot { began, reusable_until, snapshot: snapshot.clone() });
        snapshot
    }
}

impl StatusSnapshot {
    pub async fn take(app: &App) -> Result<Self, Error> {
        let statuses = app.broker.session_statuses().await?;
        // RC6's view is the one with Response channels in it.
        let channels =
            app.broker.channels(&Caller::administrator().speaking(isbm_broker::Protocol::Rc6)).await?;
        let now = app.broker.settings().clock.now();
        let thresholds =
            StateThresholds { now, stuck_after: stuck_after(app).as_secs_f64(), limit: queue_limit(app) };
        let sessions: Vec<_> = statuses.into_iter().map(|status| thresholds.with_state(status)).collect();

        let (mut total, mut by_channel) = (NO_LOAD, HashMap::new());
        for (status, state) in &sessions {
            add(&mut total, status, *state, now);
            if let Some(uri) = &status.channel {
                add(by_channel.entry(uri).or_insert(NO_LOAD), status, *state, now);
            }
        }
        let with_load = |info: ChannelInfo| {
            let load = by_channel.get(&info.channel.uri).cloned().unwrap_or(NO_LOAD);
            (info, load)
        };
        let channels = channels.into_iter().map(with_load).collect();
        Ok(Self { now, sessions, channels, total })
    }
}

pub(super) fn stuck_after(app: &App) -> Duration {
    app.config.keys.stuck_after.unwrap_or(DEFAULT_STUCK_AFTER)
}

pub(super) fn queue_limit(app: &App) -> u64 {
    app.broker.settings().limits.queue_messages as u64
}

/// Never negative, though another server's clock may be ahead of ours.
pub(super) fn seconds_between(earlier: Millis, later: Millis) -> f64 {
    later.saturating_sub(earlier).max(0) as f64 / 1000.0
}

pub(super) fn is_stuck(state: SessionState) -> bool {
    !matches!(state, SessionState::Ok | SessionState::Paused)
}

/// The limits by which a session counts as stuck.
struct StateThresholds {
    now: Millis,
    stuck_after: f64,
    limit: u64,
}

impl StateThresholds {
    fn with_state(&self, status: SessionStatus) -> (SessionStatus, SessionState) {
        let is_long_ago = |time| seconds_between(time, self.now) >= self.stuck_after;
        let state = match used_room(&status) {
            depth if depth >= self.limit.max(1) => SessionState::Full,
            depth if depth >= (self.limit - self.limit / 5).max(1) => SessionState::NearlyFull,
            _ if status.schedule.paused => SessionState::Paused,
            _ if status.failing.as_ref().is_some_and(|health| health.failures >= FAILURES_TO_BE_STUCK) => {
                SessionState::ListenerFailing
            }
            _ if !status.oldest_posted_at.is_some_and(is_long_ago) => SessionState::Ok,
            // A session that is pushed to never reads.
            _ if is_long_ago(status.last_active) && !status.spec().push => SessionState::NotReading,
            _ => SessionState::Behind,
        };
        (status, state)
    }
}

/// What counts toward `queue_messages`.
fn used_room(status: &SessionStatus) -> u64 {
    status.depth + status.set_aside
}

const NO_LOAD: SessionSums = SessionSums {
    load: Load {
        sessions: 0,
        stuck_sessions: 0,
        backlog: 0,
        deepest_queue: 0,
        oldest_age_seconds: None,
        pending_callbacks: 0,
    },
    leased: 0,
    set_aside: 0,
    dropped: 0,
};

fn add(sums: &mut SessionSums, status: &SessionStatus, state: SessionState, now: Millis) {
    sums.leased += status.leased;
    sums.set_aside += status.set_aside;
    sums.dropped += status.dropped;
    let load = &mut sums.load;
    load.sessions += 1;
    load.stuck_sessions += u64::from(is_stuck(state));
    load.backlog += status.depth;
    load.deepest_queue = load.deepest_queue.max(used_room(status));
    load.pending_callbacks += status.pending_callbacks;
    let age = status.oldest_posted_at.map(|posted| seconds_between(posted, now));
    if age > load.oldest_age_seconds {
        load.oldest_age_seconds = age;
    }
}
