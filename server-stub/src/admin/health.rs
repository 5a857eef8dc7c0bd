//! `/healthz` and `/readyz`, for a supervisor and a load balancer. Neither asks who is calling.

use std::time::Duration;

use axum::http::StatusCode;

use crate::app::App;

/// A store that takes longer than this to answer counts as down.
const STORE_TIMEOUT: Duration = Duration::from_secs(3);

/// `/healthz` does not check the store, since restarting the server would not bring the store back.
pub(super) fn alive() -> &'static str {
    "ok\n"
}

pub(super) async fn ready(app: &App) -> (StatusCode, &'static str) {
    match tokio::time::timeout(STORE_TIMEOUT, app.broker.ping()).await {
        Ok(Ok(())) => (StatusCode::OK, "ready\n"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "the store does not answer\n"),
    }
}
