//! The provider's and the consumer's request services.

use isbm_api::v1_0::soap::consumer_request::*;
use isbm_api::v1_0::soap::provider_request::*;
use isbm_api::v1_0::soap::types;
use isbm_broker::ReadOptions;
use isbm_broker::SessionKind::{ConsumerRequest, ProviderRequest};
use isbm_wire::http::Context;

use super::{V1, bindings};
use crate::soap_operations::ReceiverOptions;

impl ProviderRequestService for V1 {
    async fn open_provider_request_session(
        &self,
        context: &mut Context,
        request: types::OpenProviderRequestSession,
    ) -> Result<types::OpenProviderRequestSessionResponse, OpenProviderRequestSessionFault> {
        let receiver = ReceiverOptions {
            topics: request.topic,
            listener: request.listener_url,
            xpath: request.x_path_expression,
            namespaces: bindings(request.x_path_namespace),
        };
        let session_id =
            self.0.open_receiver(context, &request.channel_uri, ProviderRequest, receiver).await?;
        Ok(types::OpenProviderRequestSessionResponse { session_id })
    }

    async fn read_request(
        &self,
        context: &mut Context,
        request: types::ReadRequest,
    ) -> Result<types::ReadRequestResponse, ReadRequestFault> {
        let read = self.0.read(context, &request.session_id, ProviderRequest, ReadOptions::default()).await?;
        let request_message = read.map(|read| types::RequestMessage {
            message_id: read.id,
            message_content: types::MessageContent { any: read.payload },
            topic: read.topics.into_iter().next().unwrap_or_default(),
        });
        Ok(types::ReadRequestResponse { request_message })
    }

    async fn remove_request(
        &self,
        context: &mut Context,
        request: types::RemoveRequest,
    ) -> Result<types::RemoveRequestResponse, RemoveRequestFault> {
        self.0.remove(context, &request.session_id, ProviderRequest, None).await?;
        Ok(types::RemoveRequestResponse {})
    }

    async fn post_response(
        &self,
        context: &mut Context,
        request: types::PostResponse,
    ) -> Result<types::PostResponseResponse, PostResponseFault> {
        let message_id = self
            .0
            .respond(
                context,
                &request.session_id,
                ProviderRequest,
                &request.request_message_id,
                request.message_content.any,
            )
            .await?;
        Ok(types::PostResponseResponse { message_id })
    }

    async fn close_provider_request_session(
        &self,
        context: &mut Context,
        request: types::CloseProviderRequestSession,
    ) -> Result<types::CloseProviderRequestSessionResponse, CloseProviderRequestSessionFault> {
        self.0.close(context, &request.session_id, ProviderRequest).await?;
        Ok(types::CloseProviderRequestSessionResponse {})
    }
}

impl ConsumerRequestService for V1 {
    async fn open_consumer_request_session(
        &self,
        context: &mut Context,
        request: types::OpenConsumerRequestSession,
    ) -> Result<types::OpenConsumerRequestSessionResponse, OpenConsumerRequestSessionFault> {
        let session_id =
            self.0.open(context, &request.channel_uri, ConsumerRequest, request.listener_url).await?;
        Ok(types::OpenConsumerRequestSessionResponse { session_id })
    }

    async fn post_request(
        &self,
        context: &mut Context,
        request: types::PostRequest,
    ) -> Result<types::PostRequestResponse, PostRequestFault> {
        let message_id = self
            .0
            .post(
                context,
                &request.session_id,
                ConsumerRequest,
                request.message_content.any,
                vec![request.topic],
                request.expiry,
            )
            .await?;
        Ok(types::PostRequestResponse { message_id })
    }

    async fn expire_request(
        &self,
        context: &mut Context,
        request: types::ExpireRequest,
    ) -> Result<types::ExpireRequestResponse, ExpireRequestFault> {
        self.0.expire(context, &request.session_id, ConsumerRequest, &request.message_id).await?;
        Ok(types::ExpireRequestResponse {})
    }

    async fn read_response(
        &self,
        context: &mut Context,
        request: types::ReadResponse,
    ) -> Result<types::ReadResponseResponse, ReadResponseFault> {
        let options = ReadOptions { request_id: Some(&request.request_message_id), ..ReadOptions::default() };
        let read = self.0.read(context, &request.session_id, ConsumerRequest, options).await?;
        let response_message = read.map(|read| types::ResponseMessage {
            message_id: read.id,
            message_content: types::MessageContent { any: read.payload },
        });
        Ok(types::ReadResponseResponse { response_message })
    }

    async fn remove_response(
        &self,
        context: &mut Context,
        request: types::RemoveResponse,
    ) -> Result<types::RemoveResponseResponse, RemoveResponseFault> {
        self.0
            .remove(context, &request.session_id, ConsumerRequest, Some(&request.request_message_id))
            .await?;
        Ok(types::RemoveResponseResponse {})
    }

    async fn close_consumer_request_session(
        &self,
        context: &mut Context,
        request: types::CloseConsumerRequestSession,
    ) -> Result<types::CloseConsumerRequestSessionResponse, CloseConsumerRequestSessionFault> {
        self.0.close(context, &request.session_id, ConsumerRequest).await?;
        Ok(types::CloseConsumerRequestSessionResponse {})
    }
}
