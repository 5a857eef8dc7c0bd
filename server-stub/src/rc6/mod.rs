//! ISBM 1.0 RC6. Its own rules are the broker's, for a caller that is marked as speaking it.

mod channels;
mod publications;
mod requests;

use std::sync::Arc;

use isbm_api::v1_rc6::soap::notification::NotificationClient;
use isbm_api::v1_rc6::soap::{self as api, elements, types};
use isbm_broker::{Callback, Error};
use isbm_model::{FaultKind, Filter};
use isbm_wire::soap::{Fault, Routes};

use crate::app::App;
use crate::callbacks::accepted;
use crate::operations::refusal;
use crate::soap_operations::{ListenerNotification, Revision, SoapOperations};

/// The first word of a session's protocol data.
pub(crate) const PROTOCOL: &str = "rc6";

struct Rc6(SoapOperations);

pub(crate) fn add_soap_services(routes: Routes, app: &Arc<App>) -> Routes {
    let revision =
        Revision { protocol: PROTOCOL, has_rc6_rules: true, xpath: Filter::XPATH_SINGLE_NODE, fault };
    let adapter = Arc::new(Rc6(SoapOperations::new(app, revision)));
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
        types::NotifyListener { session_id, message_id, topic_name: topics, request_message_id: request_id };
    accepted(NotificationClient::new(client).notify_listener(&call).await)
}

fn fault(error: impl Into<Error>) -> Fault {
    let error = error.into();
    let (reason, description) = (error.to_string(), error.to_string());
    match &error {
        Error::NoChannel | Error::NoChannelWithoutCredentials | Error::OpenChannel => {
            Fault::new(reason, types::ChannelFault { description }).encode(elements::CHANNEL_FAULT)
        }
        Error::ChannelExists => Fault::new(reason, types::DuplicateChannelUriFault { description })
            .encode(elements::DUPLICATE_CHANNEL_URI_FAULT),
        Error::Invalid(fault) if fault.kind() == FaultKind::Namespace => {
            Fault::new(reason, types::DuplicateNamespacePrefixFault { description })
                .encode(elements::DUPLICATE_NAMESPACE_PREFIX_FAULT)
        }
        Error::WrongChannelType(_) => Fault::new(reason, types::InvalidOperationFault { description })
            .encode(elements::INVALID_OPERATION_FAULT),
        Error::UnknownToken | Error::LastToken => {
            Fault::new(reason, types::InvalidSecurityTokenFault { description })
                .encode(elements::INVALID_SECURITY_TOKEN_FAULT)
        }
        Error::NoSession | Error::NoSessionWithoutCredentials | Error::WrongSessionKind(_) => {
            Fault::new(reason, types::InvalidSessionFault { description })
                .encode(elements::INVALID_SESSION_FAULT)
        }
        Error::UnknownTopic(_) => {
            Fault::new(reason, types::InvalidTopicFault { description }).encode(elements::INVALID_TOPIC_FAULT)
        }
        _ => refusal(&error).into(),
    }
}

fn bindings(namespaces: Vec<types::Namespace>) -> Vec<(String, String)> {
    namespaces.into_iter().map(|bound| (bound.namespace_prefix, bound.namespace_name)).collect()
}
