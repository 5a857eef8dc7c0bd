//! NotifyListener and MessageExpired, in the binding that opened the session.

use isbm_api::v2_1::rest;
use isbm_broker::{Callback, CallbackKind};
use isbm_model::Topic;
use isbm_wire::http::Endpoint;

use crate::app::App;
use crate::callbacks::accepted;

/// The first word of a session's annex.
pub(crate) const PROTOCOL: &str = "isbm2";

#[derive(Clone, Copy)]
pub(super) enum Binding {
    Rest,
}

impl Binding {
    /// Stores keep these, so they never change.
    pub fn annex(self) -> String {
        format!("{PROTOCOL} rest")
    }
}

pub(crate) async fn call_back(app: &App, callback: Callback) -> Result<(), String> {
    over_rest(app.callbacks.endpoint(&callback.url)?, callback).await
}

async fn over_rest(endpoint: Endpoint, callback: Callback) -> Result<(), String> {
    let (session_id, message_id) = (callback.session.to_string(), callback.message.to_string());
    let ids = (Some(session_id.clone()), Some(message_id.clone()));
    match callback.kind {
        CallbackKind::Arrived { topics, request_id } => {
            let body = rest::types::Notification {
                session_id: ids.0,
                message_id: ids.1,
                topics: names(&topics),
                request_message_id: request_id,
            };
            let client = rest::notification::NotificationClient::new(above(endpoint, "/notifications")?);
            accepted(
                client
                    .notify_listener(&rest::notification::NotifyListenerRequest {
                        session_id,
                        message_id,
                        body,
                    })
                    .await,
            )
        }
        CallbackKind::Expired { original_message_id } => {
            let body = rest::types::Expiration { session_id: ids.0, message_id: ids.1, original_message_id };
            let client = rest::expiration::ExpirationClient::new(above(endpoint, "/expirations")?);
            accepted(
                client
                    .message_expired(&rest::expiration::MessageExpiredRequest {
                        session_id,
                        message_id,
                        body,
                    })
                    .await,
            )
        }
        CallbackKind::Push(_) => Err(NO_PUSH.to_owned()),
    }
}

const NO_PUSH: &str = "ISBM 2 has no callback that carries a whole message";

/// Takes `segment` off a URL that already ends in it, since the client adds it.
fn above(endpoint: Endpoint, segment: &str) -> Result<Endpoint, String> {
    let Some(path) = endpoint.url().path().trim_end_matches('/').strip_suffix(segment) else {
        return Ok(endpoint);
    };
    let mut url = endpoint.url().clone();
    url.set_path(path);
    endpoint.with_url(url.as_str()).map_err(|error| error.to_string())
}

fn names(topics: &[Topic]) -> Vec<String> {
    topics.iter().map(Topic::to_string).collect()
}
