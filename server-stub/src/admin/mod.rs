//! What the operator sees and does: the status page, the admin API, metrics and health.

mod about;
mod api;
mod calls;
mod extensions;
mod health;
mod journal;
mod metrics;
mod page;
mod sessions;
mod snapshot;
mod stuck;

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::Request;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use isbm_api::admin::rest::administration;
use isbm_api::admin_extensions::rest::admin_extensions;
use isbm_wire::http::Context;

use crate::app::App;
pub use metrics::DROPPED_LOG_LINES;
pub(crate) use stuck::report_stuck_sessions;

/// Where the admin API's paths start.
pub(crate) const PREFIX: &str = "/admin";

/// The operator's view of one server.
pub(crate) struct Admin {
    pub app: Arc<App>,
    pub calls: calls::CallMetrics,
    snapshots: snapshot::SnapshotCache,
    started: Instant,
}

impl Admin {
    pub fn new(app: Arc<App>) -> Arc<Self> {
        Arc::new(Self {
            app,
            calls: Default::default(),
            snapshots: Default::default(),
            started: Instant::now(),
        })
    }

    pub fn router(self: &Arc<Self>) -> Router {
        let api = administration::routes(self.clone(), self.app.wire_limits())
            .merge(admin_extensions::routes(self.clone(), self.app.wire_limits()))
            .into_router();
        // Under the base path too, so that one URL serves every command of `isbm`.
        let api = match self.app.base_path.as_str() {
            "" => api,
            base_path => api.clone().nest(base_path, api),
        };
        let context = |request: Request| Context::new(request.into_parts().0);
        let (for_page, for_metrics, app) = (self.clone(), self.clone(), self.app.clone());
        api.route("/", get(async move |request| page::reply(&for_page.app, &context(request))))
            .route(
                "/metrics",
                get(async move |request| metrics::reply(&for_metrics, &context(request)).await),
            )
            .route("/healthz", get(async || health::alive()))
            .route("/readyz", get(async move || health::ready(&app).await))
            .route_layer(axum::middleware::map_response(async |reply: Response| {
                ([(header::CACHE_CONTROL, "no-store"), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")], reply)
                    .into_response()
            }))
    }
}

/// Whether the admin API has this path.
pub(crate) fn owns(app: &App, path: &str) -> bool {
    let is_below = |path: &str| path.strip_prefix(PREFIX).is_some_and(|rest| rest.starts_with('/'));
    match path.strip_prefix(&app.base_path).filter(|rest| rest.starts_with('/')) {
        Some(rest) => is_below(rest),
        None => is_below(path),
    }
}
