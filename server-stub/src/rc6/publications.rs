//! The provider's and the consumer's publication services.

use isbm_api::v1_rc6::soap::consumer_publication::*;
use isbm_api::v1_rc6::soap::provider_publication::*;
use isbm_api::v1_rc6::soap::types;
use isbm_broker::ReadOptions;
use isbm_broker::SessionKind::{Publication, Subscription};
use isbm_wire::http::Context;

use super::{Rc6, bindings};
use crate::soap_operations::ReceiverOptions;

impl ProviderPublicationService for Rc6 {
    async fn open_publication_session(
        &self,
        context: &mut Context,
        request: types::OpenPublicationSession,
    ) -> Result<types::OpenPublicationSessionResponse, OpenPublicationSessionFault> {
        let session_id = self.0.open(context, &request.channel_uri, Publication, None).await?;
        Ok(types::OpenPublicationSessionResponse { session_id })
    }

    async fn post_publication(
        &self,
        context: &mut Context,
        request: types::PostPublication,
    ) -> Result<types::PostPublicationResponse, PostPublicationFault> {
        let message_id = self
            .0
            .post(
                context,
                &request.session_id,
                Publication,
                request.message_content.any,
                request.topic_name,
                request.expiry,
            )
            .await?;
        Ok(types::PostPublicationResponse { message_id })
    }

    async fn expire_publication(
        &self,
        context: &mut Context,
        request: types::ExpirePublication,
    ) -> Result<types::ExpirePublicationResponse, ExpirePublicationFault> {
        self.0.expire(context, &request.session_id, Publication, &request.message_id).await?;
        Ok(types::ExpirePublicationResponse {})
    }

    async fn close_publication_session(
        &self,
        context: &mut Context,
        request: types::ClosePublicationSession,
    ) -> Result<types::ClosePublicationSessionResponse, ClosePublicationSessionFault> {
        self.0.close(context, &request.session_id, Publication).await?;
        Ok(types::ClosePublicationSessionResponse {})
    }
}

impl ConsumerPublicationService for Rc6 {
    async fn open_subscription_session(
        &self,
        context: &mut Context,
        request: types::OpenSubscriptionSession,
    ) -> Result<types::OpenSubscriptionSessionResponse, OpenSubscriptionSessionFault> {
        let receiver = ReceiverOptions {
            topics: request.topic_name,
            listener: request.listener_uri,
            xpath: request.x_path_expression,
            namespaces: bindings(request.x_path_namespace),
        };
        let session_id = self.0.open_receiver(context, &request.channel_uri, Subscription, receiver).await?;
        Ok(types::OpenSubscriptionSessionResponse { session_id })
    }

    async fn read_publication(
        &self,
        context: &mut Context,
        request: types::ReadPublication,
    ) -> Result<types::ReadPublicationResponse, ReadPublicationFault> {
        let options = ReadOptions { after: request.last_message_id.as_deref(), ..ReadOptions::default() };
        let read = self.0.read(context, &request.session_id, Subscription, options).await?;
        let publication_message = read.map(|read| types::PublicationMessage {
            message_id: read.id,
            message_content: types::MessageContent { any: read.payload },
            topic_name: read.topics,
        });
        Ok(types::ReadPublicationResponse { publication_message })
    }

    async fn close_subscription_session(
        &self,
        context: &mut Context,
        request: types::CloseSubscriptionSession,
    ) -> Result<types::CloseSubscriptionSessionResponse, CloseSubscriptionSessionFault> {
        self.0.close(context, &request.session_id, Subscription).await?;
        Ok(types::CloseSubscriptionSessionResponse {})
    }
}
