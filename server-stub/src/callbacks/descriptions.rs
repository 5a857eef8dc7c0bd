//! The descriptions of the callbacks, for people who write a listener.
//!
//! The bus calls these services and does not offer them. It gives their WSDL and OpenAPI, and refuses a call.

use std::sync::Arc;

use axum::Router;
use axum::http::header;
use axum::routing::get;
use isbm_api::v2_1::soap::expiration_listener::{self, ExpirationListenerService, MessageExpiredFault};
use isbm_api::{v1_0, v1_rc6, v2_1};
use isbm_wire::http::{Context, Refusal, StatusCode};
use isbm_wire::rest::Format;
use isbm_wire::soap::Routes;

struct DescriptionOnly;

fn not_a_listener() -> Refusal {
    Refusal::new(
        StatusCode::NOT_FOUND,
        "The bus only describes this service. Implement it, and give its URL when you open a session.",
    )
}

/// `?wsdl` at each callback service's own path. `routes` must hold no other service, or its operations would
/// be served at these paths too.
pub(crate) fn soap_descriptions(routes: Routes) -> Router {
    let described = Arc::new(DescriptionOnly);
    routes
        .service(v2_1::soap::notification::service(described.clone()))
        .service(v1_0::soap::notification::service(described.clone()))
        .service(v1_rc6::soap::notification::service(described.clone()))
        .service(expiration_listener::service(described))
        .into_router()
}

/// The OpenAPI document of both REST callbacks. It names no server, since that is the listener.
pub(crate) fn rest_description() -> Router {
    let content_type = [(header::CONTENT_TYPE, Format::Json.reply_content_type())];
    Router::new().route("/api/listeners", get((content_type, v2_1::rest::documents::LISTENERS)))
}

macro_rules! describe_notification {
    ($($revision:ident),*) => {$(
        impl $revision::soap::notification::NotificationService for DescriptionOnly {
            async fn notify_listener(
                &self,
                _: &mut Context,
                _: $revision::soap::types::NotifyListener,
            ) -> Result<
                $revision::soap::types::NotifyListenerResponse,
                $revision::soap::notification::NotifyListenerFault,
            > {
                Err(not_a_listener().into())
            }
        }
    )*};
}
describe_notification!(v2_1, v1_0, v1_rc6);

impl ExpirationListenerService for DescriptionOnly {
    async fn message_expired(
        &self,
        _: &mut Context,
        _: v2_1::soap::types::MessageExpired,
    ) -> Result<v2_1::soap::types::MessageExpiredResponse, MessageExpiredFault> {
        Err(not_a_listener().into())
    }
}
