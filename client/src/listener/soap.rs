//! The callbacks over SOAP.

use std::sync::Arc;

use isbm_api::v2_1::soap::expiration_listener::{self, ExpirationListenerService, MessageExpiredFault};
use isbm_api::v2_1::soap::notification::{self, NotificationService, NotifyListenerFault};
use isbm_api::v2_1::soap::types::{
    MessageExpired, MessageExpiredResponse, NotifyListener, NotifyListenerResponse,
};
use isbm_api::wire::axum::Router;
use isbm_api::wire::http::{Context, Limits};
use isbm_api::wire::soap::Routes;

use super::{CallbackHandler, bad_request};

/// Every service is at one path, since the operation is identified by the element in its body.
pub(super) fn router(path: &str, handler: &Arc<CallbackHandler>, limits: Limits) -> Router {
    let services = [
        notification::service(handler.clone()),
        expiration_listener::service(handler.clone()),
        #[cfg(feature = "v1_0")]
        isbm_api::v1_0::soap::notification::service(handler.clone()),
    ];
    services
        .into_iter()
        .fold(Routes::new(limits), |routes, service| routes.service_at(path, service))
        .into_router()
}

impl NotificationService for CallbackHandler {
    async fn notify_listener(
        &self,
        _: &mut Context,
        call: NotifyListener,
    ) -> Result<NotifyListenerResponse, NotifyListenerFault> {
        let taken = self.notified(
            &call.session_id,
            &call.message_id,
            &call.topic,
            call.request_message_id.as_deref(),
        );
        taken.map(|()| NotifyListenerResponse {}).map_err(bad_request)
    }
}

impl ExpirationListenerService for CallbackHandler {
    async fn message_expired(
        &self,
        _: &mut Context,
        call: MessageExpired,
    ) -> Result<MessageExpiredResponse, MessageExpiredFault> {
        let taken = self.expired(&call.session_id, &call.message_id, call.original_message_id);
        taken.map(|()| MessageExpiredResponse {}).map_err(bad_request)
    }
}

#[cfg(feature = "v1_0")]
mod v1_0 {
    use isbm_api::v1_0::soap::notification::{NotificationService, NotifyListenerFault};
    use isbm_api::v1_0::soap::types::{NotifyListener, NotifyListenerResponse};

    use super::{CallbackHandler, Context, bad_request};

    impl NotificationService for CallbackHandler {
        async fn notify_listener(
            &self,
            _: &mut Context,
            call: NotifyListener,
        ) -> Result<NotifyListenerResponse, NotifyListenerFault> {
            let taken = self.notified(
                &call.session_id,
                &call.message_id,
                &call.topic,
                call.request_message_id.as_deref(),
            );
            taken.map(|()| NotifyListenerResponse {}).map_err(bad_request)
        }
    }
}
