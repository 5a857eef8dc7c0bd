//! The provider's and the consumer's request services, in which requests and responses have separate sessions.

use isbm_api::v1_rc6::soap::consumer_request::*;
use isbm_api::v1_rc6::soap::provider_request::*;
use isbm_api::v1_rc6::soap::types;
use isbm_broker::ReadOptions;
use isbm_broker::SessionKind::{PostRequest, PostResponse, ProviderRequest, ReadResponse};
use isbm_wire::http::Context;

use super::{Rc6, bindings};
use crate::soap_operations::ReceiverOptions;

impl ProviderRequestService for Rc6 {
    async fn open_read_request_session(
        &self,
        context: &mut Context,
        request: types::OpenReadRequestSession,
    ) -> Result<types::OpenReadRequestSessionResponse, OpenReadRequestSessionFault> {
        let receiver = ReceiverOptions {
            topics: request.topic_name,
            listener: request.listener_uri,
            xpath: request.x_path_expression,
            namespaces: bindings(request.x_path_namespace),
        };
        let session_id =
            self.0.open_receiver(context, &request.channel_uri, ProviderRequest, receiver).await?;
        Ok(types::OpenReadRequestSessionResponse { session_id })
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
            topic_name: read.topics,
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

    async fn close_read_request_session(
        &self,
        context: &mut Context,
        request: types::CloseReadRequestSession,
    ) -> Result<types::CloseReadRequestSessionResponse, CloseReadRequestSessionFault> {
        self.0.close(context, &request.session_id, ProviderRequest).await?;
        Ok(types::CloseReadRequestSessionResponse {})
    }

    async fn open_post_response_session(
        &self,
        context: &mut Context,
        request: types::OpenPostResponseSession,
    ) -> Result<types::OpenPostResponseSessionResponse, OpenPostResponseSessionFault> {
        let session_id = self.0.open(context, &request.channel_uri, PostResponse, None).await?;
        Ok(types::OpenPostResponseSessionResponse { session_id })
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
                PostResponse,
                &request.request_message_id,
                request.message_content.any,
            )
            .await?;
        Ok(types::PostResponseResponse { message_id })
    }

    async fn close_post_response_session(
        &self,
        context: &mut Context,
        request: types::ClosePostResponseSession,
    ) -> Result<types::ClosePostResponseSessionResponse, ClosePostResponseSessionFault> {
        self.0.close(context, &request.session_id, PostResponse).await?;
        Ok(types::ClosePostResponseSessionResponse {})
    }
}

impl ConsumerRequestService for Rc6 {
    async fn open_post_request_session(
        &self,
        context: &mut Context,
        request: types::OpenPostRequestSession,
    ) -> Result<types::OpenPostRequestSessionResponse, OpenPostRequestSessionFault> {
        let session_id = self.0.open(context, &request.channel_uri, PostRequest, None).await?;
        Ok(types::OpenPostRequestSessionResponse { session_id })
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
                PostRequest,
                request.message_content.any,
                vec![request.topic_name],
                None,
            )
            .await?;
        Ok(types::PostRequestResponse { message_id })
    }

    async fn close_post_request_session(
        &self,
        context: &mut Context,
        request: types::ClosePostRequestSession,
    ) -> Result<types::ClosePostRequestSessionResponse, ClosePostRequestSessionFault> {
        self.0.close(context, &request.session_id, PostRequest).await?;
        Ok(types::ClosePostRequestSessionResponse {})
    }

    async fn open_read_response_session(
        &self,
        context: &mut Context,
        request: types::OpenReadResponseSession,
    ) -> Result<types::OpenReadResponseSessionResponse, OpenReadResponseSessionFault> {
        let session_id =
            self.0.open(context, &request.channel_uri, ReadResponse, request.listener_uri).await?;
        Ok(types::OpenReadResponseSessionResponse { session_id })
    }

    async fn read_response(
        &self,
        context: &mut Context,
        request: types::ReadResponse,
    ) -> Result<types::ReadResponseResponse, ReadResponseFault> {
        let options = ReadOptions { request_id: Some(&request.request_message_id), ..ReadOptions::default() };
        let read = self.0.read(context, &request.session_id, ReadResponse, options).await?;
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
        self.0.remove(context, &request.session_id, ReadResponse, None).await?;
        Ok(types::RemoveResponseResponse {})
    }

    async fn close_read_response_session(
        &self,
        context: &mut Context,
        request: types::CloseReadResponseSession,
    ) -> Result<types::CloseReadResponseSessionResponse, CloseReadResponseSessionFault> {
        self.0.close(context, &request.session_id, ReadResponse).await?;
        Ok(types::CloseReadResponseSessionResponse {})
    }
}
