//! `/healthz` and `/readyz`, for a supervisor and a load balancer. Neither asks who is calling.

use std::time::Duration;

use axum::http::StatusCode;
use isbm_broker::StoreProblem;

use crate::app::App;

/// A store that takes longer than this to answer counts as down.
const STORE_TIMEOUT: Duration = Duration::from_secs(3);

/// `/healthz` does not check the store, since restarting the server would not bring the store back.
pub(super) fn alive() -> &'static str {
    "ok\n"
}

/// A server with a full disk stays ready, since its readers must reach it to make room.
pub(super) async fn ready(app: &App) -> (StatusCode, &'static str) {
    let answers = matches!(tokio::time::timeout(STORE_TIMEOUT, app.broker.ping()).await, Ok(Ok(())));
    match (answers, app.broker.store_problem()) {
        (_, Some(StoreProblem::FileGone)) => {
            (StatusCode::SERVICE_UNAVAILABLE, "the store's file has been deleted or moved\n")
        }
        (false, _) => (StatusCode::SERVICE_UNAVAILABLE, "the store does not answer\n"),
        (true, Some(StoreProblem::DiskFull)) => {
            (StatusCode::OK, "ready for readers; the store's disk is full\n")
        }
        (true, None) => (StatusCode::OK, "ready\n"),
    }
}
