//! NotifyListener and MessageExpired, in the binding that opened the session.

use isbm_api::v2_1::{rest, soap};
use isbm_broker::{Callback, CallbackKind};
use isbm_wire::http::{Context, Endpoint};
use isbm_wire::soap::{Call, Client, Version};

use super::names;
use crate::app::App;
use crate::callbacks::accepted;

/// The first word of a session's protocol data.
pub(crate) const PROTOCOL: &str = "isbm2";

#[derive(Clone, Copy)]
pub(super) enum Binding {
    Rest,
    Soap(Version),
}

impl Binding {
    const ALL: [Self; 3] = [Self::Rest, Self::Soap(Version::Soap11), Self::Soap(Version::Soap12)];

    pub fn of(context: &Context) -> Self {
        Call::of(context).map_or(Self::Rest, |call| Self::Soap(call.version()))
    }

    /// Stores keep these, so they never change.
    pub fn protocol_data(self) -> String {
        let binding = match self {
            Self::Rest => "rest",
            Self::Soap(Version::Soap11) => "soap11",
            Self::Soap(Version::Soap12) => "soap12",
        };
        format!("{PROTOCOL} {binding}")
    }
}

pub(crate) async fn call_back(app: &App, callback: Callback) -> Result<(), String> {
    let endpoint = app.callbacks.endpoint(&callback.url)?;
    match Binding::ALL.into_iter().find(|binding| binding.protocol_data() == callback.protocol_data) {
        Some(Binding::Rest) => over_rest(endpoint, callback).await,
        Some(Binding::Soap(version)) => over_soap(Client::new(endpoint, version), callback).await,
        None => Err(format!(
            "the session was opened through {:?}, which this server does not speak",
            callback.protocol_data
        )),
    }
}

async fn over_soap(client: Client, callback: Callback) -> Result<(), String> {
    let (session_id, message_id) = (callback.session.to_string(), callback.message.to_string());
    match callback.kind {
        CallbackKind::Arrived { topics, request_id } => {
            let call = soap::types::NotifyListener {
                session_id,
                message_id,
                topic: names(&topics),
                request_message_id: request_id,
            };
            accepted(soap::notification::NotificationClient::new(client).notify_listener(&call).await)
        }
        CallbackKind::Expired { original_message_id } => {
            let call = soap::types::MessageExpired { session_id, message_id, original_message_id };
            accepted(
                soap::expiration_listener::ExpirationListenerClient::new(client).message_expired(&call).await,
            )
        }
        CallbackKind::Push(_) => Err(NO_PUSH.to_owned()),
    }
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
            let client =
                rest::notification::NotificationClient::new(strip_last_segment(endpoint, "/notifications")?);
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
            let client =
                rest::expiration::ExpirationClient::new(strip_last_segment(endpoint, "/expirations")?);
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

/// Removes `segment` from the end of the URL if it is there, since the generated client adds it again.
fn strip_last_segment(endpoint: Endpoint, segment: &str) -> Result<Endpoint, String> {
    let Some(path) = endpoint.url().path().trim_end_matches('/').strip_suffix(segment) else {
        return Ok(endpoint);
    };
    let mut url = endpoint.url().clone();
    url.set_path(path);
    endpoint.with_url(url.as_str()).map_err(|error| error.to_string())
}
