//! Builds the axum router from the routes of every protocol and of the admin API.

use std::sync::Arc;

use axum::Router;
use isbm_wire::soap;

use crate::admin::Admin;
use crate::{callbacks, rc6, v1_0, v2, wsn};

pub(crate) fn build(admin: &Arc<Admin>) -> Router {
    let app = &admin.app;
    let routes = || {
        let routes = soap::Routes::new(app.wire_limits()).with_tls(app.config.keys.tls_cert.is_some());
        app.public_url.iter().fold(routes, |routes, url| routes.with_public_url(url))
    };
    // ISBM's SOAP services share one set of routes, because revisions use the same paths and differ only in
    // their XML namespaces.
    let revisions = [v2::add_soap_services, v1_0::add_soap_services, rc6::add_soap_services];
    let soap = revisions.into_iter().fold(routes(), |soap, add| add(soap, app)).into_router();

    let rest = v2::with_principal_tokens(v2::rest_routes(app).into_router(), app)
        .merge(callbacks::rest_description());
    let rest = rest.merge(v2::batches_description(app.clone()));
    let rest = if app.base_path.is_empty() { rest } else { Router::new().nest(&app.base_path, rest) };
    let all = soap.merge(wsn::router(app, routes)).merge(rest).merge(admin.router());
    let all = all.merge(callbacks::soap_descriptions(routes()));
    crate::access::proofs::with_layer(isbm_api::v2_1::rest::with_fallbacks(all), app)
}
