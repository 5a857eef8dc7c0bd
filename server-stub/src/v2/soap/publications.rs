//! The provider's and the consumer's publication services.

use isbm_api::v2_1::soap::consumer_publication::*;
use isbm_api::v2_1::soap::provider_publication::*;
use isbm_api::v2_1::soap::types;
use isbm_broker::SessionKind::{Publication, Subscription};
use isbm_broker::SessionSpec;
use isbm_wire::http::Context;

use super::{Soap, fault, read_post, receiver};
use crate::v2::names;

impl ProviderPublicationService for Soap {
    async fn open_publication_session(
        &self,
        context: &mut Context,
        request: types::OpenPublicationSession,
    ) -> Result<types::OpenPublicationSessionResponse, OpenPublicationSessionFault> {
        let spec = SessionSpec::new(Publication);
        let session_id = self.open(context, &request.channel_uri, spec).await?;
        Ok(types::OpenPublicationSessionResponse { session_id })
    }

    async fn post_publication(
        &self,
        context: &mut Context,
        request: types::PostPublication,
    ) -> Result<types::PostPublicationResponse, PostPublicationFault> {
        let post =
            read_post(request.message_content, request.topic, request.expiry, request.original_message_id)?;
        let message_id = self.post(context, &request.session_id, Publication, None, post).await?;
        Ok(types::PostPublicationResponse { message_id })
    }

    async fn expire_publication(
        &self,
        context: &mut Context,
        request: types::ExpirePublication,
    ) -> Result<types::ExpirePublicationResponse, ExpirePublicationFault> {
        self.0.expire(context, &request.session_id, Publication, &request.message_id).await.map_err(fault)?;
        Ok(types::ExpirePublicationResponse {})
    }

    async fn close_publication_session(
        &self,
        context: &mut Context,
        request: types::ClosePublicationSession,
    ) -> Result<types::ClosePublicationSessionResponse, ClosePublicationSessionFault> {
        self.close(context, &request.session_id, Publication).await?;
        Ok(types::ClosePublicationSessionResponse {})
    }
}

impl ConsumerPublicationService for Soap {
    async fn open_subscription_session(
        &self,
        context: &mut Context,
        request: types::OpenSubscriptionSession,
    ) -> Result<types::OpenSubscriptionSessionResponse, OpenSubscriptionSessionFault> {
        let mut spec = receiver(Subscription, request.topic, request.content_filter_expression)?;
        (spec.listener, spec.expiration_listener) = (request.listener_url, request.expiration_listener_url);
        let session_id = self.open(context, &request.channel_uri, spec).await?;
        Ok(types::OpenSubscriptionSessionResponse { session_id })
    }

    async fn read_publication(
        &self,
        context: &mut Context,
        request: types::ReadPublication,
    ) -> Result<types::ReadPublicationResponse, ReadPublicationFault> {
        let message = self.read(context, &request.session_id, Subscription, None).await?;
        let publication_message = message.map(|message| types::PublicationMessage {
            message_id: message.id.to_string(),
            message_content: (&message.content).into(),
            topic: names(&message.topics),
            original_message_id: message.original_message_id,
        });
        Ok(types::ReadPublicationResponse { publication_message })
    }

    async fn remove_publication(
        &self,
        context: &mut Context,
        request: types::RemovePublication,
    ) -> Result<types::RemovePublicationResponse, RemovePublicationFault> {
        self.remove(context, &request.session_id, Subscription, None).await?;
        Ok(types::RemovePublicationResponse {})
    }

    async fn close_subscription_session(
        &self,
        context: &mut Context,
        request: types::CloseSubscriptionSession,
    ) -> Result<types::CloseSubscriptionSessionResponse, CloseSubscriptionSessionFault> {
        self.close(context, &request.session_id, Subscription).await?;
        Ok(types::CloseSubscriptionSessionResponse {})
    }
}
