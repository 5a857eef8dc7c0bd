//! The provider's and the consumer's request services.

use isbm_api::v2_1::soap::consumer_request::*;
use isbm_api::v2_1::soap::provider_request::*;
use isbm_api::v2_1::soap::types;
use isbm_broker::SessionKind::{ConsumerRequest, ProviderRequest};
use isbm_broker::SessionSpec;
use isbm_wire::http::Context;

use super::{Soap, fault, read_post, receiver};
use crate::v2::names;

impl ProviderRequestService for Soap {
    async fn open_provider_request_session(
        &self,
        context: &mut Context,
        request: types::OpenProviderRequestSession,
    ) -> Result<types::OpenProviderRequestSessionResponse, OpenProviderRequestSessionFault> {
        let mut spec = receiver(ProviderRequest, request.topic, request.content_filter_expression)?;
        (spec.listener, spec.expiration_listener) = (request.listener_url, request.expiration_listener_url);
        let session_id = self.open(context, &request.channel_uri, spec).await?;
        Ok(types::OpenProviderRequestSessionResponse { session_id })
    }

    async fn read_request(
        &self,
        context: &mut Context,
        request: types::ReadRequest,
    ) -> Result<types::ReadRequestResponse, ReadRequestFault> {
        let message = self.read(context, &request.session_id, ProviderRequest, None).await?;
        let request_message = message.map(|message| types::RequestMessage {
            message_id: message.id.to_string(),
            message_content: (&message.content).into(),
            topic: names(&message.topics).pop().unwrap_or_default(),
            original_message_id: message.original_message_id,
        });
        Ok(types::ReadRequestResponse { request_message })
    }

    async fn remove_request(
        &self,
        context: &mut Context,
        request: types::RemoveRequest,
    ) -> Result<types::RemoveRequestResponse, RemoveRequestFault> {
        self.remove(context, &request.session_id, ProviderRequest, None).await?;
        Ok(types::RemoveRequestResponse {})
    }

    async fn post_response(
        &self,
        context: &mut Context,
        request: types::PostResponse,
    ) -> Result<types::PostResponseResponse, PostResponseFault> {
        let post = read_post(request.message_content, Vec::new(), None, request.original_message_id)?;
        let message_id = self
            .post(context, &request.session_id, ProviderRequest, Some(&request.request_message_id), post)
            .await?;
        Ok(types::PostResponseResponse { message_id })
    }

    async fn close_provider_request_session(
        &self,
        context: &mut Context,
        request: types::CloseProviderRequestSession,
    ) -> Result<types::CloseProviderRequestSessionResponse, CloseProviderRequestSessionFault> {
        self.close(context, &request.session_id, ProviderRequest).await?;
        Ok(types::CloseProviderRequestSessionResponse {})
    }
}

impl ConsumerRequestService for Soap {
    async fn open_consumer_request_session(
        &self,
        context: &mut Context,
        request: types::OpenConsumerRequestSession,
    ) -> Result<types::OpenConsumerRequestSessionResponse, OpenConsumerRequestSessionFault> {
        let mut spec = SessionSpec::new(ConsumerRequest);
        spec.listener = request.listener_url;
        let session_id = self.open(context, &request.channel_uri, spec).await?;
        Ok(types::OpenConsumerRequestSessionResponse { session_id })
    }

    async fn post_request(
        &self,
        context: &mut Context,
        request: types::PostRequest,
    ) -> Result<types::PostRequestResponse, PostRequestFault> {
        let post = read_post(
            request.message_content,
            vec![request.topic],
            request.expiry,
            request.original_message_id,
        )?;
        let message_id = self.post(context, &request.session_id, ConsumerRequest, None, post).await?;
        Ok(types::PostRequestResponse { message_id })
    }

    async fn expire_request(
        &self,
        context: &mut Context,
        request: types::ExpireRequest,
    ) -> Result<types::ExpireRequestResponse, ExpireRequestFault> {
        self.0
            .expire(context, &request.session_id, ConsumerRequest, &request.message_id)
            .await
            .map_err(fault)?;
        Ok(types::ExpireRequestResponse {})
    }

    async fn read_response(
        &self,
        context: &mut Context,
        request: types::ReadResponse,
    ) -> Result<types::ReadResponseResponse, ReadResponseFault> {
        let message = self
            .read(context, &request.session_id, ConsumerRequest, Some(&request.request_message_id))
            .await?;
        let response_message = message.map(|message| types::ResponseMessage {
            message_id: message.id.to_string(),
            message_content: (&message.content).into(),
            original_message_id: message.original_message_id,
        });
        Ok(types::ReadResponseResponse { response_message })
    }

    async fn remove_response(
        &self,
        context: &mut Context,
        request: types::RemoveResponse,
    ) -> Result<types::RemoveResponseResponse, RemoveResponseFault> {
        self.remove(context, &request.session_id, ConsumerRequest, Some(&request.request_message_id)).await?;
        Ok(types::RemoveResponseResponse {})
    }

    async fn close_consumer_request_session(
        &self,
        context: &mut Context,
        request: types::CloseConsumerRequestSession,
    ) -> Result<types::CloseConsumerRequestSessionResponse, CloseConsumerRequestSessionFault> {
        self.close(context, &request.session_id, ConsumerRequest).await?;
        Ok(types::CloseConsumerRequestSessionResponse {})
    }
}
