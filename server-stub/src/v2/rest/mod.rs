//! The REST binding.

mod batches;
mod channels;
mod headers;
mod messages;
pub(super) mod principals;
mod publications;
mod requests;

use std::sync::Arc;

use isbm_api::v2_1::rest::configuration_discovery::*;
use isbm_api::v2_1::rest::metadata::{GetMetadataFault, GetMetadataRequest, MetadataService};
use isbm_api::v2_1::rest::session::{CloseSessionFault, CloseSessionRequest, SessionService};
use isbm_api::v2_1::rest::{self as api, types};
use isbm_broker::{Error, SessionKind};
use isbm_wire::http::{Context, Refusal, StatusCode, header};
use isbm_wire::rest::{self, Routes, Verbatim};

use super::discovery;
use crate::app::App;
use crate::operations::refusal;
pub(crate) use batches::batches_description;

struct Rest(Arc<App>);

pub(crate) fn routes(app: &Arc<App>) -> Routes {
    let services: [fn(Arc<Rest>, _) -> Routes; 9] = [
        api::channel_management::routes,
        api::provider_publication::routes,
        api::consumer_publication::routes,
        api::provider_request::routes,
        api::consumer_request::routes,
        api::session::routes,
        api::configuration_discovery::routes,
        api::metadata::routes,
        isbm_api::extensions::rest::batch::routes,
    ];
    let rest = Arc::new(Rest(app.clone()));
    services
        .into_iter()
        .fold(Routes::default(), |all, routes| all.merge(routes(rest.clone(), app.wire_limits())))
}

/// The fault enum of any operation.
trait OperationFault: rest::Fault + From<Refusal> {}

impl<F: rest::Fault + From<Refusal>> OperationFault for F {}

fn fault<F: OperationFault>(error: impl Into<Error>) -> F {
    let error = error.into();
    let refusal = refusal(&error);
    match error.fault_kind() {
        Some(kind) if !matches!(error, Error::Forbidden(_)) => {
            F::from_text(kind.name(), refusal.status(), error.to_string())
        }
        _ => refusal.into(),
    }
}

impl SessionService for Rest {
    async fn close_session(
        &self,
        context: &mut Context,
        request: CloseSessionRequest,
    ) -> Result<(), CloseSessionFault> {
        match self.0.close_session(context, &request.session_id, &SessionKind::STANDARD).await {
            // Another revision's session does not exist for this route, which declares no 422.
            Err(Error::WrongSessionKind(_)) => Err(fault(Error::NoSession)),
            closed => closed.map_err(fault),
        }
    }
}

impl ConfigurationDiscoveryService for Rest {
    async fn get_supported_operations(
        &self,
        context: &mut Context,
        _: GetSupportedOperationsRequest,
    ) -> Result<types::SupportedOperations, GetSupportedOperationsFault> {
        headers::list_extensions(context);
        Ok(discovery::supported_operations(&self.0, context).into())
    }

    async fn get_security_details(
        &self,
        context: &mut Context,
        _: GetSecurityDetailsRequest,
    ) -> Result<types::SecurityDetails, GetSecurityDetailsFault> {
        if let Some(details) =
            discovery::security_details(&self.0, context).await.map_err(fault::<GetSecurityDetailsFault>)?
        {
            return Ok(details.into());
        }
        context.reply_headers().insert(header::WWW_AUTHENTICATE, crate::access::challenge::BASIC);
        Err(rest::Fault::from_text(
            "SecurityTokenFault",
            StatusCode::UNAUTHORIZED,
            discovery::NOT_ADMINISTRATOR.to_owned(),
        ))
    }
}

impl MetadataService for Rest {
    async fn get_metadata(
        &self,
        context: &mut Context,
        _: GetMetadataRequest,
    ) -> Result<Verbatim, GetMetadataFault> {
        Ok(rest::document_at(api::documents::BUS, &(self.0.root_url(context) + &self.0.base_path)))
    }
}
