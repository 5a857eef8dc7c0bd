//! The provider's and the consumer's request services.

use isbm_api::v2_1::rest::consumer_request::*;
use isbm_api::v2_1::rest::provider_request::*;
use isbm_api::v2_1::rest::types;
use isbm_broker::SessionKind::{ConsumerRequest, ProviderRequest};
use isbm_wire::http::Context;

use super::messages::Queue;
use super::{Rest, fault};

impl ProviderRequestService for Rest {
    async fn open_provider_request_session(
        &self,
        context: &mut Context,
        request: OpenProviderRequestSessionRequest,
    ) -> Result<types::Session, OpenProviderRequestSessionFault> {
        self.open(context, &request.channel_uri, ProviderRequest, request.body).await.map_err(fault)
    }

    async fn read_request(
        &self,
        context: &mut Context,
        request: ReadRequestRequest,
    ) -> Result<types::Message, ReadRequestFault> {
        let queue = Queue::of(&request.session_id, ProviderRequest);
        self.read(context, queue, request.prefer.as_deref()).await
    }

    async fn remove_request(
        &self,
        context: &mut Context,
        request: RemoveRequestRequest,
    ) -> Result<(), RemoveRequestFault> {
        let queue = Queue::of(&request.session_id, ProviderRequest);
        self.remove(context, queue, request.if_match.as_deref()).await.map_err(fault)
    }

    async fn post_response(
        &self,
        context: &mut Context,
        request: PostResponseRequest,
    ) -> Result<types::Message, PostResponseFault> {
        let queue = Queue::of(&request.session_id, ProviderRequest).about(&request.request_id);
        self.post(context, queue, request.idempotency_key, request.body).await.map_err(fault)
    }
}

impl ConsumerRequestService for Rest {
    async fn open_consumer_request_session(
        &self,
        context: &mut Context,
        request: OpenConsumerRequestSessionRequest,
    ) -> Result<types::Session, OpenConsumerRequestSessionFault> {
        self.open(context, &request.channel_uri, ConsumerRequest, request.body).await.map_err(fault)
    }

    async fn post_request(
        &self,
        context: &mut Context,
        request: PostRequestRequest,
    ) -> Result<types::Message, PostRequestFault> {
        let queue = Queue::of(&request.session_id, ConsumerRequest);
        self.post(context, queue, request.idempotency_key, request.body).await.map_err(fault)
    }

    async fn expire_request(
        &self,
        context: &mut Context,
        request: ExpireRequestRequest,
    ) -> Result<(), ExpireRequestFault> {
        self.0.expire(context, &request.session_id, ConsumerRequest, &request.message_id).await.map_err(fault)
    }

    async fn read_response(
        &self,
        context: &mut Context,
        request: ReadResponseRequest,
    ) -> Result<types::Message, ReadResponseFault> {
        let queue = Queue::of(&request.session_id, ConsumerRequest).about(&request.request_id);
        self.read(context, queue, request.prefer.as_deref()).await
    }

    async fn remove_response(
        &self,
        context: &mut Context,
        request: RemoveResponseRequest,
    ) -> Result<(), RemoveResponseFault> {
        let queue = Queue::of(&request.session_id, ConsumerRequest).about(&request.request_id);
        self.remove(context, queue, request.if_match.as_deref()).await.map_err(fault)
    }
}
