//! Decoding a SOAP post, against the least that any XML reader must do.

use std::{hint::black_box, sync::Arc, time::Duration};

use axum::{
    body::{Body, Bytes},
    http::Request,
};
use isbm_api::{
    v2_1::soap::{provider_publication::*, types::*},
    wire::http::{Context, Limits, Refusal},
};
use tower::ServiceExt;

use crate::{Outcome, mean_seconds};

/// Takes posts and keeps nothing, so that only the wire is measured.
struct Sink;

macro_rules! refuse {
    ($($operation:ident($request:ty) -> $response:ty, $fault:ty;)*) => {$(
        async fn $operation(&self, _: &mut Context, _: $request) -> Result<$response, $fault> {
            Err(Refusal::bad_request("only PostPublication is measured").into())
        }
    )*};
}

impl ProviderPublicationService for Sink {
    async fn post_publication(
        &self,
        _: &mut Context,
        request: PostPublication,
    ) -> Result<PostPublicationResponse, PostPublicationFault> {
        Ok(PostPublicationResponse { message_id: black_box(request).session_id })
    }

    refuse! {
        open_publication_session(OpenPublicationSession) -> OpenPublicationSessionResponse, OpenPublicationSessionFault;
        expire_publication(ExpirePublication) -> ExpirePublicationResponse, ExpirePublicationFault;
        close_publication_session(ClosePublicationSession) -> ClosePublicationSessionResponse, ClosePublicationSessionFault;
    }
}

pub async fn through_router(envelope: String) -> Outcome<f64> {
    let (router, envelope) = (router(Arc::new(Sink), Limits::default()), Bytes::from(envelope));
    mean_seconds(Duration::from_secs(1), async || {
        let request = Request::post("/ProviderPublicationService").header("content-type", "text/xml");
        let status = router.clone().oneshot(request.body(Body::from(envelope.clone()))?).await?.status();
        if status.is_success() { Ok(()) } else { Err(format!("the post got {status}").into()) }
    })
    .await
}

pub async fn through_quick_xml(text: String) -> Outcome<f64> {
    mean_seconds(Duration::from_secs(1), async || {
        let mut reader = quick_xml::Reader::from_str(black_box(&text));
        while black_box(reader.read_event()?) != quick_xml::events::Event::Eof {}
        Ok(())
    })
    .await
}
