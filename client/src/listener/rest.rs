//! The callbacks over REST.

use isbm_api::v2_1::rest::expiration::{self, ExpirationService, MessageExpiredFault, MessageExpiredRequest};
use isbm_api::v2_1::rest::notification::{
    self, NotificationService, NotifyListenerFault, NotifyListenerRequest,
};
use isbm_api::wire::http::Context;

use super::{Arc, CallbackHandler, Limits, Router, bad_request};

pub(super) fn router(handler: &Arc<CallbackHandler>, limits: Limits) -> Router {
    notification::router(handler.clone(), limits).merge(expiration::router(handler.clone(), limits))
}

impl NotificationService for CallbackHandler {
    async fn notify_listener(
        &self,
        _: &mut Context,
        call: NotifyListenerRequest,
    ) -> Result<(), NotifyListenerFault> {
        let request = call.body.request_message_id.as_deref();
        self.notified(&call.session_id, &call.message_id, &call.body.topics, request).map_err(bad_request)
    }
}

impl ExpirationService for CallbackHandler {
    async fn message_expired(
        &self,
        _: &mut Context,
        call: MessageExpiredRequest,
    ) -> Result<(), MessageExpiredFault> {
        self.expired(&call.session_id, &call.message_id, call.body.original_message_id).map_err(bad_request)
    }
}
