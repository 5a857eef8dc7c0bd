//! Tells the error channel when a session becomes stuck, by the same rules as the status page.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use isbm_api::admin::rest::types::SessionState;

use super::snapshot::StatusSnapshot;
use crate::app::App;

const LOOK_EVERY: Duration = Duration::from_secs(5);
/// Looking reads the whole store, so on a large bus the pause is this many times as long as the look took.
const PAUSE_FACTOR: u32 = 50;

/// A session is reported once for as long as it stays stuck.
pub(crate) async fn report_stuck_sessions(app: Arc<App>) {
    let mut reported = HashSet::new();
    loop {
        let began = Instant::now();
        if let Ok(snapshot) = StatusSnapshot::take(&app).await {
            let before = std::mem::take(&mut reported);
            for (status, state) in &snapshot.sessions {
                let Some(reason) = why_stuck(*state) else { continue };
                reported.insert(status.id());
                if !before.contains(&status.id()) {
                    app.broker.report_stuck(status, reason).await;
                }
            }
        }
        app.broker.settings().clock.sleep(LOOK_EVERY.max(began.elapsed() * PAUSE_FACTOR)).await;
    }
}

fn why_stuck(state: SessionState) -> Option<&'static str> {
    Some(match state {
        SessionState::Ok | SessionState::Paused => return None,
        SessionState::Full => "The session's queue is full.",
        SessionState::NearlyFull => "The session's queue is nearly full.",
        SessionState::ListenerFailing => "The session's listener does not accept its callbacks.",
        SessionState::NotReading => "The session has messages, and has not been used for a long time.",
        SessionState::Behind => "The session's oldest message has waited for a long time.",
    })
}
