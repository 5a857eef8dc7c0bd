//! A channel as a NotificationConsumer: a Notify publishes.

use isbm_api::wsn::soap::notification_consumer::*;
use isbm_api::wsn::soap::types;
use isbm_broker::{Caller, Error, Post};
use isbm_model::convert::xml::read_payload;
use isbm_wire::http::Context;

use super::faults::FaultBuilder;
use super::protocol_data::ProtocolData;
use super::topics::{Expression, ExpressionError};
use super::{Producer, channel_uri, via};

impl NotificationConsumerService for Producer {
    async fn notify(&self, context: &mut Context, request: types::Notify) -> Result<(), NotifyFault> {
        let (app, faults) = (&*self.0, FaultBuilder(&self.0));
        let limits = &app.broker.settings().limits;
        let failed = |error| faults.of(error, None);
        let (uri, relayed) =
            (channel_uri(context).map_err(failed)?, via::read_header(context).map_err(failed)?);

        // Every message is checked before the first is posted, so a bad one leaves nothing behind.
        let mut posts = Vec::new();
        for holder in request.notification_message {
            // Producers name dialects of their own, such as ONVIF's, in which one topic is still a path.
            let topic = holder.topic.filter(|topic| !topic.text.is_blank() || topic.any.is_some());
            let topic = topic.map(|topic| Expression::read_as(None, &topic, limits)?.single_topic(limits));
            let topic = topic
                .transpose()
                .map_err(|ExpressionError(element, reason)| faults.plain(element, reason))?;
            let mut post = Post::new(read_payload(holder.message.any), topic.into_iter().collect());
            post.protocol_data = relayed.as_ref().map(ProtocolData::encode);
            posts.push(post);
        }

        let published = app.call(context, async |caller| {
            if let Some(relayed) = &relayed {
                let here = app.broker.channel(&Caller::administrator(), &uri).await?.id.to_string();
                if relayed.via.contains(&here) {
                    tracing::debug!(channel = ?uri, "a message came back to a channel that it has been on, and was not published again");
                    return Ok(());
                }
            }
            for post in posts {
                app.broker.publish(caller, &uri, post).await?;
            }
            Ok::<_, Error>(())
        });
        Ok(published.await.map_err(failed)?)
    }
}
