//! `/healthz` and `/readyz`, for a supervisor and a load balancer. Neither asks who is calling.

use std::time::Duration;

use axum::http::StatusCode;

use crate::app::App;

/// A store that hangs is as little use as one that refuses.
const PATIENCE: Duration = Duration::from_secs(3);

/// It leaves the store out, since restarting the server would not bring that back.
pub(super) fn alive() -> &'static str {
    "ok\n"
}

pub(super) async fn ready(app: &App) -> (StatusCode, &'static str) {
    match tokio::time::timeout(PATIENCE, app.broker.ping()).await {
        Ok(Ok(())) => (StatusCode::OK, "ready\n"),
        _ => (StatusCode::SERVICE_UNAVAILABLE, "the store does not answer\n"),
    }
}
