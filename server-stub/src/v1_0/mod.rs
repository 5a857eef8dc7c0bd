//! ws-ISBM 1.0. It is served at the same paths as ISBM 2, and recognised by its XML namespace.

mod channels;
mod publications;
mod requests;

use std::sync::Arc;

use isbm_api::v1_0::soap::notification::NotificationClient;
use isbm_api::v1_0::soap::{self as api, elements, types};
use isbm_broker::{Callback, Error};
use isbm_model::FaultKind;
use isbm_wire::soap::{Fault, Routes};

use crate::app::App;
use crate::callbacks::accepted;
use crate::operations::refusal;
use crate::soap_operations::{ListenerNotification, Revision, SoapOperations};

/// The first word of a session's protocol data.
pub(crate) const PROTOCOL: &str = "isbm1";

struct V1(SoapOperations);

pub(crate) fn add_soap_services(routes: Routes, app: &Arc<App>) -> Routes {
    let revision = Revision { protocol: PROTOCOL, has_rc6_rules: false, xpath: "XPath", fault };
    let adapter = Arc::new(V1(SoapOperations::new(app, revision)));
    routes
        .service(api::channel_management::service(adapter.clone()))
        .service(api::provider_publication::service(adapter.clone()))
        .service(api::consumer_publication::service(adapter.clone()))
        .service(api::provider_request::service(adapter.clone()))
        .service(api::consumer_request::service(adapter))
}

pub(crate) async fn call_back(app: &App, callback: Callback) -> Result<(), String> {
    let ListenerNotification { client, session_id, message_id, topics, request_id } =
        ListenerNotification::of(app, callback)?;
    let call =
        types::NotifyListener { session_id, message_id, topic: topics, request_message_id: request_id };
    accepted(NotificationClient::new(client).notify_listener(&call).await)
}

fn fault(error: impl Into<Error>) -> Fault {
    let error = error.into();
    let kind = match error {
        // 1.0 declares no OperationFault for AddSecurityTokens.
        Error::OpenChannel => Some(FaultKind::Channel),
        Error::Forbidden(_) => None,
        _ => error.fault_kind(),
    };
    let reason = error.to_string();
    match kind {
        Some(FaultKind::Channel) => {
            Fault::new(reason, types::ChannelFault {}).encode(elements::CHANNEL_FAULT)
        }
        Some(FaultKind::Namespace) => {
            Fault::new(reason, types::NamespaceFault {}).encode(elements::NAMESPACE_FAULT)
        }
        Some(FaultKind::Operation) => {
            Fault::new(reason, types::OperationFault {}).encode(elements::OPERATION_FAULT)
        }
        Some(FaultKind::SecurityToken) => {
            Fault::new(reason, types::SecurityTokenFault {}).encode(elements::SECURITY_TOKEN_FAULT)
        }
        Some(FaultKind::Session) => {
            Fault::new(reason, types::SessionFault {}).encode(elements::SESSION_FAULT)
        }
        _ => refusal(&error).into(),
    }
}

fn bindings(namespaces: Vec<types::Namespace>) -> Vec<(String, String)> {
    namespaces.into_iter().map(|bound| (bound.namespace_prefix, bound.namespace_name)).collect()
}
