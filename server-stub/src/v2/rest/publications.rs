//! The provider's and the consumer's publication services.

use isbm_api::v2_1::rest::consumer_publication::*;
use isbm_api::v2_1::rest::provider_publication::*;
use isbm_api::v2_1::rest::types;
use isbm_broker::SessionKind::{Publication, Subscription};
use isbm_wire::http::Context;

use super::messages::Queue;
use super::{Rest, fault};

impl ProviderPublicationService for Rest {
    async fn open_publication_session(
        &self,
        context: &mut Context,
        request: OpenPublicationSessionRequest,
    ) -> Result<types::Session, OpenPublicationSessionFault> {
        self.open(context, &request.channel_uri, Publication, types::Session::default()).await.map_err(fault)
    }

    async fn post_publication(
        &self,
        context: &mut Context,
        request: PostPublicationRequest,
    ) -> Result<types::Message, PostPublicationFault> {
        let queue = Queue::of(&request.session_id, Publication);
        self.post(context, queue, request.idempotency_key, request.body).await.map_err(fault)
    }

    async fn expire_publication(
        &self,
        context: &mut Context,
        request: ExpirePublicationRequest,
    ) -> Result<(), ExpirePublicationFault> {
        self.0.expire(context, &request.session_id, Publication, &request.message_id).await.map_err(fault)
    }
}

impl ConsumerPublicationService for Rest {
    async fn open_subscription_session(
        &self,
        context: &mut Context,
        request: OpenSubscriptionSessionRequest,
    ) -> Result<types::Session, OpenSubscriptionSessionFault> {
        self.open(context, &request.channel_uri, Subscription, request.body).await.map_err(fault)
    }

    async fn read_publication(
        &self,
        context: &mut Context,
        request: ReadPublicationRequest,
    ) -> Result<types::Message, ReadPublicationFault> {
        let queue = Queue::of(&request.session_id, Subscription);
        self.read(context, queue, request.prefer.as_deref()).await
    }

    async fn remove_publication(
        &self,
        context: &mut Context,
        request: RemovePublicationRequest,
    ) -> Result<(), RemovePublicationFault> {
        let queue = Queue::of(&request.session_id, Subscription);
        self.remove(context, queue, request.if_match.as_deref()).await.map_err(fault)
    }
}
