//! The callbacks over REST.

use isbm_api::v2_1::rest::expiration::{self, ExpirationService, MessageExpiredFault, MessageExpiredRequest};
use isbm_api::v2_1::rest::notification::{
    self, NotificationService, NotifyListenerFault, NotifyListenerRequest,
};
use isbm_api::wire::http::Context;

use super::{Arc, Inbox, Limits, Router, refusal};

pub(super) fn router(inbox: &Arc<Inbox>, limits: Limits) -> Router {
    notification::router(inbox.clone(), limits).merge(expiration::router(inbox.clone(), limits))
}

impl NotificationService for Inbox {
    async fn notify_listener(
        &self,
        _: &mut Context,
        call: NotifyListenerRequest,
    ) -> Result<(), NotifyListenerFault> {
        let request = call.body.request_message_id.as_deref();
        self.notified(&call.session_id, &call.message_id, &call.body.topics, request).map_err(refusal)
    }
}

impl ExpirationService for Inbox {
    async fn message_expired(
        &self,
        _: &mut Context,
        call: MessageExpiredRequest,
    ) -> Result<(), MessageExpiredFault> {
        self.expired(&call.session_id, &call.message_id, call.body.original_message_id).map_err(refusal)
    }
}
