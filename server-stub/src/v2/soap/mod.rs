//! The SOAP binding, in both versions.

mod channels;
mod publications;
mod requests;

use std::sync::Arc;

use isbm_api::v2_1::soap::configuration_discovery::*;
use isbm_api::v2_1::soap::{self as api, elements, types};
use isbm_broker::{Error, Post, ReadOptions, SessionKind, SessionSpec};
use isbm_model::convert::{topics, xml::read_expiry};
use isbm_model::{FaultKind, Message};
use isbm_wire::http::{Context, HeaderName, HeaderValue, header};
use isbm_wire::soap::{Fault, Routes};
use isbm_wire::xsd;

use super::listeners::Binding;
use super::{conditional_remove, discovery};
use crate::app::App;
use crate::operations::refusal;

struct Soap(Arc<App>);

pub(crate) fn add_services(routes: Routes, app: &Arc<App>) -> Routes {
    let services = [
        api::channel_management::service,
        api::provider_publication::service,
        api::consumer_publication::service,
        api::provider_request::service,
        api::consumer_request::service,
        api::configuration_discovery::service,
    ];
    let soap = Arc::new(Soap(app.clone()));
    services.into_iter().fold(routes, |routes, service| routes.service(service(soap.clone())))
}

/// Each operation's fault enum converts from this.
fn fault(error: impl Into<Error>) -> Fault {
    let error = error.into();
    let reason = error.to_string();
    match error.fault_kind().filter(|_| !matches!(error, Error::Forbidden(_))) {
        Some(FaultKind::Channel) => channel_fault(reason),
        Some(FaultKind::Namespace) => {
            Fault::new(reason, types::NamespaceFault {}).encode(elements::NAMESPACE_FAULT)
        }
        Some(FaultKind::Operation) => {
            Fault::new(reason, types::OperationFault {}).encode(elements::OPERATION_FAULT)
        }
        Some(FaultKind::SecurityToken) => token_fault(reason),
        Some(FaultKind::Session) => {
            Fault::new(reason, types::SessionFault {}).encode(elements::SESSION_FAULT)
        }
        _ => refusal(&error).into(),
    }
}

fn channel_fault(reason: String) -> Fault {
    Fault::new(reason, types::ChannelFault {}).encode(elements::CHANNEL_FAULT)
}

fn token_fault(reason: String) -> Fault {
    Fault::new(reason, types::SecurityTokenFault {}).encode(elements::SECURITY_TOKEN_FAULT)
}

/// What a subscription and a provider request session are opened with.
fn receiver(
    kind: SessionKind,
    names: Vec<String>,
    filters: Vec<types::FilterExpression>,
) -> Result<SessionSpec, Fault> {
    let mut spec = SessionSpec::new(kind).topics(topics(names).map_err(fault)?);
    spec.filters = filters.into_iter().map(Into::into).collect();
    Ok(spec)
}

fn read_post(
    content: types::MessageContent,
    names: Vec<String>,
    expiry: Option<xsd::Duration>,
    original_id: Option<String>,
) -> Result<Post, Fault> {
    let mut post = Post::new(content.into(), topics(names).map_err(fault)?);
    post.expiry = read_expiry(expiry.as_ref()).map_err(fault)?;
    post.original_message_id = original_id.filter(|id| !id.is_empty());
    Ok(post)
}

fn list_extensions(context: &mut Context) {
    context
        .reply_headers()
        .insert(HeaderName::from_static("isbm-extensions"), HeaderValue::from_static("if-match"));
}

impl Soap {
    async fn open(&self, context: &mut Context, uri: &str, mut spec: SessionSpec) -> Result<String, Fault> {
        list_extensions(context);
        spec.protocol_data = Binding::of(context).protocol_data();
        self.0.open_session(context, uri, spec).await.map(|id| id.to_string()).map_err(fault)
    }

    async fn post(
        &self,
        context: &Context,
        session: &str,
        kind: SessionKind,
        request_id: Option<&str>,
        post: Post,
    ) -> Result<String, Fault> {
        self.0.post(context, session, kind, request_id, post).await.map(|id| id.to_string()).map_err(fault)
    }

    async fn read(
        &self,
        context: &Context,
        session: &str,
        kind: SessionKind,
        request_id: Option<&str>,
    ) -> Result<Option<Message>, Fault> {
        let delivery =
            self.0.read(context, session, kind, ReadOptions { request_id, ..ReadOptions::default() }).await;
        Ok(delivery.map_err(fault)?.map(|delivery| delivery.message))
    }

    async fn remove(
        &self,
        context: &Context,
        session: &str,
        kind: SessionKind,
        request_id: Option<&str>,
    ) -> Result<(), Fault> {
        // A value that is not text names no message, and must not make the remove unconditional.
        let if_match = context.headers().get(header::IF_MATCH).map(|tag| tag.to_str().unwrap_or("?"));
        match conditional_remove::remove(&self.0, context, session, kind, request_id, if_match).await {
            // The WSDL has no fault for it, so it is answered like a remove on an empty queue.
            Err(Error::NotHead) => Ok(()),
            removed => removed.map_err(fault),
        }
    }

    async fn close(&self, context: &Context, session: &str, kind: SessionKind) -> Result<(), Fault> {
        self.0.close_session(context, session, &[kind]).await.map_err(fault)
    }
}

impl ConfigurationDiscoveryService for Soap {
    async fn get_supported_operations(
        &self,
        context: &mut Context,
        _: types::GetSupportedOperations,
    ) -> Result<types::GetSupportedOperationsResponse, GetSupportedOperationsFault> {
        list_extensions(context);
        Ok(types::GetSupportedOperationsResponse {
            supported_operations: discovery::supported_operations(&self.0, context).into(),
        })
    }

    async fn get_security_details(
        &self,
        context: &mut Context,
        _: types::GetSecurityDetails,
    ) -> Result<types::GetSecurityDetailsResponse, GetSecurityDetailsFault> {
        let details = discovery::security_details(&self.0, context).await.map_err(fault)?;
        let details = details.ok_or_else(|| match self.0.challenge(context) {
            Some(challenge) => fault(challenge),
            None => token_fault(discovery::NOT_ADMINISTRATOR.to_owned()),
        })?;
        Ok(types::GetSecurityDetailsResponse { security_details: details.into() })
    }
}
