//! Which path leads where.

use std::sync::Arc;

use axum::Router;
use isbm_wire::soap;

use crate::admin::Admin;
use crate::v2;

pub(crate) fn build(admin: &Arc<Admin>) -> Router {
    let app = &admin.app;
    // All SOAP services share one set of routes, since revisions share paths and are told by their namespaces.
    let mut soap = soap::Routes::new(app.wire_limits()).with_tls(app.config.keys.tls_cert.is_some());
    if let Some(url) = &app.public_url {
        soap = soap.with_public_url(url);
    }
    let soap = v2::add_soap_services(soap, app);

    let rest = v2::rest_routes(app).into_router();
    let rest = if app.base_path.is_empty() { rest } else { Router::new().nest(&app.base_path, rest) };
    isbm_api::v2_1::rest::with_fallbacks(soap.into_router().merge(rest).merge(admin.router()))
}
